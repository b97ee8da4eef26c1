"""Equal Dormand-Prince steps. One that spans a known jump in time is split there, so the method keeps its order."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..records import Real, Span, State
from . import dopri8


class Integrated(NamedTuple):
    """The end of a run of equal steps, and the sum of the sizes of their error estimates."""

    end: State
    error: State


class _March(NamedTuple):
    time: Array
    whole_steps: Array
    next_jumps: tuple[Array, ...]
    so_far: Integrated


def integrate(
    field_about: Callable[[Array], dopri8.Field],
    span: Span,
    count: Real,
    start: State,
    pairs: int,
    unroll: bool = False,
    jumps: Sequence[Array] = (),
    repeat: float = 0.0,
) -> Integrated:
    """Integrate over `span` in `count` steps.

    `field_about` gives the smooth branch of the field that holds at a time. Each cell's `jumps` recur after `repeat`.
    """
    first, last = span

    def step(march: _March) -> _March:
        following = march.whole_steps + 1
        planned = jnp.where(following >= count, last, first + (last - first) * (following / count))
        time = functools.reduce(jnp.minimum, march.next_jumps, planned)
        taken = dopri8.step(field_about((march.time + time) / 2), march.time, time, march.so_far.end, pairs, unroll)
        error = tuple(so_far + abs(new) for so_far, new in zip(march.so_far.error, taken.error, strict=True))
        return _March(
            time,
            jnp.where(time < planned, march.whole_steps, following) if jumps else following,
            tuple(jnp.where(time < jump, jump, jump + repeat) for jump in march.next_jumps),
            Integrated(taken.end, error),
        )

    def unfinished(march: _March) -> Array:
        # A cell that has arrived takes steps of no length while it waits for the others.
        return (march.time < last).any() if jumps else march.whole_steps < count

    none = jnp.zeros(jumps[0].shape if jumps else ())
    first_jumps = tuple(jump + repeat * jnp.ceil((first - jump) / repeat) for jump in jumps)
    time = first + none + jnp.zeros_like(last, float)
    march = _March(time, none, first_jumps, Integrated(start, tuple(map(jnp.zeros_like, start))))
    return jax.lax.while_loop(unfinished, step, march).so_far
