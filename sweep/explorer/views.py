"""What the explorer shows: a variable, its axes, and where the other dimensions are held."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass

import xarray

from sweep_kernels.status import Status

from .. import datasets, display, selection
from ..grid import POINT
from ..inputs.quantities import UNITS
from ..plots import kinds

MAX_SIDE = 600  # cells along a side of a map, which is about its pixels
MAX_KEPT = 12_000_000  # cells, of up to 25 bytes each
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


@dataclass
class Recent:
    """The chunks of the last slice. They hold its neighbours too, so most steps of a slider need no reading."""

    source: xarray.Dataset | None = None
    key: object = None
    cells: xarray.Dataset | None = None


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

    def _box(self) -> dict[str, slice]:
        """The held dimensions, each widened to the edges of its chunk while there is room."""
        chunks = self.data[self.name].encoding.get("preferred_chunks", {})
        count, box = math.prod(math.ceil(self.data.sizes[dim] / stride) for dim, stride in self.strides.items()), {}
        for dim, index in self.held.items():
            edge = max(min(chunks.get(dim, 1), MAX_KEPT // count), 1)
            box[dim] = slice(index - index % edge, index - index % edge + edge)
            count *= edge
        return box

    def read(self, recent: Recent) -> xarray.Dataset:
        """The slice, as the store has it now. Each cell keeps its position in the store, as `index_of_DIM`."""
        picks, box = {dim: slice(None, None, stride) for dim, stride in self.strides.items()}, self._box()
        within, key = {dim: index - box[dim].start for dim, index in self.held.items()}, (self.name, picks, box)
        kept = recent.cells if recent.source is self.data and recent.key == key else None
        if kept is None or (kept["status"].isel(within, missing_dims="ignore") == Status.pending).any():
            kept = recent.cells = None  # before the next are read, so that two never share the memory
            # Indexing makes new arrays even where it takes everything, so xarray caches nothing that is pending.
            kept = datasets.loaded(self.data.isel(box | picks), self.name, "error_estimate")
            recent.source, recent.key, recent.cells = self.data, key, kept
        cells = kept.isel(within).copy()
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
