"""The two kernels of `stability`. Each integrates a run and judges it, so the host has only to store the results."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...kernel import Kernel, Tuning
from ...motion import measures, tallies
from ...motion.adaptive import Accuracy, Course, Motion
from ...motion.flow import Flow, RunForm
from ...motion.tallies import Segments
from ...numerics import gauss_jackson
from ...numerics.trig import TAU
from ...physics.models import calibration
from ...physics.models.base import Model
from ...physics.models.second_order import StepBounds
from ...physics.observables import Observable
from ...physics.values import Parameters
from ...records import NumericArray, Real
from ...status import Status
from .observables import others_of
from .regimes import AT_REST, Circumstances, classify

HOPELESS = 1e9  # times the tolerance: stands for any failure of fixed steps, and makes the step eight times finer


class CellTraits(NamedTuple):
    """What the host knows of each cell's equation."""

    plane_flow: NumericArray
    other_friction: NumericArray
    longest_step: NumericArray | None = None  # for adaptive steps


class RunPlan(NamedTuple):
    """The run that all the cells of a launch make."""

    stops: NumericArray  # the start, where the window opens, its middle, and the end
    orbits: Real
    window: Real  # in orbits
    accuracy: Accuracy
    h: Real | None = None  # of fixed steps
    blocks: NumericArray | None = None  # of those, between each two stops


class RunSummary(NamedTuple):
    """What either integrator found."""

    outputs: dict[str, NumericArray]  # by the names in the store
    status: NumericArray
    excess: NumericArray | None = None  # of fixed steps: the error over the tolerance, which says what step is needed


def motion_inputs(model: Model, observables: Sequence[Observable] = ()) -> tuple[str, ...]:
    """List the parameters that a kernel reads to follow a motion from its start."""
    observed = (name for observable in observables for name in observable.quantity.inputs)
    return (*model.inputs, "nu", *(parameter.name for parameter in model.starts), *observed)


def _moves(model: Model, outputs: Mapping[str, Array]) -> Array:
    """Mark the motions that ever leave an exact zero."""
    return gauss_jackson.total([outputs[f"{each.name}_max"] for each in (model.lead, *others_of(model))]) != 0


def _is_finite(outputs: Mapping[str, Array], observables: Sequence[Observable]) -> Array:
    """Mark the cells whose results are all numbers, but for events that never happened and an error past all bounds."""
    unbounded = ["final_error", *(each.output.name for each in observables if each.output.may_be_never)]
    return jnp.isfinite(sum(values for name, values in outputs.items() if name not in unbounded))


def _concluded(
    measured: Mapping[str, Array],
    segments: Segments,
    model: Model,
    p: Parameters,
    traits: CellTraits,
    plan: RunPlan,
    went_slack: bool | Array = False,
) -> dict[str, NumericArray]:
    """Add the regime, and put all the results into the types of the store."""
    outputs = {name: each.astype(jnp.int8 if each.dtype == bool else jnp.float64) for name, each in measured.items()}
    # Other friction may undo γ. The rules then assume no damping, and give no verdict where γ excites.
    gamma = model.linear_friction(p)
    gamma = jnp.where(traits.other_friction, jnp.where(gamma > 0, jnp.nan, 0), gamma)
    still = jnp.ones_like(gamma, bool)
    for variable in others_of(model):
        run = tallies.measured(segments.tallies[model.quantity_of(variable).name], segments.ends, 1.0, p)
        still &= run.range <= AT_REST * run.largest_size
    known = Circumstances(
        lead=model.lead.name,
        top=model.top,
        orbits=plan.orbits,
        window=plan.window,
        e=model.eccentricity(p),
        gamma=gamma,
        time_scale=model.scales(p).time,
        plane_flow=traits.plane_flow,
        others_rest=still,
        went_slack=went_slack,
    )
    return {**outputs, "regime": classify(outputs, known).astype(jnp.int8)}


