"""Equal steps, of which each one that spans a known jump in time is split there. The method then keeps its order."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..records import Numbers
from .dopri8 import Acceleration, Dopri8Nystrom, State, second_order
from .equal_steps import Integrated


class _March(NamedTuple):
    time: Array
    whole_steps: Array
    next_jumps: tuple[Array, ...]
    so_far: Integrated


def integrate(
    acceleration_about: Callable[[Array], Acceleration],
    start: Numbers,
    end: Numbers,
    count: Numbers,
    y0: State,
    jumps: Sequence[Array],
    repeat: Numbers,
    unroll: bool = False,
) -> Integrated:
    """`acceleration_about` gives the smooth branch that holds at a time. Each cell's `jumps` recur after `repeat`."""

    def step(march: _March) -> _March:
        following = march.whole_steps + 1
        planned = jnp.where(following >= count, end, start + (end - start) * (following / count))
        time = functools.reduce(jnp.minimum, march.next_jumps, planned)
        term = second_order(acceleration_about((march.time + time) / 2))
        state, error = march.so_far
        taken = Dopri8Nystrom(unroll).step(term, march.time, time, state, None, error)
        return _March(
            time,
            jnp.where(time < planned, march.whole_steps, following),
            tuple(jnp.where(time < jump, jump, jump + repeat) for jump in march.next_jumps),
            Integrated(taken.y1, taken.solver_state),
        )

    zero = jnp.zeros_like(jumps[0])
    first_jumps = tuple(jump + repeat * jnp.ceil((start - jump) / repeat) for jump in jumps)
    march = _March(start + zero, zero, first_jumps, Integrated(y0, jax.tree.map(jnp.zeros_like, y0)))
    # A cell that has arrived takes steps of no length while it waits for the others.
    return jax.lax.while_loop(lambda march: (march.time < end).any(), step, march).so_far
