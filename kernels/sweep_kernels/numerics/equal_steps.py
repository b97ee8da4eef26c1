"""`diffeqsolve` in a given number of equal steps.

diffrax's own constant step takes `dt0`. When that is traced, it is checked by a host callback, which
would keep the program out of the cache and off a GPU.
"""

from typing import ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from ..records import Numbers
from .dopri8 import Acceleration, Dopri8Nystrom, State, Step, second_order


class _EqualSteps(diffrax.AbstractStepSizeController):
    """From 0 to 1. Its state is the number of the step."""

    count: Numbers

    def wrap(self, direction: Numbers) -> "_EqualSteps":
        return self

    def init(
        self,
        terms: object,
        t0: Numbers,
        t1: Numbers,
        y0: object,
        dt0: object,
        args: object,
        func: object,
        error_order: object,
    ) -> tuple[Numbers, Numbers]:
        return self._end_of(1), jnp.asarray(1)

    def adapt_step_size(
        self,
        t0: Numbers,
        t1: Numbers,
        y0: object,
        y1_candidate: object,
        args: object,
        y_error: object,
        error_order: object,
        controller_state: Numbers,
    ) -> tuple[bool, Numbers, Numbers, bool, Numbers, Numbers]:
        following = controller_state + 1
        return True, t1, self._end_of(following), False, following, diffrax.RESULTS.successful

    def _end_of(self, step: Numbers) -> Numbers:
        return jnp.where(step >= self.count, 1.0, step / self.count)


class _Rescaled(diffrax.AbstractSolver):
    """A solver from `start` to `end`, for a solve from 0 to 1.

    diffrax finds the float a hundred places below the end, one place at a time. That takes as long as a dozen
    of our steps, unless the end is known while compiling.
    """

    solver: diffrax.AbstractSolver
    start: Numbers
    end: Numbers

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def _time(self, fraction: Numbers) -> Numbers:
        return self.start + (self.end - self.start) * fraction

    def init(self, terms: diffrax.AbstractTerm, t0: Numbers, t1: Numbers, y0: State, args: None) -> object:
        return self.solver.init(terms, self._time(t0), self._time(t1), y0, args)

    def func(self, terms: diffrax.AbstractTerm, t0: Numbers, y0: State, args: None) -> State:
        return self.solver.func(terms, self._time(t0), y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Numbers,
        t1: Numbers,
        y0: State,
        args: None,
        solver_state: object,
        made_jump: Numbers,
    ) -> Step:
        step = Step(*self.solver.step(terms, self._time(t0), self._time(t1), y0, args, solver_state, made_jump))
        return step._replace(interpolation={"y0": y0, "y1": step.y1})


def solve(
    term: diffrax.AbstractTerm,
    solver: diffrax.AbstractSolver,
    start: Numbers,
    end: Numbers,
    count: Numbers,
    y0: State,
    solver_state: object = None,
) -> tuple[State, Numbers]:
    """The final state and solver state, after at least one step."""
    solution = diffrax.diffeqsolve(
        term,
        _Rescaled(solver, start, end),
        0.0,
        1.0,
        None,
        y0,
        stepsize_controller=_EqualSteps(count),
        saveat=diffrax.SaveAt(t1=True, solver_state=True),
        solver_state=solver_state,
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    return jax.tree.map(lambda saved: saved[0], solution.ys), solution.solver_state


class Integrated(NamedTuple):
    end: State
    error: State  # the sum of the steps' estimates


def integrate(
    acceleration: Acceleration, start: Numbers, end: Numbers, count: Numbers, y0: State, unroll: bool = False
) -> Integrated:
    """q'' = acceleration(t, state), by Dormand and Prince's method."""
    return Integrated(*solve(second_order(acceleration), Dopri8Nystrom(unroll), start, end, count, y0))
