"""The cusp of the main resonance at one parameter point, and so the critical force E_k."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ...numerics.fixed_point import LINEAR_TOLERANCE, only_where
from ...physics.linear_theory import softening, stiffness
from ...physics.values import Parameters
from ...records import Numbers
from ...status import Status
from ..pointwise import MIN_DAMPING, first_failure, mask_failed, validate
from . import iteration
from .averaging import Approximation, printed_threshold
from .harmonic_balance import HarmonicBalance
from .iteration import Iterate
from .kernels import Cusp, Scheme
from .refinement import LevelSolution, approximations, refine_until_converged

ROUNDING = 1e-13  # to which the approximate methods are solved


def damped(p: Parameters) -> Parameters:
    return p.replace(gamma=-jnp.maximum(abs(p["gamma"]), MIN_DAMPING))


def even_in_e(p: Parameters, scheme: Scheme) -> Parameters:
    """Everything is even in e, so on a circular orbit's torus no derivative with e survives."""
    circular = scheme.levels and scheme.levels[-1].of_orbit == 0
    return p.replace(e=0 * p["e"]) if circular else p


def first_status(p: Parameters, scheme: Scheme) -> Array:
    unprinted = (p["n2"] != 3) & (scheme.method == "published")
    return first_failure(
        validate(p), (unprinted, Status.invalid_parameter), (stiffness(p) <= 0, Status.no_restoring_torque)
    )


class Located(NamedTuple):
    solution: LevelSolution
    first_guess: Iterate
    status: Array


def locate(p: Parameters, scheme: Scheme, tolerance: Numbers) -> Located:
    levels, status, q = approximations(scheme), first_status(p, scheme), damped(p)
    damping, omega = -q["gamma"], jnp.sqrt(stiffness(p))
    a = jnp.minimum(jnp.sqrt(2 * damping * omega / (3**0.5 * abs(softening(p)))), 2)
    scale = 2 / 3**0.5 * a * damping * omega  # about E_k
    allowed = tolerance * jnp.minimum(1, 100 * scale)

    def solve(level: Approximation, start: LevelSolution, wanted: Array) -> LevelSolution:
        precision = 0.03 * allowed / scale if isinstance(level, HarmonicBalance) else ROUNDING
        state, error = iteration.solve(level, iteration.at_cusp, start.state, q, precision, wanted)
        frequency = 0.3 * scale * state.nu / jnp.maximum(damping, 1e-3)
        return LevelSolution(state, jnp.stack([state.force, frequency, 0.1 * scale * jnp.log(state.a)]), error * scale)

    nu = jnp.maximum(omega - jnp.sign(softening(p)) * 3**0.5 / 2 * damping, omega / 2)
    first = solve(levels[0], LevelSolution(Iterate.guess(a, nu, derivatives=2), a, a), status == Status.ok)
    exists = jnp.isfinite(first.error)
    solution = refine_until_converged(levels, solve, first, allowed, exists)
    causes = (~exists, Status.left_libration), (~jnp.isfinite(solution.error), Status.not_converged)
    return Located(solution, first.state, first_failure(status, *causes))


def threshold(p: Parameters, scheme: Scheme, tolerance: Numbers, adjoint_tolerance: Numbers = LINEAR_TOLERANCE) -> Cusp:
    p = even_in_e(p, scheme)
    finest, fixed, published = approximations(scheme)[-1], stop_gradient(p), scheme.method == "published"
    solution, _, status = locate(fixed, scheme, tolerance)
    state = solution.state
    swing, tension = finest.extremes(state.coefficients, state.a, state.nu, damped(fixed))
    status = first_failure(status, (~(swing < jnp.pi / 2), Status.left_libration))

    safe = only_where(status == Status.ok, p)
    q = damped(safe)
    state = iteration.differentiable(finest, iteration.at_cusp, state, q, adjoint_tolerance)
    # Below `MIN_DAMPING`, a² and the shift of ν are in proportion to the friction.
    faint = jnp.where(abs(safe["gamma"]) < MIN_DAMPING, abs(safe["gamma"]) / MIN_DAMPING, 1)
    root = jnp.where(faint > 0, jnp.sqrt(jnp.where(faint > 0, faint, 1)), 0)
    shift = jnp.sign(softening(safe)) * MIN_DAMPING * (0.5 if published else 3**0.5 / 2)
    cusp = Cusp(
        E_k=printed_threshold(safe) if published else state.force * faint * root,
        nu_k=state.nu + (1 - faint) * shift,
        a_k=abs(finest.harmonic(state.coefficients, state.a, q)) * root,
        error_estimate=(solution.error + 1e-14 * solution.state.force) * stop_gradient(faint * root),
        tension_min=tension,
        status=status,
    )
    return mask_failed(cusp, p, differentiable=("E_k", "nu_k", "a_k"))
