"""Fixed points of one problem by Anderson's acceleration, and their derivatives by the implicit function theorem."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..records import Numbers
from .trees import Tree
from .xla import materialize

LINEAR_TOLERANCE = 1e-7

Map = Callable[[Array], Array]


class AndersonOptions(NamedTuple):
    memory: int
    iterations: int


class _Anderson(NamedTuple):
    iterations: Numbers
    x: Array
    image: Array  # of the x before
    residual: Array
    image_changes: Array  # a row for each iteration remembered
    residual_changes: Array
    gram: Array  # of the residuals' changes
    size: Numbers  # of the residual


def _solve_normal_equations(gram: Array, right: Array) -> Array:
    """Gaussian elimination written out, which is cheaper at this size than a call to LAPACK."""
    rows = jnp.concatenate([gram + jnp.diag(1e-12 * jnp.diag(gram) + 1e-200), right[:, None]], axis=1)

    def eliminate(i: Array, rows: Array) -> Array:
        pivot = rows[i] / rows[i, i]
        return materialize(jnp.where(jnp.arange(len(rows))[:, None] == i, pivot, rows - rows[:, i, None] * pivot))

    return jax.lax.fori_loop(0, len(rows), eliminate, rows, unroll=len(rows) <= 8)[:, -1]


def iterate(
    update: Map, start: Array, tolerance: Numbers, options: AndersonOptions, wanted: Numbers = True, warm_up: int = 3
) -> tuple[Array, Array]:
    """x with update(x) = x, and the size of the last correction. An unwanted problem costs no iterations.

    The first `warm_up` iterations, and a few more while corrections stay large, move far through a nonlinear
    map, and are kept out of the secant model.
    """

    def step(now: _Anderson) -> _Anderson:
        image = materialize(update(now.x))
        residual, slot = image - now.x, now.iterations % options.memory
        is_warm = (now.iterations > 4 * warm_up) | ((now.iterations >= warm_up) & (now.size < 0.2))
        change = jnp.where(is_warm, residual - now.residual, 0)
        images = jax.lax.dynamic_update_index_in_dim(now.image_changes, image - now.image, slot, 0)
        residuals = jax.lax.dynamic_update_index_in_dim(now.residual_changes, change, slot, 0)
        products, newest = residuals @ change, jnp.arange(options.memory) == slot
        gram = jnp.where(newest, products[:, None], jnp.where(newest[:, None], products, now.gram))
        x = image - _solve_normal_equations(gram, residuals @ residual) @ images
        return _Anderson(now.iterations + 1, x, image, residual, images, residuals, gram, jnp.sqrt(residual @ residual))

    def unfinished(now: _Anderson) -> Array:
        return wanted & (now.iterations < options.iterations) & (now.size > tolerance)

    empty, gram = jnp.zeros((options.memory, len(start))), jnp.zeros((options.memory, options.memory))
    end = jax.lax.while_loop(unfinished, step, _Anderson(0, start, start, empty[0], empty, empty, gram, jnp.inf))
    return end.image, end.size


def implicit(
    update: Map,
    solution: Array,
    options: AndersonOptions,
    adjoint_weights: Numbers = 1.0,
    adjoint_tolerance: float = LINEAR_TOLERANCE,
) -> Array:
    """`solution` itself, with derivatives of any order with respect to whatever `update` closes over.

    `adjoint_weights` say how strongly each entry responds to those parameters, and so how well it must be known.
    """

    def solve_linear(weights: Numbers, tolerance: float, operator: Map, right: Array) -> Array:
        # The operator is the identity less a near-contraction, so the same iteration serves.
        scale = jnp.linalg.norm(weights * right)
        unit = weights * right / jnp.where(scale > 0, scale, 1)

        def improve(x: Array) -> Array:
            return x - weights * operator(materialize(x / weights)) + unit

        x, size = iterate(improve, unit, tolerance, options, scale > 0, warm_up=0)
        return jnp.where(scale == 0, 0, jnp.where(size < 10 * tolerance, x * scale / weights, jnp.nan))

    def tangent_solve(operator: Map, right: Array) -> Array:
        forward = functools.partial(solve_linear, 1.0, LINEAR_TOLERANCE)
        adjoint = functools.partial(solve_linear, adjoint_weights, adjoint_tolerance)
        return jax.lax.custom_linear_solve(operator, right, forward, adjoint)

    return jax.lax.custom_root(lambda x: x - update(x), solution, lambda _, x: x, tangent_solve)


def only_where(good: Array, inputs: Tree) -> Tree:
    """The inputs, cut off from differentiation at a failed point so that its NaNs go no further."""
    return jax.tree.map(lambda value: jnp.where(good, value, jax.lax.stop_gradient(value)), inputs)


def nan_unless(good: Array, value: Array, inputs: object) -> Array:
    """NaN for a failed point, in value and derivative, unless the derivative's weight is zero.

    Plain arithmetic would give NaN for a zero weight too, and spoil the gradient of a masked sum.
    """

    def spoil(_: object, weight: Array) -> Array:
        return jnp.where(good | (weight == 0), 0.0, jnp.nan)

    total = sum(leaf - jax.lax.stop_gradient(leaf) for leaf in jax.tree.leaves(inputs))
    return jnp.where(good, value, jnp.nan) + jax.lax.custom_linear_solve(lambda x: x, total, spoil, spoil)
