"""What a model says of itself."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from ...declarations import Output, Parameter, Ranges, Variable
from ...records import Numbers, Values
from ..forces.base import Force
from ..orbit import EXACT, OrbitPhase
from ..parameters import PER_ANOMALY, PITCH, ROLL

if TYPE_CHECKING:
    from ..dynamics.coordinates import Dynamics
    from ..user.equation import UserEquation
    from ..values import Parameters

Coordinates = Sequence[Numbers]


class Equation(NamedTuple):
    """inertia · q'' = torques. An implicit solver then needs one division, where it would need two."""

    torques: Coordinates
    inertia: Numbers = 1.0

    @property
    def accelerations(self) -> tuple[Numbers, ...]:
        inverse = 1 / self.inertia  # the variational equation then needs no division of its own
        return tuple(torque * inverse for torque in self.torques)


@dataclass(frozen=True)
class Model(ABC):
    """A second-order equation in the true anomaly. A subclass gives `name`, `own_parameters` and `equation`.

    The equation repeats in every orbit; or, if `FREQUENCY` is among its parameters, after 2π/ν.
    Outside a model, nothing asks for its name but to look it up or to print it.
    """

    name: ClassVar[str]
    own_parameters: ClassVar[tuple[Parameter, ...]] = ()
    coordinates: ClassVar[tuple[str, ...]] = ("psi",)  # and "phi", for a second
    own_outputs: ClassVar[tuple[Output, ...]] = ()  # of `stability`; its `Dynamics` computes them
    own_samples: ClassVar[tuple[Output, ...]] = ()  # likewise, of `simulate`
    periodic: ClassVar[bool] = False  # the equation repeats after a whole turn of any coordinate
    shortest_fixed_step_run: ClassVar[float] = 1  # in orbits; a shorter run does not repay starting or compiling it

    as_printed: ClassVar[bool] = False  # it is there to be compared with a paper, errors and all

    forces: tuple[Force, ...] = field(default=(), kw_only=True)

    @property
    def feels_only_forces(self) -> bool:
        return False

    @property
    def is_planar(self) -> bool:
        return not any(variable.spatial for variable in self.variables)

    def notices(self, ranges: Ranges) -> list[str]:
        return []

    @classmethod
    def with_forces(cls, forces: Sequence[Force]) -> Self:
        """With those of the forces that it knows how to feel."""
        return cls()

    @abstractmethod
    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        """`accuracy` is what the solver needs of sines and cosines."""

    def dynamics(self) -> Dynamics:
        """The form in which the adaptive integrator takes it."""
        from ..dynamics.coordinates import Dynamics

        return Dynamics(self)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(each for angle in (PITCH, ROLL)[: len(self.coordinates)] for each in angle.with_rate(PER_ANOMALY))

    @property
    def starts(self) -> list[Parameter]:
        return [variable.start for variable in self.variables]

    def parameters(self, takes: Callable[[Force], bool] = lambda force: True) -> list[Parameter]:
        """What a scenario may give, with the forces that an analysis `takes`."""
        return [*self.own_parameters, *self.starts]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The parameters that `equation` reads."""
        return tuple(parameter.name for parameter in self.own_parameters)

    def kernel_values(self, given: Values) -> dict[str, Numbers]:
        """A scenario's parameters, under the names that kernels know."""
        return {"nu": 1.0, **given}

    def specialised(self, ranges: Ranges) -> Self:
        """Without what is zero or absent throughout a sweep."""
        return self

    def check(self, ranges: Ranges) -> None:  # noqa: B027
        """Raise `InvalidProblem` for a limit that ties several parameters together."""

    @property
    def record(self) -> object:
        """How a store identifies it."""
        return self.name

    def in_words(self) -> str:
        """State the model and its equation, as sentences in the past tense for a paper."""
        return f'The equation of motion was that of the model "{self.name}".'

    @property
    def top(self) -> float:
        """The angle at which a swing turns into a rotation: infinite if the first coordinate is no angle."""
        return math.inf

    @property
    def smooth(self) -> bool:
        """Whether `equation` holds throughout, and may be differentiated and stepped through with equal steps."""
        return True

    @property
    def large(self) -> bool:
        """Whether `equation` is so long that a kernel should hold few copies of it."""
        return False

    @property
    def hides_jumps(self) -> bool:
        """Whether it has jumps in the state that its `Dynamics` cannot locate."""
        return False

    @property
    def hides_jumps_in_time(self) -> bool:
        """Likewise. Two of those could make a pulse that no sampling finds."""
        return False

    @property
    def gated_forces(self) -> tuple[Force, ...]:
        """Those of its forces that may turn on and off."""
        return ()

    def is_gated(self, p: Values) -> Numbers:
        """On the host: in which cells some force turns on and off."""
        return False

    def ungated(self) -> Self:
        """A cheaper form, for the other cells."""
        return self

    def is_autonomous(self, p: Values) -> Numbers:
        """On the host: in which cells the motion has one degree of freedom, and no dependence on time."""
        return False

    def in_precision(self, p: Parameters, precision: str) -> Parameters:
        return p.astype(precision)

    @property
    def users_equation(self) -> UserEquation | None:
        """What a user wrote of it, as a function of numbers."""
        return None

    def obstacle_to_fusing(self) -> str | None:
        """An operation of its `equation` that the fused compiler lacks, if there is one."""
        return self.users_equation.obstacle_to_fusing() if self.users_equation else None

    def eccentricity(self, p: Values) -> Numbers:
        return 0.0

    def linear_friction(self, p: Values) -> Numbers:
        """γ, as far as it is known."""
        return 0.0

    def has_other_friction(self, p: Values) -> Numbers:
        """On the host: in which cells the equation may depend on the rate in some further way."""
        return True

    def natural_frequency(self, p: Values) -> Numbers:
        """Weighs an angle against a rate, so that a small oscillation keeps a constant norm."""
        return 1.0

    def fastest(self, p: Values) -> Numbers:
        """On the host: the frequency of the equation's quickest known change in time."""
        return abs(p["nu"])
