"""Pseudo-arclength continuation of n equations in n unknowns and σ, from σ = 0 to a target, in a batch of cells.

Every pass of the loop evaluates the equations once in each cell, whatever stage that cell is at.
Vectors are arrays (n + 1, cells), with σ last. The step rules are empirical; they decide only which steps are
retaken, and the tests hold them to the known folds and branch points of Beletsky's equation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..status import Status
from . import cofactors, progress
from .trees import iterated, select

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.15, 0.4, 1e-9
CROSSING_STEP = 1e-4  # a branch point that no shorter step resolves into a bend is crossed
LEAST_ALIGNMENT = 0.9  # the cosine of the most that the path may turn in a step; more may be a neighbouring family
FIRST_CORRECTION, LAST_CORRECTION = 0.25, 0.03  # of the step: the most that Newton may move at first, and at the end
LANDING_CORRECTION = 1e-3  # the target's own point must be near enough for a later Newton's method to finish
TANGENT_ERROR = 0.05  # radians, and well within the turn allowed, since the next step is judged against this tangent
FOLD_OVERSHOOT, SHORTEST_FOLD_STEP = 1.3, 0.004
ROUNDING = 1e-13
SINGULAR_MARGIN, JACOBIAN_ROUNDING = 10, 1e-9  # a Jacobian so near to a singular one may be singular itself
EVALUATIONS = 400


class Linearisation(NamedTuple):
    residual: Array  # (n, cells)
    jacobian: Array  # (n, n + 1, cells)
    error: Array  # of the Jacobian


Equations = Callable[[Array], Linearisation]


class Path(NamedTuple):
    base: Array  # the last point known to lie on the path
    tangent: Array
    orientation: Array
    length: Array  # of the present step
    point: Array  # the corrector's iterate
    correction: Array  # its last size, or infinity at a new prediction
    ceiling: Array  # on the next correction, if Newton's method is converging
    iterate_tangent: Array  # where that correction began
    is_final_step: Array  # it ends on the target
    started: Array
    residual_bound: Array  # on how far the base lies off the path
    jacobian_error: Array  # the worst, relatively
    branch_points: Array  # that were crossed
    status: Array


def _dot(a: Array, b: Array) -> Array:
    return cofactors.dot(list(a), list(b))


def _newton_step(residual: Array, jacobian: Array, plane: Array, normal: Array) -> tuple[Array, Array]:
    """Return Newton's step within the plane normal to `plane`, by Cramer's rule, and the inverse's largest entry."""
    rows, determinant = [list(row) for row in jacobian], _dot(plane, normal)
    columns = [jnp.stack(cofactors.cross([*rows[:i], list(plane), *rows[i + 1 :]])) for i in range(len(rows))]
    terms = [part * column for part, column in zip(residual, columns, strict=True)]
    return sum(terms[1:], terms[0]) / determinant, abs(jnp.stack(columns)).max(axis=(0, 1)) / abs(determinant)


def _tangent_error(path: Path, tangent: Array, correction: Array, jacobian: Array, inverse: Array) -> Array:
    """Estimate the angle between the path's tangent and this one, which was taken `correction` away from the path.

    Near a branch point that a little friction has opened into a bend, a small correction turns the tangent a long way.
    The correction before shows how far. Without one, a flow that stretches by g is taken to curve by g².
    """
    turn = tangent - path.iterate_tangent
    stretch = jnp.maximum(abs(jacobian[:, :-1]).max(axis=(0, 1)), 1)
    expected, measured = stretch * stretch * inverse, jnp.sqrt(_dot(turn, turn)) / path.correction
    return correction * jnp.where(jnp.isinf(path.correction), expected, measured)


