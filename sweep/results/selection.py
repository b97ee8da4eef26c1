"""Choosing a variable, the axes to show it on, and the slice through all other dimensions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_kernels.declarations import Parameter
from sweep_kernels.physics.registry import catalogue

from ..deferred import xarray
from ..definition.grid import POINT
from ..errors import ScenarioError, shown
from ..inputs import names
from ..inputs.quantities import UNITS, quantity, split
from ..spacecraft import physical
from . import display, origins


def variable(data: "xarray.Dataset", name: str) -> str:
    return names.choose("variable", name, [str(key) for key in data.data_vars])


def is_numeric(array: "xarray.DataArray") -> bool:
    return array.dtype.kind in "fiu"


def numeric_variable(data: "xarray.Dataset", name: str) -> str:
    name = variable(data, name)
    if not is_numeric(data[name]):
        raise ScenarioError(f"`{name}` holds {data[name].dtype} and not real numbers; choose another variable")
    return name


def recorded_parameters(data: "xarray.Dataset") -> set[str]:
    """List the parameters that the run had, given or derived, whether or not the data still holds them."""
    record = origins.recorded_scenario(data)
    recorded = {name for section in ("parameters", "points", "sample") for name in record.get(section, ())}
    if "orbit" in record:
        recorded |= set(physical.sources(dict.fromkeys([*recorded, *record["orbit"], *record.get("spacecraft", ())])))
    model = origins.registered_model(data)  # an orbit's angles are no parameters of a planar model
    return recorded & ({parameter.name for parameter in model.parameters()} if model else set(catalogue()))


def parameter_values(cell: "xarray.Dataset", parameters: Sequence[Parameter]) -> dict[str, float]:
    """Return the parameters of one cell. One that did not exist when the store was written is at its default."""
    known = {*recorded_parameters(cell), *cell.coords}
    values = {}
    for parameter in parameters:
        name = parameter.name
        if name in cell.coords and cell[name].size == 1:
            values[name] = cell[name].item()
        elif name not in known and parameter.default is not None:
            values[name] = parameter.default
        else:
            raise ScenarioError(f"this picture needs one value of `{name}`; keep that coordinate, or use `--kind map`")
    return values


@dataclass
class Slice:
    """The cells that a picture shows.

    `data` is still lazy, and has only the `shown` dimensions (or `point`) and the analysis's own.
    """

    data: "xarray.Dataset"
    shown: list[str]
    held: dict[str, float | str]  # dimension -> the value at which it is held


def _index(data: "xarray.Dataset", name: str, value: object) -> int:
    """Find the nearest entry, as long as the value is within the axis."""
    if data[name].size == 0:
        raise ScenarioError(f"`{name}` = {shown(value)} is outside the data, which has no values of `{name}` left")
    if not is_numeric(data[name]):
        labels = [str(label) for label in data[name].values]
        return labels.index(names.choose(f"value of `{name}`", str(value), labels))
    if name == POINT:
        row = round(quantity(value, Parameter(name, 0, "row", high=1e18)))
        _check_within(name, value, np.array([0, data.sizes[POINT] - 1]), row)
        return row
    axis, unit = np.atleast_1d(data[name].values).astype(float), data[name].attrs.get("units", "1")
    parameter = Parameter(name, 0, "an axis", unit=unit if unit in UNITS else "1", low=-1e300, high=1e300)
    number = quantity(value, parameter, default_unit=unit if UNITS.get(unit) else "")
    typed = display.unit(data[name])
    hint = ""
    if typed.size != 1 and (written := split(str(value))) and not written.unit:
        hint = f'a bare number is in {unit}, so write "{value} {typed.name}" if you mean that, or '
    _check_within(name, value, axis / typed.size, number / typed.size, f" {typed.printed}".rstrip(), hint)
    return int(np.argmin(np.abs(axis - number)))


def _check_within(name: str, value: object, axis: np.ndarray, number: float, unit: str = "", hint: str = "") -> None:
    margin = 1e-3 * (np.ptp(axis) or abs(number))
    if not axis.min() - margin <= number <= axis.max() + margin:
        raise ScenarioError(
            f"`{name}` = {shown(value)} is outside the store, which runs from {axis.min():g} to {axis.max():g}{unit}; "
            f"{hint}choose a value there"
        )


def indices(data: "xarray.Dataset", at: Mapping[str, object]) -> dict[str, int]:
    """Find the index at which `at` holds each dimension. A fixed parameter may be named too, at its own value."""
    fixed = [str(name) for name, values in data.coords.items() if values.ndim == 0 and values.dtype.kind == "f"]
    given = names.rekey("dimension in `at`", at, [*map(str, data.dims), *fixed])
    nearest = {name: _index(data, name, value) for name, value in given.items()}
    return {name: index for name, index in nearest.items() if name not in fixed}


def _plain(value: "xarray.DataArray") -> float | str:
    return value.item() if is_numeric(value) else str(value.values)


def with_axes(data: "xarray.Dataset") -> "xarray.Dataset":
    """Give every dimension an axis.

    Cells that were stacked or picked one by one become `point`. Any other bare dimension is numbered.
    """
    bare = [name for name in data["status"].dims if name not in data.coords and name != POINT]
    listed = any(values.dims == data["status"].dims and is_numeric(values) for values in data.coords.values())
    if bare and data["status"].ndim == 1 and listed and POINT not in data.dims:
        return data.drop_vars(POINT, errors="ignore").rename_dims({bare[0]: POINT})
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in bare})


def listed(data: "xarray.Dataset") -> list[str]:
    """List the parameters that vary along a list of points."""
    return [str(name) for name, values in data.coords.items() if POINT in values.dims and values.dtype.kind == "f"]


def given_columns(data: "xarray.Dataset") -> list[str]:
    """List the parameters of a list that were not derived from others."""
    record = origins.recorded_scenario(data)
    given = {*record.get("points", ()), *record.get("sample", ())}
    return [name for name in listed(data) if name in given or not given]


def _ranked_axes(data: "xarray.Dataset", free: list[str], preferred: Sequence[str]) -> list[str]:
    """List the axes worth showing: the preferred first, then the longest.

    The row's number serves only if nothing else does.
    """
    lengths = {name: data.sizes.get(name, 2) for name in free if name != POINT or len(free) == 1}

    def rank(name: str) -> tuple[int, int]:
        return preferred.index(name) if name in preferred else len(preferred), -lengths[name]

    return sorted((name for name, length in lengths.items() if length > 1), key=rank)


def select(
    data: "xarray.Dataset",
    axes: Sequence[str | None],
    at: Mapping[str, object],
    preferred: Sequence[str] = (),
    curves: bool = False,
    panels: Sequence[str | None] = (),
    binned: bool = False,
) -> Slice:
    """Show `axes`, filling any None from `preferred` and then by length. Hold the rest at `at`, or else mid-axis.

    With `curves`, the dimension along which the analysis traces a curve is kept whole besides. Those of `panels`
    that are named are shown too, and come last. A list's own parameters are its only axes, unless they are to be
    `binned`, and so become dimensions like the grid's.
    """
    if empty := [name for name, length in data.sizes.items() if length == 0]:
        raise ScenarioError(f"the data has no cells, because no value of `{empty[0]}` is left; select a wider range")
    data = with_axes(data)
    own = origins.presentation(data).curve if curves else None
    dimensions = [str(name) for name in data["status"].dims if name != own]
    picks = indices(data, at)
    free = [name for name in dimensions if name not in picks and is_numeric(data[name])]
    sides = [names.choose("axis for panels", axis, [name for name in free if name != POINT]) for axis in panels if axis]
    if POINT in free:
        free = [*(name for name in free if name != POINT), *listed(data)] if binned else [*listed(data), POINT]
    chosen = [axis and names.choose("axis", axis, free) for axis in axes]
    named = [axis for axis in (*chosen, *sides) if axis]
    if twice := [axis for axis in named if named.count(axis) > 1]:
        raise ScenarioError(f"{shown(twice[0])} is named for two sides of the picture; choose two different axes")
    spare = iter([name for name in _ranked_axes(data, free, preferred) if name not in named])
    visible = [name for name in (axis or next(spare, None) for axis in chosen) if name] + sides
    picks |= {name: data.sizes[name] // 2 for name in dimensions if name not in (*visible, *picks, POINT)}
    held = {name: _plain(data[name][index]) if name != POINT else index for name, index in picks.items()}
    return Slice(data.isel(picks), visible, held)
