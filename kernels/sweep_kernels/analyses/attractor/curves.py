"""The test of whether the points of a section fill a closed curve, as those of a torus do."""

import numpy as np

from ...numerics.sequences import spread_phase

# Relative, between the halves. A decay at a bifurcation goes as a power of the time, and changes a hundred times more.
STATIONARY = 1e-4
NEAR = 0.15  # of the points' spread: a return within this is to a neighbour along the curve
SHORT_CYCLE = 32  # points. The closest return must come later, which shows that the motion slips past every such cycle
DRIFT = 0.1  # of the spread over the count: a closer return than this may be that of a long cycle
FEWEST_POINTS = 128  # on each curve
ORIGINS = 32  # points from which returns are measured


def weighted_mean(values: np.ndarray) -> np.ndarray:
    """Average along the first axis, under a smooth bump. On a torus this converges faster than any power."""
    t = (np.arange(len(values)) + 0.5) / len(values)
    weights = np.exp(-1 / (t * (1 - t)))
    # Term by term, so that the rounding does not depend on how many cells there are.
    return np.asarray(sum(weight * row for weight, row in zip(weights / weights.sum(), values, strict=True)))


def change(values: np.ndarray) -> np.ndarray:
    """Return how far the weighted mean moves from the first half of the values to the second."""
    early, late = np.array_split(values, 2)
    return np.abs(weighted_mean(late) - weighted_mean(early))


def _return_gaps(points: np.ndarray) -> np.ndarray:
    """Return the mean distance between two points, by (lag, cell), for lags up to three quarters of their count."""
    lags = len(points) * 3 // 4
    origins = (spread_phase(np.arange(ORIGINS)) * (len(points) - lags)).astype(int)
    return np.asarray(sum(np.abs(points[i + 1 : i + 1 + lags] - points[i]).max(axis=1) for i in origins) / ORIGINS)


def _one_curve(points: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the cells whose points fill a single curve, and count the separate pieces that they visit in turn.

    The pieces of a cycle, or the bands of chaos, are revisited only after multiples of their number. On one curve
    the lags of the near returns have no common divisor.
    """
    squares = np.abs(points - weighted_mean(points)) ** 2
    size = np.sqrt(weighted_mean(squares)).max(axis=0)
    steady = ((change(points) <= STATIONARY * size) & (change(squares) <= STATIONARY * size**2)).all(axis=0)
    gaps = _return_gaps(points)
    lags = np.arange(1, len(gaps) + 1)
    pieces = np.gcd.reduce(np.where(gaps < NEAR * size, lags[:, None], 0), axis=0)
    slips = (lags[gaps.argmin(axis=0)] > SHORT_CYCLE) & (gaps.min(axis=0) > DRIFT * size / len(points))
    return steady & slips & (pieces == 1) & (STATIONARY * size > error), pieces


def fill_curves(points: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Mark the cells whose points, by (point, variable, cell), fill one closed curve or several in turn."""
    found, pieces = _one_curve(points, error)
    for count in np.unique(pieces[(pieces > 1) & (pieces * FEWEST_POINTS <= len(points))]):
        cells = pieces == count
        found[cells] = _one_curve(points[::count, :, cells], error[cells])[0]
    return found
