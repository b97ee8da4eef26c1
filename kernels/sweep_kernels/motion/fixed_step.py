"""The fixed-step integrator: a batch of trajectories that share one step.

A diffrax step is one block of Gauss-Jackson steps. sin v and cos v are scalars, sin νv comes from a rotation,
and each cell carries its own error estimate, so that the driver can redo it with a finer step.
"""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import diffrax
import equinox
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..analyses.stability import verdicts
from ..analyses.stability.kernels import FixedStepKernel, StepPlan, Summary, Traits
from ..compiler import progress
from ..numerics import equal_steps, gauss_jackson, quartic
from ..numerics.derivatives import jacobians
from ..numerics.dopri8 import Dopri8Nystrom, State, Step, second_order
from ..numerics.gauss_jackson import HISTORY_LENGTH, LEAD, Block, History
from ..numerics.polynomials import horner
from ..numerics.trees import select
from ..numerics.trig import TAU, added, sincos, wrap
from ..physics.dynamics.coordinates import Dynamics
from ..physics.models.satellite import Satellite
from ..physics.orbit import OrbitPhase
from ..physics.values import Parameters
from ..records import Numbers
from ..status import Status
from . import measures, tallies
from .calibration import ACCUMULATION
from .measures import PerOrbit, larger, smaller
from .observables import PITCH, Quantity, may_be_never
from .stretching import Stretching
from .tallies import Arc, Node, Tallies

TAIL = LEAD + 2  # samples that one block hands to the next, from one step before its start


class Slopes(NamedTuple):
    """Of the acceleration, with the coordinates and with their rates."""

    stiffness: Numbers
    friction: Numbers


class SolverState(NamedTuple):
    history: History
    tangent: History | None
    whole_turns: Array  # taken out of the coordinates, in float64, so that the rest keeps its precision
    tails: dict[str, tuple[Array, ...]]  # of each quantity
    tallies: Tallies
    log_growth: Array  # of the tangent, in this segment
    stretching: Stretching
    differences: PerOrbit  # the backward differences that the method leaves out
    tangent_differences: PerOrbit
    widest_block: Array  # the greatest range of the pitch within one block
    fastest_other: Array  # the greatest rate of any other coordinate
    steepest: Slopes


def _extremes(samples: Sequence[Array]) -> tuple[Array, Array]:
    """Over a block, from its second sample on. With every other sample, the vertices between those include them."""
    samples = [sample.astype(jnp.float32) for sample in samples]  # which doubles the cells in a vector
    fits = [quartic.fit(samples[first : first + 5]) for first in range(0, HISTORY_LENGTH, 2)]
    candidates = [*samples[1 : HISTORY_LENGTH + 2 : 2], *(horner(fit, quartic.vertex(fit)) for fit in fits)]
    return functools.reduce(smaller, candidates), functools.reduce(larger, candidates)


def _summed_sizes(differences: Sequence[Array]) -> Array:
    return gauss_jackson.total([abs(difference) for difference in differences]).sum(axis=0)


