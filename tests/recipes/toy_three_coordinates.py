"""A model from one file: a driven pendulum that twists and stretches. Its third coordinate is no angle."""

import math
from dataclasses import dataclass

from sweep_kernels.declarations import Parameter, Variable
from sweep_kernels.deferred import jnp
from sweep_kernels.physics.models.base import SecondOrderModel
from sweep_kernels.physics.models.second_order import Equation


@dataclass(frozen=True)
class SpringPendulum(SecondOrderModel):
    name = "spring_pendulum"
    variables = (
        *Variable("theta", "swing", r"\theta", period=2 * math.pi).with_rate(),
        *Variable("chi", "twist", r"\chi", period=2 * math.pi).with_rate(),
        *Variable("s", "stretch", "s").with_rate(),
    )
    own_parameters = (Parameter("drive", 0.1, "strength of the drive"), Parameter("weight", 40, "load on the spring"))

    def equation(self, phase, q, rates, p, accuracy=0):
        (theta, chi, s), sine = q, jnp.sin(q[0])
        springs = -(2 + 0.05 * s) * sine + p["drive"] * phase.cos, 0.5 * sine - 3 * chi, p["weight"] + theta**2 - 5 * s
        return Equation([spring - 0.4 * rate for spring, rate in zip(springs, rates, strict=True)])
