"""What the explorer shows: a variable, its axes, and where the other dimensions are held."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray

from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..inputs.quantities import UNITS
from ..plots import mapping, titles
from ..results import caveats, datasets, display, main_results, origins, selection
from ..store.schema import TYPED_UNITS
from . import listing
from .rulers import Ruler

MAX_SIDE = 600  # cells along a side of a map, which is about its pixels
MAX_KEPT = 12_000_000  # cells, of up to 25 bytes each
MAX_POINTS = 20_000  # of a list or a single axis


def variables(data: xarray.Dataset) -> list[str]:
    """List those that can be drawn, the main results first."""
    names = [str(name) for name, array in data.data_vars.items() if selection.is_numeric(array)]
    return [name for group in main_results.grouped(origins.presentation(data), names) for name in group]


def for_variable(data: xarray.Dataset, name: str) -> xarray.Dataset:
    return selection.with_axes(datasets.about(data, name))


def axes(data: xarray.Dataset, name: str) -> list[str]:
    """List the axes that can be shown, the usual two first."""
    data = for_variable(data, name)
    usual = selection.select(data, (None, None), {}, mapping.usual_axes(data)).shown
    if POINT in data["status"].dims:
        others = selection.listed(data)
    else:
        others = [str(dim) for dim in data["status"].dims if data.sizes[dim] > 1 and selection.is_numeric(data[dim])]
    return list(dict.fromkeys([*usual, *others]))


def described(data: xarray.Dataset, names: Sequence[str]) -> dict[str, str]:
    """Return the entries of a menu: each name, as commands take it, with its meaning."""
    meanings = {name: display.meaning(data[name]) if name in data.variables else name for name in names}
    return {name if meaning == name else f"{name}: {meaning}": name for name, meaning in meanings.items()}


def setting(data: xarray.Dataset, dim: str, index: int) -> str:
    """Write one entry of an axis, as `--at` takes it."""
    axis = data[dim]
    entry = axis.variable[index]
    if entry.dtype.kind != "f":
        return str(entry.values)
    unit = display.unit(axis)
    value = entry.values.item() / unit.size
    return f"{value:.12g} {unit.name if UNITS.get(entry.attrs.get('units', '1')) else ''}".rstrip()


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Turn evenly spaced positions into a slice. Zarr reads a slice much faster than a list."""
    steps = np.unique(np.diff(positions))
    if len(steps) > 1 or (steps < 0).any():
        return positions
    return slice(int(positions[0]), int(positions[-1]) + 1, int(steps[0]) if len(steps) else 1)


@dataclass
class Recent:
    """The chunks of the last slice. They hold its neighbours too, so most steps of a slider need no reading."""

    source: xarray.Dataset | None = None
    key: object = None
    cells: xarray.Dataset | None = None
    reads: int = 0