class GaussJacksonSolver(diffrax.AbstractSolver):
    """Its state has a row for each coordinate."""

    kernel: FixedStepKernel = equinox.field(static=True)
    p: Parameters  # in the working precision
    exact: Parameters
    h: Array
    stops: Array  # the start, where the window opens, its middle, and the end

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def func(self, terms: diffrax.AbstractTerm, t0: Numbers, y0: State, args: None) -> State:
        return terms.vf(t0, y0, args)

    def _narrow(self, value: Numbers) -> Array:
        return jnp.asarray(value, self.kernel.precision)

    def acceleration(self, v: Array, state: State) -> Array:
        accuracy = self.kernel.sine_accuracy
        forcing = sincos(self._narrow(wrap(self.exact["nu"] * v)), accuracy)[0]
        phase = OrbitPhase(v, *sincos(self._narrow(wrap(v)), accuracy), forcing)
        return jnp.stack(
            self.kernel.model.equation(phase, list(state.q), list(state.rates), self.p, accuracy).accelerations
        )

    def _forcing(self, start: Array) -> Callable[[int], tuple[Array, Array]]:
        """The sine and cosine of νv, so many steps after `start`. The compiler finds each rotation only once."""
        nu, accuracy = self.exact["nu"], self.kernel.sine_accuracy
        first = sincos(self._narrow(wrap(nu * start)), accuracy)
        return functools.cache(lambda step: added(first, sincos(self._narrow(nu * self.h * step), accuracy)))

    def _phases(self, start: Array, steps: range, forcing: Callable[[int], tuple[Array, Array]]) -> list[OrbitPhase]:
        offsets = self.h * np.array(steps)
        sines, cosines = map(self._narrow, added(sincos(wrap(start)), sincos(offsets)))
        return [OrbitPhase(start + offsets[i], sines[i], cosines[i], forcing(step)[0]) for i, step in enumerate(steps)]

    def state(self, now: SolverState) -> State:
        """In float64 whatever the working precision, since diffrax gives the state the type of the time."""
        x, rate = gauss_jackson.state(now.history, self._narrow(self.h))
        return State(x.astype(jnp.float64), rate.astype(jnp.float64))

    def _turns(self, x: Array) -> Array:
        return jnp.round(x * (1 / TAU)) if self.kernel.model.periodic else jnp.zeros_like(x)

    def _sampled(
        self, phases: Sequence[OrbitPhase], positions: Sequence[Array], rates: Sequence[Array]
    ) -> dict[Quantity, list[Array]]:
        """Each quantity at these times. It shares the sines of the step there."""
        dynamics: Dynamics[None] = Dynamics(self.kernel.model)
        samples = [
            dynamics.sample(phase, State(tuple(x), tuple(rate)), self.p, x[0], self.kernel.sine_accuracy)
            for phase, x, rate in zip(phases, positions, rates, strict=True)
        ]
        return {
            quantity: [
                jnp.asarray(quantity.value(sample), jnp.float32 if quantity.coarse else self.kernel.precision)
                for sample in samples
            ]
            for quantity in tallies.quantities_of(self.kernel.observables)
        }

    def _surroundings(self, terms: diffrax.AbstractTerm, t0: Array, y0: State) -> list[Array]:
        """Positions, rates and accelerations at the steps to both sides of the start, by Runge-Kutta steps."""
        ends = np.array([*range(-1, -LEAD, -1), *range(1, LEAD + 1)])

        def one(y: State, end: Numbers) -> tuple[State, tuple[Array, ...]]:
            times = t0 + (end - jnp.sign(end)) * self.h, t0 + end * self.h
            step = Dopri8Nystrom(self.kernel.unroll).step(terms, *times, select(end == 1, y0, y))
            return step.y1, (*step.y1, step.interpolation["a1"], step.interpolation["a0"])

        x, rate, after, before = jax.lax.scan(one, y0, ends)[1]
        pairs = zip((*y0, before[0]), (x, rate, after), strict=True)
        return [jnp.concatenate([first[None], others])[np.argsort([0, *ends])] for first, others in pairs]

    def init(self, terms: diffrax.AbstractTerm, t0: Numbers, t1: Numbers, y0: State, args: None) -> SolverState:
        """The start is given in float64."""
        h, model = self._narrow(self.h), self.kernel.model

        def history(positions: Array, rates: Array, accelerations: Array) -> History:
            return gauss_jackson.start(positions[LEAD - 1], rates[LEAD - 1], list(h * h * accelerations), h)

        whole_turns = TAU * self._turns(y0.q)
        y0 = State(self._narrow(y0.q - whole_turns), self._narrow(y0.rates))
        surroundings, tangent = functools.partial(self._surroundings, terms, t0), None
        if self.kernel.lyapunov:
            direction = State(*map(jnp.stack, Dynamics(model).initial(measures.initial_tangent(model, self.p))))
            (positions, rates, accelerations), variations = jax.jvp(surroundings, (y0,), (direction,))
            tangent = history(*variations)
        else:
            positions, rates, accelerations = surroundings(y0)
        phases = self._phases(t0, range(-1, LEAD + 1), self._forcing(t0))
        tails = self._sampled(phases, list(positions[-TAIL:]), list(rates[-TAIL:]))
        zero = jnp.zeros_like(self.p["nu"])
        return SolverState(
            history=history(positions, rates, accelerations),
            tangent=tangent,
            whole_turns=whole_turns,
            tails={quantity.name: tuple(values) for quantity, values in tails.items()},
            tallies={
                each.name: tallies.initial(each, model, self.exact, zero, HISTORY_LENGTH + 3, each.coarse)
                for each in tails
            },
            log_growth=zero,
            stretching=Stretching.none(zero),
            differences=PerOrbit(zero, zero),
            tangent_differences=PerOrbit(zero, zero),
            widest_block=jnp.zeros_like(zero, jnp.float32),
            fastest_other=zero,
            steepest=Slopes(zero, zero),
        )

    def _tallied(
        self,
        now: SolverState,
        start: Array,
        sampled: dict[Quantity, list[Array]],
        forcing: Callable[[int], tuple[Array, Array]],
    ) -> SolverState:
        steps = range(2, HISTORY_LENGTH + 1, 2)  # every other sample integrates the windowed product well enough
        window = measures.window(start, self.stops[1], self.stops[-1], self.h * np.array(steps))
        weights = self._narrow(2 * self.h * window)
        nodes = [Node(step + 1, weights[i], *forcing(step)) for i, step in enumerate(steps)]
        tails, extended, widest = {}, {}, now.widest_block
        for quantity, fresh in sampled.items():
            values = [*now.tails[quantity.name], *fresh]
            origin = jnp.zeros_like(values[1]) if quantity.coarse else values[1]
            changes = [value - origin for value in values]
            arc = Arc(origin, changes, *_extremes(changes), start, self.h)
            if quantity is PITCH:
                arc = arc._replace(origin=now.whole_turns[0] + origin)
                widest = larger(arc.high - arc.low, widest)
            tails[quantity.name] = tuple(values[-TAIL:])
            extended[quantity.name] = tallies.extended(
                now.tallies[quantity.name], arc, nodes, start - self.h > self.stops[1]
            )
        return now._replace(tails=tails, tallies=extended, widest_block=widest)

    def _stretched(self, now: SolverState, start: Array, tangent: History, block: Block, turns: Array) -> SolverState:
        """Bring the tangent back to unit length, and keep account of its growth."""
        h, frequency = self._narrow(self.h), self.kernel.model.natural_frequency(self.p)
        span, run = HISTORY_LENGTH * h, self.stops[-1] - self.stops[0]
        dx, drate = gauss_jackson.state(tangent, h)
        growth = jnp.sqrt(((frequency * dx) ** 2 + drate**2).sum(axis=0))
        swing = ((block.positions[-1] - TAU * turns) ** 2 + (block.rates[-1] * (1 / frequency)) ** 2).sum(axis=0)
        return now._replace(
            tangent=jax.tree.map(lambda part: part * (1 / growth), tangent),
            log_growth=now.log_growth + measures.log(growth),
            tangent_differences=now.tangent_differences.plus(_summed_sizes(block.tangent_differences), span),
            stretching=now.stretching.after(growth, span, swing, run, start + self.h > self.stops[1]),
        )

    def _accelerations(self, phase: OrbitPhase, q: Sequence[Array], rates: Sequence[Array]) -> Sequence[Array]:
        return self.kernel.model.equation(phase, q, rates, self.p).accelerations

    def _watched(self, now: SolverState, phases: Sequence[OrbitPhase], block: Block) -> SolverState:
        """The greatest rates and slopes, at every other step. The compiler drops what the model's bounds replace."""
        model, (stiffness, friction), fastest = self.kernel.model, now.steepest, now.fastest_other
        for phase, x, rate in list(zip(phases, block.positions, block.rates, strict=True))[::2]:
            for other in rate[1:]:
                fastest = larger(abs(other), fastest)
            if not isinstance(model, Satellite):
                slopes = jacobians(functools.partial(self._accelerations, phase), list(x), list(rate))
                for by_q, by_rates in zip(*slopes, strict=True):
                    stiffness = larger(sum(map(abs, by_q)), stiffness)
                    friction = larger(sum(map(abs, by_rates)), friction)
        return now._replace(steepest=Slopes(stiffness, friction), fastest_other=fastest)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Numbers,
        t1: Numbers,
        y0: State,
        args: None,
        solver_state: SolverState,
        made_jump: Numbers,
    ) -> Step:
        now, h, forcing = solver_state, self._narrow(self.h), self._forcing(t0)
        phases = self._phases(t0, range(LEAD + 1, LEAD + HISTORY_LENGTH + 1), forcing)
        equation = functools.partial(self.kernel.model.equation, p=self.p, accuracy=self.kernel.sine_accuracy)
        block = gauss_jackson.advance(
            [functools.partial(equation, phase) for phase in phases], now.history, now.tangent, h
        )
        turns = self._turns(block.positions[-1])
        now = self._tallied(now, t0, self._sampled(phases, block.positions, block.rates), forcing)
        now = self._watched(now, phases, block)
        if block.tangent is not None:
            now = self._stretched(now, t0, block.tangent, block, turns)
        now = now._replace(
            history=block.history._replace(second_sum=block.history.second_sum - TAU * turns),
            whole_turns=now.whole_turns + TAU * turns.astype(jnp.float64),
            tails=now.tails | {PITCH.name: tuple(pitch - TAU * turns[0] for pitch in now.tails[PITCH.name])},
            differences=now.differences.plus(_summed_sizes(block.differences), HISTORY_LENGTH * h),
        )
        y1 = self.state(now)
        progress.report((t1 - self.stops[0]) / (self.stops[-1] - self.stops[0]))
        return Step(y1, None, {"y0": y0, "y1": y1}, now, diffrax.RESULTS.successful)


