"""Parametric resonance near ω = 1/2 by each method, at one parameter point."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..models.base import Parameters
from ..numerics.fixed_point import only_where
from ..status import Status
from . import tongue
from .oscillators import effective_stiffness, softening, stiffness
from .verdicts import finished, screen, unless


def critical(p: Parameters, tolerance: Any, method: str) -> tuple[dict[str, Array], Array | None]:
    """The tongue's tip, and the full method's solution there."""
    status, tip, error = screen(p), None, jnp.zeros(())
    safe = only_where(status == Status.ok, p)
    friction, n2 = abs(safe["gamma"]), 0.25 - 5 * safe["A"] + safe["B"]
    if method == "full":
        tip, error = tongue.critical(safe)
        e, n2 = tip[tongue.E] * jnp.minimum(friction / tongue.FAINTEST_FRICTION, 1), tip[tongue.N2]
    else:
        e = friction / (abs(tongue.strength(safe)) if method == "averaged" else 0.5)
    status = unless(status, (~(error <= tolerance), Status.not_converged), (~(e < 1), Status.no_solution))
    return finished(status, p, {"e_critical": e, "n2_critical": n2}, {"error_estimate": error + 1e-12}), tip


def _averaged(p: Parameters, side: Array) -> dict[str, Array]:
    """(ω_e²(a) − 1/4)² + γ²/4 = (e · strength / 2)²."""
    target = 0.25 + side * jnp.sqrt(jnp.maximum((p["e"] * tongue.strength(p)) ** 2 - p["gamma"] ** 2, 0)) / 2
    guess = (stiffness(p) - target) / softening(p)

    def newton(_: int, square: Array) -> Array:
        value, slope = jax.value_and_grad(lambda s: effective_stiffness(jnp.sqrt(s), p))(square)
        return jnp.clip(square - (value - target) / slope, 1e-30, 16)

    amplitude = jnp.sqrt(jax.lax.fori_loop(0, 30, newton, jnp.clip(guess, 1e-30, 4)))
    amplitude = jnp.where(abs(effective_stiffness(amplitude, p) - target) < 1e-12, amplitude, jnp.nan)
    return {
        "edge": target - 5 * p["A"] + p["B"],
        "amplitude": jnp.where(guess > 0, amplitude, 0),
        "stable": side * softening(p) < 0,
    }


def _published(p: Parameters, side: Array) -> dict[str, Array]:
    """Equation (3.14) of Narayan and Pandey's paper on parametric resonance, with ω = 1/2 + δ."""
    half_width = side * jnp.sqrt(jnp.maximum(p["e"] ** 2 - 4 * p["gamma"] ** 2, 0)) / 2
    lean = 2 * (1 / 16 - p["B"] / 64 - 5 * p["A"] / 16)
    square = (jnp.sqrt(jnp.maximum(stiffness(p), 0)) - 0.5 - half_width) / lean
    return {
        "edge": (0.5 + half_width) ** 2 - 5 * p["A"] + p["B"],
        "amplitude": jnp.sqrt(jnp.maximum(square, 0)),
        "stable": side * lean < 0,
    }


def parametric(p: Parameters, tolerance: Any, method: str) -> dict[str, Array]:
    """An edge may be missing from an open tongue: for A = B = 0 the upper one turns back at e ≈ 0.19."""
    found, tip = critical(p, tolerance, method)
    p, tip, is_open = jax.lax.stop_gradient((p, tip, p["e"] > found["e_critical"]))
    sides = jnp.array([-1.0, 1.0])
    if tip is None:
        branches = jax.vmap(lambda side: (_averaged if method == "averaged" else _published)(p, side))(sides)
        branches |= {"edge_error": 0 * sides, "amplitude_error": 0 * sides}
    else:
        branches = jax.lax.map(lambda side: tongue.branch(p, tip, side, is_open), sides)
    has_edge = is_open & (branches["edge_error"] <= tolerance)
    settled = has_edge & (branches["amplitude_error"] <= tolerance)
    amplitudes = jnp.where(is_open, jnp.where(settled, branches["amplitude"], jnp.nan), 0)
    absent = ~has_edge | (amplitudes == 0)
    motions = jnp.select([absent, jnp.isnan(amplitudes)], [2, 3], branches["stable"] & (p["gamma"] <= 0))
    edges = jnp.where(has_edge, branches["edge"], jnp.nan)
    errors = jnp.where(has_edge, branches["edge_error"], 0), jnp.where(settled, branches["amplitude_error"], 0)
    return found | {
        "status": unless(found["status"], (is_open & ~has_edge.any(), Status.not_converged)),
        "error_estimate": jnp.maximum(found["error_estimate"], jnp.stack(errors).max()),
        "edges": has_edge[0] + 2 * has_edge[1],
        "n2_lower": edges[0],
        "n2_upper": edges[1],
        "amplitude": amplitudes[0],
        "amplitude_upper": amplitudes[1],
        "stable": motions[0],
        "stable_upper": motions[1],
    }
