"""Cycles of an equation without a forcing. Their period is unknown, so it is measured, and refined with the cycle."""

from typing import NamedTuple

import numpy as np

from ...records import take
from ...status import Status
from .laps import Lap, NewtonStep, attracts, lap_from
from .stroboscope import Points, Stroboscope
from .verdicts import DISTINCT, PERIODIC, SETTLED, Verdicts

LEVEL = 0.57  # of the swing, at which laps are timed. Not its middle, where a symmetric equation may have a switch
ON_LEVEL = 1e-6  # of the swing
MOST_STRIDES = 400  # to the next passage. An ordinary lap takes about thirty
INSTANT = 1e-7  # of a lap: the span of a difference quotient
PROFILE_POINTS, BETWEEN_POINTS = 128, 16  # in a lap; and interpolated between each two, for a rotation's extremes
COARSER = 30  # times the tolerance, for the lap that checks the period


class _Gate(NamedTuple):
    """A level of the lead, which a cycle passes in one sense once in each lap."""

    level: np.ndarray
    sense: np.ndarray
    swing: np.ndarray  # for a rotation, one turn
    advance: np.ndarray  # of the lead in a lap: 0, or one turn with its sign


def _gate(scope: Stroboscope, start: Points, window: float) -> _Gate:
    seen, wrap = scope.advanced(start, np.full(len(start.cells), window))[1], scope.forcing.wrap[start.cells]
    net, swing = seen.state[0] - start.state[0], seen.high - seen.low
    rotates = (np.abs(net) > wrap) & (np.abs(net) > (1 - SETTLED) * swing)
    advance = np.where(rotates, np.sign(net) * wrap, 0)
    level = np.where(rotates, start.state[0] + advance, seen.low + LEVEL * swing)
    return _Gate(level, np.where(advance < 0, -1.0, 1.0), np.where(rotates, wrap, swing), advance)


def _next_passage(scope: Stroboscope, start: Points, gate: _Gate, window: float) -> tuple[Points, np.ndarray]:
    """Find where each motion next passes its gate, and its speed there. That is NaN if it fails to within the window.

    A stride may cover only a quarter of the swing, so that it cannot pass the gate and come back.
    """
    v, state, stride = start.v.copy(), start.state.copy(), np.full(len(start.cells), 0.1)
    speeds, going = np.full(len(v), np.nan), np.arange(len(v))
    for _ in range(MOST_STRIDES):
        if not going.size:
            break
        own, span = take(gate, going), stride[going]
        end, arrival = scope.advanced(Points(start.cells[going], v[going], state[:, going]), span)
        before, after = (own.sense * (own.level - lead) for lead in (state[0, going], end.state[0]))
        speed, slack = own.sense * arrival.rate, ON_LEVEL * own.swing
        covered = (arrival.high - arrival.low) / own.swing
        overshot = (before > slack) & (after < -slack)
        stands = (covered <= 0.25) & ~overshot
        v[going[stands]], state[:, going[stands]] = end.v[stands], end.state[:, stands]
        passed = stands & (before > slack) & (after <= slack)
        speeds[going[passed]] = np.abs(speed[passed])
        to_gate = np.where(speed > 0, after / speed, np.inf)
        onward = np.minimum(np.where(covered < 0.1, 2 * span, span), np.where(after > slack, to_gate, np.inf))
        again = np.where(overshot & (covered <= 0.25) & (np.abs(to_gate) < span), span + to_gate, span / 2)
        stride[going] = np.where(stands, onward, again)
        going = going[~passed & (arrival.status == Status.ok) & (v[going] < start.v[going] + window)]
    return Points(start.cells, v, state), speeds


class _Return(NamedTuple):
    """Newton's step for the map from the gate back to it, whose state lacks the lead."""

    lap: Lap
    step: NewtonStep
    delay: np.ndarray  # the correction of the period
    delay_noise: np.ndarray
    speed: np.ndarray  # of the lead, at the gate
    along: np.ndarray  # the factor by which a lap stretches a displacement along the motion


def _velocity(scope: Stroboscope, start: Points, instant: np.ndarray) -> np.ndarray:
    """Return the rate of change of the state, from two difference quotients whose leading errors cancel."""
    ends = (scope.advanced(start, span)[0] for span in (instant, 2 * instant))
    near, far = ((end.state - start.state) / (end.v - start.v) for end in ends)
    return np.asarray(2 * near - far)


def _returned(scope: Stroboscope, start: Points, period: np.ndarray) -> _Return:
    lap, velocity = lap_from(scope, start, [period]), _velocity(scope, start, INSTANT * period)
    slopes, matrix = velocity[1:] / velocity[0], lap.monodromy
    jacobian = matrix[:, 1:, 1:] - slopes.T[:, :, None] * matrix[:, :1, 1:]
    residual = lap.residual[1:] - slopes * lap.residual[0]
    error = lap.error * (1 + np.abs(slopes).max(axis=0))
    step = NewtonStep.of(lap, jacobian, residual, error)
    shear = matrix[:, 0, 1:].T
    return _Return(
        lap=lap,
        step=step,
        delay=-(lap.residual[0] + (shear * step.correction).sum(axis=0)) / velocity[0],
        delay_noise=(lap.error + np.abs(shear).sum(axis=0) * step.noise) / np.abs(velocity[0]),
        speed=np.abs(velocity[0]),
        along=matrix[:, 0, 0] + (shear * slopes).sum(axis=0),
    )


