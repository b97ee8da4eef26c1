"""Definitions that both integrators share."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.trig import TAU, added, sincos
from ..physics.models.base import Model
from ..records import Numbers, Values

OBSERVED = 1e-6  # accuracy of the sines in extrema and amplitudes, which do not feed back into the motion
_DIRECTION = {"psi": (0.6, 0.8), "phi": (0.5, -0.3)}  # any will do that is special for no model


def initial_tangent(model: Model, p: Values) -> dict[str, Array]:
    """The unit displacement of the start whose growth gives the Lyapunov exponent, by the start's parameters."""
    one = jnp.ones_like(p["psi0"])
    size = math.hypot(*(part for name in model.coordinates for part in _DIRECTION[name]))
    tangent: dict[str, Array] = {}
    for name in model.coordinates:
        angle, rate = _DIRECTION[name]
        tangent |= {f"{name}0": angle / size / model.natural_frequency(p) * one, f"d{name}0": rate / size * one}
    return tangent


def rate_weight(k: Numbers, e: Numbers) -> Array:
    """An error in the rate near perigee grows by this much as the orbit's own angular rate falls."""
    axis_ratio_squared = 1 - e**2
    return jnp.maximum(1, k * k / (axis_ratio_squared * jnp.sqrt(axis_ratio_squared)))


def window(v: Array, start: Array, end: Array, offsets: Array | None = None) -> Array:
    """Hann's window, of unit integral. It keeps other frequencies out of the amplitude at ν.

    It is taken at v + `offsets`, if there are any. Their sines are then found only once for a whole loop.
    """
    density = 1 / (end - start)
    phase = sincos(TAU * density * (v - start), OBSERVED)
    if offsets is not None:
        v, phase = v + offsets, added(phase, sincos(TAU * density * offsets, OBSERVED))
    return jnp.where(v > start, (1 - phase[1]) * density, 0)


def larger(a: Array, b: Array | float) -> Array:
    """One instruction, where `maximum` takes three to keep a NaN. A NaN in the motion shows in its final state."""
    return jnp.where(a > b, a, b)


def smaller(a: Array, b: Array | float) -> Array:
    return jnp.where(a < b, a, b)


def log(size: Array) -> Array:
    """Single precision is ample for a Lyapunov exponent, and its logarithm costs a third as much."""
    return jnp.log(size.astype(jnp.float32)).astype(size.dtype)


def error_decay(span: Numbers) -> Numbers:
    """Errors are summed with a memory of one orbit, so that the sum is an error per orbit."""
    return 1 / (1 + span / TAU)


class PerOrbit(NamedTuple):
    """A sum over the last orbit or so, and the greatest that it has been. A NaN stays, since the sum keeps it."""

    recent: Array
    worst: Array

    def plus(self, amount: Array, span: Array) -> "PerOrbit":
        recent = error_decay(span) * (self.recent + amount)
        return PerOrbit(recent, larger(self.worst, recent))
