"""Taking the cells that a sweep shares with an earlier store, which is only ever read."""

import copy
import json
import math
import re
from collections.abc import Mapping

import numpy as np

from sweep_kernels.records import Arrays

from ..definition.grid import POINT, Box, shape_of
from ..definition.scenario import Scenario
from ..errors import ScenarioError, log
from . import compatibility, provenance
from .backends import Backend
from .chunks import Store
from .opening import listed
from .schema import per_cell_coordinates


def _positions(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Of each new value among the old, or −1. Only equal values match, since chaos magnifies the last digit."""
    order = np.argsort(old)
    nearest = order[np.minimum(np.searchsorted(old[order], new), len(old) - 1)]
    return np.where(old[nearest] == new, nearest, -1)


def _differences(store: Store, scenario: Scenario) -> list[str]:
    """What differs besides the values along the axes of either, a sample's length, and the choice of outputs."""
    axes = "|".join(map(re.escape, {*store.sizes, *scenario.sizes}))
    free = re.compile(rf"axes.*|outputs.*|sample\.num|(parameters|orbit|spacecraft)\.({axes})([.,].*)?")
    if differences := list(compatibility.scenario_differences(store, scenario, free)):
        return differences
    kept = json.dumps([each.name for each in scenario.outputs if each.name in store.variables])
    # Where a store has no status for a part, that part failed or succeeded with its cell.
    lacking = [f"`{each.name}`" for each in scenario.variables if each.statuses and each.name not in store.variables]
    differences = [f"it lacks {', '.join(lacking)} (outputs = {kept} would do without)"] if lacking else []
    if scenario.grid.sample:
        sampled = json.loads(store.attrs["scenario"]).get("sample", {})
        if (order := [name for name in sampled if name in scenario.grid.listed]) != scenario.grid.listed:
            differences.append(f"its [sample] lists {', '.join(order)} in that order, which chooses the points")
    needed = [*per_cell_coordinates(scenario), *(name for name in scenario.sizes if name != POINT)]
    differences += [f"it lacks `{name}`" for name in needed if name not in store.arrays]
    given = {*scenario.sizes, *scenario.grid.fixed}
    differences += [f"its axis `{name}` is not given here" for name in store.sizes if name not in given]
    differences += [f"its file {key} is {fault}" for key, fault in store.damaged_coordinates().items()]
    return differences or [
        f"`{each.name}` has other values"
        for each in scenario.dimensions
        if each.name in store.arrays and not np.array_equal(np.asarray(store.arrays[each.name][...]), each.values)
    ]


def _without_later_outputs(store: Store, scenario: Scenario) -> Scenario:
    """Leave out the outputs that the store's release did not have, as resuming does, unless they were asked for."""
    chosen = "outputs" in scenario.resolved or "outputs" in json.loads(store.attrs["scenario"])
    later = [each for each in scenario.outputs if each.statuses and each.name not in store.variables]
    if chosen or not later or provenance.releases(store) == [provenance.this_release()]:
        return scenario
    scenario = copy.copy(scenario)
    scenario.outputs = [each for each in scenario.outputs if each not in later]
    kept = {each.name for each in scenario.outputs}
    scenario.dimensional_outputs = {name: each for name, each in scenario.dimensional_outputs.items() if name in kept}
    return scenario


class Earlier:
    """A store that has been checked against a scenario. It is sent to Dask's workers, and holds no results."""

    def __init__(self, backend: Backend, scenario: Scenario) -> None:
        store, grid = Store(backend), scenario.grid
        if doubt := compatibility.doubt_about_model(store, scenario):
            raise ScenarioError(f"`--reuse` cannot take cells from {backend.name}: {doubt}. Run without `--reuse`")
        wanted, scenario = scenario.outputs, _without_later_outputs(store, scenario)
        if differences := _differences(store, scenario):
            raise ScenarioError(
                f"`--reuse` cannot take cells from {backend.name}: {listed(differences)}. Only the axes may differ; "
                "make the scenario agree, or run without `--reuse`"
            )
        provenance.tell_of_other_releases(store, "run without `--reuse`")
        self.releases = provenance.releases(store)
        self.outputs, self.dimensional_outputs = scenario.outputs, scenario.dimensional_outputs
        if lacking := [f"`{each.name}`" for each in wanted if each not in self.outputs]:
            log.warning(f"{backend.name} lacks {', '.join(lacking)}, so the new store goes without too")
        self.backend, self._dimensions = backend, list(scenario.sizes)
        self._names = ["status", *(output.name for output in scenario.variables), *per_cell_coordinates(scenario)]
        self._fingerprint, self._layout = store.attrs["fingerprint"], store.layout
        self._finished = np.ones(len(store.layout), bool)
        self._finished[store.scan_chunks(verify=True).pending] = False
        self._own_dimensions = list(store.sizes)
        self._positions: dict[str, np.ndarray] = {}
        for name in {*scenario.sizes, *store.sizes}:
            if name == POINT:  # a longer sample begins with the shorter one
                new, old = np.arange(scenario.sizes[POINT]), np.arange(store.sizes[POINT])
            else:
                given: Mapping[str, float | np.ndarray] = {**grid.fixed, **grid.axes, **grid.inner}
                new, old = np.atleast_1d(given[name]), np.atleast_1d(np.asarray(store.arrays[name][...]))
            self._positions[name] = _positions(new, old)

    def _shared(self, box: Box) -> tuple[np.ndarray, list[np.ndarray]]:
        """The box's cells that are finished there, and their indices along each of that store's dimensions."""
        parts = dict(zip(self._dimensions, box, strict=True))
        spread = dict(zip(parts, np.ix_(*(self._positions[name][part] for name, part in parts.items())), strict=True))
        flat = {
            name: np.broadcast_to(spread.get(name, positions[0]), shape_of(box)).ravel()
            for name, positions in self._positions.items()
        }
        matches = np.ones(math.prod(shape_of(box)), bool)
        for positions in flat.values():
            matches &= positions >= 0
        cells = np.flatnonzero(matches)
        chunks = tuple(
            flat[name][cells] // edge for name, edge in zip(self._own_dimensions, self._layout.chunk, strict=True)
        )
        cells = cells[np.broadcast_to(self._finished.reshape(self._layout.counts)[chunks], cells.shape)]
        return cells, [flat[name][cells] for name in self._own_dimensions]

    def count(self, box: Box) -> int:
        return len(self._shared(box)[0])

    def read(self, box: Box) -> tuple[np.ndarray, Arrays]:
        """The box's cells that it holds, and their results, cells first."""
        cells, indices = self._shared(box)
        if not cells.size:
            return cells, {}
        store = Store(self.backend)
        if store.attrs.get("fingerprint") != self._fingerprint:
            raise ScenarioError(f"{self.backend.name} was replaced while `--reuse` was reading it; run again")
        distinct = [np.unique(index, return_inverse=True) for index in indices]
        block, picks = tuple(each[0] for each in distinct), tuple(each[1] for each in distinct)
        results = {}
        with self.backend.reporting("read"):
            for name in self._names:
                array = store.arrays[name if name in store.arrays else "status"]
                if block and array.ndim:
                    results[name] = np.asarray(array.oindex[block])[picks]
                else:  # of a single cell, or a coordinate that was the same in all
                    results[name] = np.repeat(np.asarray(array[...])[None], len(cells), axis=0)
        return cells, results
