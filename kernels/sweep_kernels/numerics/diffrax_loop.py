"""Running a diffrax solver through `diffeqsolve`, in a given number of equal steps.

diffrax's own constant step takes `dt0`. When that is traced, it is checked by a host callback, which
would keep the program out of the cache and off a GPU.
"""

from typing import Any, ClassVar, TypeVar

import diffrax
import jax
import jax.numpy as jnp

from ..records import Real, State

SolverState = TypeVar("SolverState")


class _EqualSteps(diffrax.AbstractStepSizeController):
    """A controller that goes from 0 to 1 in `count` steps. Its state is the number of the step."""

    count: Real

    def wrap(self, direction: Real) -> "_EqualSteps":
        return self

    def init(self, *_: Any, **__: Any) -> tuple[Real, Real]:
        return self._end_of(1), jnp.asarray(1)

    def adapt_step_size(self, t0: Real, t1: Real, *others: Any, **_: Any) -> tuple[Any, ...]:
        following = others[-1] + 1  # diffrax passes the controller's state last
        return True, t1, self._end_of(following), False, following, diffrax.RESULTS.successful

    def _end_of(self, step: Real) -> Real:
        return jnp.where(step >= self.count, 1.0, step / self.count)


class _Rescaled(diffrax.AbstractSolver):
    """A solver that goes from `start` to `end` while the solve goes from 0 to 1.

    diffrax finds the float a hundred places below the end, one place at a time. That takes as long as a dozen
    of our steps, unless the end is known while compiling.
    """

    solver: diffrax.AbstractSolver
    start: Real
    end: Real

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def _time(self, fraction: Real) -> Real:
        return self.start + (self.end - self.start) * fraction

    def init(self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, y0: State, args: None) -> object:
        return self.solver.init(terms, self._time(t0), self._time(t1), y0, args)

    def func(self, terms: diffrax.AbstractTerm, t0: Real, y0: State, args: None) -> State:
        return self.solver.func(terms, self._time(t0), y0, args)

    def step(self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, *others: Any, **named: Any) -> tuple[Any, ...]:
        return self.solver.step(terms, self._time(t0), self._time(t1), *others, **named)


def solve(
    term: diffrax.AbstractTerm,
    solver: diffrax.AbstractSolver,
    start: Real,
    end: Real,
    count: Real,
    y0: State,
    solver_state: SolverState,
) -> tuple[State, SolverState]:
    """Return the final state and solver state, after `count` steps, or one if that is 0."""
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
