"""The hysteresis experiment: raise the force's frequency slowly, lower it again, and see where the amplitude jumps."""

import math
from collections.abc import Iterator

import numpy as np

from ...analysis import Chunk
from ...declarations import Options
from ...motion.escalation import Rung, escalate
from ...records import Arrays, scatter
from ...status import Status
from ..parts import status_name
from .frequencies import RISING_RAMP, edges
from .ramp import BATCH_SIZE, RampSamples, RampSettings, RampStart, ramp_kernel

STEP_CLASSES = np.array([20, 40, 80, 160, 320])  # an orbit, for frequencies up to 3
MAX_SAMPLES = 2**19  # of 80 bytes, for both ramps, that are held at once
MAX_SAMPLES_ON_GPU = 2**22
DISTINCT = 0.02  # of the greatest amplitude: a smaller gap may be only the ripple of a sample's short window
LASTING = 0.9  # of a gap must survive the test's second half; one that is closing loses far more
ROUGHLY_RIGHT = 1e-2  # an error an orbit, above which even a swing past the horizontal may be the steps' fault
RISING_STATUS = status_name(RISING_RAMP)


def _kinds(chunk: Chunk) -> np.ndarray:
    """Return, for each cell, whether a force turns on and off, and the factor on its steps that a quick force needs."""
    model, p = chunk.problem.model, chunk.values
    # Powers of two keep the kinds few. The periodic force matters at every step, and a pulse only near its peak.
    for_pulses = 2 ** np.ceil(np.log2(np.maximum(model.fastest(p) / 6, 1)))
    fineness = np.maximum(math.ceil(chunk.problem.options["nu_max"] / 3), for_pulses)
    return np.stack([np.broadcast_to(each, chunk.size) for each in (model.is_gated(p), fineness)], axis=1)


def _follow(
    chunk: Chunk, cells: np.ndarray, steps: int, state: np.ndarray, frequencies: np.ndarray, share: float
) -> RampSamples:
    """Run cells of one kind. `frequencies` has each sample's two ends, and a last axis if each cell has its own."""
    options, own = chunk.problem.options, frequencies.ndim == 3
    gated, fineness = _kinds(chunk)[cells[0]]
    model = chunk.problem.model if gated else chunk.problem.model.ungated()
    kernel = ramp_kernel(model, 1e-10 if options["tolerance"] >= 1e-7 else 1e-15, chunk.unrolls)
    steps *= int(fineness)
    settings = RampSettings(options["orbits_per_sample"], steps, None if own else frequencies)
    return chunk.launch(kernel, cells, RampStart(state, frequencies if own else None), settings, share)


def _steepest(curve: np.ndarray) -> np.ndarray:
    """Find where a curve rises fastest with ν, in samples from the low end of the ramp."""
    slopes = np.diff(curve, axis=0)
    index = np.clip(np.argmax(slopes, axis=0), 1, len(slopes) - 2)
    before, peak, after = (np.take_along_axis(slopes, index[None] + shift, 0)[0] for shift in (-1, 0, 1))
    return index + 1 + np.clip(np.nan_to_num((before - after) / (2 * (before + after - 2 * peak))), -0.5, 0.5)


def _settling(options: Options) -> int:
    """Return the number of samples for which the frequency is held before each ramp, and in the final test."""
    return max(math.ceil(options["settle_orbits"] / options["orbits_per_sample"]), 4)


