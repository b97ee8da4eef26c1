"""Functions of one parameter point that work under jit, vmap, grad, jacfwd and hessian.

Derivatives come from the implicit function theorem at the solution, not from the iterations. Arrays
broadcast. A point without an answer has NaN and a `status` that says why; it spoils no other point.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sweep_kernels.analyses.main_resonance import cusp, folds
from sweep_kernels.analyses.main_resonance.driver import DIFFERENTIABLE_LEVELS
from sweep_kernels.analyses.main_resonance.kernels import Scheme
from sweep_kernels.analyses.main_resonance.spec import JUMPS, THRESHOLD, Method, Tolerance
from sweep_kernels.analyses.parametric import methods
from sweep_kernels.analyses.parametric.spec import PARAMETRIC
from sweep_kernels.physics.registry import catalogue
from sweep_kernels.physics.values import Parameters
from sweep_kernels.spec import Analysis

from .errors import ScenarioError, unknown
from .inputs.quantities import quantity
from .inputs.values import is_list, typed
from .point_results import CriticalEccentricity, Jumps, Threshold

Result = TypeVar("Result")
Solver = Callable[[Parameters, str, Array], Result]


def _threshold(p: Parameters, method: str, tolerance: Array) -> Threshold:
    return Threshold(*cusp.threshold(p, Scheme(method, DIFFERENTIABLE_LEVELS), tolerance))


def _jumps(p: Parameters, method: str, tolerance: Array) -> Jumps:
    every = folds.jumps(p, Scheme(method, DIFFERENTIABLE_LEVELS), tolerance)._asdict()
    return Jumps(**{name: every[name] for name in Jumps._fields})


def _critical_eccentricity(p: Parameters, method: str, tolerance: Array) -> CriticalEccentricity:
    tip, _ = methods.critical(p, method, tolerance)
    return CriticalEccentricity(*tip)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _broadcast(solve: Solver[Result], p: Parameters, method: str, tolerance: Array) -> Result:
    shape = jnp.broadcast_shapes(*(value.shape for value in p.values()))
    if not shape:
        return solve(p, method, tolerance)
    points = jax.tree.map(lambda value: jnp.broadcast_to(value, shape).ravel(), p)
    results = jax.lax.map(lambda point: solve(point, method, tolerance), points, batch_size=32)
    return jax.tree.map(lambda values: values.reshape(shape), results)


def _ask(
    analysis: Analysis,
    solve: Solver[Result],
    method: str,
    tolerance: float,
    others: dict[str, object],
    **given: ArrayLike,
) -> Result:
    if jnp.result_type(float) != jnp.float64:
        raise ScenarioError(
            'this function needs float64, and JAX has x64 off; call jax.config.update("jax_enable_x64", True) first, '
            "or put the call, with any jit or grad round it, inside `with jax.enable_x64(True):`"
        )
    for name in others:
        if reason := analysis.solves_for.get(name):
            raise ScenarioError(f"`{name}` cannot be given to `{analysis.name}`, which {reason}; remove it")
        raise unknown("parameter", name, given)
    # Only a single concrete value can be refused; in a batch or under a transformation a bad one gets a status.
    known = catalogue()
    checked = {
        name: value if isinstance(value, jax.core.Tracer) or is_list(value) else quantity(value, known[name])
        for name, value in given.items()
    }
    p = Parameters({name: jnp.asarray(value, jnp.float64) for name, value in checked.items()})
    return _broadcast(solve, p, typed("method", method, Method), typed("tolerance", tolerance, Tolerance))


def threshold(
    e: ArrayLike = 0.0,
    gamma: ArrayLike = 0.0,
    A: ArrayLike = 0.0,
    B: ArrayLike = 0.0,
    n2: ArrayLike = 3.0,
    *,
    method: str = "full",
    tolerance: float = 1e-7,
    **others: object,
) -> Threshold:
    """The critical force E_k of the main resonance, with the frequency and amplitude at which jumps begin.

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
        **others: Refused, with the reason.

    Returns:
        A named tuple with `E_k`, `nu_k` in multiples of the orbital rate, and `a_k` in radians.
        Where there is no answer they are NaN, and `status` is other than 1.

    Examples:
        >>> import jax, sweep
        >>> with jax.enable_x64(True):
        ...     print(f"{sweep.threshold(gamma=-0.1).E_k:.4f}")
        0.1388
    """
    return _ask(THRESHOLD, _threshold, method, tolerance, others, e=e, gamma=gamma, A=A, B=B, n2=n2)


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
    **others: object,
) -> Jumps:
    """The frequencies at which the response to the force E jumps up and down, and its amplitudes there.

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
        **others: Refused, with the reason.

    Returns:
        A named tuple with `nu_jump_up` and `nu_jump_down`, and `a_jump_up` and `a_jump_down` in radians.
        Where there is no answer they are NaN, and `status` is other than 1.

    Examples:
        >>> import jax, sweep
        >>> with jax.enable_x64(True):
        ...     print(f"{sweep.jumps(gamma=-0.1, E=0.15).nu_jump_up:.4f}")
        1.6379
    """
    return _ask(JUMPS, _jumps, method, tolerance, others, e=e, gamma=gamma, E=E, A=A, B=B, n2=n2)


def critical_eccentricity(
    gamma: ArrayLike = 0.0,
    A: ArrayLike = 0.0,
    B: ArrayLike = 0.0,
    *,
    method: str = "full",
    tolerance: float = 1e-7,
    **others: object,
) -> CriticalEccentricity:
    """The least eccentricity that excites the parametric resonance against the friction gamma, at the best n2.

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
    return _ask(PARAMETRIC, _critical_eccentricity, method, tolerance, others, gamma=gamma, A=A, B=B)
