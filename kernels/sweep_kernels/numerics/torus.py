"""Real functions of two angles, as Hartley series z = Σ H[m, j] cas(j θ1 + m θ2), with cas = cos + sin.

|m| ≤ M and |j| ≤ J, so H has 2M + 1 rows and 2J + 1 columns, and the constant term is in its middle. It is as large as
the grid of values, and real. The transforms are two small matrix products. Tables are made on the host.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..records import NumericArray


def angles(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


def cas_table(highest: int, at: np.ndarray) -> np.ndarray:
    """Tabulate cas at these angles, with a row for each harmonic from −highest to highest."""
    phases = np.outer(np.arange(-highest, highest + 1), at)
    return np.cos(phases) + np.sin(phases)


def opposite(series: Array) -> Array:
    """Reverse the signs of both harmonic numbers of a series, so that H[m, j] becomes H[−m, −j]."""
    return jax.lax.rev(series, (series.ndim - 2, series.ndim - 1))


def _separated(series: Array) -> Array:
    """Convert between H and the coefficients of cas(m θ2) cas(j θ1). The conversion is its own inverse."""
    rows, columns = (jax.lax.rev(series, (axis,)) for axis in (series.ndim - 2, series.ndim - 1))
    return (series + rows + columns - opposite(series)) / 2


def _transformed(array: Array, across: NumericArray, along: NumericArray) -> Array:
    """Sum each of the last two axes against the first axis of its table."""
    last = array.ndim - 1
    once = jax.lax.dot_general(array, across, (((last - 1,), (0,)), ((), ())))
    return jax.lax.dot_general(once, along, (((last - 1,), (0,)), ((), ())))


def values(series: Array, across: NumericArray, along: NumericArray) -> Array:
    """Evaluate a series on the grid (θ2, θ1) of these two tables."""
    return _transformed(_separated(series), across, along)


class Torus(NamedTuple):
    """The harmonics of a series, and the grid that has as many points."""

    m: NumericArray
    j: NumericArray
    across: NumericArray  # cas(m θ2)
    along: NumericArray  # cas(j θ1)
    theta1: NumericArray

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def of(J: int, M: int) -> "Torus":
        theta1, theta2 = angles(2 * J + 1), angles(2 * M + 1)
        return Torus(np.arange(-M, M + 1.0), np.arange(-J, J + 1.0), cas_table(M, theta2), cas_table(J, theta1), theta1)

    @property
    def rows(self) -> Array:
        """The harmonics m, shaped to broadcast against a series."""
        return jax.lax.expand_dims(self.m, [1])

    def frequencies(self, nu: Array) -> Array:
        return nu * self.rows + self.j

    def derivative(self, series: Array, nu: Array) -> Array:
        """Differentiate a series along θ1 = v, θ2 = νv."""
        return -self.frequencies(nu) * opposite(series)

    def values(self, series: Array) -> Array:
        return values(series, self.across, self.along)

    def series(self, values: Array) -> Array:
        points = jnp.asarray(self.m.shape[0], float) * jnp.asarray(self.j.shape[0], float)
        return _separated(_transformed(values, self.across.T, self.along.T)) * (1 / points)

    def resized(self, series: np.ndarray) -> np.ndarray:
        """Pad a series from a torus with no more harmonics. This runs on the host, with the cells on the last axis."""
        rows, columns = (len(self.m) - series.shape[-3]) // 2, (len(self.j) - series.shape[-2]) // 2
        return np.pad(series, [*[(0, 0)] * (series.ndim - 3), (rows, rows), (columns, columns), (0, 0)])


def least(values: Array) -> Array:
    """Find the minimum of a smooth function, on a grid that overlaps itself by a point at each edge.

    It is refined by a parabola along each angle.
    """
    lowest, is_least = values, jnp.asarray(True)
    for axis in range(2):
        shifts = ([(step, -step, 0) if each == axis else (0, 0, 0) for each in range(2)] for step in (1, -1))
        before, after = (jax.lax.pad(values, -jnp.inf, shift) for shift in shifts)
        curvature = before + after - 2 * values
        lowest -= jnp.where(curvature > 0, (before - after) ** 2 / (8 * curvature), 0)
        is_least &= (values <= before) & (values <= after)
    return jnp.minimum(jnp.where(is_least, lowest, jnp.inf), values).min()
