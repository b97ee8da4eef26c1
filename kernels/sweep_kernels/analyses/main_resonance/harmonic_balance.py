"""The dynamic stiffness R(a, ν), by harmonic balance on the torus θ1 = v, θ2 = νv.

The unknown is z = k η, whose equation z'' = N(v, z, z') + force is nearly diagonal in Fourier space. The amplitude that
is pinned is z's; folds and cusps do not depend on which amplitude labels the curve.

Friction is made to damp. Where γ > 0 we solve for the time reverse of the motion, v → −v and ψ → −ψ.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...kernel import Kernel, Result, Tuning
from ...numerics.torus import Torus, opposite
from ...numerics.trees import materialize
from ...numerics.trig import TAU, sincos
from ...physics.forces.base import NO_CABLE
from ...physics.linear_theory import PUBLISHED_OMEGA, effective_stiffness, published_lean, stiffness
from ...physics.models.planar import Planar
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import NumericArray, Real
from ..limits import MIN_DAMPING

SYMBOLIC_AXES = {
    "series": ("rows", "columns"),
    "m": ("rows",),
    "across": ("rows", "rows"),
    "along": ("columns", "columns"),
    "fine_across": ("rows", "phases"),
    "fine_along": ("columns", "anomalies"),
    "by": ("parameters",),
    **dict.fromkeys(("j", "theta1"), ("columns",)),
    "node_weights": ("nodes",),
    **{name: (name,) for name in ("nodes", "slots", "anomalies", "phases")},
}


class Resolution(NamedTuple):
    """What all cells share on one torus."""

    torus: Torus
    highest: float  # harmonic of the force that is kept. Averaging keeps the first alone
    nodes: NumericArray  # of Gauss's rule on [0, 1], for the harmonics of a force that is not smooth
    node_weights: NumericArray
    slots: NumericArray  # as long as Anderson's memory
    max_iterations: int


def damping_of(p: Parameters) -> Array:
    """Return |γ|, but at least `MIN_DAMPING`.

    It keeps the derivative of |γ| throughout, because ν is linear in |γ| down to zero.
    """
    size = jnp.abs(p["gamma"])
    return lax.stop_gradient(jnp.maximum(size, MIN_DAMPING)) + (size - lax.stop_gradient(size))


class Balanced(NamedTuple):
    """The result of one step of the balance."""

    series: Array  # improved once
    force: Array  # a R, with the same derivatives in its rows, and the real and imaginary parts in its columns


class Anomalies(NamedTuple):
    """What the equation needs at some values of θ1."""

    sin: Array
    cos: Array
    sharp_load: Array | None  # its radial and forward parts, cut off at the torus's harmonics


def along_curve(function: Callable[[Array], Array], curve: Array) -> Array:
    """Evaluate a function along a curve, with as many derivatives as the curve has in its rows."""

    def first(value: Array, slope: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (value,), (slope,))

    point, slope, *bend = jnp.unstack(curve)
    if not bend:
        return jnp.stack(first(point, slope))
    (value, slope), (_, curvature) = jax.jvp(first, (point, slope), (slope, *bend))
    return jnp.stack([value, slope, curvature])


def cas(angle: NumericArray) -> Array:
    """Return cos + sin of an angle, which is the wave of a Hartley series."""
    return jnp.add(*sincos(angle))


class HarmonicBalance:
    """The equations of one cell on one torus. `damping`, if given, stands in for |γ|."""

    def __init__(self, model: Planar, p: Parameters, resolution: Resolution, damping: Array | None = None) -> None:
        self.model, self.resolution, self.torus = model, resolution, resolution.torus
        self.direction = jnp.where(p["gamma"] > 0, -1.0, 1.0)  # of time
        self.damping = damping_of(p) if damping is None else damping
        self._smooth = dataclasses.replace(model, forces=tuple(force for force in model.forces if not force.sharp))
        self._sharp_series = self._sharp_harmonics(p) if self._smooth != model else None
        # A torus without harmonics of v has a circular orbit. Only the mean of a sharp force still depends on e.
        e = jnp.where(jnp.asarray(self.torus.j.shape[0]) > 1, p["e"], 0)
        self.p = p.replace(e=e, gamma=-self.direction * self.damping)
        self.grid = self.anomalies(self.torus.theta1, self.torus.along)
        self._pinned = (self.torus.j == 0) & (abs(self.torus.rows) == 1)

    def _sharp_harmonics(self, p: Parameters) -> Array:
        """Find the harmonics of the sharp forces, by quadrature over the arc on which each is on.

        If it were sampled on the torus, a jump would be aliased.
        """
        nodes, series = self.resolution.nodes, jnp.zeros(())
        for force in self.model.forces:
            if force.sharp:
                start, end = force.arc(p)
                v = materialize(start + (end - start) * nodes)
                vector = force.load(OrbitPhase(v, *sincos(v)), NO_CABLE, p).vector
                assert vector is not None
                weighted = materialize(jnp.stack(vector[:2]) * self.resolution.node_weights * ((end - start) / TAU))
                waves = cas(lax.expand_dims(self.direction * self.torus.j, [1]) * v)
                series += (lax.expand_dims(weighted, [1]) * waves).sum(axis=-1)
        return materialize(series)

    def anomalies(self, theta1: NumericArray, waves: NumericArray) -> Anomalies:
        """Tabulate the orbit at these θ1. `waves` has cas(j θ1), with j on its first axis."""
        sharp_load = None if self._sharp_series is None else jnp.tensordot(self._sharp_series, waves, 1)
        return Anomalies(*materialize(sincos(theta1)), sharp_load)

    def true_phase(self, at: Anomalies) -> OrbitPhase:
        """Return the orbit's phase in true time, which runs backward where γ > 0."""
        return OrbitPhase(None, self.direction * at.sin, at.cos)  # type: ignore[arg-type]  # no force may read v here

    def pitch_and_rate(self, at: Anomalies, z: Array, dz: Array) -> tuple[Array, Array]:
        """Convert z and z' to ψ and ψ'."""
        distance = materialize(1 / (1 + self.p["e"] * at.cos))
        psi = z * (distance / 2)
        return psi, (dz / 2 + self.p["e"] * at.sin * psi) * distance

    def torque(self, at: Anomalies, psi: Array, rate: Array) -> Array:
        """Return k ψ'' for this pitch and rate."""
        q, rates = [self.direction * psi], [rate]
        (torque,) = self._smooth.equation(self.true_phase(at), q, rates, self.p).torques
        if at.sharp_load is not None:
            (radial, forward), cable = jnp.unstack(at.sharp_load), self._smooth.cable(q, rates)
            torque += forward * cable.cos - radial * cable.sin
        return self.direction * torque

    def roll_slopes(self, at: Anomalies, psi: Array, rate: Array) -> tuple[Real, Real]:
        """Return the slopes of k φ'' with a small roll and with its rate."""
        q, rates = [self.direction * psi], [rate]
        by_roll, by_rate = self._smooth.roll_slopes(self.true_phase(at), q, rates, self.p)
        if at.sharp_load is not None:
            (radial, forward), cable = jnp.unstack(at.sharp_load), self._smooth.cable(q, rates)
            by_roll -= radial * cable.cos + forward * cable.sin
        return by_roll, self.direction * by_rate

    def slope(self, nu: Array) -> Array | float:
        """Estimate how fast the dynamic stiffness R falls as the frequency ν rises, which is −∂R/∂ν."""
        return 2 * nu

    def with_amplitude(self, series: Array, a: Array) -> Array:
        """Set the pinned harmonic of a series to a cos θ2, and that of its derivative a ∂/∂a to the same."""
        halves = lax.expand_dims(jnp.where(jnp.arange(series.shape[0]) < 2, a / 2, 0), [1, 2])
        return materialize(jnp.where(self._pinned, halves, series))

    def row_harmonic(self, series: Array, weights: Array) -> Array:
        """Return the real and imaginary parts of the amplitude at θ2, with these weights on the harmonics of θ1."""
        rising = jnp.where(self.torus.rows == 1, weights, 0.0)
        ahead, behind = ((part * rising).sum(axis=(-2, -1)) for part in (series, opposite(series)))
        return jnp.stack([ahead + behind, behind - ahead], axis=-1)

    def harmonic(self, series: Array, a: Array) -> Array:
        """Return the complex amplitude of η = z/k at the frequency ν."""
        weights = self.torus.along @ (1 / (1 + self.p["e"] * self.grid.cos)) / self.torus.j.shape[0]
        return self.row_harmonic(self.with_amplitude(lax.slice_in_dim(series, 0, 1), a), materialize(weights))[0]

    def fixed_point_step(self, series: Array, a: Array, nu: Array) -> Balanced:
        """Improve the series once, and find the force that would sustain it."""
        torus, grid, p, e = self.torus, self.grid, self.p, self.p["e"]
        # A linear oscillator is added to both sides and inverted. It changes the convergence, not the
        # solution; its extra friction keeps harmonics near a further resonance from blowing up.
        fixed_a, fixed = lax.stop_gradient((a, p))
        spring = 1.5 * effective_stiffness(fixed_a, fixed) - 0.5 * stiffness(fixed)
        friction = lax.stop_gradient(e * e + 0.02 * a * a + self.damping)

        def right_side(state: Array) -> Array:
            z, dz = jnp.unstack(state)
            psi, rate = self.pitch_and_rate(grid, z, dz)
            inertial = e * (2 * grid.sin * rate + grid.cos * psi)
            return 2 * (self.torque(grid, psi, rate) - inertial) + spring * z + friction * dz

        z = self.with_amplitude(series, a)
        states = torus.values(materialize(jnp.stack([z, torus.derivative(z, nu)], axis=1)))
        right = materialize(torus.series(along_curve(right_side, states)))
        frequencies = torus.frequencies(nu)
        real, imaginary = spring - frequencies**2, friction * frequencies
        inverse = 1 / (real**2 + imaginary**2)
        improved = right * (real * inverse) + opposite(right) * (imaginary * inverse)
        is_free = ~self._pinned & (abs(torus.rows) <= self.resolution.highest)
        linear = jnp.stack([spring - nu * nu, friction * nu]) * a * (jnp.arange(series.shape[0]) < 2)[:, None]
        return Balanced(materialize(jnp.where(is_free, improved, 0)), linear - self.row_harmonic(right, torus.j == 0))