def summarise_adaptive_run(p: Parameters, traits: CellTraits, plan: RunPlan, *, form: RunForm) -> RunSummary:
    """Integrate each cell with its own steps, and measure its motion."""
    assert traits.longest_step is not None
    model, observables, lyapunov, precision, unroll, _ = form
    stops, quantities = jnp.asarray(plan.stops), tallies.quantities_of(observables)
    course = Course(stops[0], stops[1], stops[3], plan.accuracy, traits.longest_step, precision, quantities)
    steps = Flow(model, p, unroll).adaptive(course)

    def segment(motion: Motion, stop: Array) -> Segments:
        ends = zip(model.variables, steps.dynamics.variables_of(motion.state, motion.lead), strict=True)
        return Segments({variable.name: value for variable, value in ends}, motion.tallies, motion.log_growth)

    segments, end, status = steps.through_stops(stops[1:], lyapunov, segment)
    outputs = tallies.observed(observables, segments.tallies, segments.ends, stops[3] - stops[1], p)
    outputs["error_estimate"] = error = steps.error_estimate(end)
    finite, has_tangent = _is_finite(outputs, observables), jnp.asarray(steps.dynamics.has_tangent(end.mode))
    if lyapunov:
        scales = _moves(model, outputs), end.magnification, model.scales(p).time
        stretched = end.stretching.outputs(segments.log_growth, stops, error, end.tangent_error.worst, *scales)
        finite &= jnp.isfinite(jnp.where(has_tangent, stretched["lyapunov_error"], 0))
        outputs |= {name: jnp.where(has_tangent, value, jnp.nan) for name, value in stretched.items()}
    status = jnp.where((status == Status.ok) & ~finite, Status.not_finite, status)
    missed = error > plan.accuracy.tolerance * end.magnification
    status = jnp.where((status == Status.ok) & missed, Status.tolerance_not_met, status)
    outputs = steps.dynamics.finished(outputs, end.state, end.mode)
    return RunSummary(_concluded(outputs, segments, model, p, traits, plan, ~has_tangent), status.astype(jnp.int8))


def summarise_fixed_step_run(exact: Parameters, traits: CellTraits, plan: RunPlan, *, form: RunForm) -> RunSummary:
    """Integrate the cells with one fixed step, measure their motions, and say by how much each misses its tolerance."""
    from ...motion import fixed_step  # which imports diffrax

    model, observables, lyapunov, precision, _, sine_accuracy = form
    assert model.second_order is not None
    p, accuracy, error_model = model.in_precision(exact, precision), plan.accuracy, model.second_order.error_model
    stops, h, e = jnp.asarray(plan.stops), jnp.asarray(plan.h), model.eccentricity(p)
    segments, end = fixed_step.run(form, exact, h, stops, jnp.asarray(plan.blocks))
    outputs = tallies.observed(observables, segments.tallies, segments.ends, stops[3] - stops[1], exact)
    lead, largest = segments.tallies[model.lead.name], outputs[f"{model.lead.name}_max"]

    # The error comes from truncation, the polynomial sines and rounding.
    rounding = 4 * jnp.finfo(precision).eps / h
    if error_model:
        bounds = error_model.step_bounds(p, lead.high.max(axis=0) - lead.low.min(axis=0), outputs)
        of_sines, unstable = bounds.stiffness * sine_accuracy, jnp.zeros(())
    else:  # nothing is known of how its errors cancel, so they add up as in a satellite's widest swing
        bounds, rounding = StepBounds(end.stiffness, end.friction, calibration.ACCUMULATION.most), rounding * largest
        of_sines, unstable = 0.0, (h * calibration.stable_steps(end.stiffness, end.friction) / TAU) ** 10
    per_difference = gauss_jackson.POSITION_ERROR * h * (1 + bounds.stiffness)
    per_difference += gauss_jackson.RATE_ERROR * bounds.friction
    truncation = bounds.accumulation * per_difference * end.differences.worst
    outputs["error_estimate"] = error = measures.rate_weight(1 + e, e) * (truncation + of_sines) + rounding
    magnification = measures.magnification(model, p, (largest, end.widest_block / (gauss_jackson.HISTORY_LENGTH * h)))
    excess = jnp.maximum(error / (accuracy.tolerance * magnification), unstable)
    if lyapunov:
        tangent_error = per_difference * end.tangent_differences.worst
        scales = _moves(model, outputs), magnification, model.scales(exact).time
        outputs |= end.stretching.outputs(segments.log_growth, stops, error, tangent_error, *scales)
        excess = jnp.maximum(excess, tangent_error / accuracy.tangent_tolerance)
    # No rate of the lead can be far above its widest swing within a block, taken in one step.
    rate_bound = 2 * (end.widest_block / h + end.fastest_other) * (1 + model.eccentricity(exact)) ** 2
    sound = (rate_bound < accuracy.max_rate * model.scales(exact).rate_limit) & bounds.holds
    excess = jnp.where(sound & _is_finite(outputs, observables) & (excess < HOPELESS), excess, HOPELESS)
    status = jnp.where(excess <= 1, Status.ok, Status.tolerance_not_met).astype(jnp.int8)
    return RunSummary(_concluded(outputs, segments, model, exact, traits, plan), status, excess)


def summary_kernel(form: RunForm, sine_accuracy: float | None = None) -> Kernel[RunSummary]:
    """Make the kernel of fixed steps whose sines have this accuracy, or with None that of adaptive steps."""
    inputs = motion_inputs(form.model, form.observables)
    if sine_accuracy is None:
        return Kernel(functools.partial(summarise_adaptive_run, form=form), inputs, Tuning(batch_size=128, vectors=1))
    tuning = Tuning(batch_size=256, vectors=4 if form.precision == "float32" else 2)
    function = functools.partial(summarise_fixed_step_run, form=form._replace(sine_accuracy=sine_accuracy))
    return Kernel(function, inputs, tuning, traces_with_xla=True)
