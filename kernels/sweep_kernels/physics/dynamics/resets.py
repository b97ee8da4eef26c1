"""A model whose events reset its state."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.trees import largest, select
from ...records import State, Values
from ..events import Event
from ..orbit import OrbitPhase
from .base import Dynamics, StepEnd, Transition, moved_along


class Resets(Dynamics[tuple[()]]):
    """The dynamics of a model with `events`. Resets that come ever faster end in the status `sticking`."""

    event_resolution = 1e-4  # its jumps may be large and frequent

    def is_stuck(self, phase: OrbitPhase, state: State, p: Values) -> Array:
        return functools.reduce(jnp.logical_or, [event.margin(phase, state, p) < 0 for event in self.model.events])

    def margins(self, phase: OrbitPhase, state: State, p: Values, mode: tuple[()], allowance: Array) -> list[Array]:
        return [event.margin(phase, state, p) for event in self.model.events]

    def transition(self, end: StepEnd, p: Values, mode: tuple[()], allowance: Array) -> Transition[tuple[()]]:
        none = jnp.zeros_like(end.state[0])
        so_far = Transition(end.state, end.tangent, mode, none > 0, none, none, none > 0)
        for event in self.model.events:
            so_far = self._after(event, end.phase, so_far, p)
        return so_far

    def _after(
        self, event: Event, phase: OrbitPhase, so_far: Transition[tuple[()]], p: Values
    ) -> Transition[tuple[()]]:
        """Reset the cells that have just crossed this event's margin."""
        state, tangent, none = so_far.state, so_far.tangent, jnp.zeros_like(so_far.state[0])

        def margin(delay: Array, state: State) -> Array:
            return event.margin(phase.delayed(delay, p["nu"]), state, p)

        def reset(delay: Array, state: State) -> State:
            given = event.reset(phase.delayed(delay, p["nu"]), state, p)
            return tuple(jnp.asarray(none + part, none.dtype) for part in given)

        before = tuple(part.astype(none.dtype) for part in self.model.field(phase, state, p))
        value, change = jax.linearize(margin, none, state)
        approach = change(none + 1, before)
        new, push = jax.linearize(reset, none, state)
        carried, after = push(none + 1, before), self.model.field(phase, new, p)
        jump = [rate - other for rate, other in zip(after, carried, strict=True)]
        if tangent is not None:
            tangent = moved_along(push(none, tangent), jump, change(none, tangent) / approach)
        # A reset that leaves the motion beyond the margin, and still heading in, would act again at once.
        left, departure = jax.jvp(margin, (none, new), (none + 1, tuple(part.astype(none.dtype) for part in after)))
        moved = so_far.shift + new[0] - state[0]
        sticks = (left < 0) & (departure <= 0)
        acted = Transition(new, tangent, (), none == 0, largest(jump).astype(none.dtype), moved, sticks)
        return select((value < 0) & (approach < 0), acted, so_far)
