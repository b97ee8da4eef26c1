"""Two models from one file: Mathieu's equation, and an oscillator whose spring ages, so that it never repeats."""

from dataclasses import dataclass

from sweep_kernels.declarations import Parameter, Variable
from sweep_kernels.physics.models.base import SecondOrderModel
from sweep_kernels.physics.models.second_order import Equation


@dataclass(frozen=True)
class Mathieu(SecondOrderModel):
    name = "mathieu"
    variables = Variable("x", "displacement", "x").with_rate()
    own_parameters = (Parameter("mean", 1, "mean stiffness"), Parameter("pump", 0, "its variation over an orbit"))

    def equation(self, phase, q, rates, p, accuracy=0):
        return Equation([-(p["mean"] + p["pump"] * phase.cos) * q[0]])


@dataclass(frozen=True)
class Ageing(SecondOrderModel):
    name = "ageing"
    variables = Mathieu.variables
    repeats = False

    def equation(self, phase, q, rates, p, accuracy=0):
        return Equation([-q[0] / (1 + phase.v) ** 2])
