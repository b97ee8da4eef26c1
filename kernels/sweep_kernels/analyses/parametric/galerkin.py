"""Galerkin's equations for a motion of period 4π, and Newton's method on them.

The motion is ψ = b(v) + √s w(v): b has period 2π, and w, which changes sign over an orbit, has the first harmonic
cos(v/2 + θ). The equations fix the other harmonics and any two of the five scalars θ, n2, γ, e and s. The tongue's
edges are the limit s → 0. Holding θ keeps the problem regular where the two edges meet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics import elimination
from ...numerics.trees import materialize
from ...numerics.trig import sincos
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import Numbers
from .kernels import MODEL, VANISHING, Basis, Constraint, Corrected, Guess, Scalar

NEWTON_STEPS, SETTLED = 12, 1e-9


class _Parts(NamedTuple):
    """Linear in the unknowns."""

    scalars: Array
    even: Array
    odd: Array


def _mismatch(parts: _Parts, p: Parameters, basis: Basis) -> Array:
    """Of the equation at each point: its part of period 2π, and that which changes sign, over √s."""
    theta, n2, gamma, e, square = parts.scalars
    sine, cosine = sincos(theta)
    first_cosine, first_sine = jnp.unstack(basis.first)
    swing = jnp.sqrt(square) * (parts.odd + cosine * first_cosine - sine * first_sine)
    psi, rate, acceleration = jnp.unstack(jnp.stack([parts.even + swing, parts.even - swing], axis=1))
    phase = OrbitPhase(basis.v, *materialize(sincos(basis.v)))
    (torque,), k = MODEL.equation(phase, [psi], [rate], p.replace(n2=n2, gamma=gamma, e=e))
    this_orbit, next_orbit = jnp.unstack(k * acceleration - torque)
    return jnp.stack([this_orbit + next_orbit, (this_orbit - next_orbit) / jnp.sqrt(square)])


def _newton(z: Array, p: Parameters, values: Array, constraint: Constraint) -> Array:
    """The step, and in further columns the solution's slopes with each of `VARIED`."""
    basis = constraint.basis
    tests, held = materialize((jnp.stack([basis.even_tests, basis.odd_tests]), constraint.held @ basis.scalars))
    first_rows = lax.slice_in_dim(basis.scalars, 0, 3)  # the held scalars' equations come first

    def projected(mismatches: Array) -> Array:
        return lax.dot_general(tests, mismatches, (((0, 1), (0, 1)), ((), ())))

    parts = _Parts(basis.scalars @ z, basis.even @ z, basis.odd @ z)
    mismatch, linear = jax.linearize(lambda parts, p: _mismatch(parts, p, basis), parts, p)
    no_parts, no_p = jax.tree.map(jnp.zeros_like, (parts, p))
    columns = jax.vmap(linear, (-1, None), -1)(_Parts(basis.scalars, basis.even, basis.odd), no_p)
    matrix = projected(columns) + first_rows.T @ held
    pushes = [linear(no_parts, no_p.replace(**{name: 1.0})) for name in ("A", "B")]
    residual, *slopes = jnp.unstack(projected(jnp.stack([mismatch, *pushes], axis=-1)), axis=1)
    misses = (values - constraint.held @ parts.scalars) @ first_rows
    rights = [misses - residual, *jnp.unstack(first_rows)[:2], *(-slope for slope in slopes)]
    return elimination.solve(matrix, jnp.stack(rights, axis=1))


def correct(p: Parameters, guess: Guess, constraint: Constraint) -> Corrected:
    selectors = constraint.basis.scalars
    is_theta, is_square = (jnp.unstack(selectors)[scalar] > 0 for scalar in (Scalar.theta, Scalar.amplitude_squared))

    def step(carry: tuple[Numbers, Corrected]) -> tuple[Numbers, Corrected]:
        steps, now = carry
        columns = materialize(_newton(now.z, p, guess.values, constraint))
        change = jnp.unstack(columns, axis=1)[0]
        z = jnp.maximum(now.z + change, jnp.where(is_square, VANISHING, -jnp.inf))
        # θ has no meaning at the tip of a tongue without friction, so it need not settle.
        return steps + 1, Corrected(z, jnp.where(is_theta, 0, abs(change)).max(), (selectors @ columns)[:, 1:])

    def unfinished(carry: tuple[Numbers, Corrected]) -> Array:
        steps, now = carry
        return (steps < NEWTON_STEPS) & (now.last_step > SETTLED)

    return lax.while_loop(unfinished, step, (0, Corrected(guess.z, jnp.inf, jnp.zeros((5, 4)))))[1]
