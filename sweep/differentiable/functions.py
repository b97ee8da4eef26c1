"""Functions of one parameter point that work under jit, vmap, grad, jacfwd and hessian.

First derivatives come from the implicit function theorem at the solution, not from the iterations. Higher ones are
finite differences of those.

Arrays broadcast. A point without an answer has NaN and a `status` that says why; it spoils no other point.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sweep_kernels.analyses.main_resonance import driver as main_resonance
from sweep_kernels.analyses.main_resonance.spec import JUMPS, THRESHOLD, Method, Tolerance
from sweep_kernels.analyses.parametric import driver as parametric
from sweep_kernels.analyses.parametric.spec import PARAMETRIC
from sweep_kernels.declarations import InvalidProblem
from sweep_kernels.physics.registry import catalogue

from ..errors import ScenarioError, unknown
from ..forks import refuse_if_forked
from ..inputs.quantities import quantity
from ..inputs.values import is_list, typed
from . import jvp
from .host import Request, Solver
from .results import CriticalEccentricity, Jumps, Threshold

_THRESHOLD = Solver(THRESHOLD, main_resonance.threshold, Threshold._fields, 3, ("force", "nu", "amplitude"))
_JUMPS = Solver(JUMPS, main_resonance.jumps, Jumps._fields, 4, ("nu", "amplitude"))
_TIP = Solver(PARAMETRIC, parametric.critical, CriticalEccentricity._fields, 2, parametric.OF_THE_TIP)


def _check_further(solver: Solver, given: dict[str, ArrayLike], others: dict[str, ArrayLike]) -> None:
    """Refuse any of the `others` that is not the parameter of a further force."""
    analysis = solver.analysis
    known = [*given, *(each.name for each in analysis.parameters(solver.model) if each.name not in ("e", "n2", *given))]
    for name in others:
        if reason := analysis.solves_for.get(name):
            raise ScenarioError(f"`{name}` cannot be given to `{analysis.name}`, which {reason}; remove it")
        if name not in known:
            raise unknown("parameter", name, known)


def _ask(
    solver: Solver, method: str, tolerance: float, others: dict[str, ArrayLike], **given: ArrayLike
) -> list[Array]:
    refuse_if_forked()
    if jnp.result_type(float) != jnp.float64:
        raise ScenarioError(
            'this function needs float64, and JAX has x64 off; call jax.config.update("jax_enable_x64", True) first, '
            "or put the call, with any jit or grad round it, inside `with jax.enable_x64(True):`"
        )
    request = Request(solver, typed("method", method, Method), typed("tolerance", tolerance, Tolerance))
    _check_further(solver, given, others)
    # Only a single concrete value can be refused; in a batch or under a transformation a bad one gets a status.
    known = catalogue()
    checked = {
        name: value if isinstance(value, jax.core.Tracer) or is_list(value) else quantity(value, known[name])
        for name, value in (given | others).items()
    }
    acting = [name for name in others if isinstance(checked[name], jax.core.Tracer) or np.asarray(checked[name]).any()]
    try:
        solver.analysis.check(request.problem({"n2": (3, 3)} | dict.fromkeys(acting, (-1, 1))))
    except InvalidProblem as refusal:
        raise ScenarioError(str(refusal)) from None
    columns = jnp.broadcast_arrays(*(jnp.asarray(value, jnp.float64) for value in checked.values()))
    (fields,) = jvp.evaluate(request, dict(zip(checked, columns, strict=True)))
    *results, status = jnp.unstack(fields, axis=-1)
    return [*results, status.astype(jnp.int8)]


def threshold(
    e: ArrayLike = 0.0,
    gamma: ArrayLike = 0.0,
    A: ArrayLike = 0.0,
    B: ArrayLike = 0.0,
    n2: ArrayLike = 3.0,
    *,
    method: str = "full",
    tolerance: float = 1e-7,
    **others: ArrayLike,
) -> Threshold:
    """Find the main resonance's critical force E_k, with the frequency and amplitude at which jumps begin.

    Parameters are dimensionless, and arrays of them broadcast. It needs JAX's float64, and works under `jit`,
    `vmap` and `grad`.

    Args:
        e: The eccentricity.
        gamma: The friction; negative values damp.
        A: The oblateness.
        B: The magnetic force.
        n2: The inertia parameter, which is 3 for a dumbbell.
        method: "full" solves the full equation; the others are the approximations of `threshold`.
        tolerance: The error allowed in the answer.
        **others: Drag and sunlight, as `f`, `sigma`, `S`, `alpha` and `r_earth`, or any further force.

    Returns:
        A named tuple with `E_k`, `nu_k` in multiples of the orbital rate, and `a_k` in radians.
        Where there is no answer they are NaN, and `status` is other than 1.

    Examples:
        >>> import jax, sweep
        >>> with jax.enable_x64(True):
        ...     print(f"{sweep.threshold(gamma=-0.1).E_k:.4f}")
        0.1388
    """
    return Threshold(*_ask(_THRESHOLD, method, tolerance, others, e=e, gamma=gamma, A=A, B=B, n2=n2))


def jumps(
    e: ArrayLike = 0.0,
    gamma: ArrayLike = 0.0,
    E: ArrayLike = 0.0,
    A: ArrayLike = 0.0,
    B: ArrayLike = 0.0,
    n2: ArrayLike = 3.0,
    *,
    method: str = "full",
    tolerance: float = 1e-7,
    **others: ArrayLike,
) -> Jumps:
    """Find the frequencies at which the response to the force E jumps up and down, and its amplitudes there.

    Parameters are dimensionless, and arrays of them broadcast. It needs JAX's float64, and works under `jit`,
    `vmap` and `grad`.

    Args:
        e: The eccentricity.
        gamma: The friction; negative values damp.
        E: The amplitude of the periodic force.
        A: The oblateness.
        B: The magnetic force.
        n2: The inertia parameter, which is 3 for a dumbbell.
        method: "full" solves the full equation; the others are the approximations of `jumps`.
        tolerance: The error allowed in the answer.
        **others: Drag and sunlight, as `f`, `sigma`, `S`, `alpha` and `r_earth`, or any further force.

    Returns:
        A named tuple with `nu_jump_up` and `nu_jump_down`, and `a_jump_up` and `a_jump_down` in radians.
        A fold that is not found is NaN, and the other fold is still given. `status` is 1 only if both are found,
        and otherwise says why the first missing one is missing.

    Examples:
        >>> import jax, sweep
        >>> with jax.enable_x64(True):
        ...     print(f"{sweep.jumps(gamma=-0.1, E=0.15).nu_jump_up:.4f}")
        1.6379
    """
    return Jumps(*_ask(_JUMPS, method, tolerance, others, e=e, gamma=gamma, E=E, A=A, B=B, n2=n2))


def critical_eccentricity(
    gamma: ArrayLike = 0.0,
    A: ArrayLike = 0.0,
    B: ArrayLike = 0.0,
    *,
    method: str = "full",
    tolerance: float = 1e-7,
    **others: ArrayLike,
) -> CriticalEccentricity:
    """Find the least eccentricity that excites the parametric resonance against friction, at the best n2.

    Parameters are dimensionless, and arrays of them broadcast. It needs JAX's float64, and works under `jit`,
    `vmap` and `grad`.

    Args:
        gamma: The friction; negative values damp.
        A: The oblateness.
        B: The magnetic force.
        method: "full" solves the full equation; the others are the approximations of `parametric`.
        tolerance: The error allowed in the answer.
        **others: Refused, with the reason.

    Returns:
        A named tuple with `e_critical` and `n2_critical`.
        Where there is no answer they are NaN, and `status` is other than 1.

    Examples:
        >>> import jax, sweep
        >>> with jax.enable_x64(True):
        ...     print(f"{sweep.critical_eccentricity(gamma=-0.02).e_critical:.4f}")
        0.0266
    """
    return CriticalEccentricity(*_ask(_TIP, method, tolerance, others, gamma=gamma, A=A, B=B))
