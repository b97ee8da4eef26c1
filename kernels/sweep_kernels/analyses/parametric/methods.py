"""Parametric resonance near ω = 1/2 by each method, at one parameter point."""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.fixed_point import only_where
from ...physics.linear_theory import effective_stiffness, softening, stiffness
from ...physics.values import Parameters
from ...records import Numbers
from ...status import Status
from ..pointwise import MIN_DAMPING, first_failure, mask_failed, validate
from . import galerkin
from .kernels import MOTIONS, Branch, Tip, Tongue


def critical(p: Parameters, method: str, tolerance: Numbers) -> tuple[Tip, Array | None]:
    """The tongue's tip, and the full method's solution there."""
    status, solution, error = validate(p), None, jnp.zeros(())
    safe = only_where(status == Status.ok, p)
    friction, n2 = abs(safe["gamma"]), 0.25 - 5 * safe["A"] + safe["B"]
    if method == "full":
        solution, error = galerkin.critical(safe)
        e, n2 = solution[galerkin.ECCENTRICITY] * jnp.minimum(friction / MIN_DAMPING, 1), solution[galerkin.N2]
    else:
        e = friction / (abs(galerkin.strength(safe)) if method == "averaged" else 0.5)
    status = first_failure(status, (~(error <= tolerance), Status.not_converged), (~(e < 1), Status.no_solution))
    return mask_failed(Tip(e, n2, error + 1e-12, status), p, differentiable=("e_critical", "n2_critical")), solution


def _averaged(p: Parameters, side: Array) -> Branch:
    """(ω_e²(a) − 1/4)² + γ²/4 = (e · strength / 2)²."""
    target = 0.25 + side * jnp.sqrt(jnp.maximum((p["e"] * galerkin.strength(p)) ** 2 - p["gamma"] ** 2, 0)) / 2
    guess = (stiffness(p) - target) / softening(p)

    def newton(_: int, square: Array) -> Array:
        value, slope = jax.value_and_grad(lambda s: effective_stiffness(jnp.sqrt(s), p))(square)
        return jnp.clip(square - (value - target) / slope, 1e-30, 16)

    amplitude = jnp.sqrt(jax.lax.fori_loop(0, 30, newton, jnp.clip(guess, 1e-30, 4)))
    amplitude = jnp.where(abs(effective_stiffness(amplitude, p) - target) < 1e-12, amplitude, jnp.nan)
    return Branch(target - 5 * p["A"] + p["B"], jnp.where(guess > 0, amplitude, 0), stable=side * softening(p) < 0)


def _published(p: Parameters, side: Array) -> Branch:
    """Equation (3.14) of Narayan and Pandey's paper on parametric resonance, with ω = 1/2 + δ."""
    half_width = side * jnp.sqrt(jnp.maximum(p["e"] ** 2 - 4 * p["gamma"] ** 2, 0)) / 2
    lean = 2 * (1 / 16 - p["B"] / 64 - 5 * p["A"] / 16)
    square = (jnp.sqrt(jnp.maximum(stiffness(p), 0)) - 0.5 - half_width) / lean
    edge = (0.5 + half_width) ** 2 - 5 * p["A"] + p["B"]
    return Branch(edge, jnp.sqrt(jnp.maximum(square, 0)), stable=side * lean < 0)


def tongue(p: Parameters, method: str, tolerance: Numbers) -> Tongue:
    """An edge may be missing from an open tongue: for A = B = 0 the upper one turns back at e ≈ 0.19."""
    tip, solution = critical(p, method, tolerance)
    p, solution, is_open = jax.lax.stop_gradient((p, solution, p["e"] > tip.e_critical))
    sides = jnp.array([-1.0, 1.0])
    if solution is None:
        branches = jax.vmap(_averaged if method == "averaged" else _published, (None, 0))(p, sides)
    else:
        branches = jax.lax.map(lambda side: galerkin.branch(p, solution, side, is_open), sides)
    has_edge = is_open & (branches.edge_error <= tolerance)
    settled = has_edge & (branches.amplitude_error <= tolerance)
    amplitudes = jnp.where(is_open, jnp.where(settled, branches.amplitude, jnp.nan), 0)
    motions = jnp.select(
        [~has_edge | (amplitudes == 0), jnp.isnan(amplitudes)],
        [MOTIONS.index("absent"), MOTIONS.index("not_converged")],
        branches.stable & (p["gamma"] <= 0),
    )
    edges = jnp.where(has_edge, branches.edge, jnp.nan)
    errors = jnp.where(has_edge, branches.edge_error, 0), jnp.where(settled, branches.amplitude_error, 0)
    return Tongue(
        e_critical=tip.e_critical,
        n2_critical=tip.n2_critical,
        edges=has_edge[0] + 2 * has_edge[1],
        n2_lower=edges[0],
        n2_upper=edges[1],
        amplitude=amplitudes[0],
        amplitude_upper=amplitudes[1],
        stable=motions[0],
        stable_upper=motions[1],
        error_estimate=jnp.maximum(tip.error_estimate, jnp.stack(errors).max()),
        status=first_failure(tip.status, (is_open & ~has_edge.any(), Status.not_converged)),
    )
