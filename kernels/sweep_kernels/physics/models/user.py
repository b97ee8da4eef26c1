"""A user's own oscillator x″ = function(t, x, x′, **parameters), as a model.

Its kernels work in units that suit each cell's motion. motion/units.py measures those, and gives them as parameters.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...declarations import Parameter, Variable
from ...records import HostValues, Real, Values
from ..dynamics.base import Dynamics
from ..forces.base import Force
from ..orbit import EXACT, OrbitPhase
from ..scales import Scales
from ..user.survey import PREFIX, SIZE_UNIT, TIME_UNIT, UsersTrace
from .base import Given, SecondOrderModel
from .second_order import Coordinates, Equation

if TYPE_CHECKING:
    from ..values import Parameters

SCALES = (TIME_UNIT, SIZE_UNIT, "time_scale", "size_scale", "extent", "rate_limit")  # as the fields of `Scales`
NATURAL_FREQUENCY = "natural_frequency"


@functools.cache
def oscillator_variables(angle: bool) -> tuple[Variable, ...]:
    """Describe a user's x and its rate. In scenarios and stores they go by the pitch's names."""
    return Variable("psi", "x", "x", 2 * math.pi if angle else math.inf, limit=1e300).with_rate()


@dataclass(frozen=True)
class UserEquation(SecondOrderModel):
    """A traced function as a model. Two are equal when their traced computations and their settings are."""

    name = "user"

    trace: UsersTrace
    declared: tuple[Parameter, ...] = ()
    frequency: float | str = 1.0
    angle: bool = False

    @property
    def variables(self) -> tuple[Variable, ...]:  # type: ignore[override]
        return oscillator_variables(self.angle)

    @property
    def turn(self) -> float:
        return math.inf  # an angle's equation may still have a spring in it

    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        from ..user.tracing import acceleration

        return Equation((acceleration(self.trace, phase.v, q[0], rates[0], self._units(p)),))

    def _units(self, p: Values) -> Values:
        return {**p, SIZE_UNIT: 1.0} if self.angle else p  # a constant costs the kernel nothing

    def dynamics(self) -> Dynamics:
        from ..user.piecewise import Piecewise

        return Piecewise(self, self.trace) if self.trace.survey.switched else super().dynamics()

    @property
    def smooth(self) -> bool:
        return self.trace.survey.smooth

    def parameters(self, takes: Callable[[Force], bool] = lambda force: True) -> list[Parameter]:
        return [*self.declared, *self.starts]

    @property
    def inputs(self) -> tuple[str, ...]:
        return *self.trace.inputs, *SCALES, NATURAL_FREQUENCY

    def kernel_values(self, given: Mapping[str, Given]) -> dict[str, Given | float]:
        frequency = given[self.frequency] if isinstance(self.frequency, str) else self.frequency
        starts = {parameter.name: given[parameter.name] for parameter in self.starts}
        return {**starts, "nu": frequency, **{PREFIX + name: given[name] for name in self.trace.names}}

    def in_precision(self, p: Parameters, precision: str) -> Parameters:
        # The user's own stay in float64: one may be a frequency, whose rounding would grow with the time.
        return p.astype(precision).replace(**{name: p[name] for name in (*self.trace.inputs, TIME_UNIT, SIZE_UNIT)})

    def is_autonomous(self, p: HostValues) -> np.ndarray:
        return np.asarray(not self.trace.survey.depends_on_time)

    def scales(self, p: Values) -> Scales:
        return Scales(*(p[name] for name in SCALES))

    def natural_frequency(self, p: Values) -> Real:
        return p[NATURAL_FREQUENCY]

    @property
    def users_equation(self) -> UsersTrace:
        return self.trace

    @property
    def record(self) -> object:
        return {**self.trace.function.record, "frequency": self.frequency, "angle": self.angle}
