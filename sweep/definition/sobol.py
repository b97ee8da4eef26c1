"""Scrambled Sobol points by their index, so that a chunk costs the same wherever it lies in a sample.

SciPy's public interface reaches a point only by generating all before it, which makes a whole sample quadratic in its
number of chunks (and in SciPy 1.17 `fast_forward` fails beyond 32 bits). Its direction numbers give any point at once,
but are private attributes. Only this module reads them, and it uses the public interface if they have changed.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.stats.qmc import Sobol

SOBOL_BITS = 34  # the points depend on it, so stores that hold a sample do too
_CHECKED_POINTS = 16
_SKIPPED_AT_ONCE = 2**16


def _engine(dimensions: int, seed: int) -> "Sobol":
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, bits=SOBOL_BITS, rng=seed)


def _by_index(engine: "Sobol", start: int, stop: int) -> np.ndarray:
    """Compute points from their indices: XOR the shift with the direction numbers that each Gray code selects."""
    index = np.arange(start, stop, dtype=np.uint64)
    gray = index ^ (index >> 1)
    digits = np.repeat(engine._shift[:, None], len(index), axis=1)
    for bit in range(int(stop).bit_length()):
        digits ^= engine._sv[:, bit, None] * ((gray >> bit) & 1)
    return digits / 2.0**SOBOL_BITS


def _in_sequence(engine: "Sobol", start: int, stop: int) -> np.ndarray:
    engine.reset()
    if stop <= 1:
        return engine.random(1)[start:stop].T
    first = engine.random(1)  # alone, because SciPy warns unless the first draw is a power of two
    if start == 0:
        return np.vstack([first, engine.random(stop - 1)]).T
    for position in range(1, start, _SKIPPED_AT_ONCE):
        engine.random(min(_SKIPPED_AT_ONCE, start - position))
    return engine.random(stop - start).T


def _can_index(engine: "Sobol") -> bool:
    try:
        indexed = _by_index(engine, 0, _CHECKED_POINTS)
    except (AttributeError, IndexError, TypeError, ValueError):
        return False
    return np.array_equal(indexed, _in_sequence(engine, 0, _CHECKED_POINTS))


def points(dimensions: int, seed: int, start: int, stop: int) -> np.ndarray:
    """Return the points from `start` to `stop` of the sequence in the unit cube, with a row for each dimension."""
    engine = _engine(dimensions, seed)
    generate = _by_index if _can_index(engine) else _in_sequence
    return generate(engine, start, stop)
