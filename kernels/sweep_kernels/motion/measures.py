"""Definitions that both integrators share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.states import coordinates, driven, joined
from ..numerics.trees import largest
from ..numerics.trig import TAU, added, sincos
from ..physics.models.base import Model
from ..records import Real, State, Values

OBSERVED = 1e-6  # accuracy of the sines in extrema and amplitudes, which do not feed back into the motion
_DIRECTION = (0.6, 0.8, 0.5, -0.3)  # any will do that is special for no model
# A tolerance is absolute until a rate is twice its scale, or a coordinate a thousand times, and relative from there.
# A coordinate counts for less because it may drift, or lie far from zero, while the motion stays gentle.
RATE_SHARE, COORDINATE_SHARE = 0.5, 1e-3


def initial_tangent(model: Model, p: Values) -> State:
    """Return the unit displacement of the variables whose growth gives the Lyapunov exponent."""
    parts = [*_DIRECTION, *(0.5 * math.sin(i * i) for i in range(4, len(model.variables)))][: len(model.variables)]
    unit = [part / math.hypot(*parts) * jnp.ones_like(p[model.lead.start.name]) for part in parts]
    weighted = [part / model.natural_frequency(p) for part in coordinates(unit, model.pairs)]
    return joined(weighted, driven(unit, model.pairs))


def magnification(model: Model, p: Values, y: Sequence[Real]) -> Real:
    """Return the factor by which the tolerance grows for a large state. Angles and their rates do not count."""
    angles = {variable.name for variable in model.variables if variable.is_angle}
    factor: Real = 1.0
    for index, (variable, value) in enumerate(zip(model.variables, y, strict=False)):
        if not angles & {variable.name, variable.rate_of}:
            is_coordinate = index < 2 * model.pairs and not variable.rate_of
            share = COORDINATE_SHARE if is_coordinate else RATE_SHARE / model.natural_frequency(p)
            factor = larger(jnp.abs(value) * share, factor)
    return factor


def weighed(state: State, pairs: int, weight: Real, rate_weight: Real = 1.0) -> Array:
    """Return the largest size in a state, with one weight on its coordinates and another on the rest."""
    rest = largest(driven(state, pairs)) * rate_weight
    return jnp.maximum(largest(coordinates(state, pairs)) * weight, rest) if pairs else rest


def rate_weight(k: Real, e: Real) -> Array:
    """Return the factor by which an error in the rate near perigee grows, as the orbit's own angular rate falls."""
    axis_ratio_squared = 1 - e**2
    return jnp.maximum(1, k * k / (axis_ratio_squared * jnp.sqrt(axis_ratio_squared)))


def window(v: Array, start: Real, end: Real, offsets: Array | None = None) -> Array:
    """Evaluate Hann's window, which has unit integral. It keeps other frequencies out of the amplitude at ν.

    It is taken at v + `offsets`, if there are any. Their sines are then found only once for a whole loop.
    """
    density = 1 / (end - start)
    phase = sincos(TAU * density * (v - start), OBSERVED)
    if offsets is not None:
        v, phase = v + offsets, added(phase, sincos(TAU * density * offsets, OBSERVED))
    return jnp.where(v > start, (1 - phase[1]) * density, 0)


def larger(a: Array, b: Real) -> Array:
    """Return the larger in one instruction, where `maximum` takes three to keep a NaN. The final state shows a NaN."""
    return jnp.where(a > b, a, b)


def smaller(a: Array, b: Real) -> Array:
    return jnp.where(a < b, a, b)


def log(size: Array) -> Array:
    """Take a logarithm in single precision, which is ample for a Lyapunov exponent and costs a third as much."""
    return jnp.log(size.astype(jnp.float32)).astype(size.dtype)


def error_decay(span: Array) -> Array:
    """Return the share of a sum that is kept over `span`. With a memory of one orbit, it is an error per orbit."""
    return 1 / (1 + span / TAU)


class PerOrbit(NamedTuple):
    """A sum over the last orbit or so, and the greatest that it has been. A NaN stays, since the sum keeps it."""

    recent: Array
    worst: Array

    def plus(self, amount: Array, span: Array) -> "PerOrbit":
        recent = error_decay(span) * (self.recent + amount)
        return PerOrbit(recent, larger(self.worst, recent))
