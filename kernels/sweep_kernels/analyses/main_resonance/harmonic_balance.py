"""The dynamic stiffness R(a, ν) of the full equation, by harmonic balance on the torus θ1 = v, θ2 = νv.

Friction is taken to damp: the other sign is the time reverse. `coefficients` are those of the solution's Fourier
series, and of its first derivatives a ∂/∂a and a² ∂²/∂a², without the pinned harmonic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.torus import Torus, angles, least, times_i
from ...numerics.xla import materialize
from ...physics.linear_theory import effective_stiffness, stiffness
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import Numbers
from .kernels import UNFORCED


class Balanced(NamedTuple):
    coefficients: Array  # improved once
    force: Array  # a R, with the same derivatives


class Extremes(NamedTuple):
    swing: Array  # the largest |ψ|
    tension: Array  # the least


def along_curve(function: Callable[[Array], Array], curve: Array) -> Array:
    """The function and its first derivatives, as many as the curve has in its rows."""

    def first(value: Array, slope: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (value,), (slope,))

    if len(curve) == 2:
        return jnp.stack(materialize(first(*curve)))
    (value, slope), (_, curvature) = jax.jvp(first, (curve[0], curve[1]), (curve[1], curve[2]))
    return jnp.stack(materialize([value, slope, curvature]))


def _orbit_phases(points: tuple[int, int]) -> OrbitPhase:
    """On the flattened grid, so that loops over it are long enough to vectorise."""
    v = np.tile(angles(points[1]), points[0])
    return OrbitPhase(v, np.sin(v), np.cos(v))


def pitch_and_rate(phase: OrbitPhase, z: Array, dz: Array, p: Parameters) -> tuple[Array, Array]:
    distance = 1 / phase.k(p)
    psi = z * (distance / 2)
    return psi, (dz / 2 + p["e"] * phase.sin * psi) * distance


@dataclass(frozen=True)
class HarmonicBalance:
    """The unknown is z = k η, whose equation z'' = g(z, z') is nearly diagonal in Fourier space.

    The amplitude that is pinned is z's; folds and cusps do not depend on which amplitude labels the curve.
    """

    torus: Torus

    def slope(self, nu: Array) -> Array:
        """−∂R/∂ν, nearly."""
        return 2 * nu

    def _pinned(self, coefficients: Array, a: Numbers) -> Array:
        pin = np.zeros((len(coefficients), *self.torus.shape))
        pin[:2, 1, 0, self.torus.J] = 1
        free = np.broadcast_to(~pin.any(axis=(0, 2), keepdims=True), pin.shape)
        return materialize(coefficients.ravel() * free.ravel() + a * pin.ravel()).reshape(coefficients.shape)

    def _with_rate(self, series: Array, nu: Array, points: tuple[int, int] | None = None) -> Array:
        rate = materialize(times_i(series) * self.torus.frequencies(nu))
        return self.torus.values(jnp.stack([series, rate], axis=-4), points)

    def fixed_point_step(self, coefficients: Array, a: Array, nu: Array, p: Parameters) -> Balanced:
        phase, e = _orbit_phases(self.torus.points), p["e"]
        # A linear oscillator is added to both sides and inverted. It changes the convergence, not the
        # solution; its extra friction keeps harmonics near a further resonance from blowing up.
        spring = materialize(jax.lax.stop_gradient(1.5 * effective_stiffness(a, p) - 0.5 * stiffness(p)))
        friction = jax.lax.stop_gradient(e * e + 0.02 * a * a - p["gamma"])

        def right_side(state: Array) -> Array:
            z, dz = state
            psi, rate = pitch_and_rate(phase, z, dz, p)
            (torque,) = UNFORCED.equation(phase, [psi], [rate], p).torques
            return 2 * (torque - e * (2 * phase.sin * rate + phase.cos * psi)) + spring * z + friction * dz

        right = self.torus.coefficients(along_curve(right_side, self._with_rate(self._pinned(coefficients, a), nu)))
        frequencies = self.torus.frequencies(nu)
        real, imaginary = spring - frequencies**2, friction * frequencies
        real, imaginary = materialize((real / (real**2 + imaginary**2), imaginary / (real**2 + imaginary**2)))
        improved = materialize(right * real - times_i(right) * imaginary)
        resonant = right[:, 1, 0, self.torus.J] + 1j * right[:, 1, 1, self.torus.J]
        force = (spring - nu * nu + 1j * friction * nu) * a * (np.arange(len(improved)) < 2) - resonant
        return Balanced(self._pinned(improved, 0.0), force)

    def series(self, coefficients: Array, a: Array) -> Array:
        """Of z itself."""
        return self._pinned(coefficients, a)[0]

    def harmonic(self, coefficients: Array, a: Array, p: Parameters) -> Array:
        """The complex amplitude of η at ν. The Fourier coefficients of 1/k are a geometric sequence."""
        root = jnp.sqrt(1 - p["e"] ** 2)
        ratio = -p["e"] / (1 + root)
        weights = jnp.stack([ratio ** abs(j) for j in range(-self.torus.J, self.torus.J + 1)]) / root
        real, imaginary = self.series(coefficients, a)[1] @ weights
        return real + 1j * imaginary

    def extremes(self, coefficients: Array, a: Array, nu: Array, p: Parameters) -> Extremes:
        points = (32, 24 if self.torus.J else 1)
        phase = _orbit_phases(points)
        z, dz = self._with_rate(self.series(coefficients, a), nu, points)
        psi, rate = pitch_and_rate(phase, z, dz, p)
        swing, tension = materialize((abs(psi), UNFORCED.tension(phase, [psi], [rate], p)))
        return Extremes(-least(-swing.reshape(points)), least(tension.reshape(points)))
