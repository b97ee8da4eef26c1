"""Computing a cell's run again, piece by piece, and keeping only as much of it as a chart can show."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray

from .. import trajectory
from ..definition.scenario import Scenario
from ..plots import motion
from ..results import origins
from ..results.selection import parameter_values

PIECE_ORBITS = 300  # pieces of one length share a compiled program
SAMPLES_PER_ORBIT = 48
MAX_DRAWN = 8000  # samples of a trajectory, or points of a section
TOLERANCE = 1e-10  # that of `simulate`, which computes the first piece

Progress = Callable[[float, float], None]  # takes the orbits done and those in all, and may raise to stop the work


class DrawnMotion(NamedTuple):
    path: xarray.Dataset  # the samples that are drawn
    section: np.ndarray  # its `crossings`
    is_thinned: bool
    last_piece: xarray.Dataset  # whose status says why the motion stopped, if it did


def _stride(samples: float, path: xarray.Dataset) -> int:
    """Count the samples of a stretch, of which only the extremes are kept."""
    curves = len(motion.curve_names(path))
    return 1 if samples <= MAX_DRAWN else math.ceil(2 * curves * samples / (MAX_DRAWN - 20))


def thinned(path: xarray.Dataset, stride: int | None = None) -> xarray.Dataset:
    """Keep the least and the greatest sample of each curve in every stretch of `stride` samples, and the ends."""
    count = path.sizes["v"]
    if (stride := min(stride or _stride(count, path), count)) == 1:
        return path
    starts, kept = np.arange(0, count, stride), [np.array([0, count - 2, count - 1])]
    for name in motion.curve_names(path):
        stretches = np.pad(path[name].values, (0, -count % stride), constant_values=np.nan).reshape(-1, stride)
        kept += [starts + np.nan_to_num(sign * stretches, nan=np.inf).argmin(axis=1) for sign in (1, -1)]
    return path.isel(v=np.unique(np.concatenate(kept)))


def is_unbroken(path: xarray.Dataset) -> bool:
    """Say whether a motion reaches its last sample."""
    return bool(path[origins.variables(path)[0].name][-1].notnull())


def whole_turns(state: xarray.Dataset) -> dict[str, float]:
    """Find the part of each of a sample's angles that is whole turns."""
    angles = (each for each in origins.variables(state) if each.is_angle)
    return {each.name: each.period * np.nan_to_num(state[each.name].item() / each.period).round() for each in angles}


def turned(path: xarray.Dataset, turns: Mapping[str, float]) -> xarray.Dataset:
    """Add these amounts to a motion's angles."""
    return path.assign({name: path[name].copy(data=path[name].values + amount) for name, amount in turns.items()})


def _continued(cell: xarray.Dataset, state: xarray.Dataset, v: np.ndarray) -> xarray.Dataset:
    """Integrate on from a sample, to the anomalies `v`."""
    model, recorded, turns = origins.registered_model(cell), origins.recorded_options(cell), whole_turns(state)
    assert model
    point = parameter_values(cell, model.parameters())
    point |= {each.start.name: state[each.name].item() - turns.get(each.name, 0) for each in model.variables}
    options: dict[str, float] = {name: recorded[name] for name in ("max_rate", "max_step") if name in recorded}
    options |= {"orbits": (v[-1] - v[0]) / (2 * np.pi), "tolerance": TOLERANCE}
    scenario = Scenario("stability", model=model.name, parameters=point, options=options)
    # A long run reaches anomalies past those at which a scenario may start.
    scenario.problem = replace(scenario.problem, options={**scenario.problem.options, "v0": v[0]})
    return motion.in_the_cells_units(turned(trajectory.sampled(scenario, v), turns), cell)


def _pieces(cell: xarray.Dataset, end: float) -> Iterator[xarray.Dataset]:
    """Yield the motion up to the anomaly `end` at least. Each piece starts at the last sample of the one before."""
    piece = motion.rerun(cell, PIECE_ORBITS, SAMPLES_PER_ORBIT)
    usual, step = piece.sizes["v"] - 1, np.ptp(piece["v"].values) / (piece.sizes["v"] - 1)
    may_go_slack = {"length", "tension"} <= set(piece.data_vars) - {each.name for each in origins.variables(piece)}
    while piece["v"][-1] < end - 1e-3 * step and is_unbroken(piece):
        last, steps = piece.sizes["v"] - 1, usual
        if may_go_slack:  # angles and rates give the state of a cable only while it is taut
            last = np.flatnonzero(piece["tension"].values > 0).max(initial=0)
        if last:
            yield piece.isel(v=slice(last + 1))
        elif (steps := 8 * (piece.sizes["v"] - 1)) > motion.MAX_SAMPLES:
            break
        state = piece.isel(v=last)
        piece = _continued(cell, state, state["v"].item() + step * np.arange(steps + 1))
    yield piece


def whole_run(cell: xarray.Dataset, progress: Progress) -> DrawnMotion:
    """Compute the run of a cell again. The section of a short run goes on to the end of the first piece."""
    options = origins.recorded_options(cell)
    orbits, start = options["orbits"], options.get("v0", 0.0)
    end, per_orbit = start + 2 * np.pi * orbits, motion.sampling(cell, SAMPLES_PER_ORBIT)
    parts: list[xarray.Dataset] = []
    points, random = [], np.random.default_rng(0)  # every nth point of a section would miss part of a cycle
    for piece in _pieces(cell, end):
        v, stride = piece["v"].values, _stride(orbits * per_orbit, piece)
        within = piece.isel(v=slice(np.searchsorted(v, end - 1e-3 * (v[1] - v[0])) + 1))
        crossed = motion.crossings(within if parts else piece)
        share = math.ceil(MAX_DRAWN * (v[-1] - v[0]) / (end - start))
        points.append(crossed[:, np.sort(random.permutation(len(crossed[0]))[:share])])
        parts.append(thinned(within[[name for name in within.data_vars if within[name].ndim]], stride))
        progress(min((v[-1] - start) / (2 * np.pi), orbits), orbits)
    path = xarray.concat(parts, "v", data_vars="minimal", coords="minimal", compat="override", join="override")
    return DrawnMotion(thinned(path), np.hstack(points), stride > 1, piece)


def opening(path: xarray.Dataset, orbits: float) -> DrawnMotion:
    """Take the first orbits of a motion that is already computed, and the section of all of it."""
    first = path.isel(v=path["v"].values <= path["v"].values[0] + 2 * np.pi * orbits + 1e-9)
    return DrawnMotion(thinned(first), motion.crossings(path), first.sizes["v"] > MAX_DRAWN, path)
