"""The gradient of one result of a solved cell, by the implicit function theorem.

The solution is a fixed point y = F(y, p), and the result is G(y, p). With the adjoint λ = ∂G/∂y + λ ∂F/∂y, the
derivative with any parameter is ∂G/∂p + λ ∂F/∂p.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics import anderson
from ...numerics.trees import cell_by_cell, copied, inner, materialize
from ...physics.values import Parameters
from ...records import NumericArray
from .harmonic_balance import HarmonicBalance, Resolution, TorusEquation
from .iteration import Condition, DefiningCondition, Iterate, Unknowns, at_cusp, at_force, improve, modulus


class AdjointStart(NamedTuple):
    """What the adjoint's iteration is given in each cell."""

    state: Iterate
    adjoint: Unknowns  # a guess at the result's sensitivity to each unknown
    precision: NumericArray
    gain: "NumericArray | None" = None  # of a fold: d log cot φ / d log E


class AdjointSettings(NamedTuple):
    """Which derivatives are wanted, and on what torus."""

    resolution: Resolution
    of: NumericArray  # 1 for the result to be differentiated and 0 for the others, among log E, log ν and log amplitude
    by: NumericArray  # the parameters' places among the kernel's inputs


class Gradient(NamedTuple):
    """The gradient of a result's logarithm."""

    adjoint: Unknowns
    slopes: NumericArray
    errors: NumericArray  # from the adjoint's iteration alone


@cell_by_cell
def differentiate_on_torus(
    p: Parameters, start: AdjointStart, settings: AdjointSettings, *, equation: TorusEquation, sought: Condition
) -> Gradient:
    """Find the gradient of one result at the cusp or at a fold."""
    resolution, inputs = settings.resolution, equation.inputs(reads_force=sought is Condition.fold)
    fixed = equation.balance(p, resolution)
    damping, solution = fixed.damping, copied(Unknowns.of(start.state, fixed.damping))

    def image(balance: HarmonicBalance, unknowns: Unknowns) -> Unknowns:
        condition: DefiningCondition = at_cusp
        if start.gain is not None:
            condition = functools.partial(at_force, jnp.abs(balance.p["E"]), start.gain)
        return Unknowns.of(improve(balance, condition, unknowns.iterate(damping)), damping)

    def result(balance: HarmonicBalance, unknowns: Unknowns) -> Array:
        state = unknowns.iterate(damping)
        amplitude = modulus(balance.harmonic(state.series, state.a))
        return jnp.dot(settings.of, jnp.log(jnp.stack([state.force, state.nu, amplitude])))

    direct = materialize(jax.grad(functools.partial(result, fixed))(solution))
    _, transposed = jax.vjp(functools.partial(image, fixed), solution)
    # A change of the series moves R, which counts against the resonance's width.
    weights = Unknowns(jnp.sqrt(2 * damping), jnp.ones(4))
    adjoint, correction = anderson.fixed_point(
        lambda adjoint: jax.tree.map(jnp.add, direct, *transposed(adjoint)),
        start.adjoint,
        weights,
        start.precision,
        resolution.slots.shape[0],
        resolution.max_iterations,
        warm_up=0,
    )
    adjoint = copied(adjoint)

    def at_solution(p: Parameters) -> tuple[Unknowns, Array]:
        balance = equation.balance(p, resolution)
        return image(balance, solution), result(balance, solution)

    def with_parameter(i: Array, rows: Array) -> Array:
        place = lax.dynamic_index_in_dim(settings.by, i, keepdims=False)
        change = Parameters({name: jnp.where(place == own, 1.0, 0.0) for own, name in enumerate(inputs)})
        push, slope = materialize(jax.jvp(at_solution, (p,), (change,))[1])
        unweighted = jax.tree.map(jnp.divide, push, weights)
        row = jnp.stack([slope + inner(adjoint, push), correction * jnp.sqrt(inner(unweighted, unweighted))])
        return lax.dynamic_update_index_in_dim(rows, row, i, 0)

    count = settings.by.shape[0]
    slopes, errors = jnp.unstack(lax.fori_loop(0, count, with_parameter, jnp.zeros((count, 2))), axis=1)
    return Gradient(adjoint, slopes, errors)
