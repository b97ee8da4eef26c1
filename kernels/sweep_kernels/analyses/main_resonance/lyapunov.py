"""The stability of a motion on the torus, from its variational equation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.dopri8 import Dopri8Nystrom, State, second_order
from ...numerics.trees import materialize
from ...numerics.trig import TAU, added, arctan2, sincos
from ...physics.values import Parameters
from .harmonic_balance import HarmonicBalance, balance_of, cas
from .iteration import DynamicStiffness
from .kernels import Iterate, Stability, StabilityKernel, Survey

FEWEST_STEPS = 28  # an orbit
ORBITS = 4096


def _orbit_matrices(balance: HarmonicBalance, state: Iterate, survey: Survey) -> Array:
    """The matrix that carries a displacement through one orbit, for each starting phase θ2 of the survey."""
    torus = balance.torus
    (z,) = jnp.unstack(balance.with_amplitude(lax.slice_in_dim(state.series, 0, 1), state.a))
    both = materialize(jnp.stack([z, torus.derivative(z, state.nu)]))

    def acceleration(v: Array, variation: State) -> Array:
        # cas(m θ2 + Ω v) = cas(m θ2) cos Ωv + cas(−m θ2) sin Ωv
        sine, cosine = added(materialize(sincos(torus.j * v)), materialize(sincos(torus.rows * (state.nu * v))))
        even, odd = jnp.unstack(jnp.stack([both * cosine, both * sine]).sum(axis=-1))
        at = balance.anomalies(v, cas(torus.j * v))
        pitch = balance.pitch_and_rate(at, *jnp.unstack((even + lax.rev(odd, [1])) @ survey.fine_across))
        motion = tuple(jnp.broadcast_to(part, variation.q.shape) for part in pitch)
        torque = jax.jvp(lambda psi, rate: balance.torque(at, psi, rate), motion, tuple(variation))[1]
        return torque / (1 + balance.p["e"] * at.cos)

    steps = jnp.maximum(FEWEST_STEPS, jnp.asarray(torus.j.shape[0]) // 2)

    def step(i: Array, variation: State) -> State:
        return Dopri8Nystrom().step(second_order(acceleration), TAU * i / steps, TAU * (i + 1) / steps, variation).y1

    identity = jnp.broadcast_to(jnp.eye(2)[:, :, None], (2, 2, survey.phases.shape[0]))
    return materialize(jnp.stack(lax.fori_loop(0, steps, step, State(*jnp.unstack(identity)))))


def _largest_exponent(matrices: Array, phases: Array, nu: Array) -> Array:
    """Per radian. The orbit matrix is interpolated in θ2, so thousands of orbits cost little more than one."""
    count = jnp.asarray(phases.shape[0], float)
    harmonics = lax.iota(float, phases.shape[0]) - (count - 1) / 2
    series = materialize((lax.expand_dims(matrices, [2]) * cas(lax.expand_dims(harmonics, [1]) * phases)).sum(axis=-1))

    def orbit(i: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        vector, total = so_far
        waves = jnp.add(*sincos(harmonics * (TAU * (i * nu - jnp.floor(i * nu))), 1e-9))
        vector = (series * waves).sum(axis=-1) @ vector / count
        size = jnp.sqrt(vector @ vector)
        # A smooth weight removes the start and the quasi-periodic ripple far faster than a plain mean. Its mean is 3/8.
        return vector / size, total + jnp.log(size) * sincos(i * (TAU / 2 / ORBITS), 1e-9)[0] ** 4

    _, total = lax.fori_loop(0, ORBITS, orbit, (jnp.array([0.6, 0.8]), jnp.zeros(())))
    return total / (3 / 8 * ORBITS * TAU)


def stability(kernel: StabilityKernel, p: Parameters, state: Iterate, survey: Survey) -> Stability:
    balance = balance_of(kernel, p, survey.resolution)
    R, D, _ = DynamicStiffness.of(balance.fixed_point_step(state.series, state.a, state.nu).force, state.a)
    real, imaginary = R
    if kernel.averaged:  # the eigenvalues of the averaged equations
        total, determinant = -2 * imaginary / balance.slope(state.nu), R @ (R + 2 * D) / balance.slope(state.nu) ** 2
        exponent = jnp.sqrt(jnp.maximum(total**2 / 4 - determinant, 0)) + total / 2
    else:
        matrices = _orbit_matrices(balance, state, survey)
        (a, b), (c, d) = map(jnp.unstack, jnp.unstack(matrices))
        total = jnp.log(a * d - b * c).sum() / (TAU * jnp.asarray(survey.phases.shape[0], float))
        exponent = _largest_exponent(matrices, survey.phases, state.nu)
    return Stability(exponent, total, arctan2(imaginary, real))
