"""A fixed point of one problem, by Anderson's acceleration.

The next iterate is the combination of the last images whose residuals most nearly cancel. The memory may be a
symbolic length. Each turn ends by writing one row of the history, which the fused compiler then does in place.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .elimination import row_at, solve_definite
from .trees import Tree, inner, materialize

FAR = 0.2  # a residual above this has moved far through a nonlinear map, and would spoil the linear model


class _Memory(NamedTuple, Generic[Tree]):
    iterations: Array
    images: Tree  # with a row for each iterate remembered
    residuals: Tree  # weighted
    gram: Array  # of the residuals, but for the newest
    usable: Array  # 1 or 0 for each row
    size: Array  # of the newest residual


def _coefficients(gram: Array, usable: Array) -> Array:
    """Find the weights that sum to 1 and make the combined residual least."""
    slots = lax.iota(jnp.int64, gram.shape[0])
    diagonal = lax.expand_dims(slots, [1]) == slots
    both_usable = lax.expand_dims(usable, [1]) * usable > 0
    # Scaled to a unit diagonal, since the residuals span many orders of magnitude.
    scales = materialize(lax.rsqrt(jnp.where(diagonal, gram, 0).sum(axis=1) + 1e-200))
    correlations = jnp.where(both_usable, lax.expand_dims(scales, [1]) * gram * scales, 0)
    solved = solve_definite(jnp.where(diagonal, 1 + 1e-12, correlations), lax.expand_dims(usable * scales, [1]))
    weights = scales * lax.squeeze(solved, [1])
    return weights * (1 / weights.sum())


def fixed_point(
    update: Callable[[Tree], Tree],
    start: Tree,
    weights: Tree,
    tolerance: ArrayLike,
    memory: int,
    max_iterations: int,
    warm_up: int = 3,
) -> tuple[Tree, Array]:
    """Find the x with update(x) = x. Return it with the weighted size of the last correction.

    The first `warm_up` iterations, and a few more while corrections stay large, are plain ones.
    """
    slots = lax.iota(jnp.int64, memory)

    def rows_of(history: Tree, slot: Array) -> Tree:
        return jax.tree.map(lambda rows: row_at(rows, slot), history)

    def with_row(history: Tree, tree: Tree, slot: Array) -> Tree:
        return jax.tree.map(lambda rows, new: lax.dynamic_update_index_in_dim(rows, new, slot, 0), history, tree)

    def slot_of(iterations: Array) -> Array:
        return lax.rem(iterations, jnp.asarray(memory, jnp.int64))

    def step(now: _Memory[Tree]) -> _Memory[Tree]:
        newest, following = slot_of(now.iterations), slot_of(now.iterations + 1)
        products = materialize(inner(now.residuals, rows_of(now.residuals, newest)))
        gram = jnp.where(lax.expand_dims(slots == newest, [1]), products, now.gram)
        gram = materialize(jnp.where(slots == newest, lax.expand_dims(products, [1]), gram))
        coefficients = materialize(_coefficients(gram, now.usable))
        x = jax.tree.map(lambda rows: jnp.tensordot(coefficients, rows, 1), now.images)
        image = materialize(update(x))
        residual = materialize(jax.tree.map(lambda new, old, weight: (new - old) * weight, image, x, weights))
        is_warm = (now.iterations > 4 * warm_up) | ((now.iterations >= max(warm_up, 1)) & (now.size < FAR))
        return _Memory(
            iterations=now.iterations + 1,
            images=with_row(now.images, image, following),
            residuals=with_row(now.residuals, residual, following),
            gram=gram,
            usable=jnp.where(slots == following, 1.0, now.usable * is_warm),
            size=jnp.sqrt(inner(residual, residual)),
        )

    def unfinished(now: _Memory[Tree]) -> Array:
        return (now.iterations < max_iterations) & (now.size > tolerance)

    images = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (memory, *leaf.shape)), start)
    residuals, gram = jax.tree.map(jnp.zeros_like, images), jnp.zeros((memory, memory))
    first = _Memory(jnp.int64(0), images, residuals, gram, jnp.where(slots == 0, 1.0, 0.0), jnp.float64(jnp.inf))
    end = lax.while_loop(unfinished, step, first)
    return rows_of(end.images, slot_of(end.iterations)), end.size