class Segment(NamedTuple):
    end: State  # unwrapped
    tallies: Tallies
    log_growth: Array


def _segments(solver: GaussJacksonSolver, plan: StepPlan) -> tuple[Segment, SolverState]:
    """With a row for each of the three."""
    term, stops = second_order(solver.acceleration), solver.stops

    def segment(carry: tuple[State, SolverState], row: Numbers) -> tuple[tuple[State, SolverState], Segment]:
        y, now = carry
        now = now._replace(tallies=tallies.restarted(now.tallies), log_growth=jnp.zeros_like(now.log_growth))
        moved = equal_steps.solve(term, solver, stops[row], stops[row + 1], plan.blocks[row], y, now)
        y, now = select(plan.blocks[row] > 0, moved, (y, now))  # none lies before a window that is the whole run
        return (y, now), Segment(State(now.whole_turns + y.q, y.rates), now.tallies, now.log_growth)

    initial = State(*map(jnp.stack, Dynamics(solver.kernel.model).initial(solver.exact)))
    now = solver.init(term, stops[0], stops[1], initial, None)
    (_, now), segments = jax.lax.scan(segment, (solver.state(now), now), np.arange(3))
    return segments, now


def _error_per_difference(h: Array, slopes: Slopes) -> Array:
    """The error of x'' integrated over an orbit, for each unit of the backward differences left out."""
    return gauss_jackson.POSITION_ERROR * h * (1 + slopes.stiffness) + gauss_jackson.RATE_ERROR * slopes.friction


