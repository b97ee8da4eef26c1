"""Locating the first zero of an event function by retaking the step that crossed it.

diffrax's own events end a solve, and miss two crossings in one step. Ours must go on in another mode, cell by cell.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from . import quartic
from .polynomials import horner


def step_to_event(samples: Sequence[Array], span: Array, resolution: Array) -> Array:
    """Return the length at which to retake a step, or infinity if it may stand.

    `samples` are five equally spaced values over the step. A step stands when the function stays
    positive, or first turns negative within `resolution` of its end. The interpolant only proposes
    lengths, so the event is as accurate as the integrator itself.
    """
    fit = quartic.fit(samples)
    _, c1, c2, c3, c4 = fit
    left, before, after = jnp.ones_like(c1), samples[3], samples[4]
    crossed = after < 0
    for i in (3, 2, 1):
        negative = samples[i] < 0
        left = jnp.where(negative, i - 3, left)
        before, after = jnp.where(negative, samples[i - 1], before), jnp.where(negative, samples[i], after)
        crossed |= negative
    t = left + jnp.clip(jnp.nan_to_num(before / (before - after)), 0, 1)
    for _ in range(3):
        newton = t - horner(fit, t) / horner((c1, 2 * c2, 3 * c3, 4 * c4), t)
        t = jnp.where((newton >= left) & (newton <= left + 1), newton, t)
    root = span * (t + 2) / 4
    located = (samples[4] < 0) & (span - root <= resolution)
    # The floor stops a false root at the very start, where the function may only just be positive.
    length = jnp.where(crossed & ~located, jnp.clip(root + resolution / 2, 0.02 * span, span - resolution / 4), jnp.inf)

    for centre in (1, -1):  # a dip between samples: end the step at its bottom, where it can be seen
        bottom = quartic.vertex_near(fit, centre)
        # The fit is uncertain by a share of its last term, which a shorter step shrinks quickly.
        doubt = 0.5 * abs(c4) * jnp.minimum(2 - abs(bottom), 1)
        dips = (horner(fit, bottom) < doubt) & jnp.where(crossed, bottom < left, span * (2 - bottom) > 4 * resolution)
        length = jnp.where(dips & (bottom > -2), jnp.minimum(length, span * jnp.maximum((bottom + 2) / 4, 0.1)), length)
    return jnp.where(span <= resolution, jnp.inf, length)
