"""One joint iteration for the Fourier coefficients, the amplitude and the frequency.

With s = a², D = s ∂R/∂s and D2 = s² ∂²R/∂s², a fold (∂E/∂a = 0) has |R| = 2 |D| cos φ, where φ is the
angle from −D to R. The cusp is the fold at which |D|² − |R|² + Re(R̄ D2) = 0 as well. Changing ν moves R
along the real axis and changing s scales D, so each condition is solved for both in closed form; Newton's
method on the derivatives of E would need a first guess within the resonance's narrow width.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics import fixed_point
from ...numerics.xla import materialize
from ...physics.values import Parameters
from ...records import Numbers
from .averaging import Approximation


class Iterate(NamedTuple):
    coefficients: Array
    a: Array
    nu: Array
    cotangent: Array  # cot φ at a fold or the cusp
    force: Array

    @classmethod
    def guess(cls, a: Array, nu: Array, derivatives: int) -> "Iterate":
        """A pure cosine, with so many derivatives in the amplitude."""
        return cls(jnp.zeros((1 + derivatives, 2, 2, 1)), a, nu, jnp.asarray(3**-0.5), a)


def _weights(state: Iterate, p: Parameters) -> tuple[Array, Array]:
    """How much each coefficient bears on the answer, and the damping.

    A high harmonic acts back on the main one as weakly as it is driven, so its slow convergence near a
    further resonance need not hold up the iteration.
    """
    orders, rows, _, columns = state.coefficients.shape
    damping, e = jax.lax.stop_gradient((abs(p["gamma"]), p["e"]))
    along = jnp.minimum(1, 0.1 + 4 * e) ** abs(np.arange(columns) - columns // 2)
    across = jnp.minimum(0.9, 0.3 + damping) ** np.maximum(np.arange(rows) - 1, 0)[:, None, None]
    weights = (
        jnp.maximum(along * across, 1e-3) * 0.5 ** np.arange(1, orders + 1).reshape(-1, 1, 1, 1) / jnp.sqrt(damping)
    )
    return materialize(jnp.broadcast_to(weights, state.coefficients.shape)), damping


def _flat(state: Iterate, weights: Array, damping: Array) -> Array:
    scalars = [state.nu / damping, *jnp.log(jnp.stack([state.a, state.cotangent, state.force]))]
    return jnp.concatenate(materialize([state.coefficients.ravel() * weights.ravel(), jnp.stack(scalars)]))


def _state(vector: Array, weights: Array, damping: Array) -> Iterate:
    a, cotangent, force = jnp.exp(vector[-3:])
    return Iterate(
        materialize(vector[:-4] / weights.ravel()).reshape(weights.shape), a, vector[-4] * damping, cotangent, force
    )


def _anderson_options(level: Approximation) -> fixed_point.AndersonOptions:
    """A point that needs a fine torus has strongly coupled harmonics, and repays a longer memory."""
    harmonics = level.torus.M
    if harmonics <= 6:
        return fixed_point.AndersonOptions(memory=5, iterations=60)
    return fixed_point.AndersonOptions(12, 120) if harmonics <= 9 else fixed_point.AndersonOptions(24, 200)


class DynamicStiffness(NamedTuple):
    """R and its derivatives at the present amplitude."""

    R: Array
    D: Array
    D2: Numbers

    @classmethod
    def of(cls, force: Array, a: Array) -> "DynamicStiffness":
        R, slope = force[0] / a, (force[1] - force[0]) / a
        return cls(R, slope / 2, (force[2] / a - 3 * slope) / 4 if len(force) > 2 else None)


class Target(NamedTuple):
    growth: Array  # the factor by which a² should grow
    real: Array  # the real part that R should have
    cotangent: Array


DefiningCondition = Callable[[Iterate, DynamicStiffness], Target]


def _fold_at(cotangent: Array, local: DynamicStiffness) -> Target:
    cosine = cotangent / jnp.sqrt(1 + cotangent**2)
    direction = -local.D / abs(local.D) * (cosine - 1j * jnp.sign(local.D.real) * cosine / cotangent)
    size = local.R.imag / direction.imag
    return Target(size / (2 * cosine * abs(local.D)), size * direction.real, cotangent)


def at_cusp(state: Iterate, local: DynamicStiffness) -> Target:
    bend = (jnp.conj(local.R) * local.D2).real / (abs(local.R) * abs(local.D))
    ratio = (jnp.sqrt(bend**2 + 4) - bend) / 2  # |D| / |R|
    return _fold_at(1 / jnp.sqrt(jnp.maximum(4 * ratio**2 - 1, 1e-2)), local)


def at_fold(force: Numbers = 1.0, gain: Numbers = 0.0) -> DefiningCondition:
    """The fold at the state's angle φ. With a `gain`, the angle in turn moves toward the fold of this force."""

    def condition(state: Iterate, local: DynamicStiffness) -> Target:
        growth, real, cotangent = _fold_at(state.cotangent, local)
        return Target(growth, real, cotangent * jnp.exp(gain * jnp.log(force / state.force)))

    return condition


