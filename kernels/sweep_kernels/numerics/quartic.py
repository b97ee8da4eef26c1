"""Extrema and roots between samples, from the quartic through five equally spaced ones at t = −2 … 2."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from .polynomials import horner


def fit(samples: Sequence[Array]) -> tuple[Array, ...]:
    """Return the quartic's coefficients in t, lowest power first."""
    far_left, left, middle, right, far_right = samples
    odd, far_odd = right - left, far_right - far_left
    even, far_even = right + left - 2 * middle, far_right + far_left - 2 * middle
    cubic, quartic = (far_odd - 2 * odd) * (1 / 12), (far_even - 4 * even) * (1 / 24)
    return middle, 0.5 * odd - cubic, 0.5 * even - quartic, cubic, quartic


def _clip(t: Array, low: float, high: float) -> Array:
    # Comparisons, unlike min and max, send the NaN of a flat curve to an end of the interval.
    t = jnp.where(t > low, t, low)
    return jnp.where(t < high, t, high)


def _newton(quartic: Sequence[Array], t: Array, centre: float) -> Array:
    _, c1, c2, c3, c4 = quartic
    slope = c1 + t * (2 * c2 + t * (3 * c3 + t * 4 * c4))
    return _clip(t - slope / (2 * c2 + t * (6 * c3 + t * 12 * c4)), centre - 1, centre + 1)


def vertex(quartic: Sequence[Array]) -> Array:
    """Find where the slope vanishes in [−1, 1], or else an end of that interval."""
    _, c1, c2, c3, c4 = quartic
    t = _clip(-0.5 * c1 / c2, -1, 1)  # the parabola's, which then gives the curvature that the higher terms add
    return _clip(-0.5 * c1 / (c2 + t * (1.5 * c3 + t * (2 * c4))), -1, 1)


def vertex_near(quartic: Sequence[Array], centre: float) -> Array:
    """Find where the slope vanishes within 1 of `centre`, by Newton's method."""
    return _newton(quartic, _newton(quartic, jnp.full_like(quartic[0], centre), centre), centre)


def extremes(samples: Sequence[Array]) -> tuple[Array, Array]:
    """Find the least and the greatest value over the whole span."""
    quartic = fit(samples)
    values = [*samples, *(horner(quartic, vertex_near(quartic, centre)) for centre in (-1, 1))]
    return functools.reduce(jnp.minimum, values), functools.reduce(jnp.maximum, values)
