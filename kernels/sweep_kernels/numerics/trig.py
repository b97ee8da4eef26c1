"""Polynomial trigonometry. XLA's own float64 functions are scalar library calls on a CPU."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..records import Real
from .polynomials import arctangent_series, cosine_series, economised, estrin, horner, sine_series

Pair = tuple[Array, Array]  # a sine and a cosine
TAU = 2 * math.pi
EXACT = 1e-15
_PI_HIGH = 3.140625  # few bits, so that its product with a count of half turns is exact
_PI_LOW = 9.676535897932384626e-4


def _by_half_angle(x: Array, accuracy: float) -> Pair:
    """Find the sine and cosine in the fewest operations, from the half angle. It loses the last digits."""
    turns = x * (1 / TAU)
    rest = turns - jnp.round(turns)

    def scaled(series: Callable[[int], float], lowest_power: int) -> Array:
        """Return √2 times the function of the half angle, π `rest`."""
        plain = economised(series, math.pi / 2, accuracy / (6 if lowest_power else 2))  # as the doubling magnifies it
        return horner([math.sqrt(2) * c * math.pi ** (2 * i + lowest_power) for i, c in enumerate(plain)], rest * rest)

    sine = rest * scaled(sine_series, 1)
    return sine * scaled(cosine_series, 0), 1 - sine * sine


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _sincos(x: Array, accuracy: float) -> Pair:
    if accuracy > 100 * jnp.finfo(x.dtype).eps:
        return _by_half_angle(x, accuracy)
    half_turns = jnp.round(x * (1 / math.pi))
    r = (x - half_turns * _PI_HIGH) - half_turns * _PI_LOW
    sign = 1 + 4 * jnp.floor(half_turns * 0.5) - 2 * half_turns
    sine, cosine = (estrin(economised(series, math.pi / 2, accuracy), r * r) for series in (sine_series, cosine_series))
    return sign * r * sine, sign * cosine


_traced_once = jax.jit(_sincos, static_argnums=1)  # a kernel has dozens of sines, and tracing them was half its trace


@_sincos.defjvp
def _sincos_jvp(accuracy: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pair, Pair]:
    sine, cosine = _sincos(primals[0], accuracy)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def sincos(x: Real, accuracy: float = EXACT) -> Pair:
    """Return sin x and cos x, each within about `accuracy` or the rounding of x's type."""
    x = jnp.asarray(x)
    return _traced_once(x, max(accuracy, float(jnp.finfo(x.dtype).eps)))


def small_sincos(x: Array, reach: float) -> Pair:
    """Return sin x and cos x to rounding, for |x| up to `reach`. That needs no reduction, and fewer terms."""
    accuracy = float(jnp.finfo(x.dtype).eps)
    sine, cosine = (horner(economised(series, reach, accuracy), x * x) for series in (sine_series, cosine_series))
    return x * sine, cosine


def added(first: tuple[Real, Real], second: Pair) -> Pair:
    """Return the sine and cosine of a sum, from those of its two angles."""
    return first[0] * second[1] + first[1] * second[0], first[1] * second[1] - first[0] * second[0]


def wrap(angle: Array) -> Array:
    """Return the same angle in [−π, π]."""
    return angle - TAU * jnp.round(angle * (1 / TAU))


def arctan2(y: Array, x: Array, accuracy: float = EXACT) -> Array:
    """Return the angle of the point (x, y)."""
    small, large = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    upper = small > math.tan(math.pi / 8) * large
    t = jnp.where(upper, small - large, small) / jnp.where(upper, small + large, jnp.where(large > 0, large, 1))
    angle = t * horner(economised(arctangent_series, math.tan(math.pi / 8), accuracy), t * t)
    angle = jnp.where(upper, angle + math.pi / 4, angle)
    angle = jnp.where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)
