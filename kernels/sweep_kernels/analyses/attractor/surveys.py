"""Motions that never repeat: many points of their section, and what the two halves of those say."""

from collections.abc import Iterator

import numpy as np

from ...records import take
from ...status import Status
from .kernels import Arrival
from .stroboscope import Points, Stroboscope
from .verdicts import Verdicts, centre_of, embedded

MAX_POINTS = 2**19  # of all cells that are surveyed at once, which keeps a survey within about 100 MB
# Relative, between the halves. A decay at a bifurcation goes as a power of the time, and changes a hundred times more.
STATIONARY = 1e-4
APERIODIC = 1e-2  # of the points' spread: a motion that always returns more closely may be nearing a cycle


def weighted_mean(values: np.ndarray) -> np.ndarray:
    """Along the first axis, under a smooth bump. On a torus this converges faster than any power of the count."""
    t = (np.arange(len(values)) + 0.5) / len(values)
    weights = np.exp(-1 / (t * (1 - t)))
    # Term by term, so that the rounding does not depend on how many cells there are.
    return np.asarray(sum(weight * row for weight, row in zip(weights / weights.sum(), values, strict=True)))


class Survey:
    """Arrays are by (point, coordinate, cell), without the axes that they lack."""

    def __init__(self, scope: Stroboscope, points: Points, count: int) -> None:
        self.scope, self.cells, arrivals = scope, points.cells, []
        for _ in range(count):
            points, arrival = scope.step(points)
            arrivals.append(arrival)
        self.path = Arrival(*map(np.stack, zip(*arrivals, strict=True)))
        self.status = self.path.status.max(axis=0)
        self.period, self.wrap = scope.forcing.period[self.cells], scope.forcing.wrap[self.cells]
        self.section = scope.wrapped(self.cells, self.path.state)
        self._embedded = embedded(self.section, self.wrap)
        self._mean = weighted_mean(self._embedded)
        self._squares = np.abs(self._embedded - self._mean) ** 2
        self.spread = np.sqrt(weighted_mean(self._squares))

    @property
    def divergence(self) -> np.ndarray:
        """Per radian."""
        return weighted_mean(self.path.divergence) / self.period

    @property
    def rotation_number(self) -> np.ndarray:
        pitch = self.path.state[:, 0]
        rotates = np.abs(pitch[-1] - pitch[0]) > 2 * self.wrap
        return np.where(rotates, weighted_mean(np.diff(pitch, axis=0)) / self.period, 0)

    @staticmethod
    def _change(values: np.ndarray) -> np.ndarray:
        early, late = np.array_split(values, 2)
        return np.abs(weighted_mean(late) - weighted_mean(early))

    @property
    def _resolved(self) -> np.ndarray:
        return (self.status == Status.ok) & (STATIONARY * self.spread.max(axis=0) > self.path.error.max(axis=0))

    def is_invariant_curve(self) -> np.ndarray:
        """The points neither drift, shrink nor nearly repeat."""
        size = self.spread.max(axis=0)
        steady = (self._change(self._embedded) <= STATIONARY * size).all(axis=0)
        steady &= (self._change(self._squares) <= STATIONARY * size**2).all(axis=0)
        for lag in range(1, min(self.scope.chunk.problem.options["max_period"] + 1, len(self.section))):
            gaps = np.abs(self._embedded[lag:] - self._embedded[:-lag])
            steady &= gaps.max(axis=(0, 1)) > APERIODIC * size
        return steady & self._resolved

    @property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.path.low.min(axis=0), self.path.high.max(axis=0)

    def is_limit_cycle(self) -> np.ndarray:
        """For an autonomous equation, whose period is unknown: the turning points stay, or the rotation is steady."""
        (low, late_low), (high, late_high) = (np.array_split(each, 2) for each in (self.path.low, self.path.high))
        change = np.abs(low.min(axis=0) - late_low.min(axis=0)) + np.abs(high.max(axis=0) - late_high.max(axis=0))
        swing = self.extremes[1] - self.extremes[0]
        swings = (change <= STATIONARY * swing) & (STATIONARY * swing > self.path.error.max(axis=0))
        advances = np.diff(self.path.state[:, 0], axis=0)
        rotates = self._change(advances) < 10 * STATIONARY * np.abs(self.rotation_number) * self.period
        return (swings | rotates) & (self.status == Status.ok)

    def describe(self, which: np.ndarray, least_error: float, verdicts: Verdicts) -> None:
        """Note the centre and the section. `least_error` is a share of the spread: the halves may agree by chance."""
        error = np.maximum(self._change(self._embedded), least_error * self.spread)
        centre, error = centre_of(self._mean, error, self.wrap)
        verdicts.note_centre(self.cells[which], centre[:, which], error[:, which])
        verdicts.note_section(self.cells[which], self.section[..., which])


def surveys(scope: Stroboscope, points: Points, count: int) -> Iterator[Survey]:
    """Of all these cells, some at a time."""
    count = max(count, scope.chunk.problem.options["samples"])
    group = max(MAX_POINTS // count, 1)
    for first in range(0, len(points.cells), group):
        yield Survey(scope, take(points, np.arange(first, min(first + group, len(points.cells)))), count)
