"""The two folds of the response to a given force, at one parameter point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ...numerics.fixed_point import only_where
from ...physics.values import Parameters
from ...records import Numbers
from ...status import Status
from ..pointwise import MIN_DAMPING, first_failure, mask_failed
from . import cusp, iteration
from .averaging import Approximation, printed_threshold
from .cusp import ROUNDING, Located, damped
from .harmonic_balance import HarmonicBalance
from .iteration import Iterate
from .kernels import Folds, Scheme
from .refinement import LevelSolution, Secant, approximations, refine_until_converged

SECANT_STEPS = 14


def _excess(turn: Array) -> tuple[Array, Array]:
    """log(E/E_k) at the fold whose cot φ is exp(turn) times the cusp's, for a cubic spring; and its slope."""
    return jnp.log1p(jnp.expm1(2 * turn) / 4) - turn / 2, 1.5 * jnp.expm1(2 * turn) / (3 + jnp.exp(2 * turn))


def _turn(excess: Array, side: Array) -> Array:
    """The inverse of `_excess`, on one side of the cusp."""
    turn = side * (jnp.sqrt(8 * excess / 3) + 2 * excess)
    for _ in range(5):
        value, slope = _excess(turn)
        turn -= (value - excess) / slope
    return turn


class _Search(NamedTuple):
    steps: Numbers
    state: Iterate
    secant: Secant
    miss: Numbers  # of log E
    error: Numbers


def _fold(
    p: Parameters, tip: Located, side: Array, scheme: Scheme, tolerance: Numbers, wanted: Array
) -> tuple[LevelSolution, Array]:
    """One fold and its status, by the secant method along the curve of folds."""
    levels, q, true_tip = approximations(scheme), damped(p), tip.solution.state
    damping, ratio = -q["gamma"], abs(p["E"]) / true_tip.force

    def solve(level: Approximation, start: LevelSolution, wanted: Array) -> LevelSolution:
        full = isinstance(level, HarmonicBalance)
        precision = jnp.minimum(0.003 * tolerance / damping, 1e-8) if full else ROUNDING
        # The first guess is as far above its own cusp as the force is above the true one.
        own_tip = true_tip if full else tip.first_guess

        def is_off(search: _Search) -> Array:
            return ~(abs(search.miss) <= 3 * precision + search.error)

        def unfinished(search: _Search) -> Array:
            can_go_on = (search.steps < SECANT_STEPS) & (search.secant.slope > 0.01) & ~jnp.isnan(search.miss)
            return wanted & can_go_on & is_off(search)

        def step(search: _Search) -> _Search:
            steps, state, (excess, slope), miss, _ = search
            trial = jnp.where(steps == 0, excess, jnp.clip(excess - miss / slope, excess / 8, excess + 0.4))
            cotangent = own_tip.cotangent * jnp.exp(_turn(trial, side))
            growth = (cotangent + 1 / cotangent) / (state.cotangent + 1 / state.cotangent)  # of a², for a cubic spring
            state = state._replace(a=jnp.minimum(state.a * jnp.sqrt(growth), state.a + 0.7), cotangent=cotangent)
            state, error = iteration.solve(level, iteration.at_fold(), state, q, precision, unfinished(search))
            new_miss = jnp.log(state.force / (ratio * own_tip.force))
            measurable = (steps > 0) & (abs(trial - excess) > 1e3 * precision)
            slope = jnp.where(measurable, (new_miss - miss) / (trial - excess), slope)
            return _Search(steps + 1, state, Secant(trial, slope), new_miss, error)

        assert start.secant is not None
        end = jax.lax.while_loop(unfinished, step, _Search(0, start.state, start.secant, jnp.inf, 0.0))
        error = (end.error + abs(end.miss)) * (damping + abs(end.state.nu - true_tip.nu))
        values = jnp.stack([end.state.nu, 0.01 * end.state.a])
        return LevelSolution(end.state, values, jnp.where(is_off(end), jnp.inf, error), end.secant)

    # Start near the cusp when the force is far above it: the secant steps then follow the curve outward.
    excess = jnp.minimum(jnp.log(ratio), jnp.where(side > 0, 9, 0.8))
    guess = Iterate.guess(tip.first_guess.a, tip.first_guess.nu, derivatives=1)
    first = solve(levels[0], LevelSolution(guess, excess, excess, Secant(excess, 1.0)), wanted)
    exists = jnp.isfinite(first.error)
    a, nu = first.state.a * true_tip.a / tip.first_guess.a, first.state.nu + true_tip.nu - tip.first_guess.nu
    moved = first._replace(state=first.state._replace(a=a, nu=nu))
    solution = refine_until_converged(levels, solve, moved, tolerance, exists)
    causes = (~exists, Status.left_libration), (~jnp.isfinite(solution.error), Status.not_converged)
    return solution, first_failure(Status.ok, *causes)


def jumps(p: Parameters, scheme: Scheme, tolerance: Numbers, sides: Numbers = (1.0, -1.0)) -> Folds:
    p, sides = cusp.even_in_e(p, scheme), jnp.asarray(sides)
    finest, fixed = approximations(scheme)[-1], stop_gradient(p)
    tip = cusp.locate(fixed, scheme, tolerance)
    critical = jnp.maximum(tip.solution.state.force, printed_threshold(fixed) if scheme.method == "published" else 0)
    undamped = (abs(fixed["gamma"]) < MIN_DAMPING) & (fixed["E"] != 0)
    status = first_failure(tip.status, (undamped, Status.undamped), (abs(fixed["E"]) <= critical, Status.no_jump))
    folds, causes = jax.vmap(lambda side: _fold(fixed, tip, side, scheme, tolerance, status == Status.ok))(sides)
    extremes = jax.vmap(finest.extremes, (0, 0, 0, None))
    swing, tension = extremes(folds.state.coefficients, folds.state.a, folds.state.nu, damped(fixed))
    status = first_failure(status, (True, causes.max()), (~(swing.max() < jnp.pi / 2), Status.left_libration))

    safe = only_where(status == Status.ok, p)
    q = damped(safe)

    def differentiable(state: Iterate, secant: Secant, side: Array) -> tuple[Array, Array]:
        _, slope_with_turn = _excess(_turn(secant.excess, side))
        condition = iteration.at_fold(abs(safe["E"]), 1 / (secant.slope * slope_with_turn))
        state = iteration.differentiable(finest, condition, state, q)
        return state.nu, abs(finest.harmonic(state.coefficients, state.a, q))

    assert folds.secant is not None
    (nu_up, nu_down), (a_up, a_down) = jax.vmap(differentiable)(folds.state, folds.secant, sides)
    result = Folds(
        nu_jump_up=nu_up,
        nu_jump_down=nu_down,
        a_jump_up=a_up,
        a_jump_down=a_down,
        error_estimate=folds.error.max() + 1e-15,
        tension_min=tension.min(),
        tension_jump_up=tension[0],
        tension_jump_down=tension[1],
        status=status,
    )
    return mask_failed(result, p, differentiable=("nu_jump_up", "nu_jump_down", "a_jump_up", "a_jump_down"))
