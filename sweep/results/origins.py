"""What a dataset says of its origin: its scenario, its model's variables, and its analysis's presentation."""

import json
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.declarations import Variable
from sweep_kernels.physics.models.base import Model
from sweep_kernels.physics.models.user import oscillator_variables
from sweep_kernels.physics.parameters import PITCH
from sweep_kernels.physics.registry import models
from sweep_kernels.presentation import OF_A_MOTION, Presentation

from ..deferred import xarray
from ..store.schema import DECLARATION, STATE_VARIABLES, TYPED_UNITS
from .declared import declaration

_OF_SIMULATE = Presentation(method="direct integration", pictures=OF_A_MOTION)
_PITCH_IN_PROSE = re.compile(rf"\b{PITCH.label}\b|(?:\b|(?<=\bd)){PITCH.name}(?![a-z])|ψ")


def recorded_scenario(data: "xarray.Dataset") -> dict[str, Any]:
    """Return the scenario that the data records, which is empty if that has been lost."""
    return json.loads(data.attrs.get("scenario", "{}"))


def recorded_options(data: "xarray.Dataset") -> dict[str, Any]:
    return recorded_scenario(data).get("options", {})


def registered_model(data: "xarray.Dataset") -> Model | None:
    """Return the data's model, without any force of the user's. It is None for a user's equation, or if it is lost."""
    return models().get(str(data.attrs.get("model")))


def has_users_equation(data: "xarray.Dataset") -> bool:
    return "model" in data.attrs and not registered_model(data)


def can_be_rerun(data: "xarray.Dataset") -> bool:
    """Say whether the data names its whole equation. A store never holds a user's function."""
    return bool(registered_model(data)) and isinstance(recorded_scenario(data).get("model"), str)


def is_motion(data: "xarray.Dataset") -> bool:
    """Say whether the data is one trajectory, as from `simulate`, and no sweep."""
    return data.attrs.get("analysis") == "trajectory"


def variables_from(attributes: Mapping[Any, Any], names: Iterable[Hashable] = ()) -> Sequence[Variable]:
    """Find a model's variables from the root attributes of its store.

    An older store has only the model's name. If that is lost too, the `names` of the arrays choose a registered model.
    """
    if STATE_VARIABLES in attributes:
        known = {field.name for field in fields(Variable)}
        listed = json.loads(attributes[STATE_VARIABLES])
        return [Variable(**{key: value for key, value in each.items() if key in known}) for each in listed]
    if model := models().get(str(attributes.get("model"))):
        return model.variables
    if isinstance(record := json.loads(attributes.get("scenario", "{}")).get("model"), dict) and "angle" in record:
        return oscillator_variables(record["angle"])
    words = {word.removesuffix("0") for name in names for word in str(name).split("_")}
    candidates = (model.variables for model in models().values())
    return max(candidates, key=lambda each: (sum(variable.name in words for variable in each), -len(each)))


def variables(data: "xarray.Dataset") -> Sequence[Variable]:
    """Find the variables of the data's model. The first is the one whose swing is measured."""
    return variables_from(data.attrs, data.variables)


def start_names(data: "xarray.Dataset") -> list[str]:
    return [variable.start.name for variable in variables(data)]


def top(data: "xarray.Dataset") -> float:
    """Find the value of the first variable at which a swing turns into a rotation."""
    model = registered_model(data)
    return model.top if model else variables(data)[0].period / 2


def presentation_of(analysis: str, state: Sequence[Variable]) -> Presentation:
    """Return an analysis's presentation for a model with these variables. An unknown analysis gets the plain one."""
    return (ANALYSES[analysis].presentation if analysis in ANALYSES else Presentation()).for_variables(state)


def presentation(data: "xarray.Dataset") -> Presentation:
    """Return the data's presentation. A located boundary has none of its analysis's own pictures."""
    found = _OF_SIMULATE if is_motion(data) else presentation_of(str(data.attrs.get("analysis")), variables(data))
    if not (search := recorded_scenario(data).get("locate")):
        return found
    boundary = f"{search['along']}_boundary"
    return replace(found, maps=lambda results: [boundary], pictures=(), panel=None, replay=None)


def borrows_pitch(first: Variable) -> bool:
    """Say whether a variable is stored under the pitch's name without being the pitch, as a user's x is."""
    return first.name == PITCH.name and first.label != PITCH.label


def in_own_words(text: str, first: Variable) -> str:
    """Put a variable's own label in place of the pitch, if it has only borrowed that name."""
    return _PITCH_IN_PROSE.sub(lambda _: first.label, text) if borrows_pitch(first) else text


def redescribed(name: str, attributes: Mapping[Any, Any], first: Variable) -> dict[Any, Any]:
    """Return an array's attributes, mended where an older store describes a user's x as the pitch."""
    mended, declared = dict(attributes), declaration(attributes)
    if not borrows_pitch(first) or declared.meaning == name or not _PITCH_IN_PROSE.search(declared.meaning):
        return mended
    mended["long_name"] = meaning = in_own_words(attributes["long_name"], first)
    mended[DECLARATION] = declared._replace(meaning=meaning, label=in_own_words(declared.label, first)).as_json()
    if "symbol" in mended:
        mended["symbol"] = mended["symbol"].replace(PITCH.symbol, f"{{{first.symbol}}}")
    if math.isinf(first.period) and first.name in name and mended.get("units") == "rad" and TYPED_UNITS not in mended:
        mended["units"] = "1"
    return mended
