"""The stability of a motion on the torus, from its variational equation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.dopri8 import State
from ...numerics.equal_steps import integrate
from ...numerics.torus import angles, times_i
from ...numerics.trig import TAU, sincos
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from .harmonic_balance import HarmonicBalance, pitch_and_rate
from .iteration import Iterate
from .kernels import UNFORCED

PHASES = 31
STEPS_PER_ORBIT = 28
ORBITS = 4096


def _orbit_matrices(balance: HarmonicBalance, state: Iterate, p: Parameters) -> Array:
    """The matrix that carries a displacement through one orbit, for each of `PHASES` starting values of θ2."""
    torus = balance.torus
    series = balance.series(state.coefficients, state.a)
    frequencies = torus.frequencies(state.nu)
    both = jnp.stack([series, times_i(series) * frequencies])
    phases = np.outer(np.arange(torus.M + 1), angles(PHASES))
    across = np.stack([np.cos(phases), -np.sin(phases)], axis=1).reshape(-1, PHASES)

    def acceleration(v: Array, variation: State) -> Array:
        sine, cosine = sincos(frequencies * v)
        z, dz = (both * cosine + times_i(both) * sine).sum(axis=-1).reshape(2, -1) @ across
        phase = OrbitPhase.at(v)
        motion = State(*(jnp.broadcast_to(part, variation.q.shape) for part in pitch_and_rate(phase, z, dz, p)))

        def of_pitch(motion: State) -> Array:
            return UNFORCED.equation(phase, [motion.q], [motion.rates], p).accelerations[0]

        return jax.jvp(of_pitch, (motion,), (variation,))[1]

    identity = jnp.broadcast_to(jnp.eye(2)[:, :, None], (2, 2, PHASES))
    return jnp.stack(integrate(acceleration, 0.0, TAU, STEPS_PER_ORBIT, State(*identity)).end)


def largest_exponent(balance: HarmonicBalance, state: Iterate, p: Parameters) -> Array:
    """Per radian. The orbit matrix is interpolated in θ2, so thousands of orbits cost little more than one."""
    harmonics = np.arange(PHASES // 2 + 1)
    analysis = np.exp(-1j * np.outer(angles(PHASES), harmonics)) * np.where(harmonics, 2, 1) / PHASES
    matrices = _orbit_matrices(balance, state, p)
    real, imaginary = matrices @ analysis.real, matrices @ analysis.imag

    def orbit(vector: Array, count: Array) -> tuple[Array, Array]:
        sine, cosine = sincos(harmonics * (TAU * (count * state.nu % 1)), 1e-9)
        vector = ((real * cosine - imaginary * sine).sum(axis=-1) * vector).sum(axis=-1)
        size = jnp.linalg.norm(vector)
        return vector / size, size

    sizes = jax.lax.scan(orbit, jnp.array([0.6, 0.8]), jnp.arange(ORBITS))[1]
    # A smooth weight removes the start and the quasi-periodic ripple far faster than a plain mean.
    weights = np.sin(np.linspace(0, np.pi, ORBITS)) ** 4
    return jnp.log(sizes) @ (weights / weights.sum()) / TAU