def _advance(equations: Equations, target: Array, path: Path) -> Path:
    residual, jacobian, error = equations(path.point)
    normal = jnp.stack(cofactors.cross([list(row) for row in jacobian]))
    size = jnp.sqrt(_dot(normal, normal))
    fixed_sigma = jnp.eye(len(normal))[:, -1:]
    plane = jnp.where(path.is_final_step | ~path.started, fixed_sigma, path.tangent)
    step, inverse = _newton_step(residual, jacobian, plane, normal)
    correction = jnp.sqrt(_dot(step, step))
    # Of two equations, the volume that they span tells how nearly singular they are. Of more, it overstates that.
    relative_error = error / size if len(residual) <= 2 else error * inverse

    # The orientation changes sign only at a branch point, or on a neighbouring family.
    along = _dot(path.tangent, normal) / size
    crossing = (along * path.orientation < 0) & (path.length < CROSSING_STEP)
    orientation = jnp.where(crossing, -path.orientation, path.orientation)
    orientation = jnp.where(path.started, orientation, jnp.sign(normal[-1]))
    tangent = orientation * normal / size
    converging = jnp.minimum(FIRST_CORRECTION * path.length + path.residual_bound, path.ceiling)
    sound = (along * orientation > LEAST_ALIGNMENT) & (correction < converging + ROUNDING)
    sound &= jnp.where(path.is_final_step, tangent[-1] > 0, path.point[-1] + step[-1] < target)
    converged = jnp.minimum(LAST_CORRECTION * path.length, jnp.where(path.is_final_step, LANDING_CORRECTION, 1))
    has_tangent = _tangent_error(path, tangent, correction, jacobian, inverse) < TANGENT_ERROR
    settled = (has_tangent & ((correction < converged) | ~path.started)) | (correction < ROUNDING)
    # Where several multipliers are near 1, as in a sharp resonance, the determinant multiplies their small distances.
    regular = jnp.maximum(abs(normal[-1]), 1 / inverse) > SINGULAR_MARGIN * error + JACOBIAN_ROUNDING
    # The start is corrected like any other point, for the sake of its tangent, but it is never refused.
    continuing = jnp.where(path.started, sound, regular & (correction < converging)) & ~settled
    accepted = (sound | ~path.started) & ~continuing

    # As the path steepens toward a fold, aim just past where the fold would be, so that no pair of folds is skipped.
    steepening = (path.tangent[-1] - tangent[-1]) / path.length
    to_fold = jnp.maximum(FOLD_OVERSHOOT * tangent[-1] / steepening, SHORTEST_FOLD_STEP)
    longer = jnp.minimum(path.length * jnp.where(jnp.isinf(path.correction), 2, 1.1), LONGEST_STEP)
    longer = jnp.minimum(longer, jnp.where(steepening > 0, to_fold, jnp.inf))
    length = jnp.where(path.started, jnp.where(accepted, longer, path.length / 2), FIRST_STEP)
    base = jnp.where(accepted, jnp.where(path.started, path.point + step, path.point), path.base)
    heading = jnp.where(accepted, tangent, path.tangent)
    remaining = (target - base[-1]) / heading[-1]
    is_final_step = remaining <= length * jnp.where(accepted, 1.2, 1)
    length = jnp.where(is_final_step, remaining, length)

    causes = {
        Status.degenerate: ~path.started & ~regular,
        Status.ok: accepted & path.started & path.is_final_step,
        Status.family_ended: accepted & (tangent[-1] <= 0),
        Status.not_converged: ~continuing & ~is_final_step & ~(length > SHORTEST_STEP),
    }
    predicted = Path(
        base=base,
        tangent=heading,
        orientation=jnp.where(accepted, orientation, path.orientation),
        length=abs(length),
        point=base + length * heading,
        correction=jnp.full_like(length, jnp.inf),
        ceiling=jnp.full_like(length, jnp.inf),
        iterate_tangent=tangent,
        is_final_step=is_final_step,
        started=jnp.ones_like(accepted),
        residual_bound=jnp.where(accepted, correction * jnp.where(path.started, 0.25, 2), path.residual_bound),
        jacobian_error=jnp.where(accepted, jnp.maximum(path.jacobian_error, relative_error), path.jacobian_error),
        branch_points=path.branch_points + jnp.where(accepted & path.started & crossing, 1.0, 0.0),
        status=jnp.select(list(causes.values()), [int(cause) for cause in causes], int(Status.pending)),
    )
    # On a very unstable motion the first correction mends only the stretched direction, so the second may be larger.
    ceiling = jnp.maximum(0.5 * correction, jnp.where(jnp.isinf(path.correction), converged, 0))
    corrected = path._replace(point=path.point + step, correction=correction, ceiling=ceiling, iterate_tangent=tangent)
    return select(path.status == Status.pending, select(continuing, corrected, predicted), path)


def follow(equations: Equations, start: Array, target: Array, max_evaluations: int = EVALUATIONS) -> Path:
    """Follow the solutions from one at σ = 0, or nearly one. If the status is ok, `base` is that at the target."""
    path = Path(
        base=start,
        tangent=jnp.zeros_like(start),
        orientation=jnp.ones_like(target),
        length=jnp.full_like(target, FIRST_STEP),
        point=start,
        correction=jnp.full_like(target, jnp.inf),
        ceiling=jnp.full_like(target, jnp.inf),
        iterate_tangent=jnp.zeros_like(start),
        is_final_step=jnp.zeros_like(target, bool),
        started=jnp.zeros_like(target, bool),
        residual_bound=jnp.zeros_like(target),
        jacobian_error=jnp.zeros_like(target),
        branch_points=jnp.zeros_like(target),
        status=jnp.where(target > 0, int(Status.pending), int(Status.ok)),
    )

    def evaluate(path: Path) -> Path:
        progress.report(path.base[-1] / target)
        return _advance(equations, target, path)

    path = iterated(evaluate, lambda path: (path.status == Status.pending).any(), path, max_evaluations)
    return path._replace(status=jnp.where(path.status == Status.pending, int(Status.not_converged), path.status))
