"""The kernels of `floquet`, which find periodic motions by shooting: following a family, and refining its end.

Without friction a planar equation may be reversible, and its libration odd in v. That is then found from
ψ(0) = 0 and half a period, which is cheaper, and regular where other families branch off it.

In space, a motion on a circular orbit may be its own mirror image half an orbit later, which serves as well.
"""

import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernel import Kernel, Result, Tuning
from ...motion import measures
from ...motion.adaptive import Accuracy
from ...motion.flow import Carried, Flow, with_identity
from ...numerics import cofactors, continuation
from ...numerics.derivatives import Matrix
from ...numerics.trees import iterated, select
from ...numerics.trig import TAU
from ...physics.models.base import Model
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import NumericArray, Real, Span, State

NEWTON_STEPS = 8
NEWTON_SHARE = 0.03  # of the tolerance: a step so small ends the iteration
PATH_ACCURACY = 1e-10  # of the sines, while a family is only being followed
# With very little friction, a family can need hundreds of short steps round a bend. The path from a poor guess may go
# on for ever, and so keeps the usual limit.
FAMILY_EVALUATIONS = 4000


class Shot(NamedTuple):
    """Where each cell shoots from."""

    state: NumericArray  # with a row for each variable
    period: NumericArray | None = None  # where the cells do not share it; a shared one makes sin v and cos v scalars
    longest_step: NumericArray | None = None  # for adaptive steps, which events and short pulses need
    origin: dict[str, NumericArray] | None = None  # of a family's path: the parameters that it moves


class ShootingSettings(NamedTuple):
    """What all the cells of a launch share."""

    steps: Real  # a period
    period: Real
    advance: Real  # of the lead, in a period
    tolerance: Real
    max_attempts: Real  # of adaptive steps, an orbit


class Shooter:
    """The flow over a period, and the condition that a periodic motion meets.

    If it is `symmetric`, half a period fixes the motion: that is odd in v or, in space, mirrored in its second half.
    """

    def __init__(self, flow: Flow, shot: Shot, settings: ShootingSettings, symmetric: bool) -> None:
        self.flow, self.model, self.shot, self.settings, self.symmetric = flow, flow.model, shot, settings, symmetric
        self.state, self.period = jnp.asarray(shot.state), settings.period if shot.period is None else shot.period
        self.is_mirrored = symmetric and not self.model.is_planar
        self.span, self.steps = (0.0, self.period / (1 + symmetric)), settings.steps // (1 + symmetric)

    def mirrored(self, rows: Array) -> Array:
        return jnp.stack([-row if each.spatial else row for each, row in zip(self.model.variables, rows, strict=True)])

    def mismatch(self, start: Array, end: Array) -> Array:
        """Return the residual, with its derivatives in the other columns. `end` is at the end of `span`."""
        if self.is_mirrored:
            return self.mirrored(end) - start
        if self.symmetric:
            return jnp.stack([start[0], end[0]]).at[1, 0].add(-self.settings.advance / 2)
        return (end - start).at[0, 0].add(-self.settings.advance)

    def carry(self, bundle: Array, span: Span, steps: Real, **on_a_path: Any) -> Carried:
        """Carry a bundle in so many equal steps, or in adaptive ones to about the accuracy that those would give.

        The keywords are those of `Flow.carry`. Only equal steps take them.
        """
        if self.shot.longest_step is None:
            return self.flow.carry(bundle, span, steps, **on_a_path)
        pace = self.model.natural_frequency(self.flow.p)
        tolerance = jnp.clip(0.01 * (8 * jnp.maximum(pace, 1) * (span[1] - span[0]) / (TAU * steps)) ** 8, 1e-13, 1e-5)
        limits = Accuracy(tolerance, tolerance, jnp.inf, self.settings.max_attempts)
        return self.flow.carry_through_events(bundle, span, limits, self.shot.longest_step)


class ShootingForm(NamedTuple, Generic[Result]):
    """All that shapes the program of a shot. `method` is one of the functions below."""

    method: Callable[[Shooter], Result]
    model: Model
    symmetric: bool
    unroll: bool

    def kernel(self) -> Kernel[Result]:
        """Make the kernel of this form."""
        tuning = Tuning(batch_size=192, vectors=1)
        return Kernel(functools.partial(shoot, form=self), (*self.model.inputs, "nu"), tuning)


def shoot(p: Parameters, shot: Shot, settings: ShootingSettings, *, form: ShootingForm[Result]) -> Result:
    """Apply the form's method to these cells."""
    return form.method(Shooter(Flow(form.model, p, form.unroll), shot, settings, form.symmetric))


class FamilyEnd(NamedTuple):
    """Where the path along a family has ended."""

    state: NumericArray  # rough
    reached: NumericArray  # the share of the way to the cell's own parameters
    jacobian_error: NumericArray
    branch_points: NumericArray
    status: NumericArray


