"""What a motion settles into, from a long run of heyoka and its stroboscopic section. It uses nothing of the product.

A lap is one period of the equation. A run doubles its length in each stage, and stops when its fate is clear.
"""

import functools
import inspect

import heyoka as hy
import numpy as np

from verdict_cells import WRAPS

BATCH, TOLERANCE = 8, 1e-13
FIRST_STAGE, MOST_LAPS = 128, 2**16
CHAOS_ORBITS = 8000  # for which chaos must last: twice as long as the product waits
LONGEST_CYCLE = 1024  # laps
RETURNED, DISTINCT = 1e-9, 1e-6  # a cycle returns within the first, and at no earlier lap within the second
NEUTRAL = 1e-7  # e-foldings a lap: a locking that is weaker than this passes for a torus
PARTS, STRETCHED = 16, 20  # of a stage, whose scatter gives the exponent's error; e-foldings, for chaos in each half
FATE = np.dtype(
    [
        ("kind", "U13"),  # periodic, quasiperiodic, chaotic or undecided
        ("period", int),  # in laps; 0 if there is none
        ("exponent", float),
        ("error", float),  # of the exponent
        ("stretching_orbits", float),  # until a displacement was largest, which is when a chaotic transient ended
        ("stretching_exponent", float),  # up to then
        ("stretching_error", float),
    ]
)


def _parameters(equation):
    return list(inspect.signature(equation(hy)).parameters)[3:]


def acceleration(equation):
    """As an expression of heyoka's."""
    return equation(hy)(hy.time, *hy.make_vars("x", "dx"), *(hy.par[i] for i in range(len(_parameters(equation)))))


@functools.cache
def _integrator(equation):
    """Of the state, and of two displacements."""
    ddx, (x, dx, *displacements) = acceleration(equation), hy.make_vars("x", "dx", "a", "da", "b", "db")
    system = [(x, dx), (dx, ddx)]
    for shift, rate in (displacements[:2], displacements[2:]):
        system += [(shift, rate), (rate, hy.diff(ddx, x) * shift + hy.diff(ddx, dx) * rate)]
    return hy.taylor_adaptive_batch(system, np.zeros((6, BATCH)), tol=TOLERANCE)


def _lap_times(line, points):
    return 2 * np.pi * np.where(line.orbits, line.orbits, 1 / points["nu"])


def _unwound(line, x):
    wrap = WRAPS[line.equation]
    return x - wrap * np.round(x / wrap) if np.isfinite(wrap) else x


def _stage(line, points, state, first_lap, laps):
    """The section by (lap, coordinate, run), and each lap's Jacobian by (lap, row, column, run). For one batch."""
    integrator = _integrator(line.equation)
    integrator.pars[:] = [points[name] for name in _parameters(line.equation)]
    span, now, path = _lap_times(line, points), integrator.state, np.empty((laps, 6, BATCH))
    identity = np.array([[1.0], [0], [0], [1]])
    now[:2] = state
    for lap in range(laps):
        now[0], now[2:] = _unwound(line, now[0]), identity
        integrator.set_time((first_lap + lap) * span if line.two_frequencies else 0.0)
        integrator.propagate_for(span)
        path[lap] = now
    assert np.isfinite(path).all(), "heyoka stopped early"
    return path[:, :2], path[:, 2:].reshape(laps, 2, 2, BATCH).swapaxes(1, 2)


def _gains(jacobians, tangent):
    """The e-foldings of a displacement in each lap, and its direction at the end."""
    lengths = np.empty((len(jacobians), tangent.shape[1]))
    for lap, jacobian in enumerate(jacobians):
        tangent = jacobian[:, 0] * tangent[0] + jacobian[:, 1] * tangent[1]
        lengths[lap] = np.hypot(*tangent)
        tangent /= lengths[lap]
    return np.log(lengths), tangent


