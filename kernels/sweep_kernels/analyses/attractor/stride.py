"""The kernel of `attractor`: a motion and its tangent over one span. Transients are left to `stability`."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernel import Kernel, Tuning
from ...motion.adaptive import Accuracy, Course
from ...motion.flow import Flow
from ...numerics.derivatives import jacobian
from ...numerics.states import coordinates, driven, joined
from ...physics.models.base import Model
from ...physics.observables import Quantity, Sample
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import NumericArray
from ...status import Status
from ..stability.observables import others_of

STRIDES = 32
WIDE = 1e6  # spans. The middle of so wide a Hann window is flat, and the tallies' sums are then plain integrals


class Departure(NamedTuple):
    """Where each cell sets out. The state and the tangent have a row for each variable."""

    v: NumericArray
    span: NumericArray
    state: NumericArray
    tangent: NumericArray
    longest_step: NumericArray


class Arrival(NamedTuple):
    """Where each cell arrives, and what it met on the way."""

    v: np.ndarray  # short of the span's end, if the motion failed
    state: np.ndarray  # with the lead unwrapped
    rate: np.ndarray  # of the lead
    tangent: np.ndarray  # brought back to a length near 1
    folds: np.ndarray  # the logarithm of the factor that this took out
    low: np.ndarray  # of the lead
    high: np.ndarray
    others_range: np.ndarray  # the widest among the other variables
    cosine: np.ndarray  # the integral of the lead times cos νv
    sine: np.ndarray
    divergence: np.ndarray  # the logarithm of the factor by which a volume of states grows; 0 if it is declared
    error: np.ndarray  # of the state, per orbit
    status: np.ndarray


def _divergence(model: Model) -> Quantity:
    """Make the quantity that is the trace of the field's Jacobian, which is Liouville's integrand."""

    def at(phase: OrbitPhase, y: Sequence[Array], sample: Sample) -> Array:
        firsts, others = coordinates(y, model.pairs), driven(y, model.pairs)  # the first add nothing to the trace
        rows = jacobian(lambda rest: driven(model.field(phase, joined(firsts, rest), sample.p), model.pairs), others)
        return jnp.asarray(sum(row[i] for i, row in enumerate(rows)))

    def value(sample: Sample) -> Array:
        y = [sample[variable.name] for variable in model.variables]
        return jax.vmap(lambda phase, y: at(phase, y, sample))(sample.phase._replace(gates=None), y)

    return Quantity("divergence", value)


def advance_one_span(p: Parameters, departure: Departure, accuracy: Accuracy, *, model: Model, unroll: bool) -> Arrival:
    """Apply the stroboscopic map and its derivative. Each cell has its own span, and so its own steps."""
    others, v, reach = [model.quantity_of(each) for each in others_of(model)], departure.v, WIDE * departure.span
    quantities = [Quantity(model.lead.name), *others, *([] if model.declares_friction else [_divergence(model)])]
    course = Course(v, v - reach, v + reach, accuracy, departure.longest_step, quantities=quantities)
    steps = Flow(model, p, unroll).adaptive(course)
    motion, control = steps.start(tuple(jnp.asarray(departure.state)), tuple(jnp.asarray(departure.tangent)))
    # The sums leave out the lead's first value, whose share is known. A large offset would swamp a small swing.
    first, name, turn = motion.lead, model.lead.name, p["nu"] * departure.span / 2
    motion = motion._replace(tallies=motion.tallies | {name: motion.tallies[name]._replace(reference=first)})
    end, control = steps.advance(motion, control, v + departure.span)
    offset = first * departure.span * jnp.where(turn == 0, 1, jnp.sin(turn) / turn)
    (state, tangent), lead, none = steps.variables(end), end.tallies[name], jnp.zeros_like(end.v)
    ranges = [end.tallies[each.name].high - end.tallies[each.name].low for each in others]
    went_slack = (control.status == Status.ok) & ~jnp.asarray(steps.dynamics.has_tangent(end.mode))
    found = {
        "v": end.v,
        "state": state,
        "rate": state[1] if model.pairs else steps.velocity(end)[0],
        "tangent": tangent,
        # The product is the more exact, until it underflows.
        "folds": jnp.where(jnp.abs(end.log_growth) < 300, jnp.log(end.tangent_length), end.log_growth),
        "low": lead.low,
        "high": lead.high,
        "others_range": functools.reduce(jnp.maximum, ranges, none),
        "cosine": lead.cosine_sum * reach + offset * jnp.cos(p["nu"] * v + turn),
        "sine": lead.sine_sum * reach + offset * jnp.sin(p["nu"] * v + turn),
        "divergence": none if model.declares_friction else end.tallies["divergence"].plain_sum * reach,
        "error": steps.error_estimate(end),
        "status": jnp.where(went_slack, Status.went_slack, control.status),
    }
    return Arrival._make(found[field] for field in Arrival._fields)


def advance_many_spans(
    p: Parameters, departure: Departure, accuracy: Accuracy, *, model: Model, unroll: bool
) -> Arrival:
    """Apply the map `STRIDES` times in turn, and return a row for each. A long survey then needs few launches."""

    def stride(start: Departure, _: None) -> tuple[Departure, Arrival]:
        arrival = advance_one_span(p, start, accuracy, model=model, unroll=unroll)
        state = jnp.where(arrival.status == Status.ok, arrival.state, start.state)
        return start._replace(v=start.v + start.span, state=state, tangent=arrival.tangent), arrival

    return jax.lax.scan(stride, departure, length=STRIDES)[1]


def stride_kernel(function: Callable[..., Arrival], model: Model, unroll: bool) -> Kernel[Arrival]:
    """Make the kernel of one of the two functions above."""
    bound = functools.partial(function, model=model, unroll=unroll)
    return Kernel(bound, (*model.inputs, "nu"), Tuning(batch_size=128, vectors=1))