def follow_family(shooter: Shooter) -> FamilyEnd:
    """Move the parameters from their origin to the cell's own. With no origin, shrink the mismatch to nothing."""
    p, origin = shooter.flow.p, shooter.shot.origin or {}
    distance = jnp.asarray(sum(abs(p[name] - first) for name, first in origin.items()))
    push = {name: (p[name] - first) / jnp.where(distance > 0, distance, 1) for name, first in origin.items()}
    extent = shooter.model.scales(p).extent  # the path's steps are measured in this

    def linearised(point: Array) -> continuation.Linearisation:
        start = with_identity(point[:-1] * extent, extra=1)
        moved = {name: point[-1] * rate + origin[name] for name, rate in push.items()}
        end, error = shooter.carry(start, shooter.span, shooter.steps, moved=moved, push=push, accuracy=PATH_ACCURACY)
        mismatch, worst = shooter.mismatch(start, end), error.max(axis=0)
        worst = jnp.maximum(worst[0] / extent, worst[1:].max(axis=0))
        return continuation.Linearisation(mismatch[:, 0] / extent, mismatch[:, 1:], worst)

    start = jnp.concatenate([shooter.state / extent, jnp.zeros_like(shooter.state[:1])])
    equations = linearised
    if not origin:
        first = linearised(start).residual
        distance = jnp.linalg.norm(first, axis=0)

        def equations(point: Array) -> continuation.Linearisation:
            residual, jacobian, error = linearised(point)
            residual += first * (point[-1] / distance - 1)
            return continuation.Linearisation(residual, jacobian.at[:, -1].add(first / distance), error)

    path = continuation.follow(equations, start, distance, FAMILY_EVALUATIONS if origin else continuation.EVALUATIONS)
    state, reached = path.base[:-1] * extent, path.base[-1] / distance
    return FamilyEnd(state, reached, path.jacobian_error, path.branch_points, path.status)


class RefinedCycle(NamedTuple):
    """A periodic motion as Newton's method has left it."""

    state: NumericArray
    monodromy: NumericArray
    last_step: NumericArray
    state_error: NumericArray
    matrix_error: NumericArray  # relative
    magnification: NumericArray  # of the tolerance on the state


def _relative(error: Array, matrix: Array) -> Array:
    return error / jnp.maximum(abs(matrix).max(axis=(0, 1)), 1) + 1e-14


def refine(shooter: Shooter) -> RefinedCycle:
    """Apply Newton's method from the given state, and return the motion that it finds with its monodromy matrix."""
    settings, half_period = shooter.settings, shooter.period / 2

    def half(bundle: Array, index: Array) -> tuple[Array, Carried]:
        carried = shooter.carry(bundle, (index * half_period, (index + 1) * half_period), settings.steps // 2)
        return carried.end, carried

    def is_unsettled(so_far: RefinedCycle) -> Array:
        return jnp.asarray(so_far.last_step > NEWTON_SHARE * settings.tolerance * so_far.magnification)

    def newton(before: RefinedCycle) -> RefinedCycle:
        start = with_identity(jnp.asarray(before.state))
        ends, errors = jax.lax.scan(half, start, jnp.arange(1.0 if shooter.is_mirrored else 2.0))[1]
        matched, error = ends[0 if shooter.symmetric else 1], errors.sum(axis=0)
        mismatch = shooter.mismatch(start, matched)
        residual = mismatch[:, 0]
        adjugate, determinant = cofactors.adjugate([list(row) for row in mismatch[:, 1:]])
        inverse = jnp.array([[part / determinant for part in row] for row in adjugate])
        step = jnp.where((residual == 0).all(axis=0), 0, (inverse * residual).sum(axis=1))

        matrix, matrix_error = ends[-1, :, 1:], error[:, 1:].max(axis=(0, 1))
        growth = jnp.maximum(abs(matched[:, 1:]).max(axis=(0, 1)), 1)
        if shooter.is_mirrored:
            first_half = shooter.mirrored(matrix)
            matrix, matrix_error = (first_half[:, :, None] * first_half[None]).sum(axis=1), 2 * growth * matrix_error
        drift = error[:, 0].max(axis=0) + 1e-15 * abs(ends[:, :, 0]).max(axis=(0, 1))
        sizes = list(abs(ends[:, :, 0]).max(axis=0))
        after = RefinedCycle(
            state=start[:, 0] - step,
            monodromy=matrix,
            last_step=abs(step).max(axis=0),
            state_error=jnp.where(drift > 0, drift * growth * abs(inverse).max(axis=(0, 1)), 0),
            matrix_error=_relative(matrix_error, matrix),
            magnification=jnp.ones_like(drift) * measures.magnification(shooter.model, shooter.flow.p, sizes),
        )
        return select(is_unsettled(before), after, before)

    unknown = jnp.full_like(shooter.state[0], jnp.inf)
    identity = with_identity(shooter.state)[:, 1:]
    start = RefinedCycle(shooter.state, identity, unknown, unknown, unknown, jnp.ones_like(unknown))
    return iterated(newton, lambda so_far: is_unsettled(so_far).any(), start, NEWTON_STEPS)


class RollMonodromy(NamedTuple):
    """The monodromy matrix of a small roll, and its relative error."""

    matrix: NumericArray
    error: NumericArray


def carry_roll(shooter: Shooter) -> RollMonodromy:
    """Carry a small roll about the planar periodic motion that starts from the given state."""

    def slopes(phase: OrbitPhase, state: State) -> Matrix:
        assert shooter.model.roll_equation is not None
        return [list(map(jnp.asarray, shooter.model.roll_equation(phase, state[:1], state[1:], shooter.flow.p)))]

    end, errors = shooter.flow.carry(with_identity(shooter.state), shooter.span, shooter.steps, slopes=slopes)
    matrix, error = end[:, 1:], errors.max(axis=(0, 1))
    if shooter.symmetric:  # the second half is the first run backwards, and its determinant is 1
        (a, b), (c, d) = matrix
        error *= 4 * abs(matrix).max(axis=(0, 1))
        matrix = jnp.array([[a * d + b * c, 2 * b * d], [2 * a * c, a * d + b * c]]) / (a * d - b * c)
    return RollMonodromy(matrix, _relative(error, matrix))
