"""The dynamic stiffness R(a, ν) by each method. Friction is taken to damp: the other sign is the time reverse.

A field holds the periodic part of the solution and its first derivatives a ∂/∂a and a² ∂²/∂a²; `relax`
improves it once, and returns R with the same derivatives of a R.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models import planar
from ..models.base import Clock, Parameters
from ..numerics.bessel import reduced_bessel
from ..numerics.fusion import store
from ..numerics.torus import Torus, angles, least, times_i

PUBLISHED_OMEGA = 3**0.5


def stiffness(p: Parameters) -> Array:
    """ω², of a small swing on a circular orbit."""
    return p["n2"] + 5 * p["A"] - p["B"]


def softening(p: Parameters) -> Array:
    """−∂(ω_e²)/∂(a²) at a = 0."""
    return (p["n2"] + 5 * p["A"]) / 8 - p["B"] / 32


def effective_stiffness(a: Any, p: Parameters) -> Array:
    """ω_e²(a), from first-order averaging."""
    return 2 * (p["n2"] + 5 * p["A"]) * reduced_bessel(1, a) - 2 * p["B"] * reduced_bessel(1, a / 2)


def _jets(function: Callable[..., Array], jets: Array) -> Array:
    """The function along a curve, and as many of its derivatives as the curve has."""

    def first(value: Array, slope: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (value,), (slope,))

    if len(jets) == 2:
        return jnp.stack(store(first(*jets)))
    (value, slope), (_, curvature) = jax.jvp(first, (jets[0], jets[1]), (jets[1], jets[2]))
    return jnp.stack(store([value, slope, curvature]))


def _orbit_clock(points: tuple[int, int]) -> Clock:
    """On the flattened grid, so that loops over it are long enough to vectorise."""
    v = np.tile(angles(points[1]), points[0])
    return Clock(v, np.sin(v), np.cos(v), 0.0)


@dataclass(frozen=True)
class Full:
    """The planar equation on the torus θ1 = v, θ2 = νv.

    The unknown is z = k η, whose equation z'' = pull(z, z') is nearly diagonal in Fourier space. The
    amplitude that is pinned is z's; folds and cusps do not depend on which amplitude labels the curve.
    """

    torus: Torus

    def slope(self, nu: Array) -> Array:
        """−∂R/∂ν, nearly."""
        return 2 * nu

    def _pinned(self, field: Array, a: Any) -> Array:
        pin = np.zeros((len(field), *self.torus.shape))
        pin[:2, 1, 0, self.torus.J] = 1
        free = np.broadcast_to(~pin.any(axis=(0, 2), keepdims=True), pin.shape)
        return store(field.ravel() * free.ravel() + a * pin.ravel()).reshape(field.shape)

    def _with_rate(self, coefficients: Array, nu: Array, points: tuple[int, int] | None = None) -> Array:
        rate = store(times_i(coefficients) * self.torus.frequencies(nu))
        return self.torus.values(jnp.stack([coefficients, rate], axis=-4), points)

    @staticmethod
    def pitch(clock: Clock, z: Array, dz: Array, p: Parameters) -> tuple[Array, Array]:
        distance = 1 / (1 + p["e"] * clock.cos)
        psi = z * (distance / 2)
        return psi, (dz / 2 + p["e"] * clock.sin * psi) * distance

    def relax(self, field: Array, a: Array, nu: Array, p: Parameters) -> tuple[Array, Array]:
        clock, e = _orbit_clock(self.torus.points), p["e"]
        # A linear oscillator is added to both sides and inverted. It changes the convergence, not the
        # solution; its extra friction keeps harmonics near a further resonance from blowing up.
        spring = store(jax.lax.stop_gradient(1.5 * effective_stiffness(a, p) - 0.5 * stiffness(p)))
        friction = jax.lax.stop_gradient(e * e + 0.02 * a * a - p["gamma"])

        def pull(state: Array) -> Array:
            psi, rate = self.pitch(clock, state[0], state[1], p)
            torque = planar.balance(clock, psi, rate, p)[0]
            return 2 * (torque - e * (2 * clock.sin * rate + clock.cos * psi)) + spring * state[0] + friction * state[1]

        pulled = self.torus.coefficients(_jets(pull, self._with_rate(self._pinned(field, a), nu)))
        frequencies = self.torus.frequencies(nu)
        real, imaginary = spring - frequencies**2, friction * frequencies
        real, imaginary = store((real / (real**2 + imaginary**2), imaginary / (real**2 + imaginary**2)))
        field = store(pulled * real - times_i(pulled) * imaginary)
        resonant = pulled[:, 1, 0, self.torus.J] + 1j * pulled[:, 1, 1, self.torus.J]
        force = (spring - nu * nu + 1j * friction * nu) * a * (np.arange(len(field)) < 2) - resonant
        return self._pinned(field, 0.0), force

    def series(self, field: Array, a: Array) -> Array:
        return self._pinned(field, a)[0]

    def harmonic(self, field: Array, a: Array, p: Parameters) -> Array:
        """The complex amplitude of η at ν. The Fourier coefficients of 1/k are a geometric sequence."""
        root = jnp.sqrt(1 - p["e"] ** 2)
        ratio = -p["e"] / (1 + root)
        weights = jnp.stack([ratio ** abs(j) for j in range(-self.torus.J, self.torus.J + 1)]) / root
        real, imaginary = self.series(field, a)[1] @ weights
        return real + 1j * imaginary

    def extremes(self, field: Array, a: Array, nu: Array, p: Parameters) -> tuple[Array, Array]:
        """The largest |ψ| and the least tension."""
        points = (32, 24 if self.torus.J else 1)
        clock = _orbit_clock(points)
        z, dz = self._with_rate(self.series(field, a), nu, points)
        psi, rate = self.pitch(clock, z, dz, p)
        return -least(store(-abs(psi)).reshape(points)), least(
            store(planar.tension(clock, psi, rate, p)).reshape(points)
        )


@dataclass(frozen=True)
class Averaged:
    """η = a cos θ2, whatever the eccentricity."""

    torus = Torus(0, 1)

    def slope(self, nu: Array) -> Array:
        return 2 * nu

    def dynamic_stiffness(self, a: Array, nu: Array, p: Parameters) -> Array:
        return effective_stiffness(a, p) - nu * nu - 1j * p["gamma"] * nu

    def relax(self, field: Array, a: Array, nu: Array, p: Parameters) -> tuple[Array, Array]:
        return field * 0, _jets(lambda a: a * self.dynamic_stiffness(a, nu, p), jnp.stack([a, a, 0 * a][: len(field)]))

    def harmonic(self, field: Array, a: Array, p: Parameters) -> Array:
        return a + 0j

    def extremes(self, field: Array, a: Array, nu: Array, p: Parameters) -> tuple[Array, Array]:
        return Full(self.torus).extremes(field, a, nu, p.but(e=0.0))


@dataclass(frozen=True)
class Published(Averaged):
    """The curve (4.12) of Narayan and Pandey (2011), with L as they print it."""

    def slope(self, nu: Array) -> Array:
        return 2 * PUBLISHED_OMEGA + 0 * nu

    def dynamic_stiffness(self, a: Array, nu: Array, p: Parameters) -> Array:
        A, B = p["A"], p["B"]
        lean = 1 / 8 + B / 128 + 5 * A / 8 + (B / 32 + B * B / 512 + 5 * A / 16) / PUBLISHED_OMEGA**2
        return 2 * PUBLISHED_OMEGA * (PUBLISHED_OMEGA - nu - lean * a * a) - 1j * p["gamma"]


Oscillator = Full | Averaged