def on_curve(force: Array, detuning: Array, keep_amplitude: Array) -> DefiningCondition:
    """The response to this force where Re R = detuning · Im R; or, keeping the amplitude, the backbone."""

    def condition(state: Iterate, local: DynamicStiffness) -> Target:
        growth = (force / (state.a * local.R.imag)) ** 2 / (1 + detuning**2)
        return Target(
            jnp.where(keep_amplitude, 1, growth),
            jnp.where(keep_amplitude, 0, detuning * local.R.imag),
            state.cotangent,
        )

    return condition


def improve(level: Approximation, condition: DefiningCondition, state: Iterate, p: Parameters) -> Iterate:
    coefficients, force = level.fixed_point_step(state.coefficients, state.a, state.nu, p)
    local = DynamicStiffness.of(materialize(force), state.a)
    growth, real, cotangent = condition(state, local)
    growth = jnp.clip(growth, 0.6, 1.5)
    shift = (local.R.real + (growth - 1) * local.D.real - real) / level.slope(state.nu)
    # Carry the series to the new amplitude by its own derivatives.
    gain, orders = materialize(jnp.sqrt(growth) - 1), len(coefficients)
    transport = np.eye(orders) + gain * (np.eye(orders, k=1) + np.diag(np.arange(orders)))
    carried = sum(transport[:, i, None] * coefficients[i].ravel() for i in range(orders))
    coefficients = materialize(jnp.asarray(carried)).reshape(coefficients.shape)
    a = state.a * (1 + gain)
    return Iterate(
        coefficients, a, state.nu + jnp.clip(shift, -0.15, 0.15), cotangent, a * jnp.hypot(real, local.R.imag)
    )


def _on_vectors(
    level: Approximation, condition: DefiningCondition, p: Parameters, scales: tuple[Array, Array]
) -> fixed_point.Map:
    return lambda vector: _flat(improve(level, condition, _state(vector, *scales), p), *scales)


def solve(
    level: Approximation,
    condition: DefiningCondition,
    state: Iterate,
    p: Parameters,
    tolerance: Numbers,
    wanted: Numbers,
) -> tuple[Iterate, Array]:
    """The solution and its relative error, which is infinite if the iteration failed. Not differentiable."""
    scales = _weights(state, p)
    tolerance += 1e-14 * (1 + p["e"] / state.a) / abs(p["gamma"])  # rounding, against the width of the resonance
    update = _on_vectors(level, condition, p, scales)
    vector, size = fixed_point.iterate(update, _flat(state, *scales), tolerance, _anderson_options(level), wanted)
    solution = _state(vector, *scales)
    return solution, jnp.where((size <= 10 * tolerance) & (solution.nu > 0), size, jnp.inf)


def differentiable(
    level: Approximation,
    condition: DefiningCondition,
    state: Iterate,
    p: Parameters,
    adjoint_tolerance: float = fixed_point.LINEAR_TOLERANCE,
) -> Iterate:
    """A settled state, with its derivatives with respect to `p`."""
    scales = _weights(state, p)
    adjoint_weights = jnp.concatenate([scales[0].ravel() / scales[0].max(), jnp.ones(4)])
    update = _on_vectors(level, condition, p, scales)
    vector = fixed_point.implicit(
        update, _flat(state, *scales), _anderson_options(level), adjoint_weights, adjoint_tolerance
    )
    return _state(vector, *scales)


def dynamic_stiffness(level: Approximation, state: Iterate, p: Parameters) -> DynamicStiffness:
    return DynamicStiffness.of(level.fixed_point_step(state.coefficients, state.a, state.nu, p).force, state.a)
