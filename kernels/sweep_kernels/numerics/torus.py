"""Double Fourier series z = Re Σ c[m, j] exp(i (j θ1 + m θ2)), for |j| ≤ J and 0 ≤ m ≤ M.

Coefficients are real arrays (..., M + 1, 2, 2J + 1), the middle axis being the real and imaginary
parts. At these sizes two small matrix products beat an FFT.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..records import Numbers
from .xla import materialize


def angles(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


@dataclass(frozen=True)
class Torus:
    J: int
    M: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.M + 1, 2, 2 * self.J + 1

    @property
    def points(self) -> tuple[int, int]:
        """The collocation grid along θ2 and θ1."""
        return 2 * self.M + 1, 2 * self.J + 1

    def frequencies(self, nu: Numbers) -> Array:
        """j + m ν, shaped like one set of coefficients."""
        return np.arange(-self.J, self.J + 1) + nu * np.arange(self.M + 1)[:, None, None]

    def _matrices(self, points: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        second = np.outer(angles(points[0]), np.arange(self.M + 1))
        first = np.outer(np.arange(-self.J, self.J + 1), angles(points[1]))
        turn = np.block([[np.cos(first), np.sin(first)], [-np.sin(first), np.cos(first)]])
        return np.stack([np.cos(second), -np.sin(second)], axis=-1).reshape(points[0], -1), turn

    def values(self, coefficients: Array, points: tuple[int, int] | None = None) -> Array:
        """The series on a grid (θ2, θ1), flattened into the last axis."""
        points, batch = points or self.points, coefficients.shape[:-3]
        across, along = self._matrices(points)
        partial = (coefficients.reshape(*batch, self.M + 1, -1) @ along).reshape(*batch, -1, points[1])
        return materialize(jnp.einsum("qm,...mp->...qp", across, partial)).reshape(*batch, -1)

    def coefficients(self, values: Array) -> Array:
        batch = values.shape[:-1]
        across, along = self._matrices(self.points)
        weights = np.repeat([1, *[2] * self.M], 2) / np.prod(self.points)
        partial = jnp.einsum("qm,...qp->...mp", across * weights, values.reshape(*batch, *self.points))
        return (partial.reshape(*batch, self.M + 1, -1) @ along.T).reshape(*batch, *self.shape)

    def padded(self, coarser: Array) -> Array:
        rows, _, columns = coarser.shape[-3:]
        side = self.J - columns // 2
        return jnp.pad(coarser, [*[(0, 0)] * (coarser.ndim - 3), (0, self.M + 1 - rows), (0, 0), (side, side)])


def times_i(coefficients: Array) -> Array:
    return coefficients[..., ::-1, :] * np.array([[-1.0], [1.0]])


def least(values: Array) -> Array:
    """The minimum of a smooth function sampled on the torus, refined by a parabola along each angle."""
    row, column = jnp.unravel_index(jnp.argmin(values), values.shape)
    middle = lowest = values[row, column]
    for line, index in ((values[:, column], row), (values[row], column)):
        before, after = line[index - 1], line[(index + 1) % len(line)]
        offset = jnp.clip(jnp.nan_to_num((before - after) / (2 * (before + after - 2 * middle))), -0.5, 0.5)
        lowest -= (before - after) * offset / 4
    return lowest