def _corrected(start: Points, period: np.ndarray, shot: _Return) -> tuple[Points, np.ndarray]:
    """Apply Newton's step to the start and the period. A wild one is left out, and its cell is refused anyway."""
    tame = (np.abs(shot.delay) < period / 2) & (shot.step.distance < shot.speed)
    state = np.concatenate([start.state[:1], start.state[1:] + np.where(tame, shot.step.correction, 0)])
    return start._replace(state=state), period + np.where(tame, shot.delay, 0)


def _profile(scope: Stroboscope, start: Points, period: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the least and the greatest lead in a lap, less its steady rotation at this `rate`, and the mean state."""
    from scipy.interpolate import CubicHermiteSpline

    stride, strides = period / PROFILE_POINTS, np.arange(PROFILE_POINTS + 1)
    path = scope.path(start, stride, PROFILE_POINTS)
    lead, slope = np.concatenate([start.state[:1], path.state[:, 0]]), np.concatenate([path.rate[-1:], path.rate])
    profile = CubicHermiteSpline(strides, lead - strides[:, None] * rate * stride, (slope - rate) * stride)
    wobble = profile(np.linspace(0, PROFILE_POINTS, BETWEEN_POINTS * PROFILE_POINTS + 1))
    low, high = path.low.min(axis=0), path.high.max(axis=0)
    return *np.where(rate == 0, (low, high), (wobble.min(axis=0), wobble.max(axis=0))), path.state.mean(axis=0)


def _record(
    scope: Stroboscope, start: Points, gate: _Gate, period: np.ndarray, verdicts: Verdicts, **values: np.ndarray
) -> None:
    """Close these cells, which are on their cycles, with the cycles' sizes and these further values."""
    rate = gate.advance / period
    low, high, centre = _profile(scope, start, period, rate)
    verdicts.close(
        start.cells,
        kind=PERIODIC,
        cycle_time=period,
        rotation_number=rate,
        amplitude=(high - low) * scope.model.swing.factor / 2,
        **{f"{scope.model.lead.name}_range": np.where(rate == 0, high - low, np.nan)},
        **values,
    )
    # The section's period has nothing to do with the cycle's, so the centre is that of the cycle itself.
    centre[0] = np.where(rate == 0, (low + high) / 2, 0)
    if scope.model.pairs:
        centre[1] = rate
    error = SETTLED * np.where(rate == 0, high - low, np.abs(rate))
    verdicts.note_centre(start.cells, scope.wrapped(start.cells, centre), np.broadcast_to(error, centre.shape))


def _confirm(scope: Stroboscope, start: Points, gate: _Gate, period: np.ndarray, verdicts: Verdicts) -> None:
    first = _returned(scope, start, period)
    start, period = _corrected(start, period, first)
    second = _returned(scope, start, period)
    start, period = _corrected(start, period, second)
    last = _returned(scope, start, period)
    found = attracts(first.step, second.step, last.step, SETTLED * first.speed)
    # The exponent is that of a displacement along the cycle. Unless it is 0 within its error, the cycle is not free.
    folds, folds_error = np.log(last.along), np.sqrt(last.lap.matrix_error)
    found &= np.abs(folds) <= folds_error
    found &= scope.time_dependence(start, period + scope.forcing.period[start.cells]) <= DISTINCT
    if not found.any():
        return
    # A slow phase turns a small error of the state into a long delay, which only another lap shows.
    coarse = _returned(scope.with_accuracy(tolerance=COARSER * scope.accuracy.tolerance), start, period)
    values = {
        "cycle_time_error": np.abs(last.delay) + np.abs(coarse.delay) + last.delay_noise,
        "settling_orbits": start.v / (2 * np.pi),
        "lyapunov": folds / period,
        "lyapunov_error": folds_error / period,
        "error_estimate": last.step.error,
    }
    _record(scope, take(start, found), take(gate, found), period[found], verdicts, **take(values, found))


def close_limit_cycles(scope: Stroboscope, start: Points, window: float, verdicts: Verdicts) -> None:
    """Give a verdict to each cell that lies on a stable limit cycle, whose period is shorter than `window`."""
    start = take(start, scope.time_dependence(start, scope.forcing.period[start.cells]) <= DISTINCT)
    if not start.cells.size or len(start.state) == 1:  # one variable leaves no state on the gate
        return
    gate = _gate(scope, start, window)
    start, speed = _next_passage(scope, start, gate, window)
    end, again = _next_passage(scope, start, gate._replace(level=gate.level + gate.advance), window)
    near = scope.distance(start.cells, end.state, start.state) <= DISTINCT * SETTLED * speed
    if (laps := near & np.isfinite(again)).any():
        _confirm(scope, take(start, laps), take(gate, laps), (end.v - start.v)[laps], verdicts)
