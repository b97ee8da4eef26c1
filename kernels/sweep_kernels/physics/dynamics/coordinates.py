"""The plain case, which the others vary: the state is the model's own coordinates, and nothing ever switches."""

from typing import Generic, NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array

from ...numerics.dopri8 import State
from ...numerics.trig import wrap
from ...records import Numbers, Values
from ..models.base import Model
from ..models.satellite import Satellite
from ..orbit import EXACT, OrbitPhase, Vector
from .jacobi import jacobi_integral

Mode = TypeVar("Mode")
"""What a `Dynamics` holds fixed during a step, such as whether a cable is taut. Any pytree of arrays."""


class Sample(NamedTuple):
    """The motion at some anomalies, as an observable sees it. What it does not use is compiled out."""

    phase: OrbitPhase
    p: Values
    pitch: Array  # up to whole turns
    pitch_rate: Array
    direction: Vector | None  # these two only for a satellite
    tension: Array | None


class StepEnd(NamedTuple):
    phase: OrbitPhase
    state: State  # projected
    unprojected: State
    tangent: State | None


class Transition(NamedTuple, Generic[Mode]):
    """From the end of one step to the start of the next."""

    state: State
    tangent: State | None
    mode: Mode
    jump: Numbers = 0.0  # of the acceleration
    switched: Numbers = False
    sticks: Numbers = False  # the motion cannot go on in this form


class Dynamics(Generic[Mode]):
    """`allowance` is how far past its limit an event is declared, so that rounding alone triggers none."""

    event_resolution = 0.01  # of the tolerance
    pitch_may_jump = False  # as it does when a vector passes a pole

    def __init__(self, model: Model) -> None:
        self.model = model

    def reduced(self, angle: Array) -> Array:
        """Within one turn, where the equation allows it."""
        return wrap(angle) if self.model.periodic else angle

    def initial(self, p: Values) -> State:
        names = self.model.coordinates
        return State(tuple(p[f"{name}0"] for name in names), tuple(p[f"d{name}0"] for name in names))

    def initial_mode(self, phase: OrbitPhase, state: State, p: Values, allowance: Array) -> Mode:
        return cast(Mode, ())

    def is_stuck(self, phase: OrbitPhase, state: State, p: Values) -> Numbers:
        """At the start."""
        return False

    def acceleration(self, phase: OrbitPhase, state: State, p: Values, mode: Mode) -> tuple[Array, ...]:
        return self.model.equation(phase, *state, p).accelerations

    def project(self, state: State) -> State:
        """After each step."""
        return state._replace(q=tuple(map(self.reduced, state.q)))

    def margins(self, phase: OrbitPhase, state: State, p: Values, mode: Mode, allowance: Array) -> list[Array]:
        """Each is positive while the mode holds. A step ends just past the zero of any."""
        return []

    def transition(self, end: StepEnd, p: Values, mode: Mode, allowance: Array) -> Transition[Mode]:
        return Transition(end.state, end.tangent, mode)

    def has_tangent(self, mode: Mode) -> Numbers:
        """Whether the variational equation still means anything."""
        return True

    def displacement_squared(self, state: State) -> Numbers:
        return sum(angle**2 for angle in state.q)

    def pitch_changes(self, samples: State) -> Array:
        """Along consecutive samples, from the first."""
        return samples.q[0] - samples.q[0][0]

    def sample(self, phase: OrbitPhase, state: State, p: Values, pitch: Array, accuracy: float = EXACT) -> Sample:
        """`pitch` is for a state that does not hold it."""
        if not isinstance(self.model, Satellite):
            return Sample(phase, p, state.q[0], state.rates[0], None, None)
        direction = self.model.cable(*state, accuracy).direction
        return Sample(phase, p, state.q[0], state.rates[0], direction, self.model.tension(phase, *state, p, accuracy))

    def attitude(self, state: State, pitch: Array) -> dict[str, Array]:
        """Each coordinate and its rate, by name. `pitch` is unwrapped, and right to well within a turn."""
        names = self.model.coordinates
        attitude = dict(zip(names, state.q, strict=True))
        attitude |= {f"d{name}": rate for name, rate in zip(names, state.rates, strict=True)}
        return attitude | {"psi": pitch + wrap(state.q[0] - pitch) if self.model.periodic else state.q[0]}

    def snapshot(self, phase: OrbitPhase, state: State, p: Values, mode: Mode) -> dict[str, Array]:
        """What `simulate` gives besides the attitude."""
        if not isinstance(self.model, Satellite):
            return {}
        cable = self.model.cable(*state)
        jacobi = jacobi_integral(self.model.load(phase, cable, p), cable)
        return {"tension": self.model.tension(phase, *state, p), "jacobi": jnp.asarray(jacobi)}

    def finished(self, outputs: dict[str, Array], state: State, mode: Mode) -> dict[str, Array]:
        """The outputs of `stability`, with the model's own."""
        return outputs
