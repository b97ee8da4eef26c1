"""Equations (2.6) and (2.7) of Narayan and Pandey (2011) as printed, with friction and the periodic force.

Each is the planar model with the terms that the paper prints differently put in their place.
"""

from jax import Array

from ..numerics.trig import EXACT, sincos
from . import forces, planar
from .base import Clock, Parameters


def balance(clock: Clock, psi: Array, rate: Array, p: Parameters, accuracy: float = EXACT) -> tuple[Array, Array]:
    """The magnetic term has −B sin v cos ψ where +B e sin v cos ψ belongs."""
    torque, k = planar.balance(clock, psi, rate, p, accuracy)
    if "B" in p:
        torque -= p["B"] * (1 + p["e"]) * clock.sin * sincos(psi, accuracy)[1]
    return torque, k


def tension(clock: Clock, psi: Array, rate: Array, p: Parameters, accuracy: float = EXACT) -> Array:
    """Oblateness has the factor −A k³ where +A k⁵ belongs."""
    pull = planar.tension(clock, psi, rate, p, accuracy)
    if "A" in p:
        k = forces.closeness(clock, p)
        pull -= p["A"] * k**3 * (1 + k * k) * (5 * sincos(psi, accuracy)[1] ** 2 - 1)
    return pull
