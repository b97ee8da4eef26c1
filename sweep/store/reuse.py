"""Taking the cells that a sweep shares with an earlier store, which is only ever read."""

import copy
import json
import re

import numpy as np

from sweep_kernels.records import Values

from ..definition.grid import POINT
from ..definition.scenario import Scenario
from ..errors import ScenarioError, listed, log
from ..storage.chunks import Store
from ..storage.earlier import Earlier
from ..storage.locations import Location
from . import compatibility, provenance
from .schema import per_cell_coordinates


def _positions(store: Store, scenario: Scenario, name: str) -> np.ndarray:
    """Find a dimension's values in the store, or give −1. They must be equal, since chaos magnifies the last digit."""
    if name == POINT:  # a longer sample begins with the shorter one
        new, old = np.arange(scenario.sizes[POINT]), np.arange(store.sizes[POINT])
    else:
        given: Values = {**scenario.grid.fixed, **scenario.grid.axes, **scenario.grid.inner}
        new, old = np.atleast_1d(given[name]), np.atleast_1d(store.values(name))
    order = np.argsort(old)
    nearest = order[np.minimum(np.searchsorted(old[order], new), len(old) - 1)]
    return np.where(old[nearest] == new, nearest, -1)


def _differences(store: Store, scenario: Scenario) -> list[str]:
    """List what differs besides the values along the axes, a sample's length, and the choice of outputs."""
    axes = "|".join(map(re.escape, {*store.sizes, *scenario.sizes}))
    free = rf"axes.*|outputs.*|sample\.num|(parameters|orbit|spacecraft)\.({axes})([.,].*)?"
    if differences := scenario.differences(store, free):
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
        if each.name in store.arrays and not np.array_equal(store.values(each.name), each.values)
    ]


def _later_outputs(store: Store, scenario: Scenario) -> list[str]:
    """List the outputs that the store's release did not have. They are left out, unless they were asked for."""
    chosen = "outputs" in scenario.resolved or "outputs" in json.loads(store.attrs["scenario"])
    if chosen or provenance.releases(store) == [provenance.this_release()]:
        return []
    return [each.name for each in scenario.outputs if each.statuses and each.name not in store.variables]


def reusing(scenario: Scenario, target: Location, earlier: Location | None) -> Scenario:
    """Return the scenario as it is to run when it takes cells from an earlier store, or refuse that store."""
    if earlier is None:
        return scenario
    if earlier.lies_with(target):
        raise ScenarioError(
            f"`--reuse` {earlier.name} is where the output goes, but an earlier store is never changed; "
            "choose another output. A run resumes without `--reuse`"
        )
    store = Store(earlier)
    if doubt := compatibility.doubt_about_model(store, scenario):
        raise ScenarioError(f"`--reuse` cannot take cells from {earlier.name}: {doubt}. Run without `--reuse`")
    later = _later_outputs(store, scenario)
    scenario = copy.copy(scenario)
    scenario.outputs = [each for each in scenario.outputs if each.name not in later]
    in_units = scenario.dimensional_outputs
    scenario.dimensional_outputs = {name: each for name, each in in_units.items() if name not in later}
    if differences := _differences(store, scenario):
        raise ScenarioError(
            f"`--reuse` cannot take cells from {earlier.name}: {listed(differences)}. Only the axes may differ; "
            "make the scenario agree, or run without `--reuse`"
        )
    provenance.tell_of_other_releases(store, provenance.KEPT_AS_COMPUTED + "run without `--reuse`")
    if later:
        log.warning(f"{earlier.name} lacks `{'`, `'.join(later)}`, so the new store goes without too")
    scenario.earlier = Earlier(
        location=earlier,
        fingerprint=store.attrs["fingerprint"],
        releases=provenance.releases(store),
        layout=store.layout,
        finished=~np.isin(np.arange(len(store.layout)), store.scan_chunks(verify=True).pending),
        names=["status", *(output.name for output in scenario.variables), *per_cell_coordinates(scenario)],
        dimensions=list(scenario.sizes),
        own_dimensions=list(store.sizes),
        positions={name: _positions(store, scenario, name) for name in {*scenario.sizes, *store.sizes}},
    )
    return scenario
