"""Control over XLA's fusion on a CPU."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import TypeVar

import jax

Tree = TypeVar("Tree")
_BY_HAND = contextvars.ContextVar("by_hand", default=False)


@contextlib.contextmanager
def by_hand(enabled: bool) -> Iterator[None]:
    """While tracing for a CPU. A GPU fuses many results into one kernel, and is best left to it."""
    token = _BY_HAND.set(enabled)
    try:
        yield
    finally:
        _BY_HAND.reset(token)


def store(values: Tree) -> Tree:
    """Compute these arrays once, each in a loop of its own.

    XLA would otherwise repeat a shared computation inside each of its uses, and would fuse arithmetic
    into a concatenation, where it is not vectorised.
    """
    return jax.tree.map(jax.lax.optimization_barrier, values) if _BY_HAND.get() else values
