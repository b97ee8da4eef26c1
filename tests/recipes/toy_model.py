"""A model from one file: Mathieu's equation."""

from dataclasses import dataclass

from sweep_kernels.declarations import Parameter
from sweep_kernels.physics.models.base import Equation, Model


@dataclass(frozen=True)
class Mathieu(Model):
    name = "mathieu"
    own_parameters = (Parameter("mean", 1, "mean stiffness"), Parameter("pump", 0, "its variation over an orbit"))

    def equation(self, phase, q, rates, p, accuracy=0):
        return Equation([-(p["mean"] + p["pump"] * phase.cos) * q[0]])