@dataclass(frozen=True)
class View:
    data: xarray.Dataset  # lazy, and whole
    name: str
    shown: tuple[str, ...]
    held: Mapping[str, int]
    zoom: Mapping[str, range] = field(default_factory=dict)  # of the sorted entries of a long axis

    @cached_property
    def along(self) -> tuple[str, ...]:
        """The dimensions of the slice."""
        return (POINT,) if POINT in self.data["status"].dims else self.shown

    @property
    def is_map(self) -> bool:
        return len(self.along) == 2

    @cached_property
    def error(self) -> str | None:
        """The variable's own estimate of error, or else the cell's, which the hover labels with its meaning."""
        data, name = self.data, self.name
        if (found := listing.pairing(data, name)) and found.of == name:
            return found.error
        fits = "error_estimate" in data and data["error_estimate"].dims == data[name].dims
        return "error_estimate" if fits and not main_results.is_error(name) else None

    @cached_property
    def _error_units(self) -> dict[str, str]:
        """An error is shown in the unit of its own value, which `final_error` does not record."""
        found, attributes = listing.pairing(self.data, self.name), self.data[self.name].attrs
        if not found or found.of != self.name:
            return {}
        return {key: attributes[key] for key in ("units", TYPED_UNITS) if key in attributes}

    @cached_property
    def orders(self) -> dict[str, np.ndarray]:
        """The positions in the store that sort each axis of a map."""
        return {dim: np.argsort(self.data[dim].values, kind="stable") for dim in self.shown if self.is_map}

    @cached_property
    def rulers(self) -> dict[str, Ruler]:
        """The rulers of a map's whole axes, in the typed units."""
        axes = {dim: self.data[dim] for dim in self.orders}
        return {dim: Ruler.of(axis.values[self.orders[dim]] / display.unit(axis).size) for dim, axis in axes.items()}

    @cached_property
    def ranks(self) -> dict[str, range]:
        """The entries that are shown. A sample's first points spread evenly, where every other one would not."""
        if POINT in self.along:
            return {POINT: range(min(self.data.sizes[POINT], MAX_POINTS))}
        spans = {dim: self.zoom.get(dim, range(self.data.sizes[dim])) for dim in self.along}
        limit = MAX_SIDE if self.is_map else MAX_POINTS
        return {dim: span[:: math.ceil(len(span) / limit)] for dim, span in spans.items()}

    def zoomed(self, limits: Sequence[Sequence[float]]) -> "View":
        sides = zip(self.rulers.items(), limits, strict=False)
        zoom = {dim: ruler.between(*sorted(ends)) for (dim, ruler), ends in sides if len(ruler.entries) > MAX_SIDE}
        return replace(self, zoom={dim: span for dim, span in zoom.items() if len(span) < self.data.sizes[dim]})

    def notes(self) -> list[str]:
        remedy = "; zoom in for the others" if self.is_map else ""
        steps = {dim: ranks.step for dim, ranks in self.ranks.items() if ranks.step > 1}
        notes = [f"one in {step} values of {dim} is shown{remedy}" for dim, step in steps.items()]
        if (points := self.data.sizes.get(POINT, 0)) > MAX_POINTS and POINT in self.along:
            notes.append(f"the first {MAX_POINTS:,} of {points:,} points are shown")
        return notes + titles.notes(self.data, self.name)

    def _positions(self) -> dict[str, np.ndarray]:
        """Return the positions in the store of the entries that are shown."""
        ranks = {dim: np.arange(span.start, span.stop, span.step) for dim, span in self.ranks.items()}
        return {dim: self.orders[dim][each] if self.is_map else each for dim, each in ranks.items()}

    def _box(self) -> dict[str, slice]:
        """Return the held dimensions, each widened to the edges of its chunk while there is room."""
        chunks = self.data[self.name].encoding.get("preferred_chunks", {})
        count, box = math.prod(map(len, self.ranks.values())), {}
        for dim, index in self.held.items():
            edge = max(min(chunks.get(dim, 1), MAX_KEPT // count), 1)
            box[dim] = slice(index - index % edge, index - index % edge + edge)
            count *= edge
        return box

    def read(self, recent: Recent) -> xarray.Dataset:
        """Read the slice, as the store has it now. Each cell keeps its position in the store, as `index_of_DIM`."""
        box, positions = self._box(), self._positions()
        within, key = {dim: index - box[dim].start for dim, index in self.held.items()}, (self.name, self.ranks, box)
        kept = recent.cells if recent.source is self.data and recent.key == key else None
        if kept is None or (kept["status"].isel(within, missing_dims="ignore") == Status.pending).any():
            kept = recent.cells = None  # before the next are read, so that two never share the memory
            picks = {dim: _as_slice(each) for dim, each in positions.items()}
            # Indexing makes new arrays even where it takes everything, so xarray caches nothing that is pending.
            beside = filter(None, (self.error, caveats.slack_witness(self.data, self.name)))
            kept = datasets.loaded(self.data.isel(box | picks), self.name, *beside)
            recent.source, recent.key, recent.cells, recent.reads = self.data, key, kept, recent.reads + 1
        cells = kept.isel(within).copy(deep=True)  # a view would keep all the chunks alive
        if self.error:
            cells.variables[self.error].attrs.update(self._error_units)
        cells = display.in_typed_units(cells)
        cells = cells.assign_coords({f"index_of_{dim}": (dim, each) for dim, each in positions.items()})
        return cells.transpose(*self.shown[::-1]) if self.is_map else cells

    def command(self, store: str | None) -> str:
        """Write what saves this view: a command for a store, or a call for a Dataset."""
        choices = {"var": self.name, **dict(zip(("x", "y"), self.shown, strict=False))}
        at = {dim: setting(self.data, dim, index) for dim, index in self.held.items()}
        if store is None:
            arguments = "".join(f", {key}={value!r}" for key, value in (choices | ({"at": at} if at else {})).items())
            return f"sweep.plot(ds, 'view.png'{arguments})"
        flags = [word for key, value in choices.items() for word in (f"--{key}", value)]
        flags += [word for dim, value in at.items() for word in ("--at", f"{dim}={value}")]
        return shlex.join(["sweep", "plot", store, *flags, "-o", "view.png"])