def _groups(chunk: Chunk, cells: np.ndarray) -> list[np.ndarray]:
    """Split cells into groups of one kind, each small enough that their samples fit in memory."""
    options = chunk.problem.options
    most = MAX_SAMPLES_ON_GPU if chunk.on_gpu else MAX_SAMPLES
    size = BATCH_SIZE * max(most // (options["samples"] + 2 * _settling(options)) // BATCH_SIZE, 1)
    kinds = _kinds(chunk)[cells]
    alike = [cells[(kinds == kind).all(axis=1)] for kind in np.unique(kinds, axis=0)]
    return [group[first : first + size] for group in alike for first in range(0, len(group), size)]


def _verdict(ramp: RampSamples, error: np.ndarray, tolerance: float) -> np.ndarray:
    """Find the status of a run through these samples, given its error."""
    swing = np.maximum(abs(ramp.state[:, 0]).max(axis=0), ramp.amplitude.max(axis=0) / 2)
    causes = {
        Status.left_libration: (swing > np.pi / 2) & (error < ROUGHLY_RIGHT),
        Status.tolerance_not_met: ~(error <= tolerance),
    }
    return np.select(list(causes.values()), list(causes), Status.ok)


def _experiment(chunk: Chunk, cells: np.ndarray, steps: int) -> Arrays:
    """Run the whole experiment with so many steps an orbit. The cells are on the last axis of the results."""
    options = chunk.problem.options
    nu, samples, settling = edges(options), options["samples"], _settling(options)
    path = np.concatenate([np.full(settling, nu[0]), nu, np.full(settling - 1, nu[-1]), nu[::-1]])
    share = 0.95 * (samples + settling) / (samples + 2 * settling)
    rest = np.zeros((len(chunk.problem.model.variables) + 1, len(cells)))
    seen = _follow(chunk, cells, steps, rest, np.stack([path[:-1], path[1:]], axis=1), share)
    rising, falling = slice(settling, settling + samples), slice(None, -samples - 1, -1)
    up, down = seen.amplitude[rising], seen.amplitude[falling]

    # A ramp always lags, so the two curves always differ. Only if they stay apart when the frequency is
    # held, midway between the jumps, do two motions really coexist.
    closed = abs(up[0] - down[0]) < DISTINCT * down.max(axis=0)
    jump_up, jump_down = _steepest(up), np.where(closed, _steepest(down), 0)
    middle = np.clip(np.round((jump_up + jump_down) / 2).astype(int), 1, samples - 1)
    held_frequency = np.broadcast_to(nu[middle], (settling, 2, len(cells)))
    lower, upper = (
        _follow(chunk, cells, steps, seen.state[part][middle - lag, :, np.arange(len(cells))].T, held_frequency, 0.5)
        for part, lag in ((rising, 0), (falling, 1))
    )
    gaps = abs(lower.amplitude - upper.amplitude)
    bistable = (gaps[-1] > DISTINCT * down.max(axis=0)) & (gaps[-1] > LASTING * gaps[settling // 2])
    step, first_ramp = nu[1] - nu[0], RampSamples(*(part[: rising.stop] for part in seen))
    error = np.concatenate([run.error for run in (seen, lower, upper)]).max(axis=0)
    status, rising_error = _verdict(seen, error, options["tolerance"]), first_ramp.error.max(axis=0)
    return {
        "amplitude_up": up,
        "amplitude_down": down,
        "bistable": bistable,
        "nu_jump_up": np.where(bistable, nu[0] + step * jump_up, np.nan),
        "nu_jump_down": np.where(bistable & closed, nu[0] + step * jump_down, np.nan),
        "error_estimate": np.where(status == Status.ok, error, rising_error),
        "status": status,
        RISING_STATUS: _verdict(first_ramp, rising_error, options["tolerance"]),
    }


def solve(chunk: Chunk) -> Arrays:
    """Compute the outputs and the statuses of every cell."""
    options, gamma = chunk.problem.options, chunk.values["gamma"]
    gamma = np.where(chunk.problem.model.has_other_friction(chunk.values), np.nan, gamma)
    status = np.select([gamma > 0, gamma == 0], [Status.self_excited, Status.undamped], Status.tolerance_not_met)
    curves, numbers = ("amplitude_up", "amplitude_down"), ("bistable", "nu_jump_up", "nu_jump_down", "error_estimate")
    results: Arrays = {name: np.full((options["samples"], chunk.size), np.nan) for name in curves}
    results |= {name: np.full(chunk.size, np.nan) for name in numbers}
    results[RISING_STATUS] = status.copy()

    def attempt(rungs: list[Rung]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for steps, cells in rungs:
            for group in _groups(chunk, cells):
                measured = _experiment(chunk, group, steps)
                verdict = measured.pop("status")
                status[group] = np.where(verdict == Status.tolerance_not_met, status[group], verdict)
                scatter(results, group, measured, chunk.size)
                coarse = np.isin([status[group], measured[RISING_STATUS]], Status.tolerance_not_met).any(axis=0)
                yield group, np.where(coarse, 2 * steps, 0)

    escalate(STEP_CLASSES, np.flatnonzero(status == Status.tolerance_not_met), np.zeros(chunk.size), attempt)
    return {name: values.T for name, values in results.items()} | {"status": status}
