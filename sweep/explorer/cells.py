"""What a click on a cell shows: its motion or its resonance curve."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray

from sweep_kernels.analyses.main_resonance.spec import RESPONSE
from sweep_kernels.physics.registry import catalogue, models
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..plots import motion, resonance
from ..results import caveats, display
from ..results.selection import CURVE_DIMENSIONS, parameter_values, recorded_scenario
from ..runs import run
from ..trajectory import simulate
from . import listing, long_runs
from .long_runs import SAMPLES_PER_ORBIT, Motion, Progress

SECTION_ORBITS = 300
PERIODIC_ORBITS = 20
AMPLITUDE = "2ψ amplitude a (rad)"
SETTLED_ORBITS = 30
MAX_TRANSIENT = 4000  # orbits that a click may run before it draws


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    x: np.ndarray
    solid: np.ndarray
    dashed: np.ndarray | None = None
    dots: bool = False
    margins: tuple[float, float] = (0, 0)  # the least, so that a fixed point is not magnified into a cloud
    slack: np.ndarray | None = None  # the x and the y of marks, on a chart of tension


def values(cell: xarray.Dataset) -> list[listing.Row]:
    """List the name, value and meaning of each of a cell's results, in the order of the page."""
    return [row for rows in listing.results(cell).values() for row in rows]


def _tension(drawn: xarray.Dataset, time: str) -> Chart:
    tension = drawn["tension_newtons" if "tension_newtons" in drawn else "tension"]
    samples = np.array([drawn["v"].values / (2 * np.pi), tension.values])
    slack = samples[:, (samples[1] <= 0) & bool(caveats.is_cable(drawn))]
    title = "Tension (orange: slack)" if slack.size else "Tension"
    return Chart(title, time, display.label(tension), samples[0], samples[1], slack=slack)


def _of_motion(found: Motion, title: str = "Trajectory") -> list[Chart]:
    drawn, (psi, rate, moment) = found.path, found.section
    along, time, unit = drawn["v"].values / (2 * np.pi), "true anomaly (orbits)", display.angle_unit(drawn)
    if found.is_thinned:
        time += "; only the extremes are drawn"
    roll = drawn["phi"].values / unit.size if "phi" in drawn else None
    if roll is not None:
        title += " (roll dashed)"
    section = f"Poincaré section, {moment}"
    if stopped := resonance.failure(found.last_piece):
        section = f"Poincaré section, until it stopped: {stopped}"
        title += f", stopped: {stopped}" if drawn["psi"].isnull().any() else ""
    pitch = f"pitch ψ ({unit.printed})"
    angles = pitch if roll is None else f"angle ({unit.printed})"
    swing, rates = (np.ptp(drawn[name].fillna(drawn[name][0]).values) for name in ("psi", "dpsi"))
    margins = 0.05 * min(swing, 2 * np.pi) / unit.size, 0.05 * rates
    return [
        Chart(title, time, angles, along, drawn["psi"].values / unit.size, roll),
        _tension(drawn, time),
        Chart(section, pitch, "pitch rate ψ′", psi / unit.size, rate, dots=True, margins=margins),
    ]


def _stability(cell: xarray.Dataset, progress: Progress) -> list[Chart]:
    found = long_runs.whole_run(cell, progress)
    angles, *others = _of_motion(found)
    notes = motion.discrepancy(found.path, cell)
    reached, orbits = np.ptp(angles.x), recorded_scenario(cell)["options"]["orbits"]
    if reached < orbits * (1 - 1e-6) and np.isfinite(angles.solid[-1]):  # the cable was slack for too long
        notes = [f"only {reached:,.0f} of {orbits:,.0f} orbits"]
    return [angles._replace(title=": ".join([angles.title, *notes])), *others]


