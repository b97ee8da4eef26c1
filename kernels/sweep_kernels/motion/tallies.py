"""Adding a short arc of the motion to the tallies, and getting the observables from those."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..physics.observables import Measured, Observable, Quantity
from ..records import Real, Values
from . import passages
from .measures import larger, smaller


class Tally(NamedTuple):
    """What is kept of one quantity over one segment of the run. The sums are over the window, with Hann's weights."""

    low: Array
    high: Array
    reference: Array  # its value where the window opens, which the sums leave out
    plain_sum: Array
    cosine_sum: Array  # against cos νv
    sine_sum: Array
    passage: passages.Passage | None = None  # since the start of the run


Tallies = dict[str, Tally]  # by the quantity's name


class Segments(NamedTuple):
    """The results of a run's three segments: the time before the window, and the window's two halves."""

    ends: dict[str, Array]  # each variable by name, with the lead unwrapped
    tallies: Tallies
    log_growth: Array  # of the tangent


def quantities_of(observables: Sequence[Observable]) -> list[Quantity]:
    """List the quantities that these observables read, each once."""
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

    origin: Array
    changes: Sequence[Array]
    low: Array
    high: Array
    v: Array  # where it begins
    spacing: Array


def empty(like: Array, coarse: bool = False) -> Tally:
    """Return a tally of nothing. `like` has the working precision, but extremes need float64 after many turns."""
    zero = jnp.zeros_like(like)
    wide = jnp.zeros_like(like, jnp.float32 if coarse else jnp.float64)
    return Tally(wide + jnp.inf, wide - jnp.inf, wide, zero, zero, zero)


def initial(quantity: Quantity, p: Values, like: Array, samples: int, coarse: bool = False) -> Tally:
    """Return the tally at the start of a run whose arcs have so many `samples`."""
    tally = empty(like, coarse)
    limits = quantity.limits(p) if quantity.limits else None
    return tally._replace(passage=passages.unwatched(limits, tally.low, samples))


def restarted(tallies: Tallies) -> Tallies:
    """Empty the tallies for the next segment."""
    fresh = {name: empty(tally.sine_sum, tally.low.dtype == jnp.float32) for name, tally in tallies.items()}
    return {name: fresh[name]._replace(reference=old.reference, passage=old.passage) for name, old in tallies.items()}


def extended(tally: Tally, arc: Arc, nodes: Sequence[Node], window_is_open: Array) -> Tally:
    """Add an arc to a tally. `window_is_open` says whether an earlier arc already lay in the window."""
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


def measured(tally: Tally, ends: Mapping[str, Array], span: Real, p: Values) -> Measured:
    """Sum up a quantity's tally, which has a row for each segment of the run."""

    def first_passage() -> Array:
        assert tally.passage is not None, "a quantity needs `limits` to have a first passage"
        return passages.first(jax.tree.map(lambda rows: rows[-1], tally.passage))

    mean = tally.reference[-1] + tally.plain_sum.sum(axis=0)
    fourier = jnp.hypot(tally.cosine_sum.sum(axis=0), tally.sine_sum.sum(axis=0))
    return Measured(tally.low, tally.high, mean, fourier, first_passage, ends, span, p)


def observed(
    observables: Sequence[Observable], tallies: Tallies, ends: Mapping[str, Array], span: Real, p: Values
) -> dict[str, Array]:
    """Compute each observable's result, by its name. Every array that is given has a row for each segment."""
    of = functools.cache(lambda name: measured(tallies[name], ends, span, p))
    return {each.output.name: each.result(of(each.quantity.name)) for each in observables}
