"""The spatial model in pitch and roll, for the tuned kernel. Arrays hold ψ and φ on their first axis.

These coordinates need no constraint but are singular at φ = ±90°, so a motion that rolls near there
is left to the vector form.
"""

from jax import Array

from ..numerics.fusion import store
from ..numerics.trig import EXACT, sincos
from . import forces, spatial
from .base import Clock, Parameters


def acceleration(
    clock: Clock, angles: Array, rates: Array, p: Parameters, accuracy: float = EXACT
) -> tuple[Array, Array]:
    (sin_psi, sin_phi), (cos_psi, cos_phi) = store(sincos(angles, accuracy))
    x, y, z = forces.uniform(clock, p) or (0.0, 0.0, 0.0)
    x += forces.gravity(clock, p)[0] * cos_phi * cos_psi
    k, climb, spin = forces.closeness(clock, p), 2 * p["e"] * clock.sin, rates[0] + 1
    pitch = (climb * spin + p["gamma"] * rates[0] + forces.drive(clock, p)) * cos_phi + y * cos_psi - x * sin_psi
    roll = (climb + p["gamma"]) * rates[1] + z * cos_phi - (x * cos_psi + y * sin_psi) * sin_phi
    inverse = store(1 / (k * cos_phi))
    return (pitch + 2 * k * spin * rates[1] * sin_phi) * inverse, (roll * inverse - spin * spin * sin_phi) * cos_phi


def tension(clock: Clock, angles: Array, rates: Array, p: Parameters, accuracy: float = EXACT) -> Array:
    return spatial.tension(clock, *spatial.vectors(angles[0], angles[1], rates[0], rates[1], accuracy), p)
