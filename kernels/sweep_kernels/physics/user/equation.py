"""A user's own oscillator x'' = function(t, x, x', **parameters)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...declarations import Parameter, Variable
from ...deferred import jax, jnp
from ...records import Numbers, Values
from ..forces.base import Force
from ..models.base import Coordinates, Equation, Model
from ..orbit import EXACT, OrbitPhase

if TYPE_CHECKING:
    from ..dynamics.coordinates import Dynamics
    from ..values import Parameters
    from .traced import TracedFunction

PREFIX = "user_"  # keeps a user's parameter called `nu` or `psi0` apart from ours


def oscillator_variables(angle: bool) -> tuple[Variable, ...]:
    """Describe a user's x and its rate. In scenarios and stores they go by the pitch's names."""
    return Variable("psi", "x", "x", 2 * math.pi if angle else math.inf, limit=1e300).with_rate()


def near_start(p: Values) -> tuple[Numbers, Numbers]:
    """Where a function is sampled. The start itself is often 0, where a force in proportion to x would vanish."""
    return p["psi0"] + 0.0137, p["dpsi0"] + 0.0191


class Survey(NamedTuple):
    """What kind of function the trace has shown it to be."""

    smooth: bool
    large: bool
    switched: bool  # it has jumps, kinks or pulses that can be located
    edges: bool  # its smoothed jumps in the state are among them
    hides_jumps: bool  # it has jumps in the state that cannot be located
    hides_jumps_in_time: bool
    hides_pulses: bool  # smooth ones, which sampling does find
    depends_on_time: bool
    only_waves: bool  # it depends on time only through terms such as cos(nu t), which hide no short pulse


@dataclass(frozen=True)
class UserEquation(Model):
    """A traced function as a model. Two are equal when their traced computations and their settings are."""

    name = "user"

    function: TracedFunction
    survey: Survey
    declared: tuple[Parameter, ...] = ()
    frequency: float | str = 1.0
    angle: bool = False

    @property
    def variables(self) -> tuple[Variable, ...]:
        return oscillator_variables(self.angle)

    @property
    def names(self) -> tuple[str, ...]:
        """The function's arguments after t, x and x'."""
        return self.function.names

    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        def one(t: Numbers, x: Numbers, rate: Numbers, values: Values) -> Numbers:
            return jnp.asarray(self.function(t, x, rate, **values), x.dtype)

        t = jnp.broadcast_to(phase.v, q[0].shape)
        return Equation((jax.vmap(one)(t, q[0], rates[0], {name: p[PREFIX + name] for name in self.names}),))

    def dynamics(self) -> Dynamics:
        from .piecewise import Piecewise

        return Piecewise(self) if self.survey.switched else super().dynamics()

    def parameters(self, takes: Callable[[Force], bool] = lambda force: True) -> list[Parameter]:
        return [*self.declared, *self.starts]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(PREFIX + name for name in self.names)

    def kernel_values(self, given: Values) -> dict[str, Numbers]:
        frequency = given[self.frequency] if isinstance(self.frequency, str) else self.frequency
        starts = {parameter.name: given[parameter.name] for parameter in self.starts}
        return {**starts, "nu": frequency, **{PREFIX + name: given[name] for name in self.names}}

    @property
    def record(self) -> object:
        return {**self.function.record, "frequency": self.frequency, "angle": self.angle}

    @property
    def top(self) -> float:
        return math.pi if self.angle else math.inf

    @property
    def smooth(self) -> bool:
        return self.survey.smooth

    @property
    def large(self) -> bool:
        return self.survey.large

    @property
    def hides_jumps(self) -> bool:
        return self.survey.hides_jumps

    @property
    def hides_jumps_in_time(self) -> bool:
        return self.survey.hides_jumps_in_time

    def is_autonomous(self, p: Values) -> Numbers:
        return not self.survey.depends_on_time

    def in_precision(self, p: Parameters, precision: str) -> Parameters:
        """The user's own stay in float64: one may be a frequency, whose rounding would grow with the time."""
        return p.astype(precision).replace(**{name: p[name] for name in self.inputs})

    @property
    def users_equation(self) -> UserEquation:
        return self

    def obstacle_to_fusing(self) -> str | None:
        from .tracing import obstacle

        return obstacle(self)
