"""Derivatives of a function from arrays to arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

Matrix = Sequence[Sequence[Array]]  # by rows


def jacobian(function: Callable[[Sequence[Array]], Sequence[Array]], arguments: Sequence[Array]) -> Matrix:
    """Differentiate each result by each argument, for a function that acts on each cell alone.

    One argument varies at a time, so that no zero is multiplied out.
    """

    def column(index: int) -> Sequence[Array]:
        def along(varied: Array) -> Sequence[Array]:
            return function([*arguments[:index], varied, *arguments[index + 1 :]])

        return jax.jvp(along, (arguments[index],), (jnp.ones_like(arguments[index]),))[1]

    return list(zip(*map(column, range(len(arguments))), strict=True))


def derivative_by(
    function: Callable[..., Sequence[Array]], moved: Sequence[int], inputs: Sequence[Array], tangents: list[Array]
) -> list[Array]:
    """Return the function's results, and then their tangents as the inputs in the places `moved` change."""

    def of_moved(values: list[Array]) -> Sequence[Array]:
        replaced = dict(zip(moved, values, strict=True))
        return function(*(replaced.get(place, value) for place, value in enumerate(inputs)))

    results, changes = jax.jvp(of_moved, ([inputs[place] for place in moved],), (tangents,))
    return [*results, *(changes[place] for place in floats(results))]


def floats(arrays: Sequence[Any]) -> tuple[int, ...]:
    """List the places of the arrays that can have a tangent."""
    return tuple(place for place, array in enumerate(arrays) if jnp.issubdtype(array.dtype, jnp.inexact))
