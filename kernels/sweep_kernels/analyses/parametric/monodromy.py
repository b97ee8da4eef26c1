"""The stability of a motion of period 4π."""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.dopri8 import State
from ...numerics.equal_steps import integrate
from ...numerics.trig import TAU
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from .kernels import MODEL, Start

STEPS = 160


def trace(p: Parameters, start: Start) -> Array:
    damped = p.replace(gamma=-abs(p["gamma"]))

    def acceleration(v: Array, rows: State) -> Array:
        """The first row is the motion, and the other two are variations of it."""

        def of_pitch(psi: Array, rate: Array) -> Array:
            return MODEL.equation(OrbitPhase.at(v), [psi], [rate], damped).accelerations[0]

        value, linear = jax.linearize(of_pitch, rows.q[0], rows.rates[0])
        return jnp.stack([value, *map(linear, rows.q[1:], rows.rates[1:])])

    one, zero = jnp.ones_like(start.psi), jnp.zeros_like(start.psi)
    rows = State(jnp.stack([start.psi, one, zero]), jnp.stack([start.rate, zero, one]))
    end = integrate(acceleration, 0.0, 2 * TAU, STEPS, rows).end
    return end.q[1] + end.rates[2]
