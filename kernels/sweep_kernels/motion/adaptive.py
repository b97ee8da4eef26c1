"""The adaptive integrator: every cell has its own time and step, and stops at its own events.

It serves every model: those with events or switches, first-order ones, and whatever fixed steps cannot finish.
A step never straddles a jump in the forces: it is retaken until it ends just past the event.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import dopri8, events, progress, quartic
from ..numerics.states import coordinates, driven
from ..numerics.trees import largest, select
from ..numerics.trig import TAU, added, sincos, small_sincos, wrap
from ..physics.dynamics.base import StepEnd
from ..physics.models.base import Model
from ..physics.observables import Quantity, Sample
from ..physics.orbit import OrbitPhase
from ..physics.values import Parameters
from ..records import Real, State
from ..status import Status
from . import measures, tallies
from .measures import PerOrbit
from .stretching import Stretching
from .tallies import Arc, Node, Tallies

FRACTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
LONGEST_STEP = 0.8  # keeps five samples enough for extrema and events
LEAST_ALLOWANCE = 1e-3  # of an orbit's error, for however short a step: a singular point could not be passed without it
CHATTER = 0.02  # switchings an attempt. Locating one takes about five
LEAD_JUMP = 0.05  # a fourth difference that no resolved motion has
Row = TypeVar("Row")


class Accuracy(NamedTuple):
    """What is asked of the steps, and when they give up. The tolerances and the attempts are per orbit."""

    tolerance: Real
    tangent_tolerance: Real
    max_rate: Real
    max_attempts: Real


class Course(NamedTuple):
    """A run in adaptive steps: its times, what is asked of its steps, and the quantities that it keeps a tally of."""

    start: Real
    window_start: Real  # where the measuring window opens
    end: Real
    accuracy: Accuracy
    longest_step: Real
    precision: str = "float64"
    quantities: Sequence[Quantity] = ()


class Motion(NamedTuple):
    """Everything that changes only when a step is accepted."""

    v: Array
    state: State
    mode: Any  # of the model's `Dynamics`
    gates: dict[str, Real]
    lead: Array  # unwrapped, in float64
    tangent: State | None
    tangent_length: Array  # that it would have, were it never brought back to its first length
    log_growth: Array  # of the tangent, in this segment
    stretching: Stretching
    error: PerOrbit
    tangent_error: PerOrbit
    magnification: Array  # the greatest so far
    tallies: Tallies


class Control(NamedTuple):
    """What changes with every attempt at a step."""

    h: Array  # what the error control asks for
    aim: Array  # a shorter step toward an event, or infinity
    probing: Array  # the aim is a short look past a step that fell short of its event
    attempts: Array
    switchings: Array
    status: Array


class _Trial(NamedTuple):
    """One step, whether or not it is to stand."""

    state: State  # projected
    tangent: State | None
    tangent_error: Array
    step: dopri8.Step


class AdaptiveSteps:
    """The adaptive steps of a batch of cells. `Flow.adaptive` makes them."""

    def __init__(self, model: Model, exact: Parameters, unroll: bool, course: Course) -> None:
        self.model, self.dynamics, self.course, self.accuracy = model, model.dynamics(), course, course.accuracy
        self.exact, self.p, self.dtype = exact, model.in_precision(exact, course.precision), jnp.dtype(course.precision)
        self.unroll, self.quantities, self.eps = unroll, course.quantities, float(jnp.finfo(self.dtype).eps)
        self.longest_step = jnp.minimum(LONGEST_STEP, course.longest_step)
        self.allowance = jnp.maximum(1e-3 * self.accuracy.tolerance, 32 * self.eps).astype(self.dtype)

    def _forcing(self, v: Array, t: Real, accuracy: float = 0) -> tuple[Array, Array]:
        """Return the sine and cosine of ν (v + t). It is reduced in float64 first, so float32 keeps its phase."""
        return sincos(wrap(self.exact["nu"] * v).astype(self.dtype) + self.p["nu"] * t, accuracy)

    def _phase(self, v: Array, gates: dict[str, Real], t: Array | None = None) -> OrbitPhase:
        """Return the phase at v, or at the time t into a step from there."""
        anomaly = sincos(wrap(v).astype(self.dtype))
        if t is None:
            return OrbitPhase(v, *anomaly, self._forcing(v, 0.0)[0], gates)
        return OrbitPhase(v + t, *added(anomaly, small_sincos(t, LONGEST_STEP)), self._forcing(v, t)[0], gates)

    def _gates(self, v: Array) -> dict[str, Real]:
        functions = self.model.gates(self._phase(v, {}), self.p)
        return {name: jnp.asarray(value >= 0, self.dtype) for name, value in functions.items()}

    def _normalised(self, tangent: State) -> tuple[State, Array]:
        firsts, rest = (sum(part**2 for part in each(tangent, self.dynamics.pairs)) for each in (coordinates, driven))
        size = jnp.sqrt(self.model.natural_frequency(self.p) ** 2 * firsts + rest)
        return tuple(part * (1 / size) for part in tangent), size

    def start(self, y: State, displacement: State | None = None, normalise: bool = False) -> tuple[Motion, Control]:
        """Begin from these values of the model's variables, and with a tangent if there is a `displacement` of them."""
        v, zero = jnp.zeros_like(y[0]) + self.course.start, jnp.zeros_like(y[0], self.dtype)
        narrow = tuple(part.astype(self.dtype) for part in (self.dynamics.reduced(y[0]), *y[1:]))
        state, tangent = self.dynamics.state_of(narrow), None
        if displacement is not None:
            tangent = jax.jvp(self.dynamics.state_of, (narrow,), (displacement,))[1]
        gates = self._gates(v)
        phase = self._phase(v, gates)
        motion = Motion(
            v=v,
            state=state,
            mode=self.dynamics.initial_mode(phase, state, self.p, self.allowance),
            gates=gates,
            lead=y[0],
            tangent=self._normalised(tangent)[0] if tangent and normalise else tangent,
            tangent_length=zero + 1,
            log_growth=zero,
            stretching=Stretching.none(zero),
            error=PerOrbit(zero, zero),
            tangent_error=PerOrbit(zero, zero),
            magnification=zero + 1,
            tallies={each.name: tallies.initial(each, self.exact, zero, len(FRACTIONS)) for each in self.quantities},
        )
        status = jnp.where(self.dynamics.is_stuck(phase, state, self.p), Status.sticking, Status.ok)
        control = Control(
            h=jnp.full_like(v, 0.02),
            aim=jnp.full_like(v, jnp.inf),
            probing=jnp.zeros_like(v, bool),
            attempts=jnp.zeros_like(v),
            switchings=jnp.zeros_like(v),
            status=jnp.broadcast_to(status, v.shape).astype(jnp.int32),
        )
        return motion, control

    def _trial(self, motion: Motion, h: Array) -> _Trial:
        def field(t: Array, state: State) -> Sequence[Array]:
            return self.dynamics.field(self._phase(motion.v, motion.gates, t), state, self.p, motion.mode)

        def taken(state: State) -> tuple[tuple[State, State], dopri8.Step]:
            step = dopri8.step(field, 0.0, h, state, self.dynamics.pairs, self.unroll)
            return (self.dynamics.project(step.end), step.error), step

        if motion.tangent is None:
            (state, _), step = taken(motion.state)
            return _Trial(state, None, jnp.zeros_like(h), step)
        (state, _), (tangent, errors), step = jax.jvp(taken, (motion.state,), (motion.tangent,), has_aux=True)
        tangent_error = measures.weighed(errors, self.dynamics.pairs, self.model.natural_frequency(self.p))
        return _Trial(state, tangent, jnp.where(self.dynamics.has_tangent(motion.mode), tangent_error, 0), step)

    def _margins(self, motion: Motion, phases: OrbitPhase, samples: State) -> list[Array]:
        """Return the functions that are positive while the present equations hold."""
        of_gates = [(2 * motion.gates[name] - 1) * value for name, value in self.model.gates(phases, self.p).items()]
        own = self.dynamics.margins(phases, samples, self.p, motion.mode, self.allowance)
        return [*map(jnp.asarray, of_gates), *own]

    def _tallied(self, motion: Motion, h: Array, phases: OrbitPhase, samples: State, lead_changes: Array) -> Tallies:
        offsets = jnp.asarray(FRACTIONS, self.dtype)[:, None] * h
        window = measures.window(motion.v + offsets, self.course.window_start, self.course.end)
        weights = (window * jnp.array(BOOLE)[:, None] * h).astype(self.dtype)
        sines, cosines = self._forcing(motion.v, offsets, measures.OBSERVED)
        nodes = [Node(i, weights[i], sines[i], cosines[i]) for i in range(len(FRACTIONS))]
        leads = self.dynamics.reduced(motion.lead).astype(self.dtype) + lead_changes
        sample, extended = self.dynamics.sample(phases, samples, self.p, motion.mode, leads), {}
        for quantity in self.quantities:
            if quantity.name == self.model.lead.name:
                origin, values = motion.lead, lead_changes
            else:
                origin = jnp.zeros_like(h)
                values = jnp.broadcast_to(quantity.value(sample), offsets.shape).astype(self.dtype)
            low, high = quartic.extremes(list(values))
            if values is lead_changes and self.dynamics.lead_may_jump:  # a polynomial through the jump would overshoot
                smooth = abs(jnp.diff(values, n=4, axis=0)[0]) < LEAD_JUMP
                low, high = select(smooth, (low, high), (values.min(axis=0), values.max(axis=0)))
            arc = Arc(origin, list(values), low, high, motion.v, h * FRACTIONS[1])
            is_open = motion.v > self.course.window_start
            extended[quantity.name] = tallies.extended(motion.tallies[quantity.name], arc, nodes, is_open)
        return extended

    def _stretched(self, after: Motion, tangent: State, h: Array) -> Motion:
        """Bring the tangent back to unit length, and keep account of its growth."""
        tangent, growth = self._normalised(tangent)
        rates_squared = sum(rate**2 for rate in driven(after.state, self.dynamics.pairs))
        stiffness = self.model.natural_frequency(self.p) ** 2
        swing = self.dynamics.displacement_squared(after.state) + rates_squared / stiffness
        run, in_window = self.course.end - self.course.start, after.v > self.course.window_start
        return after._replace(
            tangent=tangent,
            tangent_length=after.tangent_length * growth,
            log_growth=after.log_growth + measures.log(growth),
            stretching=after.stretching.after(growth, h, swing, run, in_window),
        )

    def _attempt(self, motion: Motion, control: Control, stop: Real) -> tuple[Motion, Control]:
        """Try one step in every cell that has not reached `stop`."""
        accuracy, e = self.accuracy, self.model.eccentricity(self.p)
        active = self._running(motion, control, stop)
        wanted = jnp.minimum(control.h, self.longest_step)
        v = jnp.where(active, jnp.minimum(motion.v + jnp.minimum(wanted, control.aim), stop), motion.v + 0.01)
        span = v - motion.v
        h = span.astype(self.dtype)
        trial = self._trial(motion, h)
        fractions = jnp.asarray(FRACTIONS, self.dtype)[:, None]
        phases, samples = self._phase(motion.v, motion.gates, fractions * h), trial.step.at_fraction(fractions)
        k = jnp.asarray(1 + e * phases.cos)

        size = measures.weighed(trial.step.error, self.dynamics.pairs, 1.0, measures.rate_weight(k[-1], e))
        magnification = measures.magnification(self.model, self.p, trial.state)
        excess = size * (1 / (accuracy.tolerance * magnification))
        excess = jnp.maximum(excess, trial.tangent_error * (1 / accuracy.tangent_tolerance))
        ratio = excess / jnp.maximum(span * (1 / TAU), LEAST_ALLOWANCE)
        finite = jnp.isfinite(sum(jax.tree.leaves((trial.state, trial.step.error, trial.tangent_error))))
        accurate = finite & (ratio <= 1)

        resolution = jnp.maximum(self.dynamics.event_resolution * accuracy.tolerance, 16 * self.eps)
        resolution = jnp.maximum(resolution, 1e-15 * abs(v))
        to_event, crossed = jnp.full_like(span, jnp.inf), ~active
        for margin in self._margins(motion, phases, samples):
            to_event = jnp.minimum(to_event, events.step_to_event(list(margin), span, resolution))
            crossed |= margin[-1] < 0
        accepted = active & accurate & jnp.isinf(to_event)

        gates, lead_changes = self._gates(v), self.dynamics.lead_changes(samples)
        end = StepEnd(self._phase(v, gates), trial.state, trial.step.end, trial.tangent)
        transition = self.dynamics.transition(end, self.p, motion.mode, self.allowance)
        overshoot = jnp.where(transition.switched, transition.jump * jnp.minimum(resolution, span), 0)
        after = motion._replace(
            v=v,
            state=transition.state,
            mode=transition.mode,
            gates=gates,
            lead=motion.lead + (lead_changes[-1] + transition.shift),
            magnification=measures.larger(motion.magnification, magnification),
            error=motion.error.plus(size + overshoot.astype(self.dtype), h),
            tangent_error=motion.tangent_error.plus(trial.tangent_error, h),
            tallies=self._tallied(motion, h, phases, samples, lead_changes),
        )
        if transition.tangent is not None:
            after = self._stretched(after, transition.tangent, h)

        eighth_root = jnp.sqrt(jnp.sqrt(jnp.sqrt(ratio.astype(jnp.float32))))  # near the ideal seventh, and quicker
        proposed = span * jnp.where(finite, jnp.clip(0.89 / eighth_root, 0.2, 4), 0.2)
        h_next = jnp.where(accurate & (span < 0.999 * wanted), control.h, proposed)
        fell_short = accepted & jnp.isfinite(control.aim) & ~crossed & ~control.probing
        aim = jnp.where(fell_short, jnp.maximum(0.02 * span, 2 * resolution), jnp.where(accurate, to_event, jnp.inf))

        spent = control.attempts > accuracy.max_attempts * (1 + (motion.v - self.course.start) / TAU)
        stalled = spent | (h_next < 1e-13 * (1 + abs(v)))
        chatters = stalled & (control.switchings > CHATTER * control.attempts)
        fastest = (k**2 * largest(driven(samples, self.dynamics.pairs))).max(axis=0)
        causes = {
            Status.runaway: accepted & (fastest > accuracy.max_rate * self.model.scales(self.exact).rate_limit),
            Status.sticking: (accepted & transition.sticks) | chatters,
            Status.not_finite: stalled & ~finite,
            Status.tolerance_not_met: stalled,
        }
        status = jnp.full_like(control.status, Status.ok)
        for cause, applies in reversed(causes.items()):
            status = jnp.where(applies, jnp.int32(cause), status)
        switchings = control.switchings + (accepted & transition.switched)
        tried = Control(h_next, aim, fell_short, control.attempts + 1, switchings, status)
        return select(accepted, after, motion), select(active, tried, control)

    @staticmethod
    def _running(motion: Motion, control: Control, stop: Real) -> Array:
        return (motion.v < stop) & (control.status == Status.ok)

    def advance(self, motion: Motion, control: Control, stop: Real, reports: bool = False) -> tuple[Motion, Control]:
        """Step on until every cell has reached `stop` or has failed. With `reports`, it tells of its progress."""

        def attempt(carry: tuple[Motion, Control]) -> tuple[Motion, Control]:
            if reports:
                progress.report((carry[0].v - self.course.start) * (1 / (self.course.end - self.course.start)))
            return self._attempt(*carry, stop)

        return jax.lax.while_loop(lambda carry: self._running(*carry, stop).any(), attempt, (motion, control))

    def through_stops(
        self, stops: Array, lyapunov: bool, row: Callable[[Motion, Array], Row]
    ) -> tuple[Row, Motion, Array]:
        """Run from the cells' own starts. Return a `row` for each stop, the motion at the last, and the status."""

        def segment(carry: tuple[Motion, Control], stop: Array) -> tuple[tuple[Motion, Control], Row]:
            motion, control = carry
            no_growth = jnp.zeros_like(motion.log_growth)
            motion = motion._replace(tallies=tallies.restarted(motion.tallies), log_growth=no_growth)
            motion, control = self.advance(motion, control, stop, reports=True)
            return (motion, control), row(motion, stop)

        y = tuple(self.exact[parameter.name] for parameter in self.model.starts)
        start = self.start(y, measures.initial_tangent(self.model, self.p) if lyapunov else None, normalise=True)
        (motion, control), rows = jax.lax.scan(segment, start, stops)
        return rows, motion, control.status

    def error_estimate(self, motion: Motion) -> Array:
        """Return the estimated error of the state, in the worst orbit so far."""
        return motion.error.worst + 16 * self.eps * motion.magnification

    def variables(self, motion: Motion) -> tuple[Array, Array]:
        """Return the model's variables and their displacement, with a row for each."""
        variables_of, lead = self.dynamics.variables_of, motion.lead
        return jax.jvp(lambda state: jnp.stack(variables_of(state, lead)), (motion.state,), (motion.tangent,))

    def sample(self, motion: Motion) -> Sample:
        """Return the present state, with its lead unwrapped, and all that the model derives from it."""
        return self.dynamics.sample(self._phase(motion.v, motion.gates), motion.state, self.p, motion.mode, motion.lead)

    def velocity(self, motion: Motion) -> Sequence[Array]:
        """Return the derivative of the integrator's state."""
        return self.dynamics.field(self._phase(motion.v, motion.gates), motion.state, self.p, motion.mode)
