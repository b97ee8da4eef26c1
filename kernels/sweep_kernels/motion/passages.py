"""Where a quantity first leaves its limits. The run only keeps that arc's samples, and the root is found at its end."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import quartic
from ..numerics.polynomials import horner
from ..numerics.trees import select
from ..records import Real

BISECTIONS = 22  # of two samples' spacing, which exhausts float32


class KeptArc(NamedTuple):
    """The samples of a quantity along one short arc."""

    v: Array  # where it begins. A block of fixed steps has one more sample before that
    spacing: Array
    origin: Array
    changes: tuple[Array, ...]  # in float32, which is finer than the interpolation between them


class Passage(NamedTuple):
    """The watch that is kept on a quantity's limits."""

    floor: Array
    ceiling: Array
    has_left: Array
    arc: KeptArc  # the latest, until one leaves the limits


def unwatched(limits: tuple[Real, Real] | None, like: Array, samples: int) -> Passage | None:
    """Return the passage before the first arc, or None with no limits. `like` has the extremes' precision."""
    if limits is None:
        return None
    zero, wide, narrow = (jnp.zeros_like(like, dtype) for dtype in (like.dtype, jnp.float64, jnp.float32))
    floor, ceiling = ((zero + limit).astype(like.dtype) for limit in limits)
    return Passage(floor, ceiling, jnp.zeros_like(like, bool), KeptArc(wide, narrow, zero, (narrow,) * samples))


def watched(passage: Passage, latest: KeptArc, low: Array, high: Array) -> Passage:
    """Note the latest arc, on which the quantity's extremes are `low` and `high`."""
    latest = latest._replace(changes=tuple(latest.changes[: len(passage.arc.changes)]))
    left = passage.has_left
    arc = jax.tree.map(lambda old, new: jnp.where(left, old, jnp.asarray(new, old.dtype)), passage.arc, latest)
    return passage._replace(has_left=passage.has_left | (low < passage.floor) | (high > passage.ceiling), arc=arc)


class _Piece(NamedTuple):
    """Two spacings of a quartic, cut short where it is furthest outside."""

    fit: tuple[Array, ...]
    middle: Array  # the sample at which its argument is 0
    left: Array
    right: Array
    margin: Array  # at `right`


def first(passage: Passage) -> Array:
    """Return the time at which the quantity first left its limits, or NaN if it never did."""
    arc = passage.arc
    floor, ceiling = ((limit - arc.origin).astype(jnp.float32) for limit in (passage.floor, passage.ceiling))
    zero = jnp.zeros_like(floor)

    def margin(fit: tuple[Array, ...], t: Array) -> Array:
        value = horner(fit, t)
        return jnp.minimum(value - floor, ceiling - value)

    def piece(middle: int, centre: int) -> _Piece:
        fit = quartic.fit(arc.changes[middle - 2 : middle + 3])
        left = zero + (centre - 1)
        end = left + 2
        for inner in (quartic.vertex_near(fit, centre), left):
            end = jnp.where(margin(fit, inner) < jnp.maximum(margin(fit, end), 0), inner, end)
        return _Piece(fit, zero + middle, left, end, margin(fit, end))

    # As the extremes are taken: a lone quartic serves throughout, and one of several only in its middle.
    count = len(arc.changes)
    places = [(2, -1), (2, 1)] if count == 5 else [(middle, 0) for middle in range(2, count - 2, 2)]
    chosen = piece(*places[0])
    for place in places[1:]:  # the first that is outside; or the nearest, if rounding hides a graze
        later = piece(*place)
        chosen = select((chosen.margin >= 0) & (later.margin < chosen.margin), later, chosen)

    inside, step = chosen.left, chosen.right - chosen.left
    for _ in range(BISECTIONS):
        step = 0.5 * step
        inside = jnp.where(margin(chosen.fit, inside + step) < 0, inside, inside + step)
    offset = (chosen.middle + inside - (count > 5)) * arc.spacing
    return jnp.where(passage.has_left, arc.v + offset.astype(jnp.float64), math.nan)