def integrate(kernel: FixedStepKernel, exact: Parameters, traits: Traits, plan: StepPlan) -> Summary:
    model, p, h = kernel.model, kernel.model.in_precision(exact, kernel.precision), plan.h
    stops = plan.v0 + h * HISTORY_LENGTH * jnp.concatenate([jnp.zeros(1), jnp.cumsum(plan.blocks)])
    segments, end = _segments(GaussJacksonSolver(kernel, p, exact, h, stops), plan)
    ends = {name: segments.end.q[:, i] for i, name in enumerate(model.coordinates)}
    ends |= {f"d{name}": segments.end.rates[:, i] for i, name in enumerate(model.coordinates)}
    outputs = tallies.observed(kernel.observables, segments.tallies, ends, stops[-1] - stops[1], model, exact)

    # The error comes from truncation, the polynomial sines and rounding.
    rounding = 4 * jnp.finfo(kernel.precision).eps / h
    if isinstance(model, Satellite):
        e, pitch = p["e"], segments.tallies[PITCH.name]
        friction = (2 * e + model.friction_bound(p)) / (1 - e) + 2 * outputs.get("phi_max", 0)
        slopes = Slopes(model.stiffness_bound(p) / (1 - e), friction)
        accumulation = ACCUMULATION.factor(pitch.high.max(axis=0) - pitch.low.min(axis=0))
        truncation = accumulation * _error_per_difference(h, slopes) * end.differences.worst
        error = measures.rate_weight(1 + e, e) * (truncation + slopes.stiffness * kernel.sine_accuracy) + rounding
    else:  # nothing is known of how its errors cancel, so they add up as in a satellite's widest swing
        slopes = end.steepest
        error = (
            ACCUMULATION.most * _error_per_difference(h, slopes) * end.differences.worst + rounding * outputs["psi_max"]
        )
    outputs["error_estimate"], tangent_error = error, None
    if kernel.lyapunov:
        tangent_error = _error_per_difference(h, slopes) * end.tangent_differences.worst
        outputs |= end.stretching.outputs(segments.log_growth, stops, error, tangent_error, tallies.moves(outputs))
    # No rate of the pitch can be far above its widest swing within a block, taken in one step.
    rate_bound = 2 * (end.widest_block / h + end.fastest_other)
    unbounded_slopes = None if isinstance(model, Satellite) else slopes
    events = may_be_never(kernel.observables, model)
    numbers = {name: values for name, values in outputs.items() if name not in events}
    excess = verdicts.excess(numbers, model.eccentricity(exact), plan, tangent_error, rate_bound, unbounded_slopes)
    status = jnp.where(excess <= 1, Status.ok, Status.tolerance_not_met).astype(jnp.int8)
    return Summary(verdicts.concluded(outputs, model, exact, traits, plan.criteria), status, excess)
