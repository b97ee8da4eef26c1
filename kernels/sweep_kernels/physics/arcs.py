"""Equal steps across forces that turn on and off: each arc between two edges gets steps of its own.

An edge depends on the anomaly alone, so a variation of the state needs no correction there.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.dopri8 import State
from ..numerics.equal_steps import Integrated
from ..numerics.trees import select
from ..numerics.trig import TAU
from ..records import Numbers
from ..spec import Values
from .models.base import Model

Gates = dict[str, Numbers]
Arcs = dict[str, tuple[Numbers, Numbers]]

PAST_THE_EDGE = 1e-11  # in orbits; an arc that starts on an edge must not find that edge again through rounding


def arcs_of(model: Model, p: Values) -> Arcs:
    """Where each such force turns on, and then off."""
    return {force.strength.name: force.arc(p) for force in model.gated_forces}


def integrate_by_arcs(
    integrate_arc: Callable[[Numbers, Numbers, Gates, State], Integrated],
    arcs: Arcs,
    start: Numbers,
    end: Numbers,
    state: State,
) -> Integrated:
    """`integrate_arc(first, last, gates, state)` goes between two anomalies, each of which may differ by cell."""

    def next_edge(v: Array) -> Array:
        edges = [edge for arc in arcs.values() for edge in arc]
        following = [edge + TAU * (jnp.floor((v - edge) / TAU + PAST_THE_EDGE) + 1) for edge in edges]
        return functools.reduce(jnp.minimum, following, end)

    def along_arc(carry: tuple[Array, Integrated]) -> tuple[Array, Integrated]:
        first, before = carry
        last = next_edge(first)
        middle = (first + last) / 2
        gates = {name: jnp.where((middle - on) % TAU < off - on, 1.0, 0.0) for name, (on, off) in arcs.items()}
        after = integrate_arc(first, last, gates, before.end)
        after = after._replace(error=jax.tree.map(jnp.add, before.error, after.error))
        return select(first < end, (last, after), carry)

    first = start + jnp.zeros(jax.tree.leaves(state)[0].shape[-1:])
    initial = first, Integrated(state, jax.tree.map(jnp.zeros_like, state))
    return jax.lax.while_loop(lambda carry: (carry[0] < end).any(), along_arc, initial)[1]