class PublishedCurve(HarmonicBalance):
    """The curve (4.12) of Narayan and Pandey (2011), as they print it. Its motion is a pure cosine."""

    def slope(self, nu: Array) -> Array | float:
        return 2 * PUBLISHED_OMEGA

    def fixed_point_step(self, series: Array, a: Array, nu: Array) -> Balanced:
        def force(a: Array) -> Array:
            detuning = PUBLISHED_OMEGA - nu - published_lean(self.p) * a * a
            return a * jnp.stack([2 * PUBLISHED_OMEGA * detuning, self.damping])

        return Balanced(series * 0, along_curve(force, jnp.stack([a, a, jnp.zeros_like(a)][: series.shape[0]])))


class TorusEquation(NamedTuple):
    """The equation that is solved on a torus: the model's own, or the curve that the paper prints for it."""

    model: Planar  # without the periodic force, which is solved for
    published: bool

    def balance(self, p: Parameters, resolution: Resolution, damping: Array | None = None) -> HarmonicBalance:
        """Set up the harmonic balance of one cell."""
        return (PublishedCurve if self.published else HarmonicBalance)(self.model, p, resolution, damping)

    def inputs(self, reads_force: bool) -> tuple[str, ...]:
        """List a kernel's parameters. Some kernels read the periodic force as well as the model's."""
        return (*self.model.inputs, "E") if reads_force else self.model.inputs

    def kernel(self, function: Callable[..., Result], reads_force: bool = False, **static: object) -> Kernel[Result]:
        """Build the kernel of a function that takes this `equation`. One compilation serves tori of every size."""
        tuning = Tuning(batch_size=16, vectors=1, compile_quickly=True, max_width=4)
        bound = functools.partial(function, equation=self, **static)
        return Kernel(bound, self.inputs(reads_force), tuning, SYMBOLIC_AXES)
