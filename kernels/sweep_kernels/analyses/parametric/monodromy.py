"""The stability of a motion of period 4π."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernel import Kernel, Tuning
from ...numerics.dopri8 import State
from ...numerics.equal_steps import integrate
from ...numerics.trig import TAU
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import NumericArray
from .galerkin import MODEL

STEPS = 160


class AtPerigee(NamedTuple):
    """The pitch and its rate at v = 0."""

    psi: NumericArray
    rate: NumericArray


def trace_over_two_orbits(p: Parameters, start: AtPerigee, broadcast: None) -> NumericArray:
    """Find the trace of the damped motion's monodromy matrix."""
    damped = p.replace(gamma=-abs(p["gamma"]))

    def acceleration(v: Array, rows: State) -> Array:
        """Return the acceleration of the motion in the first row, and of its variations in the other two."""

        def of_pitch(psi: Array, rate: Array) -> Array:
            return MODEL.equation(OrbitPhase.at(v), [psi], [rate], damped).accelerations[0]

        value, linear = jax.linearize(of_pitch, rows.q[0], rows.rates[0])
        return jnp.stack([value, *map(linear, rows.q[1:], rows.rates[1:])])

    one, zero = jnp.ones_like(start.psi), jnp.zeros_like(start.psi)
    rows = State(jnp.stack([start.psi, one, zero]), jnp.stack([start.rate, zero, one]))
    end = integrate(acceleration, 0.0, 2 * TAU, STEPS, rows).end
    return end.q[1] + end.rates[2]


TRACE = Kernel(functools.partial(trace_over_two_orbits), MODEL.inputs, Tuning(64, vectors=1, compile_quickly=True))
