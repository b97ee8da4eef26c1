"""Control over XLA's fusion on a CPU."""

from typing import TypeVar

import jax

Tree = TypeVar("Tree")


def store(values: Tree) -> Tree:
    """Compute these arrays once, each in a loop of its own.

    XLA would otherwise repeat a shared computation inside each of its uses, and would fuse arithmetic
    into a concatenation, where it is not vectorised.
    """
    return jax.tree.map(jax.lax.optimization_barrier, values)
