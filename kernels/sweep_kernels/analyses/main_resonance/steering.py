"""One joint iteration for the field, the amplitude and the frequency.

With s = a², D = s ∂R/∂s and D2 = s² ∂²R/∂s², a fold (∂E/∂a = 0) has |R| = 2 |D| cos φ, where φ is the
angle from −D to R. The cusp is the fold at which |D|² − |R|² + Re(R̄ D2) = 0 as well. Changing ν moves R
along the real axis and changing s scales D, so each condition is solved for both in closed form; Newton's
method on the derivatives of E would need a first guess within the resonance's narrow width.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models.base import Parameters
from ..numerics import fixed_point
from ..numerics.fusion import store
from .oscillators import Oscillator


class State(NamedTuple):
    field: Array
    a: Array
    nu: Array
    cotangent: Array  # cot φ at a fold or the cusp
    force: Array


def _weights(state: State, p: Parameters) -> tuple[Array, Array]:
    """How much each coefficient bears on the answer, and the width of the resonance.

    A high harmonic acts back on the main one as weakly as it is driven, so its slow convergence near a
    further resonance need not hold up the iteration.
    """
    jets, rows, _, columns = state.field.shape
    width, e = jax.lax.stop_gradient((abs(p["gamma"]), p["e"]))
    along = jnp.minimum(1, 0.1 + 4 * e) ** abs(np.arange(columns) - columns // 2)
    across = jnp.minimum(0.9, 0.3 + width) ** np.maximum(np.arange(rows) - 1, 0)[:, None, None]
    weights = jnp.maximum(along * across, 1e-3) * 0.5 ** np.arange(1, jets + 1).reshape(-1, 1, 1, 1) / jnp.sqrt(width)
    return store(jnp.broadcast_to(weights, state.field.shape)), width


def _flat(state: State, weights: Array, width: Array) -> Array:
    scalars = [state.nu / width, *jnp.log(jnp.stack([state.a, state.cotangent, state.force]))]
    return jnp.concatenate(store([state.field.ravel() * weights.ravel(), jnp.stack(scalars)]))


def _state(vector: Array, weights: Array, width: Array) -> State:
    a, cotangent, force = jnp.exp(vector[-3:])
    return State(store(vector[:-4] / weights.ravel()).reshape(weights.shape), a, vector[-4] * width, cotangent, force)


def _effort(oscillator: Oscillator) -> fixed_point.Effort:
    """A point that needs a fine torus has strongly coupled harmonics, and repays a longer memory."""
    harmonics = oscillator.torus.M
    return fixed_point.Effort(*((5, 60) if harmonics <= 6 else (12, 120) if harmonics <= 9 else (24, 200)))


class Local(NamedTuple):
    """R and its derivatives at the present amplitude."""

    R: Array
    D: Array
    D2: Any

    @classmethod
    def of(cls, force: Array, a: Array) -> "Local":
        R, slope = force[0] / a, (force[1] - force[0]) / a
        return cls(R, slope / 2, (force[2] / a - 3 * slope) / 4 if len(force) > 2 else None)


Goal = Callable[[State, Local], tuple[Array, Array, Array]]
"""Gives the factor by which a² should grow, the real part that R should have, and the new cot φ."""


def _fold_at(cotangent: Array, local: Local) -> tuple[Array, Array, Array]:
    cosine = cotangent / jnp.sqrt(1 + cotangent**2)
    direction = -local.D / abs(local.D) * (cosine - 1j * jnp.sign(local.D.real) * cosine / cotangent)
    size = local.R.imag / direction.imag
    return size / (2 * cosine * abs(local.D)), size * direction.real, cotangent


def cusp(state: State, local: Local) -> tuple[Array, Array, Array]:
    bend = (jnp.conj(local.R) * local.D2).real / (abs(local.R) * abs(local.D))
    ratio = (jnp.sqrt(bend**2 + 4) - bend) / 2  # |D| / |R|
    return _fold_at(1 / jnp.sqrt(jnp.maximum(4 * ratio**2 - 1, 1e-2)), local)


def fold(force: Any = 1.0, gain: Any = 0.0) -> Goal:
    """The fold at the state's angle φ. With a `gain`, the angle in turn moves toward the fold of this force."""

    def goal(state: State, local: Local) -> tuple[Array, Array, Array]:
        growth, real, cotangent = _fold_at(state.cotangent, local)
        return growth, real, cotangent * jnp.exp(gain * jnp.log(force / state.force))

    return goal


