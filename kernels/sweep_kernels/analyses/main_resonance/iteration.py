"""One joint iteration for the series, the amplitude and the frequency.

With s = a², D = s ∂R/∂s and D2 = s² ∂²R/∂s², a fold (∂E/∂a = 0) has |R| = 2 |D| cos φ, where φ is the
angle from −D to R. The cusp is the fold at which |D|² − |R|² + Re(R̄ D2) = 0 as well. Changing ν moves R
along the real axis and changing s scales D, so each condition is solved for both in closed form; Newton's
method on the derivatives of E would need a first guess within the resonance's narrow width.

A complex number is an array of its real and imaginary parts.
"""

import enum
import functools
from collections.abc import Callable
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...numerics import anderson
from ...numerics.trees import AnyArray, cell_by_cell, materialize
from ...physics.values import Parameters
from ...records import NumericArray
from ..limits import LEAST_WEIGHT
from .harmonic_balance import HarmonicBalance, Resolution, TorusEquation, damping_of

BACKBONE_DAMPING = 1e-3  # stands in for none, which the iteration cannot take; it moves ν by about its square


class Condition(enum.Enum):
    """What singles out a point (a, ν)."""

    cusp = enum.auto()
    fold = enum.auto()  # at a given angle φ
    curve = enum.auto()  # at a given detuning

    @property
    def orders(self) -> int:
        """The number of rows in a series: the motion itself, and its derivatives in a."""
        return 3 if self is Condition.cusp else 2


class Iterate(NamedTuple, Generic[AnyArray]):
    """A motion on the torus, with the force that sustains it."""

    series: AnyArray  # of z = kη and of a ∂z/∂a, and perhaps a² ∂²z/∂a², without the pinned harmonic
    a: AnyArray
    nu: AnyArray
    cotangent: AnyArray  # cot φ, at a fold or the cusp
    force: AnyArray

    def with_orders(self, orders: int) -> "Iterate":
        """Keep only the first rows of the series."""
        return Iterate(self.series[:orders], *self[1:])


class CurvePlace(NamedTuple):
    """Where a point lies along the resonance curve."""

    detuning: NumericArray  # Re R over Im R
    is_backbone: NumericArray  # the amplitude is kept, and the free frequency is wanted


class IterationStart(NamedTuple):
    """What the iteration is given in each cell."""

    state: Iterate
    precision: NumericArray  # relative
    place: CurvePlace | None = None


class Solved(NamedTuple):
    """The last iterate, and the relative size of the last correction."""

    state: Iterate
    correction: NumericArray


class DynamicStiffness(NamedTuple):
    """R and its derivatives at the present amplitude."""

    R: Array
    D: Array
    D2: Array | None

    @classmethod
    def of(cls, force: Array, a: Array) -> "DynamicStiffness":
        R, slope = force[0] / a, (force[1] - force[0]) / a
        return cls(R, slope / 2, (force[2] / a - 3 * slope) / 4 if len(force) > 2 else None)


class Target(NamedTuple):
    """Where a condition wants the next iterate to be."""

    growth: Array  # the factor by which a² should grow
    real: Array  # the real part that R should have
    cotangent: Array


DefiningCondition = Callable[[Iterate, DynamicStiffness], Target]


def modulus(number: Array) -> Array:
    return jnp.sqrt(number @ number)


def _fold_at(cotangent: Array, stiffness: DynamicStiffness) -> Target:
    (_, friction), (x, y), size = stiffness.R, stiffness.D, modulus(stiffness.D)
    cosine = cotangent / jnp.sqrt(1 + cotangent**2)
    sine = jnp.sign(x) * cosine / cotangent
    real, imaginary = -(x * cosine + y * sine) / size, (x * sine - y * cosine) / size  # −D turned through φ
    length = friction / imaginary
    return Target(length / (2 * cosine * size), length * real, cotangent)


def at_cusp(state: Iterate, stiffness: DynamicStiffness) -> Target:
    """Aim for the cusp."""
    assert stiffness.D2 is not None
    bend = stiffness.R @ stiffness.D2 / (modulus(stiffness.R) * modulus(stiffness.D))
    ratio = (jnp.sqrt(bend**2 + 4) - bend) / 2  # |D| / |R|
    return _fold_at(1 / jnp.sqrt(jnp.maximum(4 * ratio**2 - 1, 1e-2)), stiffness)


def at_angle(state: Iterate, stiffness: DynamicStiffness) -> Target:
    """Aim for the fold at the state's own φ."""
    return _fold_at(state.cotangent, stiffness)


