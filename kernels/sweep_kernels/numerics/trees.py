"""Operations on whole records of JAX arrays."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

AnyArray = TypeVar("AnyArray", bound=np.ndarray | Array)  # in a record that both the host and a kernel work on
Tree = TypeVar("Tree")
Result = TypeVar("Result")


def select(condition: ArrayLike, yes: Tree, no: Tree) -> Tree:
    """Take each array from `yes` where the condition holds, and else from `no`."""
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)


def iterated(step: Callable[[Tree], Tree], unfinished: Callable[[Tree], Array], start: Tree, most: int) -> Tree:
    """Apply `step` for as long as `unfinished` holds, but at most so many times."""

    def goes_on(carry: tuple[Array, Tree]) -> Array:
        return (carry[0] < most) & unfinished(carry[1])

    return jax.lax.while_loop(goes_on, lambda carry: (carry[0] + 1, step(carry[1])), (jnp.zeros((), int), start))[1]


def largest(tree: object) -> Array:
    """Return the greatest magnitude among the arrays, elementwise."""
    return functools.reduce(jnp.maximum, [abs(leaf) for leaf in jax.tree.leaves(tree)])


def inner(many: Tree, one: Tree) -> Array:
    """Return the inner product with `one`, over all arrays. Any further leading axis of `many` remains."""
    pairs = zip(jax.tree.leaves(many), jax.tree.leaves(one), strict=True)
    return functools.reduce(jnp.add, [jnp.tensordot(rows, leaf, leaf.ndim) for rows, leaf in pairs])


def materialize(tree: Tree) -> Tree:
    """Compute these arrays once. The fused compiler would otherwise repeat their arithmetic in each use."""
    return jax.tree.map(jax.lax.optimization_barrier, tree)


def copied(tree: Tree) -> Tree:
    """Give these arrays memory of their own. A cell's own row of another array is slow to read in place."""
    return materialize(jax.tree.map(lambda leaf: leaf + 0, tree))


def for_each_cell(function: Callable[[Tree], Result], cells: Tree) -> Result:
    """Map a function over the last axis. A batch of one, as the fused compiler traces, needs no `vmap` masks."""
    if jax.tree.leaves(cells)[0].shape[-1] > 1:
        return jax.vmap(function, -1, -1)(cells)
    results = function(jax.tree.map(lambda leaf: jax.lax.squeeze(leaf, [-1]), cells))
    return jax.tree.map(lambda leaf: jax.lax.expand_dims(leaf, [-1]), results)


def cell_by_cell(function: Callable[..., Result]) -> Callable[..., Result]:
    """Make a kernel's function out of function(p, batched, broadcast, **static), which is written for one cell."""

    @functools.wraps(function)
    def of_cells(p: object, batched: object, broadcast: object, **static: object) -> Result:
        return for_each_cell(lambda cell: function(*cell, broadcast, **static), (p, batched))

    return of_cells
