"""Reading the cells that a sweep shares with an earlier store."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sweep_kernels.records import Arrays

from ..errors import ScenarioError
from .chunks import Store
from .layout import Box, Layout, shape_of
from .locations import Location


@dataclass(frozen=True)
class Earlier:
    """An earlier store that has been matched with a sweep. It holds no results, since it is sent to Dask's workers."""

    location: Location
    fingerprint: str
    releases: list[str]
    layout: Layout
    finished: np.ndarray  # whether each of its chunks is
    names: list[str]  # of the arrays to copy
    dimensions: list[str]  # the sweep's
    own_dimensions: list[str]
    positions: Arrays  # where the sweep's values lie along each dimension of the store, or −1

    def _shared(self, box: Box) -> tuple[np.ndarray, list[np.ndarray]]:
        """Find the box's cells that are finished in the store, and their indices along each of its dimensions."""
        parts = dict(zip(self.dimensions, box, strict=True))
        spread = dict(zip(parts, np.ix_(*(self.positions[name][part] for name, part in parts.items())), strict=True))
        flat = {
            name: np.broadcast_to(spread.get(name, positions[0]), shape_of(box)).ravel()
            for name, positions in self.positions.items()
        }
        cells = np.flatnonzero(np.all([positions >= 0 for positions in flat.values()], axis=0))
        indices = [flat[name][cells] for name in self.own_dimensions]
        chunks = tuple(index // edge for index, edge in zip(indices, self.layout.chunk, strict=True))
        is_finished = np.broadcast_to(self.finished.reshape(self.layout.counts)[chunks], cells.shape)
        return cells[is_finished], [index[is_finished] for index in indices]

    def count(self, layout: Layout, chunks: Iterable[int]) -> int:
        """Count the cells of the sweep's `chunks` that the store holds."""
        return sum(len(self._shared(layout.box(index))[0]) for index in chunks)

    def read(self, box: Box) -> tuple[np.ndarray, Arrays]:
        """Return the box's cells that the store holds, and their results, cells first."""
        cells, indices = self._shared(box)
        if not cells.size:
            return cells, {}
        store = Store(self.location)
        if store.attrs.get("fingerprint") != self.fingerprint:
            raise ScenarioError(f"{self.location.name} was replaced while `--reuse` was reading it; run again")
        distinct = [np.unique(index, return_inverse=True) for index in indices]
        block, picks = tuple(each[0] for each in distinct), tuple(each[1] for each in distinct)
        results = {}
        with self.location.reporting("read"):
            for name in self.names:
                array = store.arrays[name if name in store.arrays else "status"]
                if block and array.ndim:
                    results[name] = np.asarray(array.oindex[block])[picks]
                else:  # of a single cell, or a coordinate that was the same in all
                    results[name] = np.repeat(np.asarray(array[...])[None], len(cells), axis=0)
        return cells, results