def _least_period(line, section):
    """Of one run; 0 unless its last points clearly repeat."""
    gaps = section[-2 : -2 - min(LONGEST_CYCLE, len(section) // 2) : -1] - section[-1]
    gaps = np.hypot(_unwound(line, gaps[:, 0]), gaps[:, 1])
    period = np.argmax(gaps < DISTINCT) + 1
    return period if gaps[period - 1] < RETURNED else 0


def _cycle_gain(jacobians):
    """The e-foldings a lap, from the largest multiplier of these laps."""
    monodromy, folds = np.eye(2), 0.0
    for jacobian in jacobians:
        monodromy = jacobian @ monodromy
        size = np.abs(monodromy).max()
        monodromy, folds = monodromy / size, folds + np.log(size)
    return (folds + np.log(np.abs(np.linalg.eigvals(monodromy)).max())) / len(jacobians)


def _smooth_mean(gains):
    """Under a window with no corner at its ends, the mean over a torus converges faster than any power of the laps."""
    place = np.linspace(0, 1, len(gains) + 2)[1:-1]
    return np.average(gains, weights=np.exp(-1 / (place - place**2)))


def _mean_and_error(gains):
    parts = [part.mean() for part in np.array_split(gains, min(PARTS, len(gains)))]
    return gains.mean(), np.std(parts) / np.sqrt(max(len(parts) - 1, 1))


def _fate(line, section, jacobians, gains, orbits):
    """Of one run, from its latest stage: the kind, the period, and the e-foldings a lap with their error."""
    if not line.two_frequencies and (period := _least_period(line, section)):
        late, early = _cycle_gain(jacobians[-period:]), _cycle_gain(jacobians[-2 * period : -period])
        if late < -NEUTRAL:  # else the run is only passing an unstable cycle
            return "periodic", period, late, abs(late - early) + RETURNED
    halves = np.split(gains, 2)
    early, late = map(_smooth_mean, halves)
    gain, error = _mean_and_error(gains)
    if line.two_frequencies:
        is_torus = len(gains) >= LONGEST_CYCLE and max(half.sum() for half in halves) < -STRETCHED and gain < -5 * error
    else:
        is_torus = len(gains) >= 2 * LONGEST_CYCLE and max(abs(early), abs(late)) < NEUTRAL
    if is_torus:
        return "quasiperiodic", 0, _smooth_mean(gains), abs(late - early) + RETURNED
    lasts = orbits >= CHAOS_ORBITS and min(half.sum() for half in halves) > STRETCHED and gain > 5 * error
    # A transient that has just ended leaves the stage's mean positive.
    return "chaotic" if lasts and gains[-len(gains) // PARTS :].sum() > 0 else "undecided", 0, gain, error


def fates(line, points):
    """A record of `FATE` for each of these points of the line."""
    count, spans = len(points["psi0"]), _lap_times(line, points)
    found, histories = np.zeros(count, FATE), [np.empty(0)] * count
    state, tangent = np.array([points["psi0"], points["dpsi0"]]), np.full((2, count), np.sqrt(0.5))
    left, done = np.arange(count), 0
    while left.size and done < MOST_LAPS:
        laps = max(done, FIRST_STAGE)
        for first in range(0, len(left), BATCH):
            runs = np.resize(left[first : first + BATCH], BATCH)
            here = {name: values[runs] for name, values in points.items()}
            section, jacobians = _stage(line, here, state[:, runs], done, laps)
            state[:, runs], (gains, tangent[:, runs]) = section[-1], _gains(jacobians, tangent[:, runs])
            for lane, run in enumerate(left[first : first + BATCH]):
                span, history = spans[run], np.append(histories[run], gains[:, lane])
                orbits = len(history) * span / (2 * np.pi)
                kind, period, *gain = _fate(line, section[..., lane], jacobians[..., lane], gains[:, lane], orbits)
                stretching = history[: history.cumsum().argmax() + 1]
                transient = len(stretching) * span / (2 * np.pi), *np.divide(_mean_and_error(stretching), span)
                found[run], histories[run] = (kind, period, *np.divide(gain, span), *transient), history
        left, done = np.flatnonzero(found["kind"] == "undecided"), done + laps
    return found
