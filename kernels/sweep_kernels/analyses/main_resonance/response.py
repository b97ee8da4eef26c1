"""One point of the resonance curve a(ν), with its stability."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...physics.linear_theory import stiffness
from ...physics.values import Parameters
from ...records import Numbers
from ...status import Status
from ..pointwise import MIN_DAMPING, first_failure, mask_failed
from . import iteration
from .averaging import Approximation
from .cusp import ROUNDING, damped, first_status
from .harmonic_balance import HarmonicBalance
from .iteration import Iterate
from .kernels import CurvePoint, Scheme
from .lyapunov import largest_exponent
from .refinement import LevelSolution, approximations, refine_until_converged

BACKBONE_DAMPING = 1e-3  # stands in for none, which the iteration cannot take; it moves ν by about its square


class _Point(NamedTuple):
    solution: LevelSolution
    exists: Array


def response(p: Parameters, scheme: Scheme, tolerance: Numbers, span: Numbers) -> CurvePoint:
    """At the parameter `branch`, which runs from −1 (far below resonance) to 1 (far above)."""
    levels, q, force = approximations(scheme), damped(p), abs(p["E"])
    finest, damping, omega = levels[-1], -q["gamma"], jnp.sqrt(stiffness(p))
    undamped = abs(p["gamma"]) < MIN_DAMPING
    status = first_failure(first_status(p, scheme), (undamped, Status.undamped), (force == 0, Status.unforced))
    # Uniform in the inverse hyperbolic sine: dense about the peak, sparse in the tails.
    detuning = -jnp.sinh(p["branch"] * jnp.arcsinh(2 * span / damping))

    def locate(guess: Iterate, is_backbone: Array) -> tuple[Iterate, _Point]:
        """The point, and a guess for the next. One loop over both keeps the kernel small."""
        condition = iteration.on_curve(force, detuning, is_backbone)
        own = q.replace(gamma=jnp.where(is_backbone, -BACKBONE_DAMPING, q["gamma"]))

        def solve(level: Approximation, start: LevelSolution, wanted: Array) -> LevelSolution:
            precision = 0.03 * tolerance if isinstance(level, HarmonicBalance) else ROUNDING
            state, error = iteration.solve(level, condition, start.state, own, precision, wanted)
            return LevelSolution(state, jnp.stack([state.nu, state.a]), error)

        first = solve(levels[0], LevelSolution(guess, force, force), status == Status.ok)
        exists = jnp.isfinite(first.error) & (first.state.a < jnp.pi)
        solution = refine_until_converged(levels, solve, first, tolerance, exists)
        return Iterate.guess(solution.state.a, solution.state.nu, derivatives=1), _Point(solution, exists)

    nu = jnp.sqrt(omega**2 + (detuning * damping / 2) ** 2) - detuning * damping / 2
    guess = Iterate.guess(jnp.minimum(force / (damping * nu * jnp.hypot(1, detuning)), 1.0), nu, derivatives=1)
    _, both = jax.lax.scan(locate, guess, jnp.array([False, True]))
    point, backbone = jax.tree.map(lambda rows: rows[0], both), jax.tree.map(lambda rows: rows[1], both.solution)
    state = point.solution.state
    swing, tension = finest.extremes(state.coefficients, state.a, state.nu, q)
    status = first_failure(
        status,
        (~point.exists, Status.left_libration),
        (~jnp.isfinite(point.solution.error), Status.not_converged),
        (~(swing < jnp.pi / 2), Status.left_libration),
    )

    R, D, _ = iteration.dynamic_stiffness(finest, state, q)
    harmonic = finest.harmonic(state.coefficients, state.a, q)
    if isinstance(finest, HarmonicBalance):
        exponent, total = largest_exponent(finest, state, q), damping / jnp.sqrt(1 - p["e"] ** 2)
    else:  # the eigenvalues of the averaged equations
        determinant = (abs(R) ** 2 + 2 * (jnp.conj(R) * D).real) / finest.slope(state.nu) ** 2
        total = 2 * R.imag / finest.slope(state.nu)
        exponent = jnp.sqrt(jnp.maximum(total**2 / 4 - determinant, 0)) - total / 2
    excited = p["gamma"] > 0  # the time reverse: exponents change sign, and their sum is known
    result = CurvePoint(
        nu=state.nu,
        amplitude=abs(harmonic),
        phase=jnp.where(excited, -1, 1) * jnp.angle(R / harmonic),
        nu_backbone=jnp.where(jnp.isfinite(backbone.error), backbone.state.nu, jnp.nan),
        exponent=exponent + excited * total,
        tension_min=tension,
        error_estimate=point.solution.error + 1e-15,
        status=status,
    )
    return mask_failed(result, p)
