"""Periodic motions by shooting, in any number of coordinates: following a family, and refining its end.

Without friction a planar equation may be reversible, and its libration odd in v. That is then found from
ψ(0) = 0 and half a period, which is cheaper, and regular where other families branch off it.

In space, a motion on a circular orbit may be its own mirror image half an orbit later, which serves as well.

A bundle is an array (state, column, cells). Its first column is a state, and the others are variations of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...motion.adaptive import Integrator
from ...motion.arcs import Arcs, Gates
from ...numerics import cofactors, continuation
from ...numerics.derivatives import jacobians
from ...numerics.dopri8 import State
from ...numerics.trees import select
from ...numerics.trig import TAU
from ...physics.models.planar import Planar
from ...physics.orbit import EXACT, OrbitPhase
from ...physics.values import Parameters
from ...records import Numbers
from ...status import Status
from ..stability.kernels import AdaptiveSettings, StepLimits
from .kernels import (
    Family,
    FamilyKernel,
    MonodromyKernel,
    Periodic,
    Roll,
    RollKernel,
    ShootingKernel,
    ShootingSettings,
    Shot,
)

NEWTON_STEPS = 8
NEWTON_SHARE = 0.03  # of the tolerance: a step so small ends the iteration
PATH_ACCURACY = 1e-10  # of the sines, while a family is only being followed
# With very little friction, a family can need hundreds of short steps round a bend. The path from a poor guess may go
# on for ever, and so keeps the usual limit.
FAMILY_EVALUATIONS = 4000


def _mirrored(bundle: Array) -> Array:
    pitch, roll, pitch_rate, roll_rate = bundle
    return jnp.stack([pitch, -roll, pitch_rate, -roll_rate])


def _product(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[None]).sum(axis=1)


class Flowed(NamedTuple):
    end: Array  # both are bundles
    error: Array


class _Flow:
    def __init__(self, kernel: ShootingKernel[Numbers], p: Parameters, shot: Shot, settings: ShootingSettings) -> None:
        self.kernel, self.model, self.shot, self.settings = kernel, kernel.model, shot, settings
        self.period = settings.period if shot.period is None else shot.period
        self.count = len(self.model.coordinates)
        self.is_mirrored = kernel.symmetric and self.count > 1
        self.arcs = Arcs(self.model, p)  # the cell's own, all along a family's path

    def bundle(self, state: Array, extra: int = 0) -> Array:
        """With the identity as its variations, and so many columns of zeros."""
        variations = jnp.eye(len(state), len(state) + extra)[..., None]
        return jnp.concatenate(
            [state[:, None], jnp.broadcast_to(variations, (*variations.shape[:2], state.shape[1]))], 1
        )

    def mismatch(self, start: Array, end: Array) -> Array:
        """The residual, and its derivatives in the other columns. `end` is at half the period if symmetric."""
        if self.is_mirrored:
            return _mirrored(end) - start
        if self.kernel.symmetric:
            return jnp.stack([start[0], end[0]]).at[1, 0].add(-self.settings.advance / 2)
        return (end - start).at[0, 0].add(-self.settings.advance)

    def carry(
        self,
        p: Parameters,
        bundle: Array,
        part: tuple[Numbers, Numbers],
        steps: Array,
        push: dict[str, Array] | None = None,
        accuracy: float = EXACT,
    ) -> Flowed:
        """Over a part of the period. The last column responds to `push`, a change of the parameters, if given."""
        if self.shot.longest_step is not None:
            return self._adaptively(p, bundle, part, steps)
        period = self.period

        def acceleration(gates: Gates, fraction: Array, state: State) -> Array:
            phase = OrbitPhase.at(fraction * period, p["nu"], accuracy)._replace(gates=gates)

            def per_period(q: Sequence[Array], rates: Sequence[Array], p: Parameters = p) -> list[Array]:
                equation = self.model.equation(phase, q, [rate * (1 / period) for rate in rates], p, accuracy)
                return [torque * (period * period * (1 / equation.inertia)) for torque in equation.torques]

            q, rates = list(state.q[:, 0]), list(state.rates[:, 0])
            slopes = jacobians(per_period, q, rates)
            variations = jnp.stack(slopes.applied(list(state.q[:, 1:]), list(state.rates[:, 1:])))
            if push:
                pushed = {name: p[name] for name in push}
                response = jax.jvp(lambda moved: per_period(q, rates, p.replace(**moved)), (pushed,), (push,))[1]
                variations = variations.at[:, -1].add(jnp.stack(response))
            return jnp.concatenate([jnp.stack(per_period(q, rates))[:, None], variations], axis=1)

        start = State(bundle[: self.count], bundle[self.count :] * period)
        flowed = self.arcs.integrate(acceleration, part, steps, start, self.kernel.unroll, period)
        return Flowed(*(jnp.concatenate([state.q, state.rates / period]) for state in flowed))

    def _adaptively(self, p: Parameters, bundle: Array, part: tuple[Numbers, Numbers], steps: Array) -> Flowed:
        """To about the accuracy that smooth `steps` would give. A motion that sticks or fails ends as NaN."""
        start, end = (fraction * self.period for fraction in part)
        tolerance = jnp.clip(0.01 * (8 * (end - start) / (TAU * steps)) ** 8, 1e-13, 1e-5)
        settings = AdaptiveSettings(start, None, start, end, tolerance, tolerance, jnp.inf, self.settings.max_attempts)
        names = [f"{prefix}{name}0" for prefix in ("", "d") for name in self.model.coordinates]
        initial = p.replace(**dict(zip(names, bundle[:, 0], strict=True)))
        limits = StepLimits(self.shot.longest_step)
        integrator = Integrator(self.model.dynamics(), initial, limits, settings, "float64", self.kernel.unroll)

        def carried(variation: Array) -> tuple[Array, ...]:
            motion, control = integrator.start(lyapunov=True)
            size = jnp.linalg.norm(variation, axis=0)
            tangent = State(tuple(variation[: self.count] / size), tuple(variation[self.count :] / size))
            motion = motion._replace(tangent=tangent, tangent_length=size)
            motion, control = integrator.advance(motion, control, end, reports_progress=False)
            orbits = jnp.maximum((end - start) / TAU, 1)
            results = (
                jnp.stack(jax.tree.leaves(motion.state)),
                jnp.stack(jax.tree.leaves(motion.tangent)) * motion.tangent_length,
                orbits * motion.error.worst,
                orbits * motion.tangent_error.worst * motion.tangent_length,
            )
            return tuple(jnp.where(control.status == Status.ok, result, jnp.nan) for result in results)

        last = 1 + len(bundle)  # a further column has no push to respond to
        states, variations, error, errors = jax.lax.map(carried, bundle[:, 1:last].swapaxes(0, 1))
        ends = jnp.concatenate([states[0][:, None], variations.swapaxes(0, 1), bundle[:, last:]], axis=1)
        errors = jnp.concatenate([error.max(axis=0)[None], errors, bundle[0, last:]])
        return Flowed(ends, jnp.broadcast_to(errors, ends.shape))


def follow_family(kernel: FamilyKernel, p: Parameters, shot: Shot, settings: ShootingSettings) -> Family:
    flow = _Flow(kernel, p, shot, settings)
    part, steps = ((0.0, 0.5), settings.steps // 2) if kernel.symmetric else ((0.0, 1.0), settings.steps)
    origin = {name: shot.origin[i] for i, name in enumerate(kernel.continued)}
    distance = sum(abs(p[name] - first) for name, first in origin.items())
    push = {name: (p[name] - first) / jnp.where(distance > 0, distance, 1) for name, first in origin.items()}

    def shoot(point: Array) -> continuation.Linearisation:
        start = flow.bundle(point[:-1], extra=1)
        moved = p.replace(**{name: origin[name] + point[-1] * rate for name, rate in push.items()})
        end, error = flow.carry(moved, start, part, steps, push, PATH_ACCURACY)
        mismatch = flow.mismatch(start, end)
        return continuation.Linearisation(mismatch[:, 0], mismatch[:, 1:], error.max(axis=(0, 1)))

    start = jnp.concatenate([shot.state, jnp.zeros_like(shot.state[:1])])
    equations = shoot
    if not kernel.continued:
        first = shoot(start).residual
        distance = jnp.linalg.norm(first, axis=0)

        def equations(point: Array) -> continuation.Linearisation:
            residual, jacobian, error = shoot(point)
            residual += first * (point[-1] / distance - 1)
            return continuation.Linearisation(residual, jacobian.at[:, -1].add(first / distance), error)

    most = FAMILY_EVALUATIONS if kernel.continued else continuation.EVALUATIONS
    path = continuation.follow(equations, start, jnp.asarray(distance), most)
    return Family(path.base[:-1], path.base[-1] / distance, path.jacobian_error, path.branch_points, path.status)


def refine(kernel: MonodromyKernel, p: Parameters, shot: Shot, settings: ShootingSettings) -> Periodic:
    flow = _Flow(kernel, p, shot, settings)

    def half(bundle: Array, index: Array) -> tuple[Array, Flowed]:
        flowed = flow.carry(p, bundle, (index / 2, (index + 1) / 2), settings.steps // 2)
        return flowed.end, flowed

    def is_unsettled(so_far: Periodic) -> Array:
        return so_far.last_step > NEWTON_SHARE * settings.tolerance

    def newton(carry: tuple[Array, Periodic]) -> tuple[Array, Periodic]:
        count, before = carry
        start = flow.bundle(before.state)
        ends, errors = jax.lax.scan(half, start, jnp.arange(1.0 if flow.is_mirrored else 2.0))[1]
        matched, error = ends[0 if kernel.symmetric else 1], errors.sum(axis=0)
        mismatch = flow.mismatch(start, matched)
        residual = mismatch[:, 0]
        adjugate, determinant = cofactors.adjugate([list(row) for row in mismatch[:, 1:]])
        inverse = jnp.array(adjugate) / determinant
        step = jnp.where((residual == 0).all(axis=0), 0, (inverse * residual).sum(axis=1))

        matrix, matrix_error = ends[-1, :, 1:], error[:, 1:].max(axis=(0, 1))
        growth = jnp.maximum(abs(matched[:, 1:]).max(axis=(0, 1)), 1)
        if flow.is_mirrored:
            matrix, matrix_error = _product(_mirrored(matrix), _mirrored(matrix)), 2 * growth * matrix_error
        drift = error[:, 0].max(axis=0) + 1e-15 * abs(ends[:, :, 0]).max(axis=(0, 1))
        after = Periodic(
            state=before.state - step,
            monodromy=matrix,
            last_step=abs(step).max(axis=0),
            state_error=jnp.where(drift > 0, drift * growth * abs(inverse).max(axis=(0, 1)), 0),
            matrix_error=matrix_error / jnp.maximum(abs(matrix).max(axis=(0, 1)), 1) + 1e-14,
        )
        return count + 1, select(is_unsettled(before), after, before)

    def unfinished(carry: tuple[Array, Periodic]) -> Array:
        count, so_far = carry
        return (count < NEWTON_STEPS) & is_unsettled(so_far).any()

    unknown = jnp.full_like(shot.state[0], jnp.inf)
    start = Periodic(shot.state, flow.bundle(shot.state)[:, 1:], unknown, unknown, unknown)
    return jax.lax.while_loop(unfinished, newton, (jnp.zeros((), int), start))[1]


def roll(kernel: RollKernel, p: Parameters, shot: Shot, settings: ShootingSettings) -> Roll:
    """The integrated state has the pitch, and then two independent rolls."""
    flow, model = _Flow(kernel, p, shot, settings), kernel.model
    assert isinstance(model, Planar)
    period = flow.period

    def acceleration(gates: Gates, fraction: Array, state: State) -> Array:
        phase = OrbitPhase.at(fraction * period, p["nu"])._replace(gates=gates)
        q, rates = [state.q[0]], [state.rates[0] * (1 / period)]
        (torque,), inertia = model.equation(phase, q, rates, p)
        by_roll, by_rate = model.roll_slopes(phase, q, rates, p)
        rolls = by_roll * state.q[1:] + (by_rate * (1 / period)) * state.rates[1:]
        return jnp.concatenate([torque[None], rolls]) * (period * period * (1 / inertia))

    pitch, rate = shot.state
    zero, one = jnp.zeros_like(pitch), jnp.ones_like(pitch)
    start = State(jnp.stack([pitch, one, zero]), jnp.stack([rate, zero, one]) * period)
    part, steps = ((0.0, 0.5), settings.steps // 2) if kernel.symmetric else ((0.0, 1.0), settings.steps)
    flowed = flow.arcs.integrate(acceleration, part, steps, start, kernel.unroll, period)
    end, errors = (jnp.stack([state.q, state.rates / period]) for state in flowed)
    matrix, error = end[:, 1:], errors.max(axis=(0, 1))
    if kernel.symmetric:  # the second half is the first run backwards, and its determinant is 1
        (a, b), (c, d) = matrix
        error *= 4 * abs(matrix).max(axis=(0, 1))
        matrix = jnp.array([[a * d + b * c, 2 * b * d], [2 * a * c, a * d + b * c]]) / (a * d - b * c)
    return Roll(matrix, error / jnp.maximum(abs(matrix).max(axis=(0, 1)), 1) + 1e-14)
