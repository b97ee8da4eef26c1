"""What a click on a cell shows: its motion, or the charts that its analysis describes."""

import math
from collections.abc import Mapping

import numpy as np
import xarray

from sweep_kernels.physics.registry import catalogue
from sweep_kernels.presentation import Chart, Replay
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..plots import described, motion, needs
from ..results import origins
from . import long_runs
from .long_runs import SAMPLES_PER_ORBIT, DrawnMotion, Progress

SECTION_ORBITS = 300
PERIODIC_ORBITS = 20
SETTLED_ORBITS = 30
MAX_TRANSIENT = 4000  # orbits that a click may run before it draws


def _whole_run(cell: xarray.Dataset, progress: Progress) -> tuple[DrawnMotion, list[str]]:
    """Repeat the cell's run, and note where it may differ from the stored one."""
    found, orbits = long_runs.whole_run(cell, progress), origins.recorded_options(cell)["orbits"]
    reached = np.ptp(found.path["v"].values) / (2 * np.pi)
    if reached < orbits * (1 - 1e-6) and long_runs.is_unbroken(found.path):  # the cable was slack for too long
        return found, [f"only {reached:,.0f} of {orbits:,.0f} orbits"]
    return found, motion.discrepancy(found.path, cell)


def _settled(cell: xarray.Dataset, transient: str, limit: str) -> tuple[DrawnMotion, list[str]]:
    """Find the motion after twice the transient. Where that did not end, skip as long a run as the cell had."""
    settling = cell[transient].item() if transient in cell else math.nan
    samples = motion.sampling(cell, SAMPLES_PER_ORBIT)
    affordable = min(MAX_TRANSIENT, motion.MAX_SAMPLES // (2 * samples))
    skipped = origins.recorded_options(cell)[limit] if math.isnan(settling) else math.ceil(2 * settling)
    skipped = min(skipped, affordable)
    late = motion.rerun(cell, skipped + SECTION_ORBITS, SAMPLES_PER_ORBIT).isel(v=slice(skipped * samples, None))
    late = long_runs.turned(late, {name: -turns for name, turns in long_runs.whole_turns(late.isel(v=0)).items()})
    return long_runs.opening(late, SETTLED_ORBITS), [f"after {skipped:,} orbits"]


def _from_stored_state(cell: xarray.Dataset, ending: str) -> tuple[DrawnMotion, list[str]]:
    """Start from a state that the cell holds, such as a periodic one, which an unstable motion then leaves."""
    stored = {each.start.name: each.name + ending for each in origins.variables(cell)}
    if cell["status"] != Status.ok or not all(name in cell for name in stored.values()):
        raise ScenarioError("this cell holds no state to start from")
    starts = {start: cell[name].item() for start, name in stored.items()}
    return long_runs.opening(motion.rerun(cell, PERIODIC_ORBITS, SAMPLES_PER_ORBIT, **starts), PERIODIC_ORBITS), []


def _of_motion(cell: xarray.Dataset, replay: Replay, progress: Progress) -> list[Chart]:
    """Chart the cell's motion against time, and its Poincaré section."""
    if replay.start:
        found, notes = _from_stored_state(cell, replay.start)
    else:
        found, notes = _settled(cell, *replay.transient) if replay.transient else _whole_run(cell, progress)
    ending = "; only the extremes are drawn" * found.is_thinned
    first, *others = (_keyed(chart._replace(x=chart.x + ending)) for chart in motion.against_time(found.path))
    section = motion.section(found.path, found.section)
    if stopped := described.StoredResults(found.last_piece).failure():
        section = section._replace(reason=f"until it stopped: {stopped}")
        notes = notes if long_runs.is_unbroken(found.path) else [f"stopped: {stopped}", *notes]
    return [first._replace(reason=", ".join(notes)), *others, section]


def _keyed(chart: Chart) -> Chart:
    """Say in the title what the further lines are, since a small chart has no room for a legend."""
    keys = [f"{line.hue}: {line.label}" for line in chart.lines[1:] if np.isfinite(line.y).any()]
    return chart._replace(title=f"{chart.title} ({', '.join(keys)})") if keys else chart


def charts(data: xarray.Dataset, position: Mapping[str, int], progress: Progress = lambda *_: None) -> list[Chart]:
    """Compute the charts of a cell, or raise a ScenarioError that says why it cannot be drawn."""
    presentation = origins.presentation(data)
    replay, panel = presentation.replay, presentation.panel
    if not (replay or panel):
        return []
    whole = panel.along if panel else None
    if not whole and not origins.can_be_rerun(data):
        raise ScenarioError("the data does not hold its equation, so the motion cannot be computed again")
    if panel and (lacking := needs.lacking(panel, data, {})):
        raise ScenarioError(f"the chart needs {lacking}")
    known = {*catalogue(), *origins.recorded_scenario(data).get("axes", ()), POINT, presentation.curve}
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
        if not panel:
            return _of_motion(cell, replay or Replay(), progress)
        failure = described.StoredResults(cell).failure() if whole else ""
        return [chart._replace(reason=failure or chart.reason) for chart in described.charts(panel, cell, whole)]
    except KeyError as missing:
        raise ScenarioError(f"the data lacks a variable that the chart needs: {str(missing).split('.')[0]}") from None
