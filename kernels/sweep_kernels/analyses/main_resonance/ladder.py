"""Choosing the resolution: solve on finer and finer tori until two in a row agree."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.torus import Torus
from .oscillators import Averaged, Full, Oscillator, Published
from .steering import State

Levels = Sequence[tuple[int, int]]


class Rung(NamedTuple):
    state: State
    values: Array  # what must agree, each scaled to the unit of `error`
    error: Array
    extra: Any = None


def oscillators(method: str, levels: Levels) -> list[Oscillator]:
    """The first needs no field, and gives the others their first guess."""
    if method == "full":
        return [Averaged(), *(Full(Torus(*level)) for level in levels)]
    return [Averaged() if method == "averaged" else Published()]


def select(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _on(oscillator: Oscillator, rung: Rung) -> Rung:
    return rung._replace(state=rung.state._replace(field=oscillator.torus.padded(rung.state.field)))


def climb(
    ladder: Sequence[Oscillator],
    solve: Callable[[Oscillator, Rung, Array], Rung],
    first: Rung,
    allowed: Any,
    wanted: Array,
) -> Rung:
    """From `first`, solved with `ladder[0]`, to the answer on the last torus. Its error is infinite without one.

    The error is the change from the torus before, and so overstates that of the finer answer returned.
    """
    if len(ladder) == 1:
        return first
    best, previous, done = first, first._replace(error=jnp.asarray(jnp.inf)), jnp.asarray(False)
    answer_error, failures = jnp.asarray(jnp.inf), jnp.asarray(0)
    for oscillator in ladder[1:]:
        best = _on(oscillator, best)
        active = wanted & ~done & (failures < 2)
        found = solve(oscillator, best, active)
        solved = active & jnp.isfinite(found.error)
        error = jnp.max(abs(found.values - previous.values)) + found.error + previous.error
        done |= solved & (error <= allowed)
        answer_error = jnp.where(solved & done, error, answer_error)
        best, failures = select(solved, found, best), jnp.where(solved, 0, failures + 1)
        previous = found._replace(error=jnp.where(solved, found.error, jnp.inf))
    return best._replace(error=answer_error)
