"""The stability of a motion on the torus, from its variational equation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics import equal_steps
from ...numerics.trees import cell_by_cell, materialize
from ...numerics.trig import TAU, added, arctan2, sincos
from ...physics.values import Parameters
from ...records import NumericArray, State
from .harmonic_balance import Anomalies, HarmonicBalance, TorusEquation, cas
from .iteration import DynamicStiffness, Iterate
from .motion import FineGrid

FEWEST_STEPS = 28  # an orbit
ORBITS = 4096
# Over the number of orbits, the error of their average. It is greatest on the edge of a resonance, where a displacement
# grows in proportion to the time and leaves 0.35.
AVERAGING_ERROR = 0.5

Variational = Callable[[Anomalies, Array, Array, State], Array]  # k times a variation's acceleration, given ψ and ψ'


class PitchStability(NamedTuple):
    """The Lyapunov exponents of the damped motion in its plane, and its lag."""

    exponent: NumericArray  # the larger
    exponent_sum: NumericArray
    lag: NumericArray  # of z behind the force


class RollAveraging(NamedTuple):
    """How finely, and for how long, a small roll is followed."""

    survey: FineGrid
    steps: int  # an orbit, at the least
    orbits: int  # that are averaged


class RollGrowth(NamedTuple):
    """The Lyapunov exponents of a small roll about the damped motion."""

    exponent: NumericArray  # the larger
    exponent_sum: NumericArray
    error: NumericArray


def _orbit_matrices(
    balance: HarmonicBalance, state: Iterate, survey: FineGrid, variational: Variational, fewest_steps: Array | int
) -> tuple[Array, Array]:
    """Find the matrix that carries a displacement through an orbit from each phase θ2 of the grid, and its error."""
    torus = balance.torus
    (z,) = jnp.unstack(balance.with_amplitude(lax.slice_in_dim(state.series, 0, 1), state.a))
    both = materialize(jnp.stack([z, torus.derivative(z, state.nu)]))

    def field(v: Array, variation: State) -> State:
        # cas(m θ2 + Ω v) = cas(m θ2) cos Ωv + cas(−m θ2) sin Ωv
        sine, cosine = added(materialize(sincos(torus.j * v)), materialize(sincos(torus.rows * (state.nu * v))))
        even, odd = jnp.unstack(jnp.stack([both * cosine, both * sine]).sum(axis=-1))
        at = balance.anomalies(v, cas(torus.j * v))
        psi, rate = balance.pitch_and_rate(at, *jnp.unstack((even + lax.rev(odd, [1])) @ survey.fine_across))
        return variation[1], variational(at, psi, rate, variation) / (1 + balance.p["e"] * at.cos)

    steps = jnp.maximum(fewest_steps, jnp.asarray(torus.j.shape[0]) // 2)
    identity = jnp.broadcast_to(jnp.eye(2)[:, :, None], (2, 2, survey.phases.shape[0]))
    end, error = equal_steps.integrate(lambda v: field, (0.0, TAU), steps, tuple(jnp.unstack(identity)), pairs=1)
    return materialize(jnp.stack(end)), jnp.stack(error).max()


def _exponent_sum(matrices: Array, phases: NumericArray) -> Array:
    """Return the sum of both exponents, from the mean logarithm of the matrices' determinants."""
    (a, b), (c, d) = map(jnp.unstack, jnp.unstack(matrices))
    return jnp.log(a * d - b * c).sum() / (TAU * jnp.asarray(phases.shape[0], float))


def _largest_exponent(matrices: Array, phases: NumericArray, nu: Array, orbits: Array | int) -> tuple[Array, Array]:
    """Average the largest exponent, per radian, over a number of orbits.

    The orbit matrix is interpolated in θ2, so thousands of orbits cost little more than one. The second result is the
    size of its highest harmonic, which stands for the interpolation's error.
    """
    count = jnp.asarray(phases.shape[0], float)
    harmonics = lax.iota(float, phases.shape[0]) - (count - 1) / 2
    series = materialize((lax.expand_dims(matrices, [2]) * cas(lax.expand_dims(harmonics, [1]) * phases)).sum(axis=-1))

    def orbit(i: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        vector, total = so_far
        waves = jnp.add(*sincos(harmonics * (TAU * (i * nu - jnp.floor(i * nu))), 1e-9))
        vector = (series * waves).sum(axis=-1) @ vector / count
        size = jnp.sqrt(vector @ vector)
        # A smooth weight removes the start and the quasi-periodic ripple far faster than a plain mean. Its mean is 3/8.
        return vector / size, total + jnp.log(size) * sincos(i * (TAU / 2 / orbits), 1e-9)[0] ** 4

    _, total = lax.fori_loop(0, orbits, orbit, (jnp.array([0.6, 0.8]), jnp.zeros(())))
    tail = jnp.where(abs(harmonics) > count / 2 - 1, abs(series), 0).sum(axis=-1).max() / count
    return total / (3 / 8 * orbits * TAU), tail


@cell_by_cell
def pitch_exponents(
    p: Parameters, state: Iterate, survey: FineGrid, *, equation: TorusEquation, averaged: bool
) -> PitchStability:
    """Find the exponents of a steady motion in its plane, from the full equation or the `averaged` ones."""
    balance = equation.balance(p, survey.resolution)
    R, D, _ = DynamicStiffness.of(balance.fixed_point_step(state.series, state.a, state.nu).force, state.a)
    real, imaginary = R
    if averaged:  # the eigenvalues of the averaged equations
        total, determinant = -2 * imaginary / balance.slope(state.nu), R @ (R + 2 * D) / balance.slope(state.nu) ** 2
        exponent = jnp.sqrt(jnp.maximum(total**2 / 4 - determinant, 0)) + total / 2
    else:

        def of_pitch(at: Anomalies, psi: Array, rate: Array, variation: State) -> Array:
            motion = tuple(jnp.broadcast_to(part, variation[0].shape) for part in (psi, rate))
            return jax.jvp(lambda psi, rate: balance.torque(at, psi, rate), motion, variation)[1]

        matrices, _ = _orbit_matrices(balance, state, survey, of_pitch, FEWEST_STEPS)
        total = _exponent_sum(matrices, survey.phases)
        exponent, _ = _largest_exponent(matrices, survey.phases, state.nu, ORBITS)
    return PitchStability(exponent, total, arctan2(imaginary, real))


@cell_by_cell
def roll_exponents(p: Parameters, state: Iterate, settings: RollAveraging, *, equation: TorusEquation) -> RollGrowth:
    """Find the exponents of a small roll about a steady motion, given the series of z alone."""
    survey = settings.survey
    balance = equation.balance(p, survey.resolution)

    def of_roll(at: Anomalies, psi: Array, rate: Array, variation: State) -> Array:
        by_roll, by_rate = balance.roll_slopes(at, psi, rate)
        return by_roll * variation[0] + by_rate * variation[1]

    matrices, step_error = _orbit_matrices(balance, state, survey, of_roll, settings.steps)
    exponent, tail = _largest_exponent(matrices, survey.phases, state.nu, settings.orbits)
    # On the edge of a resonance, a multiplier moves as the square root of the matrix's error.
    error = jnp.sqrt(step_error + tail) / TAU + AVERAGING_ERROR / settings.orbits
    return RollGrowth(exponent, _exponent_sum(matrices, survey.phases), error)
