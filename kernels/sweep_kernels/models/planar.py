"""Pitch in the orbital plane: k ψ'' = torque."""

from jax import Array

from ..numerics.trig import EXACT, sincos
from . import forces
from .base import Clock, Parameters


def balance(clock: Clock, psi: Array, rate: Array, p: Parameters, accuracy: float = EXACT) -> tuple[Array, Array]:
    """The torque and the inertia k."""
    sine, cosine = sincos(psi, accuracy)
    stretch, _ = forces.gravity(clock, p)
    climb = p["e"] * (2 * clock.sin)
    torque = (climb + p["gamma"]) * rate + (climb + forces.drive(clock, p)) - stretch * (sine * cosine)
    if (uniform := forces.uniform(clock, p)) is not None:
        torque += uniform[1] * cosine - uniform[0] * sine
    return torque, forces.closeness(clock, p)


def tension(clock: Clock, psi: Array, rate: Array, p: Parameters, accuracy: float = EXACT) -> Array:
    sine, cosine = sincos(psi, accuracy)
    stretch, squeeze = forces.gravity(clock, p)
    k = forces.closeness(clock, p)
    pull = k * (rate + 1) ** 2 + stretch * (cosine * cosine) - squeeze
    if (uniform := forces.uniform(clock, p)) is not None:
        pull += uniform[0] * cosine + uniform[1] * sine
    return k**3 * pull
