"""Derivatives of a function that acts on each cell alone."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

Matrix = Sequence[Sequence[Array]]  # by rows


def jacobian(function: Callable[[Sequence[Array]], Sequence[Array]], arguments: Sequence[Array]) -> Matrix:
    """Differentiate each result by each argument. One varies at a time, so that no zero is multiplied out."""

    def column(index: int) -> Sequence[Array]:
        def along(varied: Array) -> Sequence[Array]:
            return function([*arguments[:index], varied, *arguments[index + 1 :]])

        return jax.jvp(along, (arguments[index],), (jnp.ones_like(arguments[index]),))[1]

    return list(zip(*map(column, range(len(arguments))), strict=True))
