"""The fixed-step integrator: a batch of trajectories of a smooth second-order model, which share one step.

A diffrax step is one block of Gauss-Jackson steps. sin v and cos v are scalars, sin νv comes from a rotation,
and each cell carries its own error estimate, so that the driver can redo it with a finer step.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import diffrax_loop, dopri8, gauss_jackson, progress, quartic
from ..numerics.derivatives import jacobian
from ..numerics.gauss_jackson import HISTORY_LENGTH, LEAD, History, StepBlock
from ..numerics.polynomials import horner
from ..numerics.states import joined
from ..numerics.trees import select
from ..numerics.trig import added, sincos, wrap
from ..physics.dynamics.base import Dynamics
from ..physics.models.second_order import Equation
from ..physics.observables import Quantity
from ..physics.orbit import EXACT, OrbitPhase
from ..physics.values import Parameters
from ..records import NumericArray, Real, State
from . import measures, tallies
from .flow import RunForm
from .measures import PerOrbit, larger, smaller
from .stretching import Stretching
from .tallies import Arc, Node, Segments, Tallies

TAIL = LEAD + 2  # samples that one block hands to the next, from one step before its start


class SolverState(NamedTuple):
    """What one block of steps hands to the next."""

    history: History
    tangent: History | None
    whole_turns: Array  # taken out of the lead, in float64, so that the rest keeps its precision
    tails: dict[str, tuple[Array, ...]]  # of each quantity
    tallies: Tallies
    log_growth: Array  # of the tangent, in this segment
    stretching: Stretching
    differences: PerOrbit  # the backward differences that the method leaves out
    tangent_differences: PerOrbit
    widest_block: Array  # the greatest range of the lead within one block
    fastest_other: Array  # the greatest rate of any other coordinate
    stiffness: Array  # the steepest slope of an acceleration by the coordinates, unless the model bounds it
    friction: Array  # and that by the rates


def _extremes(samples: Sequence[Array]) -> tuple[Array, Array]:
    """Return the extremes over a block, from its second sample on. The vertices cover the samples that are skipped."""
    samples = [sample.astype(jnp.float32) for sample in samples]  # which doubles the cells in a vector
    fits = [quartic.fit(samples[first : first + 5]) for first in range(0, HISTORY_LENGTH, 2)]
    candidates = [*samples[1 : HISTORY_LENGTH + 2 : 2], *(horner(fit, quartic.vertex(fit)) for fit in fits)]
    return functools.reduce(smaller, candidates), functools.reduce(larger, candidates)


def _summed_sizes(differences: Sequence[Array]) -> Array:
    return gauss_jackson.total([abs(difference) for difference in differences]).sum(axis=0)


class GaussJacksonSolver(diffrax.AbstractSolver):
    """The Gauss-Jackson method as a diffrax solver. Its state is two arrays, with the coordinates and their rates."""

    form: RunForm = equinox.field(static=True)
    traced_block: Callable[..., SolverState] = equinox.field(static=True)  # `block`, under `jax.jit`
    p: Parameters  # in the working precision
    exact: Parameters
    h: Array
    stops: Array  # the start, where the window opens, its middle, and the end

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def func(self, terms: diffrax.AbstractTerm, t0: Real, y0: State, args: None) -> State:
        return terms.vf(t0, y0, args)

    def _narrow(self, value: Real) -> Array:
        return jnp.asarray(value, self.form.precision)

    def _equation(self, phase: OrbitPhase, q: Sequence[Array], rates: Sequence[Array], accuracy: float) -> Equation:
        assert self.form.model.second_order is not None
        return self.form.model.second_order.equation(phase, q, rates, self.p, accuracy)

    def field(self, v: Real, state: State) -> State:
        accuracy, (q, rates) = self.form.sine_accuracy, state
        forcing = sincos(self._narrow(wrap(self.exact["nu"] * v)), accuracy)[0]
        phase = OrbitPhase(v, *sincos(self._narrow(wrap(jnp.asarray(v))), accuracy), forcing)
        return rates, jnp.stack(self._equation(phase, list(q), list(rates), accuracy).accelerations)

    def _forcing(self, start: Real) -> Callable[[int], tuple[Array, Array]]:
        """Return a function that gives the sine and cosine of νv, so many steps after `start`, by a rotation."""
        nu, accuracy = self.exact["nu"], self.form.sine_accuracy
        first = sincos(self._narrow(wrap(nu * start)), accuracy)
        return functools.cache(lambda step: added(first, sincos(self._narrow(nu * self.h * step), accuracy)))

    def _phases(self, start: Real, steps: range, forcing: Callable[[int], tuple[Array, Array]]) -> list[OrbitPhase]:
        offsets = self.h * np.array(steps)
        sines, cosines = map(self._narrow, added(sincos(wrap(jnp.asarray(start))), sincos(offsets)))
        return [OrbitPhase(start + offsets[i], sines[i], cosines[i], forcing(step)[0]) for i, step in enumerate(steps)]

    def state(self, now: SolverState) -> State:
        """Return the state in float64, whatever the working precision. diffrax gives it the type of the time."""
        x, rate = gauss_jackson.state(now.history, self._narrow(self.h))
        return x.astype(jnp.float64), rate.astype(jnp.float64)

    def _turns(self, x: Array) -> Array:
        """Return the whole turns that can be taken out of the coordinates. Only the lead has any."""
        turn, none = self.form.model.turn, jnp.zeros_like(x)
        return jnp.concatenate([turn * jnp.round(x[:1] * (1 / turn)), none[1:]]) if math.isfinite(turn) else none

    def _sampled(
        self, phases: Sequence[OrbitPhase], positions: Sequence[Array], rates: Sequence[Array]
    ) -> dict[Quantity, list[Array]]:
        """Evaluate each quantity at these times. It shares the sines of the step there."""
        dynamics: Dynamics[None] = Dynamics(self.form.model)
        samples = [
            dynamics.sample(phase, joined(list(x), list(rate)), self.p, None, None, self.form.sine_accuracy)
            for phase, x, rate in zip(phases, positions, rates, strict=True)
        ]
        return {
            quantity: [
                jnp.asarray(quantity.value(sample), jnp.float32 if quantity.coarse else self.form.precision)
                for sample in samples
            ]
            for quantity in tallies.quantities_of(self.form.observables)
        }

    def _surroundings(self, terms: diffrax.AbstractTerm, t0: Real, y0: State) -> list[Array]:
        """Find the positions, rates and accelerations at the steps to both sides of the start, by Runge-Kutta steps."""
        ends = np.array([*range(-1, -LEAD, -1), *range(1, LEAD + 1)])

        def one(y: State, end: Array) -> tuple[State, tuple[Array, ...]]:
            times = t0 + (end - jnp.sign(end)) * self.h, t0 + end * self.h
            step = dopri8.step(lambda t, y: terms.vf(t, y, None), *times, select(end == 1, y0, y), 1, self.form.unroll)
            return step.end, (*step.end, *step.last_slopes, *step.first_slopes)

        x, rate, after, before = jax.lax.scan(one, y0, jnp.asarray(ends))[1]
        pairs = zip((*y0, before[0]), (x, rate, after), strict=True)
        return [jnp.concatenate([first[None], others])[np.argsort([0, *ends])] for first, others in pairs]

    def init(self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, y0: State, args: None) -> SolverState:
        """Build the history about the start, which is given in float64."""
        h, model = self._narrow(self.h), self.form.model

        def history(positions: Array, rates: Array, accelerations: Array) -> History:
            return gauss_jackson.start(positions[LEAD - 1], rates[LEAD - 1], list(h * h * accelerations), h)

        whole_turns = self._turns(y0[0])
        y0 = self._narrow(y0[0] - whole_turns), self._narrow(y0[1])
        surroundings, tangent = functools.partial(self._surroundings, terms, t0), None
        if self.form.lyapunov:
            direction = _stacked(measures.initial_tangent(model, self.p))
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
                each.name: tallies.initial(each, self.exact, zero, HISTORY_LENGTH + 3, each.coarse) for each in tails
            },
            log_growth=zero,
            stretching=Stretching.none(zero),
            differences=PerOrbit(zero, zero),
            tangent_differences=PerOrbit(zero, zero),
            widest_block=jnp.zeros_like(zero, jnp.float32),
            fastest_other=zero,
            stiffness=zero,
            friction=zero,
        )

    def _tallied(
        self,
        now: SolverState,
        start: Real,
        sampled: dict[Quantity, list[Array]],
        forcing: Callable[[int], tuple[Array, Array]],
    ) -> SolverState:
        steps = range(2, HISTORY_LENGTH + 1, 2)  # every other sample integrates the windowed product well enough
        window = measures.window(jnp.asarray(start), self.stops[1], self.stops[-1], self.h * np.array(steps))
        weights = self._narrow(2 * self.h * window)
        nodes = [Node(step + 1, weights[i], *forcing(step)) for i, step in enumerate(steps)]
        tails, extended, widest = {}, {}, now.widest_block
        for quantity, fresh in sampled.items():
            values = [*now.tails[quantity.name], *fresh]
            origin = jnp.zeros_like(values[1]) if quantity.coarse else values[1]
            changes = [value - origin for value in values]
            arc = Arc(origin, changes, *_extremes(changes), jnp.asarray(start), self.h)
            if quantity.name == self.form.model.lead.name:
                arc = arc._replace(origin=now.whole_turns[0] + origin)
                widest = larger(arc.high - arc.low, widest)
            tails[quantity.name] = tuple(values[-TAIL:])
            is_open = self.stops[1] < start - self.h
            extended[quantity.name] = tallies.extended(now.tallies[quantity.name], arc, nodes, is_open)
        return now._replace(tails=tails, tallies=extended, widest_block=widest)

    def _stretched(
        self, now: SolverState, start: Real, tangent: History, block: StepBlock, turns: Array
    ) -> SolverState:
        """Bring the tangent back to unit length, and keep account of its growth."""
        h, frequency = self._narrow(self.h), self.form.model.natural_frequency(self.p)
        span, run = HISTORY_LENGTH * h, self.stops[-1] - self.stops[0]
        dx, drate = gauss_jackson.state(tangent, h)
        growth = jnp.sqrt(((frequency * dx) ** 2 + drate**2).sum(axis=0))
        swing = ((block.positions[-1] - turns) ** 2 + (block.rates[-1] * (1 / frequency)) ** 2).sum(axis=0)
        return now._replace(
            tangent=jax.tree.map(lambda part: part * (1 / growth), tangent),
            log_growth=now.log_growth + measures.log(growth),
            tangent_differences=now.tangent_differences.plus(_summed_sizes(block.tangent_differences), span),
            stretching=now.stretching.after(growth, span, swing, run, self.stops[1] < start + self.h),
        )

    def _watched(self, now: SolverState, phases: Sequence[OrbitPhase], block: StepBlock) -> SolverState:
        """Note the greatest rates at every other step, and the slopes too if the model has no bounds on them."""
        stiffness, friction, fastest, count = now.stiffness, now.friction, now.fastest_other, self.form.model.pairs
        assert self.form.model.second_order is not None

        def accelerations(phase: OrbitPhase, both: Sequence[Array]) -> Sequence[Array]:
            return self._equation(phase, both[:count], both[count:], EXACT).accelerations

        for phase, x, rate in list(zip(phases, block.positions, block.rates, strict=True))[::2]:
            for other in rate[1:]:
                fastest = larger(abs(other), fastest)
            if self.form.model.second_order.error_model is None:
                for row in jacobian(functools.partial(accelerations, phase), [*x, *rate]):
                    stiffness = larger(gauss_jackson.total([abs(slope) for slope in row[:count]]), stiffness)
                    friction = larger(gauss_jackson.total([abs(slope) for slope in row[count:]]), friction)
        return now._replace(stiffness=stiffness, friction=friction, fastest_other=fastest)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Real,
        t1: Real,
        y0: State,
        args: None,
        solver_state: SolverState,
        made_jump: bool | NumericArray,
    ) -> tuple[Any, ...]:
        now = self.traced_block(self, t0, solver_state)
        y1 = self.state(now)
        progress.report((self.stops[0] - t1) / (self.stops[0] - self.stops[-1]))
        return y1, None, {"y0": y0, "y1": y1}, now, diffrax.RESULTS.successful

    def block(self, t0: Real, now: SolverState) -> SolverState:
        """Take one block of steps from the time `t0`."""
        h, forcing = self._narrow(self.h), self._forcing(t0)
        phases = self._phases(t0, range(LEAD + 1, LEAD + HISTORY_LENGTH + 1), forcing)
        equation = functools.partial(self._equation, accuracy=self.form.sine_accuracy)
        balances = [functools.partial(equation, phase) for phase in phases]
        block = gauss_jackson.advance(balances, now.history, now.tangent, h)
        turns, lead = self._turns(block.positions[-1]), self.form.model.lead.name
        now = self._tallied(now, t0, self._sampled(phases, block.positions, block.rates), forcing)
        now = self._watched(now, phases, block)
        if block.tangent is not None:
            now = self._stretched(now, t0, block.tangent, block, turns)
        return now._replace(
            history=block.history._replace(second_sum=block.history.second_sum - turns),
            whole_turns=now.whole_turns + self._turns(turns.astype(jnp.float64)),
            tails=now.tails | {lead: tuple(value - turns[0] for value in now.tails[lead])},
            differences=now.differences.plus(_summed_sizes(block.differences), HISTORY_LENGTH * h),
        )


def _stacked(y: State) -> State:
    return jnp.stack(y[::2]), jnp.stack(y[1::2])


def run(form: RunForm, exact: Parameters, h: Array, stops: Array, blocks: Array) -> tuple[Segments, SolverState]:
    """Integrate the transient and the two halves of the window, each in so many `blocks` of steps of length `h`.

    `stops` has the start and the end of each. The results are a row for each segment, and the solver's last state.
    """
    model = form.model
    # diffrax traces a step twice. The function is new each time, so that JAX's cache serves this one kernel alone.
    block = jax.jit(lambda solver, t0, now: solver.block(t0, now))
    solver = GaussJacksonSolver(form, block, model.in_precision(exact, form.precision), exact, h, stops)
    term = diffrax.ODETerm(lambda v, state, args: solver.field(v, state))

    def segment(carry: tuple[State, SolverState], row: Array) -> tuple[tuple[State, SolverState], Segments]:
        y, now = carry
        now = now._replace(tallies=tallies.restarted(now.tallies), log_growth=jnp.zeros_like(now.log_growth))
        moved = diffrax_loop.solve(term, solver, stops[row], stops[row + 1], blocks[row], y, now)
        y, now = select(blocks[row] > 0, moved, (y, now))  # none lies before a window that is the whole run
        values = joined(list(now.whole_turns + y[0]), list(y[1]))
        ends = {variable.name: value for variable, value in zip(model.variables, values, strict=True)}
        return (y, now), Segments(ends, now.tallies, now.log_growth)

    now = solver.init(term, stops[0], stops[1], _stacked(tuple(exact[each.name] for each in model.starts)), None)
    (_, now), segments = jax.lax.scan(segment, (solver.state(now), now), jnp.arange(3))
    return segments, now
