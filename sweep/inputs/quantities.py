"""Reading numbers, with or without units, and checking them against a parameter's declaration.

The units are a table here and not pint's registry. A scenario has a few kinds of unit and no arithmetic between them,
and importing pint 0.25 and building its registry takes 0.27 s, where starting and checking a scenario takes 0.32 s.
"""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sweep_kernels.declarations import Parameter

from ..errors import ScenarioError, shown, unwrapped
from . import tracers
from .text import plain

UNITS = {
    "1": {},
    "rad": {"rad": 1.0, "radian": 1.0, "radians": 1.0, "mrad": 1e-3}
    | dict.fromkeys(("deg", "degree", "degrees", "°", "º"), math.pi / 180),
    "m": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "nmi": 1852.0},
    "m2": {"m2": 1.0, "cm2": 1e-4, "ft2": 0.3048**2},
    "kg": {"kg": 1.0, "g": 1e-3, "t": 1e3, "lb": 0.45359237},
    "s": {"s": 1.0, "min": 60.0}
    | dict.fromkeys(("h", "hour", "hours"), 3600.0)
    | dict.fromkeys(("d", "day", "days"), 86400.0),
    "A": {"A": 1.0, "mA": 1e-3, "ampere": 1.0, "amperes": 1.0},
    "C": {"C": 1.0, "mC": 1e-3, "uC": 1e-6, "µC": 1e-6, "μC": 1e-6, "nC": 1e-9},
}
TYPED_UNITS = "display_units"  # the attribute of a variable that is shown in another unit than it is stored in
NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?) *([^\d\s.,+-].*)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 mean different numbers in different countries


class Written(NamedTuple):
    digits: str
    unit: str  # empty if there is none


def split(text: str) -> Written | None:
    """Split a quantity into its digits and its unit. Return None if the text is no quantity."""
    match = NUMBER.fullmatch(plain(text).strip())
    return Written(match[1], match[2] or "") if match else None


def is_quantity(text: str) -> bool:
    """Tell whether the text is a number, alone or with a unit that we know."""
    parts = split(text)
    return parts is not None and (not parts.unit or any(_unit_key(parts.unit) in known for known in UNITS.values()))


def _unit_key(unit: str) -> str:
    return re.sub(r"\s|\^|\*\*", "", unit).replace("²", "2").replace("³", "3")


def factor(unit: str, parameter: Parameter, where: str) -> float:
    """Return the factor that turns this unit into the parameter's own. Only angles and pure numbers may go without."""
    known = UNITS[parameter.unit]
    key = _unit_key(unit)
    if not key and parameter.unit in ("1", "rad"):
        return 1.0
    if parameter.unit == "rad":
        key = key.lower()
    if key in known:
        return known[key]
    if not known:
        raise ScenarioError(
            f"{where} has the unit {shown(unit)}, but `{parameter.name}` is a pure number; remove the unit"
        )
    problem = f"has the unit {shown(unit)}, which does not fit" if unit else "needs a unit"
    raise ScenarioError(f'{where} {problem}; write it like "4 {next(iter(known))}", with one of: {", ".join(known)}')


def typed_unit(value: object, parameter: Parameter, heading: str = "") -> str | None:
    """Find the first unit in an accepted value, list or range, or else the unit of its column's heading."""
    known = UNITS.get(parameter.unit, {})
    if not known:
        return None
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else [value]
    if getattr(getattr(value, "dtype", None), "kind", "f") in "OUT":
        items = np.ravel(np.asarray(value)).tolist()
    written = (parts.unit for item in items if isinstance(item, str) and (parts := split(item)) and parts.unit)
    key = _unit_key(next(written, heading))
    size = known.get(key.lower() if parameter.unit == "rad" else key)
    return next((name for name in known if known[name] == size), None)  # one spelling for each size


def to_float(digits: str) -> float:
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def quantity(value: object, parameter: Parameter, key: str | None = None, default_unit: str = "") -> float:
    """Read one value in the parameter's unit, and check that it is within its range."""
    tracers.refuse(parameter.name, value)
    where = f"{key or f'`{parameter.name}`'} = {shown(value)}"
    value = unwrapped(value)
    if isinstance(value, str) and (parts := split(value)):
        if "," in parts.digits and GROUPED.fullmatch(parts.digits):
            raise ScenarioError(f"{where} is ambiguous; write it with a decimal point and no thousands separator")
        number = to_float(parts.digits) * factor(parts.unit or default_unit, parameter, where)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        huge = isinstance(value, int) and value.bit_length() > 1000  # float() would overflow
        number = (math.inf if huge else float(value)) * factor(default_unit, parameter, where)
    else:
        example = '0.05 or "10 deg"' if parameter.unit == "rad" else "0.05"
        raise ScenarioError(f"{where} is not a number; write one such as {example}")
    return checked(number, parameter, where)


def checked(number: float, parameter: Parameter, where: str) -> float:
    if not parameter.allows(number):
        problem = "is not a number" if math.isnan(number) else "is out of range"
        unit = "" if parameter.unit == "1" else f" {parameter.unit}"
        raise ScenarioError(
            f"{where} {problem}; `{parameter.name}` ({parameter.meaning}) must lie in {parameter.interval}{unit}"
        )
    return number + 0.0  # no negative zero


def quantities(values: Iterable[object], parameter: Parameter, default_unit: str = "") -> np.ndarray:
    """Read a list of values, whose bare numbers are in `default_unit`. Numeric arrays are checked without a loop."""

    def one(index: int, value: object) -> float:
        return quantity(value, parameter, f"`{parameter.name}`, value {index + 1},", default_unit)

    if isinstance(values, np.ndarray) and values.ndim == 1 and values.size and values.dtype.kind in "fiu":
        where = f"`{parameter.name}`, value 1, = {shown(values[0])}"
        scaled = values.astype(float) * factor(default_unit, parameter, where)
        for index in np.flatnonzero(~parameter.allows(scaled))[:1].tolist():
            one(index, values[index])
        return scaled + 0.0
    return np.array([one(index, value) for index, value in enumerate(values)])
