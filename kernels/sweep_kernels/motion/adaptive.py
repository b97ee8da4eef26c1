"""The adaptive integrator: every cell has its own anomaly and step, and stops at its own events.

It serves the cable, the shadow, users' equations with switches, and whatever fixed steps cannot finish.
A step never straddles a jump in the forces: it is retaken until it ends just past the event.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..analyses.stability import verdicts
from ..analyses.stability.kernels import (
    AdaptiveKernel,
    AdaptiveSettings,
    StepLimits,
    Summary,
    Trajectory,
    TrajectoryKernel,
)
from ..compiler import progress
from ..numerics import events, quartic
from ..numerics.dopri8 import Dopri8Nystrom, Hermite, State, second_order
from ..numerics.trees import largest, select
from ..numerics.trig import TAU, added, sincos, small_sincos, wrap
from ..physics.dynamics.coordinates import Dynamics, Mode, StepEnd
from ..physics.models.satellite import Satellite
from ..physics.orbit import OrbitPhase
from ..physics.values import Parameters
from ..records import Numbers
from ..status import Status
from . import measures, tallies
from .measures import PerOrbit
from .observables import PITCH, Quantity, may_be_never
from .stretching import Stretching
from .tallies import Arc, Node, Tallies

FRACTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
LONGEST_STEP = 0.8  # keeps five samples enough for extrema and events
LEAST_ALLOWANCE = 1e-3  # of an orbit's error, for however short a step: a singular point could not be passed without it
CHATTER = 0.02  # switchings an attempt. Locating one takes about five
PITCH_JUMP = 0.05  # a fourth difference that no resolved motion has
Row = TypeVar("Row")


class Motion(NamedTuple, Generic[Mode]):
    """Everything that changes only when a step is accepted."""

    v: Array
    state: State
    mode: Mode
    gates: dict[str, Array]
    pitch: Array  # unwrapped, in float64
    tangent: State | None
    tangent_length: Array  # that it would have, were it never brought back to 1
    log_growth: Array  # of the tangent, in this segment
    stretching: Stretching
    error: PerOrbit
    tangent_error: PerOrbit
    tallies: Tallies


class Control(NamedTuple):
    h: Array  # what the error control asks for
    aim: Array  # a shorter step toward an event, or infinity
    probing: Array  # the aim is a short look past a step that fell short of its event
    attempts: Array
    switchings: Array
    status: Array


class Trial(NamedTuple):
    """One step, whether or not it is to stand."""

    state: State  # projected
    error: State
    tangent: State | None
    tangent_error: Array
    interpolant: Hermite


class Integrator(Generic[Mode]):
    def __init__(
        self,
        dynamics: Dynamics[Mode],
        exact: Parameters,
        limits: StepLimits,
        settings: AdaptiveSettings,
        precision: str,
        unroll: bool,
        quantities: Sequence[Quantity] = (),
    ) -> None:
        self.dynamics, self.model, self.settings, self.quantities = dynamics, dynamics.model, settings, quantities
        self.exact, self.p, self.dtype = exact, self.model.in_precision(exact, precision), jnp.dtype(precision)
        self.solver, self.eps = Dopri8Nystrom(unroll), float(jnp.finfo(precision).eps)
        self.longest_step = jnp.minimum(LONGEST_STEP, limits.longest_step)
        self.allowance = jnp.maximum(1e-3 * settings.tolerance, 32 * self.eps).astype(precision)

    def _forcing(self, v: Array, t: Numbers, accuracy: float = 0) -> tuple[Array, Array]:
        """Angles are reduced in float64 first, so that float32 keeps its phase."""
        return sincos(wrap(self.exact["nu"] * v).astype(self.dtype) + self.p["nu"] * t, accuracy)

    def _phase(self, v: Array, gates: dict[str, Array], t: Array | None = None) -> OrbitPhase:
        """At v, or t into a step from there."""
        anomaly = sincos(wrap(v).astype(self.dtype))
        if t is None:
            return OrbitPhase(v, *anomaly, self._forcing(v, 0.0)[0], gates)
        return OrbitPhase(v + t, *added(anomaly, small_sincos(t, LONGEST_STEP)), self._forcing(v, t)[0], gates)

    def _gate_functions(self, phase: OrbitPhase) -> dict[str, Array]:
        return self.model.gates(phase, self.p) if isinstance(self.model, Satellite) else {}

    def _gates(self, v: Array) -> dict[str, Array]:
        return {
            name: (value >= 0).astype(self.dtype) for name, value in self._gate_functions(self._phase(v, {})).items()
        }

    def _normalised(self, tangent: State) -> tuple[State, Array]:
        angles, rates = (sum(leaf**2 for leaf in part) for part in tangent)
        size = jnp.sqrt(self.model.natural_frequency(self.p) ** 2 * angles + rates)
        return jax.tree.map(lambda leaf: leaf * (1 / size), tangent), size

    def start(self, lyapunov: bool) -> tuple[Motion[Mode], Control]:
        pitch = self.exact["psi0"]
        v, zero = jnp.full_like(pitch, self.settings.v0), jnp.zeros_like(pitch, self.dtype)
        starts = {parameter.name: self.p[parameter.name] for parameter in self.model.starts}
        starts["psi0"] = self.dynamics.reduced(pitch).astype(self.dtype)
        state, tangent = jax.jvp(self.dynamics.initial, (starts,), (measures.initial_tangent(self.model, self.p),))
        phase = self._phase(v, self._gates(v))
        motion = Motion(
            v=v,
            state=state,
            mode=self.dynamics.initial_mode(phase, state, self.p, self.allowance),
            gates=self._gates(v),
            pitch=pitch,
            tangent=self._normalised(tangent)[0] if lyapunov else None,
            tangent_length=zero + 1,
            log_growth=zero,
            stretching=Stretching.none(zero),
            error=PerOrbit(zero, zero),
            tangent_error=PerOrbit(zero, zero),
            tallies={
                each.name: tallies.initial(each, self.model, self.exact, zero, len(FRACTIONS))
                for each in self.quantities
            },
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

    def _trial(self, motion: Motion[Mode], h: Array) -> Trial:
        def acceleration(t: Array, state: State) -> tuple[Array, ...]:
            return self.dynamics.acceleration(self._phase(motion.v, motion.gates, t), state, self.p, motion.mode)

        def flow(state: State) -> tuple[tuple[State, State], Hermite]:
            step = self.solver.step(second_order(acceleration), jnp.zeros_like(h), h, state)
            assert step.error is not None
            return (self.dynamics.project(step.y1), step.error), Hermite(jnp.zeros_like(h), h, **step.interpolation)

        if motion.tangent is None:
            (state, error), interpolant = flow(motion.state)
            return Trial(state, error, None, jnp.zeros_like(h), interpolant)
        (state, error), (tangent, errors), interpolant = jax.jvp(flow, (motion.state,), (motion.tangent,), has_aux=True)
        tangent_error = jnp.maximum(self.model.natural_frequency(self.p) * largest(errors.q), largest(errors.rates))
        return Trial(
            state, error, tangent, jnp.where(self.dynamics.has_tangent(motion.mode), tangent_error, 0), interpolant
        )

    def _margins(self, motion: Motion[Mode], phases: OrbitPhase, samples: State) -> list[Array]:
        """Each is positive while the present equations hold."""
        of_gates = [(2 * motion.gates[name] - 1) * value for name, value in self._gate_functions(phases).items()]
        return [*of_gates, *self.dynamics.margins(phases, samples, self.p, motion.mode, self.allowance)]

    def _tallied(
        self, motion: Motion[Mode], h: Array, phases: OrbitPhase, samples: State, pitch_changes: Array
    ) -> Tallies:
        offsets = jnp.asarray(FRACTIONS, self.dtype)[:, None] * h
        window = measures.window(motion.v + offsets, self.settings.window_start, self.settings.end)
        weights = (window * jnp.array(BOOLE)[:, None] * h).astype(self.dtype)
        sines, cosines = self._forcing(motion.v, offsets, measures.OBSERVED)
        nodes = [Node(i, weights[i], sines[i], cosines[i]) for i in range(len(FRACTIONS))]
        sample = self.dynamics.sample(phases, samples, self.p, wrap(motion.pitch).astype(self.dtype) + pitch_changes)
        extended = {}
        for quantity in self.quantities:
            if quantity is PITCH:
                arc = Arc(motion.pitch, list(pitch_changes), *quartic.extremes(list(pitch_changes)))
                if self.dynamics.pitch_may_jump:  # a polynomial through the jump would overshoot
                    smooth = abs(jnp.diff(pitch_changes, n=4, axis=0)[0]) < PITCH_JUMP
                    arc = select(
                        smooth, arc, arc._replace(low=pitch_changes.min(axis=0), high=pitch_changes.max(axis=0))
                    )
            else:
                values = list(jnp.broadcast_to(quantity.value(sample), offsets.shape).astype(self.dtype))
                arc = Arc(jnp.zeros_like(h), values, *quartic.extremes(values))
            arc = arc._replace(v=motion.v, spacing=h * FRACTIONS[1])
            is_open = motion.v > self.settings.window_start
            extended[quantity.name] = tallies.extended(motion.tallies[quantity.name], arc, nodes, is_open)
        return extended

    def _stretched(self, after: Motion[Mode], tangent: State, h: Array) -> Motion[Mode]:
        """Bring the tangent back to unit length, and keep account of its growth."""
        tangent, growth = self._normalised(tangent)
        rates_squared = sum(rate**2 for rate in after.state.rates)
        swing = (
            self.dynamics.displacement_squared(after.state) + rates_squared / self.model.natural_frequency(self.p) ** 2
        )
        run, in_window = self.settings.end - self.settings.v0, after.v > self.settings.window_start
        return after._replace(
            tangent=tangent,
            tangent_length=after.tangent_length * growth,
            log_growth=after.log_growth + measures.log(growth),
            stretching=after.stretching.after(growth, h, swing, run, in_window),
        )

    def _attempt(self, motion: Motion[Mode], control: Control, stop: Array) -> tuple[Motion[Mode], Control]:
        """Try one step in every cell that has not reached `stop`."""
        settings, e = self.settings, self.model.eccentricity(self.p)
        active = self._running(motion, control, stop)
        wanted = jnp.minimum(control.h, self.longest_step)
        v = jnp.where(active, jnp.minimum(motion.v + jnp.minimum(wanted, control.aim), stop), motion.v + 0.01)
        span = v - motion.v
        h = span.astype(self.dtype)
        trial = self._trial(motion, h)
        fractions = jnp.asarray(FRACTIONS, self.dtype)[:, None]
        phases, samples = self._phase(motion.v, motion.gates, fractions * h), trial.interpolant.at_fraction(fractions)
        k = 1 + e * phases.cos

        size = jnp.maximum(largest(trial.error.q), measures.rate_weight(k[-1], e) * largest(trial.error.rates))
        excess = jnp.maximum(size * (1 / settings.tolerance), trial.tangent_error * (1 / settings.tangent_tolerance))
        ratio = excess / jnp.maximum(span * (1 / TAU), LEAST_ALLOWANCE)
        finite = jnp.isfinite(sum(jax.tree.leaves((trial.state, trial.error, trial.tangent_error))))
        accurate = finite & (ratio <= 1)

        resolution = jnp.maximum(self.dynamics.event_resolution * settings.tolerance, 16 * self.eps)
        resolution = jnp.maximum(resolution, 1e-15 * abs(v))
        to_event, crossed = jnp.full_like(span, jnp.inf), ~active
        for margin in self._margins(motion, phases, samples):
            to_event = jnp.minimum(to_event, events.step_to_event(list(margin), span, resolution))
            crossed |= margin[-1] < 0
        accepted = active & accurate & jnp.isinf(to_event)

        gates, pitch_changes = self._gates(v), self.dynamics.pitch_changes(samples)
        end = StepEnd(self._phase(v, gates), trial.state, trial.interpolant.y1, trial.tangent)
        transition = self.dynamics.transition(end, self.p, motion.mode, self.allowance)
        overshoot = jnp.where(transition.switched, abs(transition.jump) * jnp.minimum(resolution, span), 0)
        after = motion._replace(
            v=v,
            state=transition.state,
            mode=transition.mode,
            gates=gates,
            pitch=motion.pitch + pitch_changes[-1],
            error=motion.error.plus(size + overshoot.astype(self.dtype), h),
            tangent_error=motion.tangent_error.plus(trial.tangent_error, h),
            tallies=self._tallied(motion, h, phases, samples, pitch_changes),
        )
        if transition.tangent is not None:
            after = self._stretched(after, transition.tangent, h)

        eighth_root = jnp.sqrt(jnp.sqrt(jnp.sqrt(ratio.astype(jnp.float32))))  # near the ideal seventh, and quicker
        proposed = span * jnp.where(finite, jnp.clip(0.89 / eighth_root, 0.2, 4), 0.2)
        h_next = jnp.where(accurate & (span < 0.999 * wanted), control.h, proposed)
        fell_short = accepted & jnp.isfinite(control.aim) & ~crossed & ~control.probing
        aim = jnp.where(fell_short, jnp.maximum(0.02 * span, 2 * resolution), jnp.where(accurate, to_event, jnp.inf))

        spent = control.attempts > settings.max_attempts * (1 + (motion.v - settings.v0) / TAU)
        stalled = spent | (h_next < 1e-13 * (1 + abs(v)))
        chatters = stalled & (control.switchings > CHATTER * control.attempts)
        causes = {
            Status.runaway: accepted & ((k**2 * largest(samples.rates)).max(axis=0) > settings.max_rate),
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
    def _running(motion: Motion[Mode], control: Control, stop: Array) -> Array:
        return (motion.v < stop) & (control.status == Status.ok)

    def advance(
        self, motion: Motion[Mode], control: Control, stop: Array, reports_progress: bool = True
    ) -> tuple[Motion[Mode], Control]:
        def attempt(carry: tuple[Motion[Mode], Control]) -> tuple[Motion[Mode], Control]:
            motion, control = carry
            if reports_progress:
                progress.report((motion.v - self.settings.v0) * (1 / (self.settings.end - self.settings.v0)))
            return self._attempt(motion, control, stop)

        return jax.lax.while_loop(lambda carry: self._running(*carry, stop).any(), attempt, (motion, control))

    def through_stops(
        self, lyapunov: bool, row: Callable[[Motion[Mode], Array], Row]
    ) -> tuple[Row, Motion[Mode], Array]:
        """A row for each stop, the motion at the last, and the status."""

        def segment(carry: tuple[Motion[Mode], Control], stop: Array) -> tuple[tuple[Motion[Mode], Control], Row]:
            motion, control = carry
            motion = motion._replace(
                tallies=tallies.restarted(motion.tallies), log_growth=jnp.zeros_like(motion.log_growth)
            )
            motion, control = self.advance(motion, control, stop)
            return (motion, control), row(motion, stop)

        (motion, control), rows = jax.lax.scan(segment, self.start(lyapunov), self.settings.stops)
        return rows, motion, control.status

    def error_estimate(self, motion: Motion[Mode]) -> Array:
        return motion.error.worst + 16 * self.eps

    def snapshot(self, motion: Motion[Mode]) -> dict[str, Array]:
        snapshot = self.dynamics.attitude(motion.state, motion.pitch)
        snapshot |= self.dynamics.snapshot(self._phase(motion.v, motion.gates), motion.state, self.p, motion.mode)
        for force in self.model.forces if isinstance(self.model, Satellite) else ():
            if force.gate_flag:
                snapshot[force.gate_flag.name] = motion.gates.get(force.strength.name, jnp.ones_like(motion.v))
        return snapshot


class _Segment(NamedTuple):
    end: dict[str, Array]
    tallies: Tallies
    log_growth: Array


def integrate(kernel: AdaptiveKernel, p: Parameters, limits: StepLimits, settings: AdaptiveSettings) -> Summary:
    dynamics, quantities = kernel.model.dynamics(), tallies.quantities_of(kernel.observables)
    integrator = Integrator(dynamics, p, limits, settings, kernel.precision, kernel.unroll, quantities)

    def segment(motion: Motion[Mode], stop: Array) -> _Segment:
        return _Segment(dynamics.attitude(motion.state, motion.pitch), motion.tallies, motion.log_growth)

    segments, end, status = integrator.through_stops(kernel.lyapunov, segment)
    span = settings.end - settings.window_start
    outputs = tallies.observed(kernel.observables, segments.tallies, segments.end, span, kernel.model, p)
    outputs["error_estimate"] = error = integrator.error_estimate(end)
    events = may_be_never(kernel.observables, kernel.model)
    finite = jnp.isfinite(sum(values for name, values in outputs.items() if name not in events))
    if kernel.lyapunov:
        stops, has_tangent = jnp.append(settings.v0, settings.stops), dynamics.has_tangent(end.mode)
        stretched = end.stretching.outputs(
            segments.log_growth, stops, error, end.tangent_error.worst, tallies.moves(outputs)
        )
        finite &= jnp.isfinite(jnp.where(has_tangent, stretched["lyapunov_error"], 0))
        outputs |= {name: jnp.where(has_tangent, value, jnp.nan) for name, value in stretched.items()}
    status = jnp.where((status == Status.ok) & ~finite, Status.not_finite, status)
    status = jnp.where((status == Status.ok) & (error > settings.tolerance), Status.tolerance_not_met, status)
    assert limits.traits is not None and settings.criteria is not None
    outputs = dynamics.finished(outputs, end.state, end.mode)
    return Summary(
        verdicts.concluded(outputs, kernel.model, p, limits.traits, settings.criteria), status.astype(jnp.int8)
    )


def sample(kernel: TrajectoryKernel, p: Parameters, limits: StepLimits, settings: AdaptiveSettings) -> Trajectory:
    integrator = Integrator(kernel.model.dynamics(), p, limits, settings, kernel.precision, kernel.unroll)
    (samples, reached), end, status = integrator.through_stops(
        False, lambda motion, stop: (integrator.snapshot(motion), motion.v >= stop)
    )
    return Trajectory(samples, reached, integrator.error_estimate(end), status)
