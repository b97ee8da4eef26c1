"""The protocol by which a model describes itself to every analysis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np

from ...declarations import Output, Parameter, Ranges, Variable
from ...deferred import Array
from ...numerics.states import joined
from ...records import HostValues, Real, State, Values
from ..dynamics.base import Dynamics
from ..events import Event
from ..forces.base import Force
from ..observables import Lazy, Observable, Quantity, Swing
from ..orbit import EXACT, OrbitPhase
from ..scales import Repetition, Scales
from ..user.survey import UsersTrace
from .forced import Forced
from .second_order import Coordinates, Equation, ErrorModel, RollEquation, SecondOrderForm

if TYPE_CHECKING:
    from ..values import Parameters

Given = TypeVar("Given")  # a parameter's value, in whatever form the engine holds it


@dataclass(frozen=True)
class Model(Forced, ABC):
    """A system of equations dy/dt = field(t, y, p), and all that an analysis may ask about it.

    A subclass must give `name`, `variables` and `field`. It must also set `repeats` if that is false. Every other
    member has a cautious default, and overriding one buys speed or reach.
    Nothing outside a model asks for its class. Its name serves only to look it up and to print it.

    Methods that take `HostValues` run in NumPy, on the host. Those that take `Values` must work in a kernel too.

    Attributes:
        name: Its name in a scenario.
        variables: The entries of y, in order. Coordinates come first, each followed by its rate. The very first is the
            *lead*: the variable whose swing, amplitude and rotation are measured.
        own_parameters: The parameters that `field` reads, besides those of its forces.
        events: The moments at which the state is reset.
        repeats: Whether the equation repeats in time. Its period is then 2π, or 2π/ν if `FREQUENCY` is among its
            parameters, unless it overrides `repetition`.
        own_outputs: Further results of `stability`, which its `Dynamics` computes.
        own_samples: Further results of `simulate`, which are among its `derived` values.
        declares_friction: Whether `linear_friction` says how fast volumes of states shrink. Otherwise that is measured.
        has_vertical: Whether it rests along the vertical once e and its forces are turned down. Periodic motions can
            then be continued from there.
        as_printed: Whether it is there to be compared with a paper, errors and all.
    """

    name: ClassVar[str]
    variables: ClassVar[tuple[Variable, ...]]
    own_parameters: ClassVar[tuple[Parameter, ...]] = ()
    events: ClassVar[tuple[Event, ...]] = ()
    repeats: ClassVar[bool] = True
    own_outputs: ClassVar[tuple[Output, ...]] = ()
    own_samples: ClassVar[tuple[Output, ...]] = ()
    declares_friction: ClassVar[bool] = False
    has_vertical: ClassVar[bool] = False
    as_printed: ClassVar[bool] = False

    # The equations

    @abstractmethod
    def field(self, phase: OrbitPhase, y: State, p: Values, accuracy: float = EXACT) -> Sequence[Array]:
        """Return the derivative of each variable. This must be a pure JAX function that acts on each cell alone.

        Args:
            phase: The time `phase.v`, with its sine and cosine, and sin νv as `phase.forcing`.
            y: An array for each variable, with the cells on its last axis.
            p: The parameters that are listed in `inputs`.
            accuracy: What the solver needs of sines and cosines. `trig.sincos` is quicker when it is told.
        """

    @property
    def second_order(self) -> SecondOrderForm | None:
        """The same equations as inertia · q″ = torques, with which long runs are several times as fast."""
        return None

    def dynamics(self) -> Dynamics:
        """Return the form in which the adaptive integrator takes the model: its state, constraint and events."""
        from ..dynamics.resets import Resets

        return Resets(self) if self.events else Dynamics(self)

    @property
    def smooth(self) -> bool:
        """Whether `field` holds throughout, and may be differentiated and stepped through with equal steps."""
        return not self.events

    # The state

    @property
    def lead(self) -> Variable:
        return self.variables[0]

    @property
    def pairs(self) -> int:
        """The number of coordinates, each of which is followed by its rate."""
        return sum(variable.rate_of is not None for variable in self.variables)

    @property
    def starts(self) -> list[Parameter]:
        return [variable.start for variable in self.variables]

    @property
    def is_planar(self) -> bool:
        """Whether no variable leads out of the orbit's plane."""
        return not any(variable.spatial for variable in self.variables)

    @property
    def top(self) -> float:
        """The value of the lead at which a swing turns into a rotation. It is infinite if the lead is no angle."""
        return self.lead.period / 2

    @property
    def turn(self) -> float:
        """The whole turn that an integrator may take out of the lead to keep its precision, or else infinity."""
        return self.lead.period

    # The parameters

    @classmethod
    def with_forces(cls, forces: Sequence[Force]) -> Self:
        """Make the model, with those of these forces that it knows how to feel."""
        return cls()

    def parameters(self, takes: Callable[[Force], bool] = lambda force: True) -> list[Parameter]:
        """List what a scenario may give, with the forces that an analysis `takes`."""
        return [*self.own_parameters, *self.starts]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the parameters that `field` reads."""
        return tuple(parameter.name for parameter in self.own_parameters)

    def kernel_values(self, given: Mapping[str, Given]) -> dict[str, Given | float]:
        """Put a scenario's parameters under the names that kernels know."""
        return {"nu": 1.0, **given}

    def in_precision(self, p: Parameters, precision: str) -> Parameters:
        """Round the parameters to the working precision."""
        return p.astype(precision)

    def specialised(self, ranges: Ranges) -> Self:
        """Return the model without whatever is zero or absent throughout a sweep."""
        return self

    def check(self, ranges: Ranges) -> None:
        """Raise `InvalidProblem` for a limit that ties several parameters together."""

    def notices(self, ranges: Ranges) -> list[str]:
        """List what a user must be told about the model's limits in this sweep."""
        return []

    # Its period and its scales, in each cell

    def repetition(self, p: HostValues, max_denominator: int) -> Repetition:
        """Say how the equation repeats. Two frequencies have a common period only up to `max_denominator` orbits."""
        period = 2 * np.pi / np.abs(p["nu"])
        never = np.zeros(period.shape, bool)
        autonomous = never | self.is_autonomous(p)
        irregular, wrap = never | (not self.repeats), np.full(period.shape, 2 * self.top)
        return Repetition(period, never, irregular, autonomous, ~never, np.zeros_like(period), wrap)

    def is_autonomous(self, p: HostValues) -> np.ndarray:
        """Mark the cells whose equation is known to have no time in it."""
        return np.asarray(False)

    def is_plane_flow(self, p: HostValues) -> np.ndarray:
        """Mark the cells that cannot be chaotic, because their motion is an autonomous flow in two variables."""
        return self.is_autonomous(p) & (len(self.variables) <= 2 and not self.events)

    def scales(self, p: Values) -> Scales:
        """Return the typical sizes of its motion and of its time."""
        return Scales()

    def natural_frequency(self, p: Values) -> Real:
        """Return the weight of a coordinate against its rate, with which a small oscillation keeps a constant norm."""
        return 1.0

    def stiffness_bound(self, p: Values) -> Real:
        """Return a bound on the square of the frequency of a small oscillation, or else a guess at it."""
        return self.natural_frequency(p) ** 2

    def eccentricity(self, p: Values) -> Real:
        """Return the eccentricity of the orbit whose true anomaly serves as the time. For a uniform time it is 0."""
        return 0.0

    # What is measured

    @property
    def swing(self) -> Swing:
        """What the output `amplitude` is the amplitude of."""
        return Swing(1, self.lead.printed, "amplitude")

    def derived(self, phase: OrbitPhase, y: State, p: Values, accuracy: float = EXACT) -> Lazy:
        """Return the further values that a `Sample` of this state has, such as the tension."""
        return {}

    def quantity_of(self, variable: Variable) -> Quantity:
        """Return the quantity by which the extremes of a variable other than the lead are followed."""
        return Quantity(variable.name)

    @property
    def observables(self) -> Sequence[Observable]:
        """Its own results of `stability`. Those of each variable follow from `variables`, and are not listed."""
        return ()

    # Its relatives

    @property
    def roll_equation(self) -> RollEquation | None:
        """The equation of a small roll about a planar motion, if that is known."""
        return None

    @property
    def in_its_plane(self) -> Model | None:
        """The planar model that a motion obeys while it keeps to the orbit's plane, if there is one."""
        return None

    # What a user wrote of it

    @property
    def users_equation(self) -> UsersTrace | None:
        """The trace of the whole equation, if a user wrote it. Its scales and its pulses must then be measured."""
        return None

    @property
    def users_trace(self) -> UsersTrace | None:
        """The trace of whatever a user wrote: the whole equation, or one force."""
        return self.users_equation

    @property
    def large(self) -> bool:
        """Whether `field` is so long that a kernel should hold few copies of it."""
        return self.users_trace is not None and self.users_trace.survey.large

    @property
    def hides_jumps(self) -> bool:
        """Whether `field` has jumps in the state that its `Dynamics` cannot locate."""
        return self.users_equation is not None and self.users_equation.survey.hides_jumps

    def obstacle_to_fusing(self) -> str | None:
        """Name an operation of the user's that the fused compiler lacks, if there is one."""
        if self.users_trace is None:
            return None
        from ..user.tracing import obstacle

        return obstacle(self.users_trace)

    # How it is recorded

    @property
    def record(self) -> object:
        """What a store notes, to recognise the model."""
        return self.name

    def in_words(self) -> str:
        """State the model and its equation, as sentences in the past tense for a paper."""
        return f'The equation of motion was that of the model "{self.name}".'


@dataclass(frozen=True)
class SecondOrderModel(Model):
    """A model in which every variable is a coordinate or its rate. A subclass gives `equation` in place of `field`.

    `shortest_fixed_step_run` is the number of orbits below which fixed steps do not repay their start.
    """

    shortest_fixed_step_run: ClassVar[float] = 1

    @abstractmethod
    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        """Return the torque on each coordinate in `q`, and the inertia. The other arguments are as in `field`."""

    def field(self, phase: OrbitPhase, y: State, p: Values, accuracy: float = EXACT) -> Sequence[Array]:
        return joined(y[1::2], self.equation(phase, y[::2], y[1::2], p, accuracy).accelerations)

    @property
    def error_model(self) -> ErrorModel | None:
        """What it knows about the error of fixed steps. Without that, the error is measured along the motion."""
        return None

    @property
    def second_order(self) -> SecondOrderForm:
        return SecondOrderForm(self.equation, self.error_model, self.shortest_fixed_step_run)
