"""The dynamic stiffness by first-order averaging, and as the paper prints it. Both stand in for `HarmonicBalance`."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ...numerics.torus import Torus
from ...physics.linear_theory import effective_stiffness
from ...physics.values import Parameters
from .harmonic_balance import Balanced, Extremes, HarmonicBalance, along_curve

PUBLISHED_OMEGA = 3**0.5


@dataclass(frozen=True)
class Averaging:
    """η = a cos θ2, whatever the eccentricity."""

    torus = Torus(0, 1)

    def slope(self, nu: Array) -> Array:
        return 2 * nu

    def dynamic_stiffness(self, a: Array, nu: Array, p: Parameters) -> Array:
        return effective_stiffness(a, p) - nu * nu - 1j * p["gamma"] * nu

    def fixed_point_step(self, coefficients: Array, a: Array, nu: Array, p: Parameters) -> Balanced:
        curve = jnp.stack([a, a, jnp.zeros_like(a)][: len(coefficients)])
        return Balanced(coefficients * 0, along_curve(lambda a: a * self.dynamic_stiffness(a, nu, p), curve))

    def harmonic(self, coefficients: Array, a: Array, p: Parameters) -> Array:
        return a + 0j

    def extremes(self, coefficients: Array, a: Array, nu: Array, p: Parameters) -> Extremes:
        return HarmonicBalance(self.torus).extremes(coefficients, a, nu, p.replace(e=0.0))


@dataclass(frozen=True)
class PublishedCurve(Averaging):
    """The curve (4.12) of Narayan and Pandey (2011), with L as they print it."""

    def slope(self, nu: Array) -> Array:
        return jnp.full_like(nu, 2 * PUBLISHED_OMEGA)

    def dynamic_stiffness(self, a: Array, nu: Array, p: Parameters) -> Array:
        A, B = p["A"], p["B"]
        lean = 1 / 8 + B / 128 + 5 * A / 8 + (B / 32 + B * B / 512 + 5 * A / 16) / PUBLISHED_OMEGA**2
        return 2 * PUBLISHED_OMEGA * (PUBLISHED_OMEGA - nu - lean * a * a) - 1j * p["gamma"]


def printed_threshold(p: Parameters) -> Array:
    friction = jnp.where(p["gamma"] == 0, 1, abs(p["gamma"]))
    return jnp.where(p["gamma"] == 0, 0, jnp.sqrt(friction**1.5 / (2**0.5 * PUBLISHED_OMEGA**2)))


Approximation = HarmonicBalance | Averaging
