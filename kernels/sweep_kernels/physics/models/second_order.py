"""The second-order form of a model, which is an optional speed-up."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...deferred import Array
from ...records import HostValues, Real, Values
from ..orbit import OrbitPhase

Coordinates = Sequence[Array]
RollEquation = Callable[[OrbitPhase, Coordinates, Coordinates, Values], tuple[Real, Real]]
"""A function of a planar motion that gives the slopes of a small roll's acceleration, by the roll and by its rate."""


class Equation(NamedTuple):
    """The two sides of inertia · q″ = torques. In this form an implicit step needs one division, and not two."""

    torques: Coordinates
    inertia: Real = 1.0

    @property
    def accelerations(self) -> tuple[Array, ...]:
        inverse = 1 / self.inertia  # the variational equation then needs no division of its own
        return tuple(torque * inverse for torque in self.torques)


class StepBounds(NamedTuple):
    """What turns the truncation error of fixed steps into a true error.

    Attributes:
        stiffness, friction: Bounds on the slopes of the acceleration, by the coordinates and by their rates.
        accumulation: The true error of an orbit over its truncation error.
        holds: Whether the motion stayed where the equation suits fixed steps.
    """

    stiffness: Real
    friction: Real
    accumulation: Real
    holds: bool | Array = True


class ErrorModel(Protocol):
    """What a model knows about the error of fixed steps on its own equation."""

    def guess_steps(self, p: HostValues, tolerance: float) -> np.ndarray:
        """Guess how many steps an orbit each cell needs for `tolerance`. A wrong guess costs time, never accuracy."""

    def fewest_steps(self, p: HostValues) -> np.ndarray:
        """Return the fewest steps an orbit that are stable, or infinity where fixed steps are not to be tried."""

    def step_bounds(self, p: Values, lead_range: Array, outputs: Mapping[str, Array]) -> StepBounds:
        """Bound the slopes of a finished run, given the lead's range in it and its outputs. This runs in a kernel."""


class SecondOrderForm(NamedTuple):
    """A model's `equation`, its error model if it has one, and the fewest orbits for which fixed steps pay."""

    equation: Callable[[OrbitPhase, Coordinates, Coordinates, Values, float], Equation]
    error_model: ErrorModel | None
    shortest_run: float
