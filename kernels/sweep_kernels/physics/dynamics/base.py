"""The protocol of `Dynamics`, and its plain case: the state is the model's own variables, and nothing ever switches."""

import functools
import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

from ...declarations import Variable
from ...deferred import Array, jnp
from ...numerics.states import coordinates
from ...records import Real, State, Values
from ..events import Event
from ..observables import Lazy, Sample
from ..orbit import EXACT, OrbitPhase

Mode = TypeVar("Mode")
"""What a `Dynamics` holds fixed during a step, such as whether a cable is taut. It may be any pytree of arrays."""


class Equations(Protocol):
    """The members of a `Model` that its dynamics reads. They are documented there."""

    @property
    def variables(self) -> tuple[Variable, ...]: ...

    @property
    def events(self) -> tuple[Event, ...]: ...

    @property
    def pairs(self) -> int: ...

    @property
    def turn(self) -> float: ...

    def field(self, phase: OrbitPhase, y: State, p: Values, accuracy: float = EXACT) -> Sequence[Array]: ...

    def derived(self, phase: OrbitPhase, y: State, p: Values, accuracy: float = EXACT) -> Lazy: ...


class StepEnd(NamedTuple):
    """The end of a step, before any event there has acted."""

    phase: OrbitPhase
    state: State  # projected
    unprojected: State
    tangent: State | None


class Transition(NamedTuple, Generic[Mode]):
    """The start of the next step.

    Attributes:
        state, tangent, mode: Their values once any event has acted.
        switched: Whether an event acted that changes the field at once. Too many of those are chatter.
        jump: The size of that change. The step's end lies just past the event, which makes an error in proportion.
        shift: How far a reset moved the lead.
        sticks: Whether the motion cannot go on in this form.
    """

    state: State
    tangent: State | None
    mode: Mode
    switched: bool | Array = False
    jump: Real = 0.0
    shift: Real = 0.0
    sticks: bool | Array = False


def moved_along(tangent: Sequence[Array], velocity: Sequence[Array], time: Array) -> State:
    """Add `time` multiplied by `velocity` to a displacement.

    A displaced motion meets an event earlier or later, and for that while has the other side's velocity. This
    correction of the tangent is called saltation.
    """
    return tuple(part + (rate * time).astype(part.dtype) for part, rate in zip(tangent, velocity, strict=True))


class Dynamics(Generic[Mode]):
    """A model's motion as the adaptive integrator takes it: a state, a constraint on it, and events.

    The integrator holds the mode fixed during a step, and ends the step just past the zero of any margin. Several
    methods take an `allowance`. That is how far past its limit an event is declared, so that rounding triggers none.

    Attributes:
        pairs: The number of coordinates at the head of the state, each followed by its rate.
        event_resolution: The share of the tolerance within which an event's time is located.
        lead_may_jump: Whether the lead may jump within a step, as the pitch does when a vector passes a pole.
    """

    event_resolution = 0.01
    lead_may_jump = False

    def __init__(self, model: Equations) -> None:
        self.model, self.pairs = model, model.pairs

    def reduced(self, lead: Array) -> Array:
        """Take the whole turns out of the lead, where the equation allows that."""
        turn = self.model.turn
        return lead - turn * jnp.round(lead * (1 / turn)) if math.isfinite(turn) else lead

    def state_of(self, y: State) -> State:
        """Turn the model's variables into the integrator's state."""
        return y

    def variables_of(self, state: State, lead: Array) -> State:
        """Turn the state back into the model's variables. `lead` is unwrapped, and right to well within a turn."""
        return (lead + self.reduced(state[0] - lead), *state[1:]) if math.isfinite(self.model.turn) else state

    def initial_mode(self, phase: OrbitPhase, state: State, p: Values, allowance: Array) -> Mode:
        """Return the mode at the start."""
        return cast(Mode, ())

    def is_stuck(self, phase: OrbitPhase, state: State, p: Values) -> bool | Array:
        """Mark the cells that cannot leave their start in this form."""
        return False

    def field(self, phase: OrbitPhase, state: State, p: Values, mode: Mode) -> Sequence[Array]:
        """Return the derivative of the state in this mode."""
        return self.model.field(phase, state, p)

    def project(self, state: State) -> State:
        """Bring the state back onto its constraint, after a step."""
        return self.reduced(state[0]), *state[1:]

    def margins(self, phase: OrbitPhase, state: State, p: Values, mode: Mode, allowance: Array) -> list[Array]:
        """Return smooth functions of the state, each of which is positive while the mode holds."""
        return []

    def transition(self, end: StepEnd, p: Values, mode: Mode, allowance: Array) -> Transition[Mode]:
        """Let any event at the end of a step act on the state, the tangent and the mode."""
        return Transition(end.state, end.tangent, mode)

    def has_tangent(self, mode: Mode) -> bool | Array:
        """Mark the cells in which the variational equation still means anything."""
        return True

    def displacement_squared(self, state: State) -> Real:
        """Return the squared distance of the coordinates from rest, which says how nonlinear the motion is."""
        return sum(part**2 for part in coordinates(state, self.pairs))

    def lead_changes(self, samples: State) -> Array:
        """Return the change of the lead from the first of these consecutive samples to each of them."""
        return samples[0] - samples[0][0]

    def sample(
        self, phase: OrbitPhase, state: State, p: Values, mode: Mode, lead: Array | None, accuracy: float = EXACT
    ) -> Sample:
        """Present the motion to its quantities. `lead` is as in `variables_of`, or None to use the state as it is."""

        def variable(index: int) -> Array:
            return (state if lead is None else self.variables_of(state, lead))[index]

        named = {each.name: functools.partial(variable, index) for index, each in enumerate(self.model.variables)}
        return Sample(phase, p, {**named, **self.derived(phase, state, p, mode, accuracy)})

    def derived(self, phase: OrbitPhase, state: State, p: Values, mode: Mode, accuracy: float) -> Lazy:
        """Return the model's derived values in this state and mode."""
        return self.model.derived(phase, state, p, accuracy)

    def finished(self, outputs: dict[str, Array], state: State, mode: Mode) -> dict[str, Array]:
        """Add the model's `own_outputs` to those of `stability`, at the end of a run."""
        return outputs
