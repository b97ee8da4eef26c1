"""Multipliers with their errors, and the verdicts that those allow. Cells are on the last axis."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..declarations import UNDECIDED
from ..numerics import cofactors

INSTABILITIES = ("none", "fold", "flip", "torus", "undecided")
NONE, FOLD, FLIP, TORUS, UNKNOWN = range(len(INSTABILITIES))
MARGIN = 4  # of a matrix's error in norm, over the estimate for its worst entry
ISOLATED = 2  # times two multipliers' errors: so far apart, neither can be the other's reflection in the unit circle


class Spectrum(NamedTuple):
    """The Floquet multipliers of each cell, and what they say of its stability."""

    multipliers: np.ndarray  # the largest first
    errors: np.ndarray
    kinds: np.ndarray  # codes into `INSTABILITIES`
    stable: np.ndarray  # no, yes or undecided

    @property
    def largest(self) -> np.ndarray:
        return abs(self.multipliers[0])

    @property
    def largest_error(self) -> np.ndarray:
        """The error of `largest`. Within its own error, a smaller multiplier may be the largest."""
        return (abs(self.multipliers) + self.errors).max(axis=0) - self.largest

    @property
    def instability(self) -> np.ndarray:
        """The kind of the largest multiplier that is surely outside the circle."""
        outside = abs(self.multipliers) - self.errors > 1
        leading = np.take_along_axis(self.kinds, outside.argmax(axis=0)[None], 0)[0]
        return np.where(self.stable == UNDECIDED, UNKNOWN, leading)


def _of_two(matrix: np.ndarray, determinant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of 2 × 2 matrices and their condition numbers, using the determinant where it is known."""
    (a, b), (c, d) = matrix
    # Near the identity, a determinant of the entries themselves would lose the eigenvalues to rounding.
    discriminant = np.where(np.isnan(determinant), ((a - d) / 2) ** 2 + b * c, ((a + d) / 2) ** 2 - determinant)
    root = np.sqrt(discriminant.astype(complex))
    nonnormal = np.maximum((a - d) ** 2 / 2 + b * b + c * c - 2 * abs(discriminant), 0)
    condition = np.sqrt(1 + np.where(nonnormal > 0, nonnormal / (4 * abs(discriminant)), 0))
    return (a + d) / 2 + np.array([root, -root]), np.array([condition, condition])


def _of_any(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of matrices of any size, and their condition numbers."""
    values, vectors = np.linalg.eig(np.moveaxis(np.where(np.isfinite(matrix), matrix, 0), -1, 0))
    # The rows of the inverse are the left eigenvectors. Unlike LAPACK, cofactors do not raise for a defective matrix.
    adjugate, determinant = cofactors.adjugate([list(row) for row in np.moveaxis(vectors, 0, -1).copy()])
    return values.T.astype(complex), np.linalg.norm([[part / determinant for part in row] for row in adjugate], axis=1)


def spectrum(
    monodromy: np.ndarray, relative_error: np.ndarray, conservative: ArrayLike = False, determinant: ArrayLike = np.nan
) -> Spectrum:
    """Find the multipliers, and judge them. This is the one place that decides whether a periodic motion is stable.

    Args:
        monodromy: The matrices, by (row, column, cell).
        relative_error: The estimated error of their entries, over the largest entry or 1.
        conservative: Where the equation is Hamilton's, so that the multipliers are symmetric about the unit circle.
        determinant: For two variables, the exact determinant from Liouville's formula, or NaN where it is unknown.
    """
    size, determinant = len(monodromy), np.asarray(determinant if len(monodromy) == 2 else np.nan)
    values, condition = _of_two(monodromy, determinant) if size == 2 else _of_any(monodromy)
    norm = np.maximum(abs(monodromy).max(axis=(0, 1)), 1)
    error = MARGIN * relative_error * norm
    # First-order theory, or Elsner's bound where the matrix is so nearly defective that this is less.
    errors = np.fmin(condition * error, (2 * size * norm) ** (1 - 1 / size) * error ** (1 / size))
    if size == 2:  # with the determinant known, only the trace is in doubt
        half_gap = abs(values[0] - values[1]) / 2
        shift = error * abs(values.sum(axis=0) / 2)
        of_the_trace = error / 2 + np.fmin(np.sqrt(shift), shift / half_gap)
        errors = np.where(np.isnan(determinant), errors, of_the_trace)
    order = np.lexsort((-values.imag, -abs(values)), axis=0)
    values, errors = (np.take_along_axis(each, order, 0) for each in (values, errors))

    apart = abs(values[:, None] - values) > ISOLATED * (errors[:, None] + errors)
    isolated = (apart | np.eye(size, dtype=bool)[..., None]).all(axis=1)
    growth = abs(values) - 1
    on_circle = np.asarray(conservative) & isolated & (abs(growth) <= errors)
    outside, harmless = growth > errors, on_circle | (growth < -errors)
    outside[0] |= determinant > 1
    real = isolated & (values.imag == 0)
    kinds = {
        NONE: harmless,
        FOLD: outside & real & (values.real > 0),
        FLIP: outside & real,
        TORUS: outside & (abs(values.imag) > errors),
    }
    return Spectrum(
        np.where(on_circle, values / abs(values), values),
        errors,
        np.select(list(kinds.values()), list(kinds), UNKNOWN),
        np.select([outside.any(axis=0), harmless.all(axis=0)], [0, 1], UNDECIDED),
    )
