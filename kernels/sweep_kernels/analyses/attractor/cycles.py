"""Periodic motions. A near return only proposes a period; Newton's method must then find a stable cycle close by."""

from typing import NamedTuple

import numpy as np

from ...motion.multipliers import spectrum
from ...records import Arrays, merged, take
from ...status import Status
from .laps import NewtonStep, attracts, lap_from
from .stride import Arrival
from .stroboscope import Points, Stroboscope
from .verdicts import DISTINCT, PERIODIC, REST, SETTLED, Verdicts, centre_of, embedded

NEAR = 4 * SETTLED  # a return within this is worth Newton's method: near a flip, the residual is twice the distance
PROPOSALS = 3  # for a cell at a time. Just past a flip, the first is the unstable cycle of half the period
# The prime factors by which a force's true frequency may exceed the stated one.
HARMONICS = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31)
ALIKE = 1e-4  # of the swing; extremes and Fourier sums come from samples, and are no more exact than this
CLOSED = 1e-2  # of the swing, the most by which a later lap may miss. A dying motion can be as small as its error


class _Candidate(NamedTuple):
    """A run of some periods from a point, and Newton's step from there."""

    path: Arrival  # with a leading axis of periods
    step: NewtonStep
    folds: np.ndarray  # the logarithm of the largest multiplier
    folds_error: np.ndarray


def _candidate(scope: Stroboscope, start: Points, period: int) -> _Candidate:
    lap = lap_from(scope, start, [scope.forcing.period[start.cells]] * period)
    radius = spectrum(np.moveaxis(lap.shape, 0, -1), lap.matrix_error).largest
    # Where two multipliers meet, they move as the root of the matrix's error. One far below the matrix is lost in it.
    folds_error = np.sqrt(lap.matrix_error) + np.log1p(lap.matrix_error / radius)
    step = NewtonStep.of(lap, lap.monodromy, lap.residual, lap.error)
    return _Candidate(lap.path, step, lap.folds + np.log(radius), folds_error)


def _persistence(scope: Stroboscope, start: Points, period: int, cycle: _Candidate) -> tuple[np.ndarray, np.ndarray]:
    """Mark the cells whose later laps close as this one does, and those whose laps also have its multiplier.

    Under a forcing that does not repeat, Newton's method closes any one lap, and that proves nothing.
    """
    span = period * scope.forcing.period[start.cells]
    closes, alike = np.ones((2, len(span)), bool)
    allowed, swing = DISTINCT * cycle.step.error, cycle.path.high.max(axis=0) - cycle.path.low.min(axis=0)
    allowed = np.where(swing > allowed, np.minimum(allowed, CLOSED * swing), allowed)
    for laps in (1, 7, np.ceil(scope.periods_in_run(start.cells) / period)):
        later = _candidate(scope, start._replace(v=start.v + laps * span), period)
        closes &= (later.path.status == Status.ok).all(axis=0)
        closes &= scope.distance(start.cells, later.path.state[-1], start.state) <= allowed
        alike &= np.abs(later.folds - cycle.folds) <= cycle.folds_error
    return closes, alike