def at_force(force: Array, gain: NumericArray, state: Iterate, stiffness: DynamicStiffness) -> Target:
    """Aim for the fold of this force. The angle moves toward it, by `gain` = d log cot φ / d log E."""
    return at_angle(state, stiffness)._replace(cotangent=state.cotangent * jnp.exp(gain * jnp.log(force / state.force)))


def on_curve(force: Array, place: CurvePlace, state: Iterate, stiffness: DynamicStiffness) -> Target:
    """Aim for a place on the resonance curve of this force, or for the backbone at the state's amplitude."""
    _, friction = stiffness.R
    growth = (force / (state.a * friction)) ** 2 / (1 + place.detuning**2)
    real = place.detuning * friction
    return Target(jnp.where(place.is_backbone, 1, growth), jnp.where(place.is_backbone, 0, real), state.cotangent)


def improve(balance: HarmonicBalance, condition: DefiningCondition, state: Iterate) -> Iterate:
    """Take one step in the series, and move the amplitude and the frequency toward the condition."""
    series, force = balance.fixed_point_step(state.series, state.a, state.nu)
    stiffness = DynamicStiffness.of(force, state.a)
    (real, friction), (real_slope, _) = stiffness.R, stiffness.D
    target = condition(state, stiffness)
    growth = jnp.clip(target.growth, 0.6, 1.5)
    shift = (real + (growth - 1) * real_slope - target.real) / balance.slope(state.nu)
    # Carry the series to the new amplitude by its own derivatives.
    gain, rows = jnp.sqrt(growth) - 1, jnp.unstack(series)
    carried = [row * (1 + order * gain) for order, row in enumerate(rows)]
    carried[:-1] = [row + gain * following for row, following in zip(carried, rows[1:], strict=False)]
    a = state.a * (1 + gain)
    force = a * modulus(jnp.stack([target.real, friction]))
    return Iterate(jnp.stack(carried), a, state.nu + jnp.clip(shift, -0.15, 0.15), target.cotangent, force)


class Unknowns(NamedTuple, Generic[AnyArray]):
    """An iterate in the form in which Anderson's method combines it."""

    series: AnyArray
    scalars: AnyArray  # ν over the damping, and the logarithms of a, cot φ and the force

    @staticmethod
    def of(state: Iterate, damping: Array) -> "Unknowns":
        logarithms = jnp.log(jnp.stack([state.a, state.cotangent, state.force]))
        return Unknowns(state.series, jnp.stack([state.nu / damping, *logarithms]))

    def iterate(self, damping: Array) -> Iterate:
        a, cotangent, force = jnp.exp(self.scalars[1:])
        return Iterate(self.series, a, self.scalars[0] * damping, cotangent, force)


def _weights(balance: HarmonicBalance, orders: int) -> Unknowns:
    """Weigh each unknown by how much it bears on the answer.

    A high harmonic acts back on the main one as weakly as it is driven, so its slow convergence near a
    further resonance need not hold up the iteration.
    """
    torus, damping = balance.torus, balance.damping
    along = jnp.abs(torus.j) * jnp.log(jnp.minimum(1, 0.1 + 4 * jnp.abs(balance.p["e"])))
    across = jnp.maximum(abs(torus.rows) - 1, 0) * jnp.log(jnp.minimum(0.9, 0.3 + damping))
    of_harmonics = materialize(jnp.maximum(jnp.exp(along + across), LEAST_WEIGHT) * jnp.sqrt(2 / damping))
    return Unknowns(lax.expand_dims(0.5 ** jnp.arange(1, orders + 1), [1, 2]) * of_harmonics, jnp.ones(4))


@cell_by_cell
def solve_on_torus(
    p: Parameters, start: IterationStart, resolution: Resolution, *, equation: TorusEquation, sought: Condition
) -> Solved:
    """Iterate until the `sought` condition holds to the precision asked for, or the iterations run out."""
    condition: DefiningCondition = at_cusp if sought is Condition.cusp else at_angle
    damping = damping_of(p)
    if start.place is not None:
        condition = functools.partial(on_curve, jnp.abs(p["E"]), start.place)
        damping = jnp.where(start.place.is_backbone, BACKBONE_DAMPING, damping)
    balance = equation.balance(p, resolution, damping)
    unknowns, correction = anderson.fixed_point(
        lambda unknowns: Unknowns.of(improve(balance, condition, unknowns.iterate(damping)), damping),
        Unknowns.of(start.state, damping),
        _weights(balance, sought.orders),
        start.precision,
        resolution.slots.shape[0],
        resolution.max_iterations,
    )
    return Solved(unknowns.iterate(damping), correction)
