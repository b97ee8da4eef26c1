"""Control over XLA's fusion on a CPU."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import TypeVar

import jax

Tree = TypeVar("Tree")
_MANUAL_FUSION = contextvars.ContextVar("manual_fusion", default=False)


@contextlib.contextmanager
def manual_fusion(enabled: bool) -> Iterator[None]:
    """While tracing for a CPU. A GPU fuses many results into one kernel, and is best left to it."""
    token = _MANUAL_FUSION.set(enabled)
    try:
        yield
    finally:
        _MANUAL_FUSION.reset(token)


def materialize(values: Tree) -> Tree:
    """Compute these arrays once, each in a loop of its own.

    XLA would otherwise repeat a shared computation inside each of its uses, and would fuse arithmetic
    into a concatenation, where it is not vectorised.
    """
    return jax.tree.map(jax.lax.optimization_barrier, values) if _MANUAL_FUSION.get() else values
