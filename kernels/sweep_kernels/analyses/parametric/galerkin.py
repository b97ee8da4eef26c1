"""Galerkin's equations for a motion of period 4π, and Newton's method on them.

The motion is ψ = b(v) + √s w(v): b has period 2π, and w, which changes sign over an orbit, has the first harmonic
cos(v/2 + θ). The equations fix the other harmonics and any two of the five scalars θ, n2, γ, e and s. The tongue's
edges are the limit s → 0. Holding θ keeps the problem regular where the two edges meet.
"""

import enum
import functools
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...kernel import Kernel, Tuning
from ...numerics import elimination
from ...numerics.trees import AnyArray, cell_by_cell, iterated, materialize
from ...numerics.trig import sincos
from ...physics.forces.friction import Friction
from ...physics.forces.gravity import GravityGradient, Oblateness
from ...physics.forces.lorentz import Lorentz
from ...physics.models.planar import Planar
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import NumericArray

NEWTON_STEPS, SETTLED = 12, 1e-9
MODEL = Planar.with_forces([Friction(), Oblateness(), Lorentz(), GravityGradient()])
VANISHING = 1e-10  # the s of an edge


class Scalar(enum.IntEnum):
    """The first unknowns, by their places. The coefficients of b follow, then those of w past its first harmonic."""

    theta = 0
    n2 = 1
    gamma = 2
    e = 3
    amplitude_squared = 4


class Basis(NamedTuple):
    """Tables from the unknowns to a function and its two derivatives at the points, and back to the equations."""

    v: NumericArray
    scalars: NumericArray
    even: NumericArray  # b, of period 2π
    odd: NumericArray  # w, which changes sign over an orbit
    first: NumericArray  # the cosine and the sine of v/2
    even_tests: NumericArray
    odd_tests: NumericArray


class Constraint(NamedTuple):
    """What all cells share: the basis, and which scalars are held."""

    basis: Basis
    held: NumericArray  # a row for each of the three scalars that are held, with a 1 in its place


class GalerkinGuess(NamedTuple):
    """Where Newton's method starts in each cell."""

    z: NumericArray
    values: NumericArray  # of the held scalars


class Corrected(NamedTuple, Generic[AnyArray]):
    """Where Newton's method ended in each cell."""

    z: AnyArray
    last_step: AnyArray
    slopes: AnyArray  # of each scalar, with each of `VARIED`


class _Parts(NamedTuple):
    """The parts of a motion that are linear in the unknowns."""

    scalars: NumericArray
    even: NumericArray
    odd: NumericArray


def _mismatch(parts: _Parts, p: Parameters, basis: Basis) -> Array:
    """Return the equation's residual at each point: its part of period 2π, and that which changes sign, over √s."""
    theta, n2, gamma, e, square = parts.scalars
    sine, cosine = sincos(theta)
    first_cosine, first_sine = jnp.unstack(basis.first)
    swing = jnp.sqrt(square) * (parts.odd + cosine * first_cosine - sine * first_sine)
    psi, rate, acceleration = jnp.unstack(jnp.stack([parts.even + swing, parts.even - swing], axis=1))
    phase = OrbitPhase(basis.v, *materialize(sincos(basis.v)))
    (torque,), k = MODEL.equation(phase, [psi], [rate], p.replace(n2=n2, gamma=gamma, e=e))
    this_orbit, next_orbit = jnp.unstack(k * acceleration - torque)
    return jnp.stack([this_orbit + next_orbit, (this_orbit - next_orbit) / jnp.sqrt(square)])


def _newton(z: Array, p: Parameters, values: NumericArray, constraint: Constraint) -> Array:
    """Return Newton's step, and in further columns the solution's slopes with each of `VARIED`."""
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


@cell_by_cell
def solve_galerkin(p: Parameters, guess: GalerkinGuess, constraint: Constraint) -> Corrected:
    """Correct a guess by Newton's method, for any number of harmonics."""
    selectors = constraint.basis.scalars
    is_theta, is_square = (jnp.unstack(selectors)[scalar] > 0 for scalar in (Scalar.theta, Scalar.amplitude_squared))

    def step(now: Corrected) -> Corrected:
        columns = materialize(_newton(now.z, p, guess.values, constraint))
        change = jnp.unstack(columns, axis=1)[0]
        z = jnp.maximum(now.z + change, jnp.where(is_square, VANISHING, -jnp.inf))
        # θ has no meaning at the tip of a tongue without friction, so it need not settle.
        return Corrected(z, jnp.where(is_theta, 0, abs(change)).max(), (selectors @ columns)[:, 1:])

    first = Corrected(jnp.asarray(guess.z), jnp.asarray(jnp.inf), jnp.zeros((5, 4)))
    return iterated(step, lambda now: now.last_step > SETTLED, first, NEWTON_STEPS)


GALERKIN = Kernel(
    functools.partial(solve_galerkin),
    inputs=("A", "B"),
    tuning=Tuning(batch_size=8, vectors=1, compile_quickly=True),
    symbolic_axes={
        **dict.fromkeys(("z", "scalars"), ("unknowns",)),
        **dict.fromkeys(("v", "first"), ("points",)),
        **dict.fromkeys(("even", "odd", "even_tests", "odd_tests"), ("points", "unknowns")),
    },
)