def _attractor(cell: xarray.Dataset) -> list[Chart]:
    """After twice the transient. Where that did not end, after as long a run as the cell had."""
    settling = cell["settling_orbits"].item() if "settling_orbits" in cell else math.nan
    longest = recorded_scenario(cell)["options"]["max_orbits"]
    samples = motion.sampling(cell, SAMPLES_PER_ORBIT)
    affordable = min(MAX_TRANSIENT, motion.MAX_SAMPLES // (2 * samples))
    skipped = min(longest if math.isnan(settling) else math.ceil(2 * settling), affordable)
    late = motion.rerun(cell, skipped + SECTION_ORBITS, SAMPLES_PER_ORBIT).isel(v=slice(skipped * samples, None))
    if np.isfinite(first := late["psi"].values[0]):
        late["psi"] = late["psi"] - 2 * np.pi * round(first / (2 * np.pi))  # less the transient's whole turns
    return _of_motion(long_runs.opening(late, SETTLED_ORBITS), f"Trajectory after {skipped:,} orbits")


def _floquet(cell: xarray.Dataset) -> list[Chart]:
    """From the periodic state, which an unstable motion then leaves."""
    model = models()[cell.attrs["model"]]
    starts = {start.name: f"{start.name[:-1]}_periodic" for start in model.starts}
    if cell["status"] != Status.ok or not all(name in cell for name in starts.values()):
        raise ScenarioError("this cell holds no periodic state to start from")
    point = parameter_values(cell, [each for each in model.parameters() if each.name not in starts])
    point |= {start: cell[name].item() for start, name in starts.items()}
    samples = motion.sampling(cell, SAMPLES_PER_ORBIT)
    orbits = min(PERIODIC_ORBITS, motion.MAX_SAMPLES / samples)
    path = simulate(orbits, model=model.name, samples_per_orbit=samples, **point)  # type: ignore[arg-type]
    return _of_motion(long_runs.opening(motion.in_the_cells_units(path, cell), PERIODIC_ORBITS))


def _curve(curve: xarray.Dataset) -> list[Chart]:
    amplitude, unstable = curve["amplitude"].values, curve["stable"].values == 0
    joined = unstable | np.r_[unstable[1:], False] | np.r_[False, unstable[:-1]]
    title = f"Resonance curve at E = {curve['E'].item():.4g} (dashed: unstable)"
    if reason := resonance.failure(curve):
        title += f", {reason}"
    solid, dashed = np.where(unstable, np.nan, amplitude), np.where(joined, amplitude, np.nan)
    return [Chart(title, "frequency ν", AMPLITUDE, curve["nu"].values, solid, dashed)]


def _computed_curve(cell: xarray.Dataset) -> list[Chart]:
    """At the cell's force, or for a threshold at the critical one."""
    declared = [each for each in RESPONSE.parameters(models()[cell.attrs["model"]]) if each.name != "E"]
    force = cell["E" if "E" in cell.coords else "E_k"].item()
    if not abs(force) > 0:
        raise ScenarioError("this cell has no force for which to draw a resonance curve")
    options = {"method": recorded_scenario(cell)["options"]["method"]}
    point = parameter_values(cell, declared) | {"E": force}
    (chart,) = _curve(run({"analysis": "response", "parameters": point, "options": options}))
    return [chart._replace(x_label=f"{chart.x_label}, by the {options['method']} method")]


def _loop(cell: xarray.Dataset) -> list[Chart]:
    amplitudes = cell["amplitude_up"].values, cell["amplitude_down"].values
    return [Chart("Hysteresis (dashed: ν falling)", "frequency ν", AMPLITUDE, cell["nu"].values, *amplitudes)]


def _tongue(curve: xarray.Dataset) -> list[Chart]:
    curve = curve.sortby("n2")
    lower, upper = (curve[name].where(curve[name] > 0).values for name in ("amplitude", "amplitude_upper"))
    title = "Steady swing from the lower edge (dashed: from the upper)"
    if np.isnan([lower, upper]).all():
        title = "No steady swing in this range" if curve["amplitude"].notnull().all() else "No swing to show"
    if reason := resonance.failure(curve):
        title = f"{title.partition(' from')[0]}: {reason}"
    return [Chart(title, "inertia ratio n²", AMPLITUDE, curve["n2"].values, lower, upper)]


# For each analysis: what draws a cell, and the dimension that it needs whole.
_CHARTS: dict[str, tuple[Callable[..., list[Chart]], str | None]] = {
    "stability": (_stability, None),
    "attractor": (_attractor, None),
    "floquet": (_floquet, None),
    "threshold": (_computed_curve, None),
    "jumps": (_computed_curve, None),
    "response": (_curve, "branch"),
    "hysteresis": (_loop, "nu"),
    "parametric": (_tongue, "n2"),
}


def charts(data: xarray.Dataset, position: Mapping[str, int], progress: Progress = lambda *_: None) -> list[Chart]:
    """Compute the charts of a cell, or raise a ScenarioError that says why it cannot be drawn."""
    if data.attrs.get("analysis") not in _CHARTS or "locate" in recorded_scenario(data):
        return []
    has_own_force = isinstance(recorded_scenario(data).get("model"), dict)
    if data.attrs.get("model") not in models() or "scenario" not in data.attrs or has_own_force:
        raise ScenarioError("the data does not hold its equation, so the motion cannot be computed again")
    draw, whole = _CHARTS[data.attrs["analysis"]]
    if whole and whole not in data.dims:
        raise ScenarioError(f"a resonance curve needs `{whole}` as an axis")
    known = {*catalogue(), *recorded_scenario(data).get("axes", ()), POINT, *CURVE_DIMENSIONS.values()}
    if not whole and (joined := [dim for dim in position if dim not in known]):
        raise ScenarioError(
            f"the runs along `{joined[0]}` may differ in their model or options, which are not recorded"
        )
    cell = data.isel({dim: index for dim, index in position.items() if dim != whole})
    if further := [dim for dim in cell["status"].dims if dim != whole]:
        raise ScenarioError(f"this variable does not vary with `{further[0]}`, so it picks out no one cell")
    if (cell["status"] == Status.pending).all():
        raise ScenarioError("this cell is still pending")
    try:
        return draw(cell, progress) if draw is _stability else draw(cell)
    except KeyError as missing:
        raise ScenarioError(f"the data lacks a variable that the chart needs: {str(missing).split('.')[0]}") from None
