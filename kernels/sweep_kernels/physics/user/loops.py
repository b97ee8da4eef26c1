"""A test for the jump that a `while_loop` in a user's function makes where its number of turns changes.

Where the number of turns changes, the function jumps by whatever one more turn does. That is nothing for an iteration
that has converged, such as Newton's method on Kepler's equation, and something for a loop that counts, wraps or
chooses. Only running it can tell which, so the function is sampled with and without further turns.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from .dependence import Depends, Rewriter
from .recording import Primitive, Recording, operations
from .sampling import NEAR, sampled

NEGLIGIBLE = 1e-6  # of the function's typical size; iterations are seldom stopped sooner than this


def has_loop(function: Recording) -> bool:
    """Say whether there is a `while_loop` anywhere in the function."""
    return any(isinstance(each, Primitive) and each.name == "while" for each in operations(function))


def _has_converged(own: np.ndarray, further: np.ndarray) -> bool:
    """Say whether one more turn changes none of these values by much, against their typical size."""
    usable = np.isfinite(own) & np.isfinite(further)
    change, size = abs(further[usable] - own[usable]), abs(own[usable])
    return bool(usable.any() and (change <= NEGLIGIBLE * (size + np.median(size))).all())


def _persists(values: np.ndarray) -> bool:
    """Say whether a second further turn does as much as the first, as when a loop counts, wraps or chooses.

    This needs no typical size, so it holds in any units. The shares leave room for rounding, and for samples at which
    an iteration fails.
    """
    values = values[np.isfinite(values).all(axis=1)]
    first, second = abs(np.diff(values)).T
    undiminished = (first > 0) & (second > 0.99 * first)
    matters = undiminished & (first > NEGLIGIBLE * abs(values[:, 0]))
    return undiminished.sum() > 0.9 * np.count_nonzero(first) and matters.sum() > 0.02 * len(values)


def jumps(function: Recording, defaults: Sequence[float | None]) -> Depends:
    """Return what the jumps in the loops' tests depend on: nothing, if there are none.

    `function` takes t, x and x', and then parameters with these `defaults`.
    """
    if not (has_loop(function) and (tested := Rewriter(function).tested)):
        return Depends.NOTHING

    def with_more_turns(t: Array, x: Array, rate: Array, values: list[Array]) -> Array:
        return jnp.array([Rewriter(function, extra).recording(t, x, rate, *values)[0] for extra in range(3)], float)

    values = sampled(with_more_turns, (), defaults)
    return Depends.NOTHING if _has_converged(values[:NEAR, 0], values[:NEAR, 1]) and not _persists(values) else tested
