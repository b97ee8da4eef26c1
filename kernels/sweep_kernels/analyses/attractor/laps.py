"""One lap of a motion that may be a cycle, with its monodromy matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...motion.multipliers import spectrum
from ...records import take
from ...status import Status
from .stride import Arrival
from .stroboscope import Points, Stroboscope

# At a bifurcation Newton's method only gains a factor of 1/2 or 2/3 a step. Elsewhere it gains far more than this.
QUADRATIC = 0.1
MULTIPLIER_DRIFT = 0.5  # of the margin of stability, between the motion and the cycle: the map is then near linear


class Lap(NamedTuple):
    """A motion from a point until it should be back there."""

    path: Arrival  # with a leading axis of legs
    residual: np.ndarray  # the end less the start, without whole turns
    shape: np.ndarray  # the monodromy matrix over its size, by (cell, row, column); 0 if the integration failed
    folds: np.ndarray  # the logarithm of that size, which strong friction takes below the smallest float
    sound: np.ndarray
    error: np.ndarray  # of the end
    matrix_error: np.ndarray  # relative

    @property
    def monodromy(self) -> np.ndarray:
        return self.shape * np.exp(self.folds)[:, None, None]


def lap_from(scope: Stroboscope, start: Points, legs: Sequence[np.ndarray]) -> Lap:
    """Run each cell through the spans of these legs in turn."""
    rows, count = start.state.shape
    points = take(start, np.tile(np.arange(count), rows))  # a copy of each cell for each column of the monodromy
    tangent, folds, arrivals = np.repeat(np.eye(rows), count, axis=1), np.zeros(rows * count), []
    for span in legs:
        points, arrival = scope.advanced(points, np.tile(span, rows), tangent)
        tangent, folds = arrival.tangent, folds + arrival.folds
        arrivals.append(take(arrival, np.arange(count)))
    path = Arrival(*map(np.stack, zip(*arrivals, strict=True)))
    end, signs = scope.images(start.cells, path.state[-1], start.state)
    folds = folds.reshape(rows, count)
    columns = tangent.reshape(rows, rows, count) * np.exp(folds - folds.max(axis=0))
    shape = (signs[:, None] * columns).transpose(2, 0, 1)
    sound = (path.status == Status.ok).all(axis=0) & np.isfinite(shape).all(axis=(1, 2)) & (folds.max(axis=0) < 300)
    orbits = np.array(legs) / (2 * np.pi)
    error = (path.error * np.maximum(orbits, 1)).sum(axis=0)
    return Lap(
        path=path,
        residual=end - start.state,
        shape=np.where(sound[:, None, None], shape, 0),
        folds=np.where(sound, folds.max(axis=0), 0),
        sound=sound,
        error=error + 1e-15 * (1 + start.v) * np.abs(path.rate[-1]),  # the time's own rounding
        matrix_error=scope.accuracy.tangent_tolerance * np.maximum(orbits.sum(axis=0), 1),
    )


class NewtonStep(NamedTuple):
    """A step of Newton's method toward the fixed point of a map."""

    correction: np.ndarray
    multiplier: np.ndarray  # the largest modulus; infinite if the integration failed
    is_stable: np.ndarray  # beyond doubt
    noise: np.ndarray  # what the integration's error does to the fixed point's place

    @classmethod
    def of(cls, lap: Lap, jacobian: np.ndarray, residual: np.ndarray, error: np.ndarray) -> "NewtonStep":
        """Take the step for a map that follows from a lap. Its `jacobian` is by (cell, row, column)."""
        sound = lap.sound & np.isfinite(jacobian).all(axis=(1, 2))
        found = spectrum(np.moveaxis(np.where(sound[:, None, None], jacobian, 0), 0, -1), lap.matrix_error)
        multiplier = np.where(sound, found.largest, np.inf)
        stable = multiplier < 1 - 1e-12  # any other point is refused anyway, and its matrix may be singular
        inverse = np.linalg.inv(np.eye(len(residual)) - np.where(stable[:, None, None], jacobian, 0))
        correction = np.where(stable, np.einsum("cij,jc->ic", inverse, residual), 0)
        return cls(correction, multiplier, sound & (found.stable == 1), error * np.abs(inverse).sum(axis=2).max(axis=1))

    @property
    def distance(self) -> np.ndarray:
        return np.abs(self.correction).max(axis=0)

    @property
    def error(self) -> np.ndarray:
        return self.distance + self.noise


def attracts(first: NewtonStep, second: NewtonStep, last: NewtonStep, reach: np.ndarray) -> np.ndarray:
    """Mark the cells whose steps converge quadratically to a stable fixed point, within `reach` of their start."""
    margin = 1 - last.multiplier
    found = (first.distance <= reach) & (last.error <= reach)
    found &= second.distance <= QUADRATIC * first.distance + second.noise
    return found & last.is_stable & (np.abs(first.multiplier - last.multiplier) <= MULTIPLIER_DRIFT * margin)
