"""Linear equations of one cell, whose number may be symbolic, by Gauss-Jordan elimination."""

import jax.numpy as jnp
from jax import Array, lax

from .trees import copied, materialize


def row_at(rows: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(rows, index, axis, keepdims=False)


def _eliminated(matrix: Array, rights: Array, row: Array, column: Array) -> tuple[Array, Array]:
    entries, is_pivot = row_at(matrix, column, axis=1), lax.iota(jnp.int64, matrix.shape[0]) == row
    factors = lax.expand_dims(materialize((entries - is_pivot) * (1 / row_at(entries, row))), [1])
    return matrix - factors * copied(row_at(matrix, row)), rights - factors * row_at(rights, row)


def solve_definite(matrix: Array, rights: Array) -> Array:
    """Solve with a positive definite matrix, which needs no pivoting. Each right side is a column."""

    def eliminate(i: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        return _eliminated(*system, i, i)

    return lax.fori_loop(0, matrix.shape[0], eliminate, (matrix, rights))[1]


def solve(matrix: Array, rights: Array) -> Array:
    """Solve with partial pivoting, and give NaN if the matrix is singular.

    No row is moved. Each is marked with the unknown that it solves for.
    """
    places = lax.iota(float, matrix.shape[0])

    def eliminate(column: Array, system: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, rights, unknowns = system
        sizes = materialize(jnp.where(unknowns < 0, abs(row_at(matrix, column, axis=1)), -1))
        row = jnp.where(sizes == sizes.max(), places, 0).max()
        return *_eliminated(matrix, rights, row.astype(jnp.int64), column), jnp.where(places == row, column, unknowns)

    _, rights, unknowns = lax.fori_loop(0, matrix.shape[0], eliminate, (matrix, rights, jnp.full_like(places, -1)))
    is_own = lax.expand_dims(lax.expand_dims(places, [1]) == unknowns, [2])
    return jnp.where(is_own, rights, 0).sum(axis=1) + jnp.where(unknowns.min() < 0, jnp.nan, 0)
