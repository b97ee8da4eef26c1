"""Adding a short arc of the motion to the tallies, and getting the observables from those."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..physics.models.base import Model
from ..records import Numbers, Values
from . import passages
from .measures import larger, smaller
from .observables import Measured, Observable, Quantity, Tally

Tallies = dict[str, Tally]  # by the quantity's name


def quantities_of(observables: Sequence[Observable]) -> list[Quantity]:
    quantities = list(dict.fromkeys(observable.quantity for observable in observables))
    names = [quantity.name for quantity in quantities]
    if len(set(names)) < len(names):
        raise ValueError(f"two quantities would share a tally, since their names are the same: {sorted(names)}")
    return quantities


class Node(NamedTuple):
    """A sample that counts in the sums."""

    position: int  # among the arc's samples
    weight: Array
    sine: Array  # of νv
    cosine: Array


class Arc(NamedTuple):
    """One quantity at equally spaced times. All but `origin` are counted from that."""

    origin: Numbers
    changes: Sequence[Array]
    low: Array
    high: Array
    v: Numbers = None  # where it begins
    spacing: Numbers = None


def empty(like: Array, coarse: bool = False) -> Tally:
    """`like` has the working precision. Extremes are kept in float64, since a pitch may have many turns."""
    zero = jnp.zeros_like(like)
    wide = jnp.zeros_like(like, jnp.float32 if coarse else jnp.float64)
    return Tally(wide + jnp.inf, wide - jnp.inf, wide, zero, zero, zero)


def initial(quantity: Quantity, model: Model, p: Values, like: Array, samples: int, coarse: bool = False) -> Tally:
    """At the start of a run whose arcs have so many `samples`."""
    tally = empty(like, coarse)
    return tally._replace(passage=passages.unwatched(quantity.limits(model, p), tally.low, samples))


def restarted(tallies: Tallies) -> Tallies:
    """For the next segment."""
    return {
        name: empty(tally.sine_sum, tally.low.dtype == jnp.float32)._replace(
            reference=tally.reference, passage=tally.passage
        )
        for name, tally in tallies.items()
    }


def extended(tally: Tally, arc: Arc, nodes: Sequence[Node], window_is_open: Array) -> Tally:
    """`window_is_open` if an earlier arc already lay in it."""
    wide, dtype = tally.low.dtype, tally.sine_sum.dtype
    reference = jnp.where(window_is_open, tally.reference, arc.origin).astype(wide)
    shift = (arc.origin - reference).astype(dtype)
    weighted = [(arc.changes[node.position] + shift) * node.weight for node in nodes]
    low, high = (arc.origin + arc.low).astype(wide), (arc.origin + arc.high).astype(wide)
    kept = passages.KeptArc(arc.v, arc.spacing, arc.origin, tuple(arc.changes))
    return Tally(
        low=smaller(tally.low, low),
        high=larger(tally.high, high),
        passage=tally.passage and passages.watched(tally.passage, kept, low, high),
        reference=reference,
        plain_sum=tally.plain_sum + sum(weighted),
        cosine_sum=tally.cosine_sum + sum(value * node.cosine for value, node in zip(weighted, nodes, strict=True)),
        sine_sum=tally.sine_sum + sum(value * node.sine for value, node in zip(weighted, nodes, strict=True)),
    )


def observed(
    observables: Sequence[Observable],
    tallies: Mapping[str, Tally],
    ends: dict[str, Array],
    span: Array,
    model: Model,
    p: Values,
) -> dict[str, Array]:
    """Every array has a row for each segment."""
    return {each.name: each.result(Measured(tallies[each.quantity.name], ends, span, model, p)) for each in observables}


def moves(outputs: Mapping[str, Array]) -> Array:
    """Whether the motion ever leaves an exact zero."""
    return (outputs["psi_max"] != 0) | (outputs.get("phi_max", outputs.get("phi_final", 0)) != 0)
