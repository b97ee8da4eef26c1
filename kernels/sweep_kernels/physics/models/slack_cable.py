"""A cable that goes slack when its tension falls to zero, and is caught when its ends are a length apart again."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.trees import select
from ...records import State, Values
from ..dynamics.base import StepEnd, Transition
from ..observables import Lazy
from ..orbit import OrbitPhase, dot
from .rod import Rod, vectors


class CableHistory(NamedTuple):
    """Whether the cable is taut, and what it has been through."""

    taut: Array
    v_slack: Array  # where it first went slack, or NaN
    impacts: Array
    impact_speed_max: Array


class SlackCable(Rod[CableHistory]):
    """The dynamics of a rod that cannot push."""

    def initial_mode(self, phase: OrbitPhase, state: State, p: Values, allowance: Array) -> CableHistory:
        taut, none = self.reduced_tension(phase, state, p) >= -allowance, jnp.zeros_like(state[0])
        return CableHistory(taut, jnp.where(taut, jnp.nan, phase.v), none, none)

    def pulls(self, mode: CableHistory) -> Array:
        return mode.taut

    def margins(self, phase: OrbitPhase, state: State, p: Values, mode: CableHistory, allowance: Array) -> list[Array]:
        u = vectors(state).direction
        return [jnp.where(mode.taut, self.reduced_tension(phase, state, p), 1 - dot(u, u)) + allowance]

    def transition(self, end: StepEnd, p: Values, mode: CableHistory, allowance: Array) -> Transition[CableHistory]:
        u, du = vectors(end.unprojected)
        square = dot(u, u)
        caught = ~mode.taut & (1 - square + allowance < 0)
        speed = jnp.where(caught, dot(u, du) * jax.lax.rsqrt(square), 0)
        # Falling through the allowance alone gives a speed of about its square root: that is no impact.
        speed = jnp.where(speed**2 > 100 * allowance, speed, 0)
        held = mode.taut | caught
        state = select(held, end.state, end.unprojected)
        taut = held & (self.reduced_tension(end.phase, state, p) + allowance >= 0)
        history = CableHistory(
            taut=taut,
            v_slack=jnp.where(~taut & jnp.isnan(mode.v_slack), end.phase.v, mode.v_slack),
            impacts=mode.impacts + (speed > 0),
            impact_speed_max=jnp.maximum(mode.impact_speed_max, speed),
        )
        return Transition(state, end.tangent, history)

    def has_tangent(self, mode: CableHistory) -> Array:
        # An inelastic impact is not invertible, so the variational equation ends with the first slack.
        return jnp.isnan(mode.v_slack)

    def _length(self, state: State) -> Array:
        u = vectors(state).direction
        return jnp.sqrt(dot(u, u))

    def derived(self, phase: OrbitPhase, state: State, p: Values, mode: CableHistory, accuracy: float) -> Lazy:
        return {**super().derived(phase, state, p, mode, accuracy), "length": lambda: self._length(state)}

    def finished(self, outputs: dict[str, Array], state: State, mode: CableHistory) -> dict[str, Array]:
        went_slack = ~self.has_tangent(mode)
        outputs = outputs | {
            "slack": went_slack,
            "length_final": self._length(state),
            "v_slack": mode.v_slack,
            "impacts": mode.impacts,
            "impact_speed_max": mode.impact_speed_max,
        }
        if "tension_min" in outputs:
            outputs["tension_min"] = jnp.where(went_slack, 0, jnp.maximum(outputs["tension_min"], 0))
        return outputs
