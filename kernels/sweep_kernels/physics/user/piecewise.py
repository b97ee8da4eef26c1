"""A user's equation with switches, each held on one branch during a step."""

import jax
import jax.numpy as jnp
from jax import Array

from ...records import State, Values
from ..dynamics.base import Dynamics, Equations, StepEnd, Transition, moved_along
from ..orbit import OrbitPhase
from .survey import UsersTrace
from .tracing import on_branches

Branches = tuple[Array, ...]


class Piecewise(Dynamics[Branches]):
    """The dynamics of a user's equation with switches. Its mode says which branch of each switch holds."""

    event_resolution = 1e-4  # its jumps may be large and frequent

    def __init__(self, model: Equations, trace: UsersTrace) -> None:
        super().__init__(model)
        self.trace = trace

    def initial_mode(self, phase: OrbitPhase, state: State, p: Values, allowance: Array) -> Branches:
        return on_branches(self.trace, phase.v, state, p).branches

    def is_stuck(self, phase: OrbitPhase, state: State, p: Values) -> Array:
        """Mark the cells that rest on a jump, as when `sign(dx)` is 0. No displacement from there is small."""
        x, rate = (jnp.asarray(part, jnp.float64) for part in state)
        nudge = 1e-12 * (1 + abs(x))
        at = on_branches(self.trace, phase.v, (x, rate), p)

        def jump_toward(side: int) -> Array:
            nudged = x + side * nudge, rate + side * nudge
            return on_branches(self.trace, phase.v, nudged, p).value - self.field(phase, nudged, p, at.branches)[1]

        return (rate == 0) & (at.value == 0) & (abs(jump_toward(1) - jump_toward(-1)) > 1e-7)

    def field(self, phase: OrbitPhase, state: State, p: Values, mode: Branches) -> State:
        # A branch may not exist past its end, as in `max(x, 0) ** 1.5`. The function itself then stands in.
        held, own = (on_branches(self.trace, phase.v, state, p, each).value for each in (mode, None))
        return state[1], jnp.where(jnp.isnan(held), own, held)

    def margins(self, phase: OrbitPhase, state: State, p: Values, mode: Branches, allowance: Array) -> list[Array]:
        return list(on_branches(self.trace, phase.v, state, p, mode).margins)

    def transition(self, end: StepEnd, p: Values, mode: Branches, allowance: Array) -> Transition[Branches]:
        t, (x, rate) = end.phase.v, end.state
        new = on_branches(self.trace, t, end.state, p)
        before = self.field(end.phase, end.state, p, mode)
        jump = new.value - before[1]
        margin, change = jax.linearize(lambda t, y: on_branches(self.trace, t, y, p, mode).margins, t, end.state)
        approaches = change(jnp.ones_like(t), before)
        nearest = jnp.argmin(jnp.nan_to_num(abs(margin / approaches), nan=jnp.inf), axis=0, keepdims=True)

        def at_switch(values: Array) -> Array:
            return jnp.take_along_axis(values, nearest, 0)[0]

        switched = jnp.zeros_like(x, bool)
        for old, now in zip(mode, new.branches, strict=True):
            switched |= (old != now).reshape(-1, *x.shape).any(axis=0)
        approach, departure = at_switch(approaches), at_switch(change(jnp.ones_like(t), (rate, new.value)))
        crossed, tangent = switched & (approach < 0), end.tangent
        if tangent is not None:  # without this, dry friction would seem to take nothing from a displacement
            earlier = at_switch(change(jnp.zeros_like(t), tangent)) / approach
            jumps = jnp.zeros_like(x), jnp.where(crossed, jump, 0)
            tangent = moved_along(tangent, jumps, jnp.where(crossed, earlier, 0))
        # If the new branch pushes straight back, as dry friction does when it holds, the motion sticks.
        return Transition(end.state, tangent, new.branches, switched, abs(jump), sticks=crossed & (departure > 0))
