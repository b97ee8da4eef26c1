"""Choosing a variable, the axes to show it on, and the slice through all other dimensions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep_kernels.declaration import Parameter

from .errors import ScenarioError, shown
from .grid import POINT
from .inputs import names
from .inputs.quantities import UNITS, quantity
from .store import reading

if TYPE_CHECKING:
    import xarray

CURVE_DIMENSIONS = {"response": "branch", "hysteresis": "nu", "equilibrium": "equilibrium"}


def as_dataset(source: Any) -> "xarray.Dataset":
    if isinstance(source, str | os.PathLike):
        return reading.open(source)
    if "status" not in getattr(source, "data_vars", ()):
        raise ScenarioError(
            f"{shown(type(source).__name__)} is not a result; give a store's path, "
            "or a Dataset from sweep with its `status`"
        )
    return source


def variable(data: "xarray.Dataset", name: str) -> str:
    return names.choose("variable", name, [str(key) for key in data.data_vars])


def flags(array: "xarray.DataArray") -> list[str]:
    return str(array.attrs.get("flag_meanings", "")).split()


@dataclass
class Slice:
    """`data` is still lazy, and has only the `shown` dimensions (or `point`) and the analysis's own."""

    data: "xarray.Dataset"
    shown: list[str]
    held: dict[str, Any]  # dimension -> the value at which it is held


def _index(data: "xarray.Dataset", name: str, value: Any) -> int:
    """The nearest entry, as long as the value is within the axis."""
    if name == POINT:
        return _within(
            name,
            value,
            np.array([0, data.sizes[POINT] - 1]),
            round(quantity(value, Parameter(name, 0, "row", high=1e18))),
        )
    axis, unit = np.atleast_1d(data[name].values), data[name].attrs.get("units", "1")
    number = quantity(
        value,
        Parameter(name, 0, "an axis", unit=unit if unit in UNITS else "1", low=-1e300, high=1e300),
        default_unit=unit if unit in UNITS and unit != "1" else "",
    )
    _within(name, value, axis, number)
    return int(np.argmin(np.abs(axis - number)))


def _within(name: str, value: Any, axis: np.ndarray, number: Any) -> Any:
    margin = 1e-3 * (np.ptp(axis) or abs(number))
    if not axis.min() - margin <= number <= axis.max() + margin:
        raise ScenarioError(
            f"`{name}` = {shown(value)} is outside the store, which runs from {axis.min():g} to {axis.max():g}; "
            "choose a value there"
        )
    return number


def indices(data: "xarray.Dataset", at: Mapping[str, Any]) -> dict[str, int]:
    """A fixed parameter may be named too, at its own value."""
    fixed = [
        str(name) for name, coordinate in data.coords.items() if coordinate.ndim == 0 and coordinate.dtype.kind == "f"
    ]
    given = names.rekey("dimension in `at`", at, [*map(str, data.dims), *fixed])
    found = {name: _index(data, name, value) for name, value in given.items()}
    return {name: index for name, index in found.items() if name not in fixed}


def select(
    data: "xarray.Dataset", axes: Sequence[str | None], at: Mapping[str, Any], preferred: Sequence[str] = ()
) -> Slice:
    """Show `axes`, filling any None from `preferred` and then by length. Hold the rest at `at`, or else mid-axis."""
    own = CURVE_DIMENSIONS.get(data.attrs.get("analysis", ""))
    dimensions = [str(name) for name in data["status"].dims if name != own]
    picks = indices(data, at)
    free = [name for name in dimensions if name not in picks]
    if POINT in free:
        listed = [
            str(name) for name, values in data.coords.items() if values.dims == (POINT,) and values.dtype.kind == "f"
        ]
        free = [*listed, POINT]
    chosen = [axis and names.choose("axis", axis, free) for axis in axes]
    if len(set(filter(None, chosen))) < len(list(filter(None, chosen))):
        raise ScenarioError(f"`x` and `y` are both {shown(chosen[0])}; choose two different axes")
    ranked = sorted(
        free,
        key=lambda name: (
            preferred.index(name) if name in preferred else len(preferred),
            -data.sizes.get(name, 2) * (name != POINT),
        ),
    )
    spare = iter(
        [
            name
            for name in ranked
            if name not in chosen and data.sizes.get(name, 2) > 1 and (name != POINT or len(free) == 1)
        ]
    )
    visible = [name for name in (axis or next(spare, None) for axis in chosen) if name]
    picks |= {name: data.sizes[name] // 2 for name in dimensions if name not in (*visible, *picks, POINT)}
    held = {name: data[name][index].item() if name != POINT else index for name, index in picks.items()}
    return Slice(data.isel(picks), visible, held)
