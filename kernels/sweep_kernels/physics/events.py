"""How a model declares the moments at which its state is reset."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..deferred import Array
from ..records import Real, State, Values
from .orbit import OrbitPhase


class Event(NamedTuple):
    """A reset of the state, such as an impact. Both functions take the phase, the state and the parameters.

    Attributes:
        margin: A smooth function that is positive between events. The event happens where it falls to zero.
        reset: Gives the state just after the event, from that just before.
    """

    margin: Callable[[OrbitPhase, State, Values], Array]
    reset: Callable[[OrbitPhase, State, Values], Sequence[Real]]
