"""A user's equation with switches, each held on one branch during a step."""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.dopri8 import State
from ...records import Values
from ..dynamics.coordinates import Dynamics, StepEnd, Transition
from ..orbit import OrbitPhase
from .equation import UserEquation
from .tracing import on_branches

Branches = tuple[Array, ...]


class Piecewise(Dynamics[Branches]):
    model: UserEquation
    event_resolution = 1e-4  # its jumps may be large and frequent

    def initial_mode(self, phase: OrbitPhase, state: State, p: Values, allowance: Array) -> Branches:
        return on_branches(self.model, phase.v, state.q[0], state.rates[0], p).branches

    def is_stuck(self, phase: OrbitPhase, state: State, p: Values) -> Array:
        """At rest on a jump, as when `sign(dx)` is 0. Nothing would ever cross it, and no displacement is small."""
        x, rate = (jnp.asarray(part[0], jnp.float64) for part in state)
        nudge = 1e-12 * (1 + abs(x))
        at = on_branches(self.model, phase.v, x, rate, p)

        def jump_toward(side: int) -> Array:
            nudged = State((x + side * nudge,), (rate + side * nudge,))
            own = on_branches(self.model, phase.v, nudged.q[0], nudged.rates[0], p).value
            return own - self.acceleration(phase, nudged, p, at.branches)[0]

        return (rate == 0) & (at.value == 0) & (abs(jump_toward(1) - jump_toward(-1)) > 1e-7)

    def acceleration(self, phase: OrbitPhase, state: State, p: Values, mode: Branches) -> tuple[Array, ...]:
        """A branch may not exist past its end, as in `max(x, 0) ** 1.5`. The function itself then stands in."""
        held, own = (
            on_branches(self.model, phase.v, state.q[0], state.rates[0], p, each).value for each in (mode, None)
        )
        return (jnp.where(jnp.isnan(held), own, held),)

    def margins(self, phase: OrbitPhase, state: State, p: Values, mode: Branches, allowance: Array) -> list[Array]:
        return list(on_branches(self.model, phase.v, state.q[0], state.rates[0], p, mode).margins)

    def transition(self, end: StepEnd, p: Values, mode: Branches, allowance: Array) -> Transition[Branches]:
        """A displaced motion meets a switch at another time, and for that while has the other acceleration.

        This is the saltation of the tangent. Without it, dry friction would seem to take nothing from a displacement.
        """
        t, (x,), (rate,) = end.phase.v, *end.state
        new = on_branches(self.model, t, x, rate, p)
        (before,) = self.acceleration(end.phase, end.state, p, mode)
        jump = new.value - before

        def margins(t: Array, x: Array, rate: Array) -> Array:
            return on_branches(self.model, t, x, rate, p, mode).margins

        margin, change = jax.linearize(margins, t, x, rate)
        approaches = change(jnp.ones_like(t), rate, before)
        nearest = jnp.argmin(jnp.nan_to_num(abs(margin / approaches), nan=jnp.inf), axis=0, keepdims=True)

        def at_switch(values: Array) -> Array:
            return jnp.take_along_axis(values, nearest, 0)[0]

        switched = jnp.zeros_like(x, bool)
        for old, now in zip(mode, new.branches, strict=True):
            switched |= (old != now).reshape(-1, *x.shape).any(axis=0)
        approach, departure = at_switch(approaches), at_switch(change(jnp.ones_like(t), rate, new.value))
        crossed, tangent = switched & (approach < 0), end.tangent
        if tangent is not None:
            earlier = at_switch(change(jnp.zeros_like(t), tangent.q[0], tangent.rates[0])) / approach
            tangent = tangent._replace(
                rates=(tangent.rates[0] + jnp.where(crossed, jump * earlier, 0).astype(x.dtype),)
            )
        # If the new branch pushes straight back, as dry friction does when it holds, the motion sticks.
        return Transition(
            end.state, tangent, new.branches, jnp.where(switched, jump, 0), switched, crossed & (departure > 0)
        )
