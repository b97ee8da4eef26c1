"""What the solver takes into account in a problem: which forces, and whether the roll. It imports no JAX."""

import dataclasses
from collections.abc import Sequence
from typing import cast

from ...analysis import Problem
from ...declarations import Output, growth_rate
from ...physics.forces.base import Force
from ...physics.models.base import Model
from ...physics.models.planar import Planar
from ...physics.models.published import IN_THE_PAPERS
from ...physics.models.satellite import roll_verdict, spans_a_dumbbell
from ...physics.registry import FORCES

ROLL_OUTPUTS = (
    roll_verdict("whether a small roll dies out"),
    growth_rate(
        "roll_exponent", "largest Lyapunov exponent of a small roll", r"\lambda_\phi", label="Lyapunov exponent of roll"
    ),
    growth_rate("roll_exponent_error", "estimated error of `roll_exponent`"),
)


def is_plain_pitch(model: Model) -> bool:
    """Say whether a model is the cable's pitch under its forces, for which the guesses and formulas are written."""
    return model.is_planar and model.feels_only_forces and not model.as_printed


def is_classical(force: Force) -> bool:
    """Say whether the first guess and the printed formulas know a force."""
    return isinstance(force, IN_THE_PAPERS)


def unforced(problem: Problem, by: Sequence[str]) -> Planar:
    """Return the model without its periodic force, but with what derivatives `by` these parameters need.

    The classical forces stay even where they are zero, so that one kernel serves nearly every scenario.
    """

    def is_needed(force: Force) -> bool:
        return is_classical(force) or problem.is_nonzero(force.strength.name) or not set(by).isdisjoint(force.inputs)

    every = cast(Planar, problem.model.with_forces(FORCES))
    own = [force for force in problem.model.forces if force.strength.name not in every.inputs]  # not registered
    forces = [force for force in (*every.forces, *own) if is_needed(force) and not force.forced]
    return dataclasses.replace(every, forces=tuple(forces))


def roll_outputs(problem: Problem) -> tuple[Output, ...]:
    """List the outputs on roll. The approximate methods have none: they lack the harmonics with which it resonates."""
    return ROLL_OUTPUTS if problem.options["method"] == "full" and spans_a_dumbbell(problem.ranges) else ()


def wants_roll(problem: Problem) -> bool:
    """Say whether any output on roll is to be stored."""
    return any(problem.wants(output.name) for output in roll_outputs(problem))