def _amplitude(scope: Stroboscope, start: Points, path: Arrival, span: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the amplitude at ν of the lead, less its steady rotation. It is 0 if ν is no harmonic of the cycle."""
    nu = scope.chunk.values["nu"][start.cells]
    harmonic = nu * span / (2 * np.pi)
    of_the_rotation = -1j * rate * span / nu * np.exp(1j * nu * start.v)
    fourier = np.abs(path.cosine.sum(axis=0) + 1j * path.sine.sum(axis=0) - of_the_rotation) / span
    present = (np.abs(harmonic - np.round(harmonic)) < 1e-9) & (nu != 0)
    return np.where(present, 2 * scope.model.swing.factor * fourier, 0)


def _repeats_within(scope: Stroboscope, start: Points, span: np.ndarray, parts: int, error: np.ndarray) -> np.ndarray:
    """Mark the cells whose cycle makes the same motion in each of so many parts of its span.

    A return is not enough: between two pulses of a force the motion may lie at rest, wherever those fall.
    """
    step, nu = span / parts, scope.chunk.values["nu"][start.cells]
    left, first = np.arange(len(step)), None
    for part in range(parts):
        points = take(start._replace(v=start.v + part * step), left)
        end, arrival = scope.advanced(points, step[left])
        gap, swing = scope.distance(points.cells, end.state, points.state), arrival.high - arrival.low
        # Over a short enough time any motion stays within its error, but then it has not gone round.
        same = (arrival.status == Status.ok) & (gap <= DISTINCT * error[left])
        same &= swing > DISTINCT * np.maximum(gap, error[left])
        timing = (arrival.cosine + 1j * arrival.sine) * np.exp(-1j * nu[left] * points.v) / step[left]
        shape = np.array([arrival.low, arrival.high, timing])
        first = shape if first is None else first
        same &= (np.abs(shape - first[:, left]) <= ALIKE * swing + DISTINCT * error[left]).all(axis=0)
        if not (left := left[same]).size:
            break
    return np.isin(np.arange(len(step)), left)


def _least_time(scope: Stroboscope, cycle: Points, span: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Find the cycle's least period in time. Under a force such as cos 2t, at frequency 1, that is a part of `span`."""
    span, model = span.copy(), scope.chunk.problem.model
    circular = scope.chunk.spread(model.eccentricity(scope.chunk.compact)) == 0  # else the orbit sets the period
    for factor in HARMONICS:
        left = np.flatnonzero(circular[cycle.cells])
        while left.size:
            left = left[_repeats_within(scope, take(cycle, left), span[left], factor, error[left])]
            span[left] /= factor
    return span


def _confirm(
    scope: Stroboscope, start: Points, period: int, scale: np.ndarray, measured: Arrays, verdicts: Verdicts
) -> None:
    """Close the cells in which Newton's method finds a stable cycle of this period, or a stable rest, close by."""
    cells, first = start.cells, _candidate(scope, start, period)
    origin = start.state + first.step.correction
    last = second = _candidate(scope, start._replace(state=origin), period)
    if (rough := second.step.distance > DISTINCT * second.step.noise).any():
        origin = origin + np.where(rough, second.step.correction, 0)
        last = merged(second, rough, _candidate(scope, take(start._replace(state=origin), rough), period))
    path, span, wrap = last.path, period * scope.forcing.period[cells], scope.forcing.wrap[cells]
    error = last.step.error
    found = attracts(first.step, second.step, last.step, SETTLED * scale)
    for divisor in (each for each in range(1, period) if period % each == 0):
        found &= scope.distance(cells, path.state[divisor - 1], origin) > DISTINCT * error

    swing = path.high.max(axis=0) - path.low.min(axis=0)
    at_rest = np.maximum(swing, path.others_range.max(axis=0)) <= DISTINCT * error
    found &= at_rest | ~scope.forcing.autonomous[cells]
    turns = np.round((path.state[-1, 0] - origin[0]) / wrap)
    rate = np.where(turns != 0, turns * wrap / span, 0)
    exponent, exponent_error = last.folds / span, last.folds_error / span
    if (doubtful := np.flatnonzero(found & scope.forcing.irregular[cells])).size:
        cycle = take(start._replace(state=origin), doubtful)
        found[doubtful], alike = _persistence(scope, cycle, period, take(last, doubtful))
        # A rest under two frequencies has no multiplier, so its exponent is that of the latest round.
        varying = doubtful[~alike]
        exponent[varying] = measured["lyapunov"][cells[varying]]
        exponent_error[varying] = measured["lyapunov_error"][cells[varying]]
        found[varying] &= exponent[varying] < -exponent_error[varying]
    # Back along the linear decay, to where the distance was `SETTLED`. Noise can only make this later.
    early = np.log(SETTLED * scale / np.maximum(first.step.distance, error)) / -exponent
    cycle_time, moves = np.full(len(cells), np.nan), found & ~at_rest
    if "cycle_time" in verdicts.arrays:
        cycle_time[moves] = _least_time(scope, take(start._replace(state=origin), moves), span[moves], error[moves])
    results = {
        "kind": np.where(at_rest, REST, PERIODIC),
        "period": np.where(at_rest, np.nan, period),
        "cycle_time": cycle_time,
        "cycle_time_error": np.where(at_rest, np.nan, np.spacing(span)),  # the forcing sets it
        "settling_orbits": np.maximum(start.v - early, 0) / (2 * np.pi),
        "rotation_number": rate,
        "amplitude": np.where(at_rest, 0, _amplitude(scope, start, path, span, rate)),
        f"{scope.model.lead.name}_range": np.where(turns != 0, np.nan, np.where(at_rest, 0, swing)),
        "lyapunov": exponent,
        "lyapunov_error": exponent_error,
        "error_estimate": error,
    }
    verdicts.close(cells[found], **take(results, found))
    section = scope.wrapped(cells, path.state)
    doubt = np.broadcast_to(error + 1e-3 * SETTLED * scale, origin.shape)
    centre, doubt = centre_of(embedded(section, scope.wraps[:, cells]).mean(axis=0), doubt, scope.wraps[:, cells])
    verdicts.note_centre(cells[found], centre[:, found], doubt[:, found])
    verdicts.note_section(cells[found], section[..., found])


def close_cycles(scope: Stroboscope, start: Points, scales: np.ndarray, measured: Arrays, verdicts: Verdicts) -> None:
    """Give a verdict to each cell that lies on a stable cycle or at a stable rest.

    `scales`, and what the latest round has `measured`, are for the whole chunk.
    """
    points, proposals = start, np.zeros(len(start.cells), int)
    for period in range(1, scope.chunk.problem.options["max_period"] + 1):
        if not start.cells.size:
            return
        points, arrival = scope.step(points)
        scale, sound = scales[start.cells], arrival.status == Status.ok
        returned = sound & (scope.distance(start.cells, points.state, start.state) <= NEAR * scale)
        if returned.any():
            _confirm(scope, take(start, returned), period, scale[returned], measured, verdicts)
        proposals = proposals + returned
        left = sound & verdicts.is_open[start.cells] & (proposals < PROPOSALS) & ~scope.forcing.autonomous[start.cells]
        left &= period < scope.most_points(start.cells)
        start, points, proposals = take(start, left), take(points, left), proposals[left]
