"""What was declared of a result or a parameter, such as its label, found from the attributes of its array."""

import functools
import json
from collections.abc import Mapping
from typing import Any

from sweep_kernels.analyses.gradients import differentiable_by
from sweep_kernels.analyses.registry import ANALYSES, models_of
from sweep_kernels.analysis import Problem
from sweep_kernels.physics.registry import catalogue

from ..inputs import values
from ..spacecraft import physical
from ..store.schema import DECLARATION, Declaration

# Meanings that released stores have, and that nothing declares any longer.
_RETIRED = (
    Declaration("amplitude of psi at nu, in the window", "amplitude", "stability", "amplitude"),
    Declaration("amplitude of psi at nu, in the settled motion", "amplitude", "attractor", "amplitude"),
    Declaration("amplitude of eta = 2 psi at nu, in the settled motion", "amplitude", "attractor", "2ψ amplitude"),
)


def _gist(meaning: str) -> str:
    """Drop the remark after a semicolon, in which releases differ."""
    return meaning.partition(";")[0]


@functools.cache
def _registered() -> dict[str, Declaration]:
    """Index the declarations of the registered analyses, models and spacecraft by their meanings."""
    found = [*_RETIRED, *map(Declaration.of, [*catalogue().values(), *physical.KEYS.values(), *physical.SCALES])]
    for name, analysis in ANALYSES.items():
        every_gradient = {each.name: differentiable_by(each) for each in analysis.options if each.name == "gradients"}
        for model in models_of(analysis).values():
            problem = Problem(model, values.options(analysis.options, {}) | every_gradient, {})
            outputs = list(analysis.outputs(problem))
            twins = filter(None, (physical.dimensional_output(each, physical.SCALE_NAMES) for each in outputs))
            found += [Declaration.of(each, name) for each in (*outputs, *twins)]
    return {_gist(each.meaning): each for each in found}


def by_name(name: str) -> Declaration:
    """Find a registered result or parameter of this name. An unknown name stands for itself."""
    return next((each for each in _registered().values() if each.name == name), Declaration(name))


def declaration(attributes: Mapping[Any, Any]) -> Declaration:
    """Find an array's declaration: in its attributes, or for an older store among those that are registered.

    It goes by the `long_name`. So it stays with an array that a user renames, and leaves one that they describe anew.
    """
    meaning = str(attributes.get("long_name", ""))
    try:
        stored = json.loads(attributes[DECLARATION])
        if stored["meaning"] == meaning:
            return Declaration(**{field: stored[field] for field in Declaration._fields if field in stored})
    except (KeyError, TypeError, ValueError):
        pass
    return _registered().get(_gist(meaning), Declaration(meaning))
