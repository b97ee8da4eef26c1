"""Telling a motion that grows without bound from one that is only faster than `max_rate`."""

import numpy as np

from ...records import take
from ...status import Status
from .stride import Arrival
from .stroboscope import Points, Stroboscope

GROWTH = 100  # of the rate, in each stage
STAGES, TIMED_STAGES = 10, 3  # the later ones find a bound that is only far away, as in small units
LEAST_RATE = 200  # at which the stages begin, however low `max_rate` is
SLOWING = 3  # a stage may take so many times as long as the one before. A resonance building up takes `GROWTH`
WIDENING = 1.2  # of the range of x, in a stage. Under a force like exp(x), it grows only as the logarithm
FAR = 10  # the least range of x, in the kernels' units


def _speeding_up(scope: Stroboscope, start: Points, limit: float) -> Arrival:
    """Run each motion until its rate passes `limit`, or for `max_orbits`."""
    # The error is held relative to the rate, as it is anyway but for an angle's. The tangent is not needed.
    tolerance = 1e-5 * (limit if scope.model.lead.is_angle else 1)
    loose = scope.with_accuracy(max_rate=limit, tolerance=tolerance, tangent_tolerance=1e30)
    return loose.advanced(start, np.full(len(start.cells), 2 * np.pi * scope.chunk.problem.options["max_orbits"]))[1]


def escapes(scope: Stroboscope, start: Points) -> np.ndarray:
    """Mark the motions that go on growing past `max_rate`, exponentially or faster, and carry x away with them."""
    points, limit = start._replace(v=start.v.copy(), state=start.state.copy()), scope.chunk.problem.options["max_rate"]
    low, high, growing = start.state[0].copy(), start.state[0].copy(), np.ones(len(start.cells), bool)
    followed, times, ranges = growing.copy(), [], []
    for stage, rate in enumerate(max(limit, LEAST_RATE) * GROWTH ** np.arange(float(STAGES))):
        if not (cells := np.flatnonzero(growing & followed)).size:
            break
        arrival = _speeding_up(scope, take(points, cells), rate)
        points.v[cells], points.state[:, cells] = arrival.v, arrival.state
        followed[cells] = arrival.status == Status.runaway
        if stage >= TIMED_STAGES:  # a blow-up may now defeat the integrator, but the growth must not level off
            growing[cells] = arrival.status != Status.ok
            continue
        # A rate that is past the next limit at once has jumped there, and shows no growth.
        growing[cells] = followed[cells] & (scope.speed(take(points, cells)) < GROWTH * rate)
        low[cells], high[cells] = np.minimum(low[cells], arrival.low), np.maximum(high[cells], arrival.high)
        times.append(points.v.copy())
        ranges.append(high - low)
        if stage == TIMED_STAGES - 1:
            first, second = np.diff(times, axis=0)
            growing &= (second <= SLOWING * first) & (ranges[2] > np.maximum(WIDENING * ranges[1], FAR))
    return growing
