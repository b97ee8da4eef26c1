"""What a kernel concludes from its measurements, so that the host has only to store it."""

import jax.numpy as jnp
from jax import Array

from ...motion import calibration
from ...physics.models.base import Model
from ...records import Numbers, Values
from .kernels import HOPELESS, MAX_ROLL, Criteria, StepPlan, Traits
from .regimes import classify


def concluded(measured: Values, model: Model, p: Values, traits: Traits, criteria: Criteria) -> dict[str, Array]:
    """With `slack` and `regime`, and all in the types of the store."""
    outputs = {name: jnp.asarray(values, jnp.float64) for name, values in measured.items()}
    # Other friction may undo γ. The rules then assume no damping, and give no verdict where γ excites.
    gamma = model.linear_friction(p)
    gamma = jnp.where(traits.other_friction, jnp.where(gamma > 0, jnp.nan, 0), gamma)
    lengths = criteria.orbits, criteria.window
    flags = {"regime": classify(outputs, model.eccentricity(p), gamma, *lengths, model.top, traits.autonomous, jnp)}
    if "slack" in outputs or "tension_min" in outputs:
        flags["slack"] = outputs["slack"] if "slack" in outputs else outputs["tension_min"] < 0
    return outputs | {name: flag.astype(jnp.int8) for name, flag in flags.items()}


def excess(
    measured: Values, e: Numbers, plan: StepPlan, tangent_error: Numbers, rate_bound: Array, slopes: Numbers
) -> Array:
    """The error of fixed steps over the tolerance.

    `slopes` are the largest stiffness and friction that were met, where the model has no bounds on them.
    """
    criteria = plan.criteria
    excess = measured["error_estimate"] / criteria.tolerance
    if tangent_error is not None:
        excess = jnp.maximum(excess, tangent_error / criteria.tangent_tolerance)
    if slopes is not None:
        excess = jnp.maximum(excess, (calibration.stable_steps(*slopes) * plan.h / (2 * jnp.pi)) ** 10)
    sound = (rate_bound * (1 + e) ** 2 < criteria.max_rate) & (measured.get("phi_max", 0) < MAX_ROLL)
    sound &= jnp.isfinite(sum(values for name, values in measured.items() if name != "final_error"))
    return jnp.where(sound & (excess < HOPELESS), excess, HOPELESS)
