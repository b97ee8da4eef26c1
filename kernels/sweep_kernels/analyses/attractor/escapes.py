"""Telling a motion that grows without bound from one that is only faster than `max_rate`."""

import numpy as np

from ...records import take
from ...status import Status
from .stroboscope import Points, Stroboscope

GROWTH = 100  # of the rate, in each stage
LEAST_RATE = 200  # at which the stages begin, however low `max_rate` is
SLOWING = 3  # the second stage may take so many times as long as the first. A resonance building up takes `GROWTH`
WIDENING = 1.2  # of the range of x, in the second stage. Under a force like exp(x), it grows only as the logarithm
FAR = 10  # the least range of x, which users are asked to scale to order 1


def escapes(scope: Stroboscope, start: Points) -> np.ndarray:
    """Which of these motions go on growing past `max_rate`, exponentially or faster, and carry x away with them."""
    options, count = scope.chunk.problem.options, len(start.cells)
    v, state = start.v.copy(), start.state.copy()
    low, high, growing = state[0].copy(), state[0].copy(), np.ones(count, bool)
    times, ranges = [], []
    for limit in max(options["max_rate"], LEAST_RATE) * GROWTH ** np.arange(3.0):
        if not (cells := np.flatnonzero(growing)).size:
            return growing
        # The error is held relative to the rate, and the tangent is not needed.
        loose = scope.with_accuracy(max_rate=limit, tolerance=1e-5 * limit, tangent_tolerance=1e30)
        span = np.full(len(cells), 2 * np.pi * options["max_orbits"])
        arrival = loose.advanced(take(Points(start.cells, v, state), cells), span)[1]
        # A rate that is past the next limit at once has jumped there, and shows no growth.
        growing[cells] = (arrival.status == Status.runaway) & (np.abs(arrival.state[1]) < GROWTH * limit)
        v[cells], state[:, cells] = arrival.v, arrival.state
        low[cells], high[cells] = np.minimum(low[cells], arrival.low), np.maximum(high[cells], arrival.high)
        times.append(v.copy())
        ranges.append(high - low)
    first, second = np.diff(times, axis=0)
    return growing & (second <= SLOWING * first) & (ranges[2] > np.maximum(WIDENING * ranges[1], FAR))