def on_curve(force: Array, detuning: Array, keep_amplitude: Array) -> Goal:
    """The response to this force where Re R = detuning · Im R; or, keeping the amplitude, the backbone."""

    def goal(state: State, local: Local) -> tuple[Array, Array, Array]:
        growth = (force / (state.a * local.R.imag)) ** 2 / (1 + detuning**2)
        return (
            jnp.where(keep_amplitude, 1, growth),
            jnp.where(keep_amplitude, 0, detuning * local.R.imag),
            state.cotangent,
        )

    return goal


def improve(oscillator: Oscillator, goal: Goal, state: State, p: Parameters) -> State:
    field, force = oscillator.relax(state.field, state.a, state.nu, p)
    local = Local.of(store(force), state.a)
    growth, real, cotangent = goal(state, local)
    growth = jnp.clip(growth, 0.6, 1.5)
    shift = (local.R.real + (growth - 1) * local.D.real - real) / oscillator.slope(state.nu)
    # Carry the field to the new amplitude by its own derivatives.
    stretch, jets = store(jnp.sqrt(growth) - 1), len(field)
    carry: Any = np.eye(jets) + stretch * (np.eye(jets, k=1) + np.diag(np.arange(jets)))
    field = store(jnp.asarray(sum(carry[:, i, None] * field[i].ravel() for i in range(jets)))).reshape(field.shape)
    a = state.a * (1 + stretch)
    return State(field, a, state.nu + jnp.clip(shift, -0.15, 0.15), cotangent, a * jnp.hypot(real, local.R.imag))


def _on_vectors(oscillator: Oscillator, goal: Goal, p: Parameters, scales: tuple[Array, Array]) -> fixed_point.Map:
    return lambda vector: _flat(improve(oscillator, goal, _state(vector, *scales), p), *scales)


def settle(
    oscillator: Oscillator, goal: Goal, state: State, p: Parameters, tolerance: Any, wanted: Any
) -> tuple[State, Array]:
    """The solution and its relative error, which is infinite if the iteration failed. Not differentiable."""
    scales = _weights(state, p)
    tolerance += 1e-14 * (1 + p["e"] / state.a) / abs(p["gamma"])  # rounding, against the width of the resonance
    update = _on_vectors(oscillator, goal, p, scales)
    vector, size = fixed_point.iterate(update, _flat(state, *scales), tolerance, _effort(oscillator), wanted)
    found = _state(vector, *scales)
    return found, jnp.where((size <= 10 * tolerance) & (found.nu > 0), size, jnp.inf)


def differentiable(
    oscillator: Oscillator,
    goal: Goal,
    state: State,
    p: Parameters,
    adjoint_tolerance: float = fixed_point.LINEAR_TOLERANCE,
) -> State:
    """A settled state, with its derivatives with respect to `p`."""
    scales = _weights(state, p)
    exposure = jnp.concatenate([scales[0].ravel() / scales[0].max(), jnp.ones(4)])
    update = _on_vectors(oscillator, goal, p, scales)
    vector = fixed_point.implicit(update, _flat(state, *scales), _effort(oscillator), exposure, adjoint_tolerance)
    return _state(vector, *scales)


def local(oscillator: Oscillator, state: State, p: Parameters) -> Local:
    return Local.of(oscillator.relax(state.field, state.a, state.nu, p)[1], state.a)
