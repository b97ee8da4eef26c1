"""Derivatives of a function that acts on each cell alone."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..records import Numbers

Matrix = Sequence[Sequence[Numbers]]  # by rows


class Jacobians(NamedTuple):
    by_q: Matrix
    by_rates: Matrix

    def applied(self, dq: Sequence[Array], drates: Sequence[Array]) -> list[Numbers]:
        """To a variation of the state."""
        rows = zip(self.by_q, self.by_rates, strict=True)
        return [
            sum(a * x + b * u for a, x, b, u in zip(by_q, dq, by_rates, drates, strict=True)) for by_q, by_rates in rows
        ]


def jacobians(
    function: Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]], q: Sequence[Array], rates: Sequence[Array]
) -> Jacobians:
    """Of function(q, rates). One argument varies at a time, so that no zero is multiplied out."""
    count, arguments = len(q), [*q, *rates]

    def column(index: int) -> Sequence[Array]:
        def along(varied: Array) -> Sequence[Array]:
            moved = [*arguments[:index], varied, *arguments[index + 1 :]]
            return function(moved[:count], moved[count:])

        return jax.jvp(along, (arguments[index],), (jnp.ones_like(arguments[index]),))[1]

    columns = [column(index) for index in range(2 * count)]
    return Jacobians(list(zip(*columns[:count], strict=True)), list(zip(*columns[count:], strict=True)))
