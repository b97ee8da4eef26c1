"""Reading one variable of a whole store a block at a time, and grouping its cells by the value of a parameter."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sweep_kernels.status import Status

from ..deferred import xarray
from ..storage.layout import boxes
from . import caveats, datasets, display, origins
from .flags import NO_ANSWER, flag_words

BLOCK = 2**20  # values in memory at a time


class CellBlock(NamedTuple):
    """The cells of one box of a variable. Every array has the shape of the box."""

    box: dict[str, slice]
    values: np.ndarray  # NaN where a cell has no answer
    status: np.ndarray
    rippled: np.ndarray
    never: np.ndarray  # the variable is the time of an event, and the cell had none


def _boxes(array: "xarray.DataArray", whole: Collection[str] = ()) -> Iterator[dict[str, slice]]:
    """Cut an array into blocks. Their edges are multiples of the store's chunks where they fit, to read each once."""
    sizes, chunks = {str(name): size for name, size in array.sizes.items()}, array.encoding.get("preferred_chunks", {})
    edges = {name: size if name in whole else min(chunks.get(name, 1), size) for name, size in sizes.items()}
    free = [name for name in sizes if name not in whole]
    while math.prod(edges.values()) > BLOCK and any(edges[name] > 1 for name in free):
        longest = max(free, key=edges.__getitem__)
        edges[longest] = math.ceil(edges[longest] / 2)
    for name in reversed(free):
        edges[name] = min(sizes[name], edges[name] * max(BLOCK // math.prod(edges.values()), 1))
    return (dict(zip(sizes, box, strict=True)) for box in boxes(array.shape, edges.values()))


def read(data: "xarray.Dataset", name: str, whole: Collection[str] = ()) -> Iterator[CellBlock]:
    """Read a variable a block at a time. The dimensions in `whole` are not cut."""
    bare = data.reset_coords(drop=True)  # or every block would read them
    # Without a run's status, a NaN may as well be a cell that failed or is pending.
    nan_is_never = display.may_be_never(data[name]) and datasets.ASSUMED not in data["status"].attrs
    for box in _boxes(data[name], whole):
        part = datasets.loaded(bare.isel(box), name)
        status = part["status"].variable.set_dims(part[name].sizes).values
        values = part[name].values.astype(float)
        known = status > Status.pending if name == "status" else status == Status.ok
        if flag_words(part[name]):
            known &= values != NO_ANSWER
        never = known & np.isnan(values) & nan_is_never
        yield CellBlock(box, np.where(known, values, np.nan), status, caveats.on_ripple(part, name), never)


class Bins(NamedTuple):
    """The intervals of a parameter that varies along a list of points."""

    coordinate: "xarray.Variable"
    centres: np.ndarray
    inner_edges: np.ndarray

    @classmethod
    def of(cls, data: "xarray.Dataset", name: str, count: int) -> "Bins":
        """Make even bins, on a sample's own scale. A column with few values gets one for each."""
        coordinate, span = data[name].variable, origins.recorded_scenario(data).get("sample", {}).get(name)
        if span:
            distinct = np.sort([span["start"], span["stop"]])
        else:
            distinct = np.empty(0)
            for box in _boxes(data[name]):
                values = coordinate.isel(box).values
                distinct = np.union1d(distinct, values[np.isfinite(values)])
                distinct = np.delete(distinct, slice(count, -1))  # enough to know the ends, and that there are many
        if not distinct.size:
            distinct = np.zeros(1)
        if (not span and len(distinct) <= count) or distinct[0] == distinct[-1]:
            distinct = np.unique(distinct)
            return cls(coordinate, distinct, (distinct[1:] + distinct[:-1]) / 2)
        spaced = np.geomspace if span and span.get("spacing") == "log" else np.linspace
        marks = spaced(distinct[0], distinct[-1], 2 * count + 1)
        return cls(coordinate, marks[1::2], marks[2:-1:2])

    def containing(self, block: CellBlock) -> np.ndarray:
        """Find each cell's bin, or −1 where a run has not yet written the parameter."""
        sizes = dict(zip(block.box, block.values.shape, strict=True))
        values = self.coordinate.isel(block.box, missing_dims="ignore").set_dims(sizes).values
        return np.where(np.isnan(values), -1, np.searchsorted(self.inner_edges, values))
