"""The motion of the hysteresis experiment: the force's frequency changes slowly, and the amplitude is recorded."""

import jax
import jax.numpy as jnp
from jax import Array

from ...compiler import progress
from ...motion import measures
from ...motion.arcs import Arcs, Gates
from ...numerics.dopri8 import State
from ...numerics.trig import TAU, sincos, wrap
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from .kernels import RampKernel, RampSettings, RampStart, Samples


def follow(kernel: RampKernel, p: Parameters, start: RampStart, settings: RampSettings) -> Samples:
    span = TAU * settings.orbits  # whole orbits, so that every sample starts at perigee
    frequencies = settings.frequencies if start.frequencies is None else start.frequencies
    accuracy, arcs = kernel.sine_accuracy, Arcs(kernel.model, p)

    def sample(carry: tuple[Array, Array], ends: Array) -> tuple[tuple[Array, Array], Samples]:
        count, state = carry
        (pitch, rate, first_phase), (first_nu, last_nu) = state, ends
        chirp = (last_nu - first_nu) / (2 * span)

        def force_phase(v: Array) -> Array:
            return first_phase + v * (first_nu + chirp * v)

        def acceleration(gates: Gates, v: Array, now: State) -> tuple[Array, ...]:
            sine, cosine = sincos(force_phase(v), accuracy)
            phase = OrbitPhase(v, *sincos(v, accuracy), sine, gates)
            (torque,), inertia = kernel.model.equation(phase, now.q[:1], now.rates[:1], p, accuracy)
            # The two extra components integrate ψ against the force's sine and cosine.
            weighted = now.q[0] * measures.window(v, jnp.zeros_like(span), span)
            return torque / inertia, weighted * sine, weighted * cosine

        zero = jnp.zeros_like(pitch)
        initial = State((pitch, zero, zero), (rate, zero, zero))
        steps = settings.orbits * settings.steps
        end, error = arcs.integrate(acceleration, (0.0, span), steps, initial, kernel.unroll)
        rate, sine_sum, cosine_sum = end.rates
        per_orbit = jnp.maximum(error.q[0], measures.rate_weight(1 + p["e"], p["e"]) * error.rates[0]) / settings.orbits
        progress.report((count + 1) / len(frequencies))
        following = jnp.stack([end.q[0], rate, wrap(force_phase(span))])
        return (count + 1, following), Samples(state, 4 * jnp.hypot(sine_sum, cosine_sum), per_orbit)

    return jax.lax.scan(sample, (jnp.zeros(()), start.state), frequencies)[1]
