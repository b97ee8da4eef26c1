"""What the explorer shows: a variable, its axes, and where the other dimensions are held."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass

import xarray

from .. import datasets, display, selection
from ..grid import POINT
from ..inputs.quantities import UNITS
from ..plots import kinds

MAX_SIDE = 600  # cells along a side of a map, which is about its pixels
MAX_POINTS = 20_000  # of a list or a single axis


def variables(data: xarray.Dataset) -> list[str]:
    return [str(name) for name, array in data.data_vars.items() if selection.is_numeric(array)]


def for_variable(data: xarray.Dataset, name: str) -> xarray.Dataset:
    return selection.with_axes(datasets.about(data, name))


def axes(data: xarray.Dataset, name: str) -> list[str]:
    """Those that can be shown, the usual two first."""
    data = for_variable(data, name)
    usual = selection.select(data, (None, None), {}, kinds.usual_axes(data)).shown
    if POINT in data["status"].dims:
        others = [key for key, values in data.coords.items() if values.dims == (POINT,) and values.dtype.kind == "f"]
    else:
        others = [dim for dim in data["status"].dims if data.sizes[dim] > 1 and selection.is_numeric(data[dim])]
    return list(dict.fromkeys([*usual, *map(str, others)]))


def setting(data: xarray.Dataset, dim: str, index: int) -> str:
    """One entry of an axis, as `--at` takes it."""
    entry = data[dim][index]
    if entry.dtype.kind != "f":
        return str(entry.values)
    unit = display.unit(data[dim])
    return f"{entry.item() / unit.size:.12g} {unit.name if UNITS.get(entry.attrs.get('units', '1')) else ''}".rstrip()


@dataclass(frozen=True)
class View:
    data: xarray.Dataset  # lazy, and whole
    name: str
    shown: tuple[str, ...]
    held: Mapping[str, int]

    @property
    def along(self) -> tuple[str, ...]:
        """The dimensions of the slice."""
        return (POINT,) if POINT in self.data["status"].dims else self.shown

    @property
    def is_map(self) -> bool:
        return len(self.along) == 2

    @property
    def strides(self) -> dict[str, int]:
        limit = MAX_SIDE if self.is_map else MAX_POINTS
        return {dim: math.ceil(self.data.sizes[dim] / limit) for dim in self.along}

    def read(self) -> xarray.Dataset:
        """The slice, as the store has it now. Each cell keeps its position in the store, as `index_of_DIM`."""
        # Indexing makes new arrays even where it takes everything, so xarray caches nothing of a store being written.
        picks = {dim: slice(None, None, stride) for dim, stride in self.strides.items()}
        cells = datasets.loaded(self.data.isel({**self.held, **picks}), self.name, "error_estimate")
        positions = {f"index_of_{dim}": (dim, range(self.data.sizes[dim])[pick]) for dim, pick in picks.items()}
        cells = display.in_typed_units(cells).assign_coords(positions)
        return cells.sortby(list(self.shown)).transpose(*self.shown[::-1]) if self.is_map else cells

    def command(self, store: str | None) -> str:
        """What saves this view: a command for a store, or a call for a Dataset."""
        choices = {"var": self.name, **dict(zip(("x", "y"), self.shown, strict=False))}
        at = {dim: setting(self.data, dim, index) for dim, index in self.held.items()}
        if store is None:
            arguments = "".join(f", {key}={value!r}" for key, value in (choices | ({"at": at} if at else {})).items())
            return f"sweep.plot(ds, 'view.png'{arguments})"
        flags = [
            *((f"--{key}", value) for key, value in choices.items()),
            *(("--at", f"{d}={v}") for d, v in at.items()),
        ]
        return shlex.join(["sweep", "plot", store, *(word for flag in flags for word in flag), "-o", "view.png"])
