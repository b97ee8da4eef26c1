"""Reading what stands after `name =`: a number, a list or a range for a parameter, and a typed value for an option."""

import functools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeGuard, get_args, get_origin

import numpy as np
import pydantic
from annotated_types import Ge, Le

from sweep_kernels.declarations import Option, Parameter

from ..errors import ScenarioError, shown
from . import names, ranges, tracers
from .quantities import UNITS, quantities, quantity, split, to_float
from .ranges import Span

MAX_AXIS = 10_000_000
DEGREE = UNITS["rad"]["deg"]
_ANGLE = Parameter("v0", 0, "true anomaly", unit="rad")


@functools.cache
def _adapter(kind: Any) -> pydantic.TypeAdapter[object]:
    return pydantic.TypeAdapter(kind, config=pydantic.ConfigDict(allow_inf_nan=False))


def typed(key: str, value: object, kind: object) -> Any:
    """Check and convert a value as the annotation `kind` describes it. No static type can follow that annotation."""
    tracers.refuse(key, value)
    base = get_args(kind)[0] if get_origin(kind) is Annotated else kind
    given = value.tolist() if hasattr(value, "tolist") else value  # an array of any library
    if get_origin(base) is Literal:
        return names.choose(f"`{key}`", given, get_args(base))
    if get_origin(base) is list and get_origin(item := get_args(base)[0]) is Literal:
        return list(dict.fromkeys(typed(key, entry, item) for entry in (given if is_list(given) else [given])))
    if base in (int, float) and isinstance(given, bool):
        raise ScenarioError(f"`{key}` = {shown(value)} must be a number")
    if base in (int, float) and isinstance(given, str) and "," not in given:
        parts = split(given)
        if parts and not parts.unit:
            given = to_float(parts.digits)
    try:
        return _adapter(kind).validate_python(given)
    except pydantic.ValidationError as error:
        advice = error.errors()[0]["msg"].replace("Input should", "it must")
        raise ScenarioError(f"`{key}` = {shown(value)} is not allowed; {advice}") from None


def options(declared: Sequence[Option], given: Mapping[str, object]) -> dict[str, Any]:
    """Check the options that are given, and fill in the defaults of the rest."""
    resolved: dict[str, Any] = {}
    for option in declared:
        value = given.get(option.name, option.default(resolved) if callable(option.default) else option.default)
        value = quantity(value, _ANGLE) if option.name == _ANGLE.name else value
        resolved[option.name] = typed(option.name, value, option.kind)
    return resolved


def is_list(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def span(value: Mapping[str, object], parameter: Parameter, counted: bool) -> Span:
    """Read a range's `start`, `stop`, `spacing` and, if `counted`, `num`."""
    name = parameter.name
    required = ["start", "stop", "num"] if counted else ["start", "stop"]
    given = names.rekey(f"key in the range of `{name}`", value, [*required, "spacing"])
    if missing := [key for key in required if key not in given]:
        example = "{ start = 0, stop = 0.1" + (", num = 11 }" if counted else " }")
        raise ScenarioError(
            f"the range of `{name}`, {shown(dict(value))}, lacks `{missing[0]}`; write it like {example}"
        )
    start, stop = (quantity(given[key], parameter, f"`{name}.{key}`") for key in ("start", "stop"))
    num = typed(f"{name}.num", given["num"], Annotated[int, Ge(1), Le(MAX_AXIS)]) if counted else None
    spacing = typed(f"{name}.spacing", given.get("spacing", "linear"), Literal["linear", "log"])
    if spacing == "log" and np.sign(start) * np.sign(stop) <= 0:
        raise ScenarioError(
            f"the log range of `{name}`, {start:g} to {stop:g}, reaches zero; "
            'give both ends the same sign, or use spacing = "linear"'
        )
    if num is None:
        return Span(start=start, stop=stop, spacing=spacing)
    return Span(start=start, stop=stop, num=num, spacing=spacing)


def range_unit(given: Mapping[str, object], parameter: Parameter) -> str:
    """Find the unit in which a range is spaced: "deg", the parameter's own, or "" if neither end has a unit."""
    units = {parts.unit for end in given.values() if isinstance(end, str) and (parts := split(end))} - {""}
    if any(UNITS[parameter.unit].get(unit.lower()) == DEGREE for unit in units):
        return "deg"
    return parameter.unit if units else ""


def in_degrees(angle: float) -> float | None:
    """Find the degrees, as they would be typed, that give exactly this angle. Return None if there are none."""
    degrees = ranges.as_typed(angle / DEGREE)
    return degrees if degrees * DEGREE == angle else None


def _range_axis(record: Span, unit: str) -> np.ndarray:
    space = ranges.logarithmic if record["spacing"] == "log" else ranges.linear
    start, stop, num = record["start"], record["stop"], record["num"]
    if not unit:
        return space(start, stop, num)
    if unit == "deg" and (first := in_degrees(start)) is not None and (last := in_degrees(stop)) is not None:
        return space(first, last, num) * DEGREE  # each value is then what radians() gives for its degrees
    return space(ranges.as_typed(start), ranges.as_typed(stop), num)


def value_or_axis(value: object, parameter: Parameter) -> tuple[float | np.ndarray, float | list[float] | Span]:
    """Read a number or an axis, and return it with the form in which a store records it."""
    record: Span | list[float]
    name = parameter.name
    if isinstance(value, Mapping):
        record = span(value, parameter, counted=True)
        axis = _range_axis(record, range_unit(value, parameter))
    elif is_list(value):
        if len(value) == 0:
            raise ScenarioError(f"the axis `{name}` is empty; give it at least one value")
        if len(value) > MAX_AXIS:
            raise ScenarioError(f"the axis `{name}` has over {MAX_AXIS:,} values; shorten it")
        axis = quantities(np.asarray(value) if hasattr(value, "ndim") else value, parameter)
        record = axis.tolist()
    else:
        number = quantity(value, parameter)
        return number, number
    distinct, counts = np.unique(axis, return_counts=True)
    if len(distinct) < len(axis):
        raise ScenarioError(f"the axis `{name}` has the value {distinct[counts > 1][0]:g} twice; remove the duplicate")
    return axis, record
