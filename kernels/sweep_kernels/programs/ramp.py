"""The hysteresis experiment: raise the force's frequency slowly, lower it again, and record the amplitude."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..models import planar
from ..models.base import Clock, Parameters
from ..numerics.stepping import integrate
from ..numerics.trig import TAU, sincos, wrap
from . import measures


def _follow(
    p: Parameters, shared: dict[str, Array], state: Array, frequencies: Array
) -> tuple[Array, dict[str, Array]]:
    """Through one sample for each pair of `frequencies`. A state is ψ, ψ' and the force's phase."""
    span = TAU * shared["orbits"]  # whole orbits, so that every sample starts at perigee

    def sample(state: Array, ends: Array) -> tuple[Array, dict[str, Array]]:
        def phase(v: Array) -> Array:
            return state[2] + v * (ends[0] + (ends[1] - ends[0]) * v / (2 * span))

        def acceleration(v: Array, q: Any, u: Any) -> Any:
            # The two extra components integrate ψ against the force's sine and cosine.
            sine, cosine = sincos(phase(v))
            weighted = q[0] * measures.window(v, 0 * span, span)
            return (
                jnp.divide(*planar.balance(Clock(v, *sincos(v), sine), q[0], u[0], p)),
                weighted * sine,
                weighted * cosine,
            )

        zero = jnp.zeros_like(state[0])
        start = (state[0], zero, zero), (state[1], zero, zero)
        (q, u), error = integrate(acceleration, 0.0, span, shared["orbits"] * shared["steps"], start)
        per_orbit = jnp.maximum(error[0][0], measures.rate_weight(1 + p["e"], p) * error[1][0]) / shared["orbits"]
        found = {"state": state, "amplitude": 4 * jnp.hypot(u[1], u[2]), "error": per_orbit}
        return jnp.stack([q[0], u[0], wrap(phase(span))]), found

    return jax.lax.scan(sample, state, frequencies)


def _steepest(curve: Array) -> Array:
    """Where a curve rises fastest with ν, in samples from the low end of the ramp."""
    slopes = jnp.diff(curve, axis=0)
    index = jnp.clip(jnp.argmax(slopes, axis=0), 1, len(slopes) - 2)
    before, peak, after = (jnp.take_along_axis(slopes, index[None] + shift, 0)[0] for shift in (-1, 0, 1))
    return index + 1 + jnp.clip(jnp.nan_to_num((before - after) / (2 * (before + after - 2 * peak))), -0.5, 0.5)


def ramp(p: Parameters, shared: dict[str, Array], *, samples: int, settling: int) -> dict[str, Array]:
    """`settling` is the number of samples for which the frequency is held before each ramp, and in the final test."""
    edges = jnp.linspace(shared["nu_min"], shared["nu_max"], samples + 1)
    path = jnp.concatenate([jnp.full(settling, edges[0]), edges, jnp.full(settling - 1, edges[-1]), edges[::-1]])
    _, seen = _follow(p, shared, jnp.zeros((3, len(p["e"]))), jnp.stack([path[:-1], path[1:]], axis=1))
    rising, falling = slice(settling, settling + samples), slice(None, -samples - 1, -1)
    up, down = seen["amplitude"][rising], seen["amplitude"][falling]

    # A ramp always lags, so the two curves always differ. Only if they stay apart when the frequency is
    # held, midway between the jumps, do two motions really coexist.
    closed = abs(up[0] - down[0]) < 0.02 * down.max(axis=0)
    jump_up, jump_down = _steepest(up), jnp.where(closed, _steepest(down), 0)
    middle = jnp.clip(jnp.round((jump_up + jump_down) / 2).astype(int), 1, samples - 1)
    states = [
        jnp.take_along_axis(seen["state"][part], (middle - lag)[None, None], 0)[0]
        for part, lag in ((rising, 0), (falling, 1))
    ]
    _, held = _follow(p, shared, jnp.stack(states, axis=1), jnp.broadcast_to(edges[middle], (settling, 2, len(middle))))
    gaps = abs(held["amplitude"][:, 0] - held["amplitude"][:, 1])
    bistable = (gaps[-1] > 0.02 * down.max(axis=0)) & (gaps[-1] > 0.9 * gaps[settling // 2])
    step = edges[1] - edges[0]
    return {
        "amplitude_up": up,
        "amplitude_down": down,
        "bistable": bistable,
        "nu_jump_up": jnp.where(bistable, edges[0] + step * jump_up, jnp.nan),
        "nu_jump_down": jnp.where(bistable & closed, edges[0] + step * jump_down, jnp.nan),
        "error_estimate": jnp.maximum(seen["error"].max(axis=0), held["error"].max(axis=(0, 1))),
        "swing": jnp.maximum(abs(seen["state"][:, 0]).max(axis=0), seen["amplitude"].max(axis=0) / 2),
    }
