"""A force from one file: a torsion spring with a quadratic brake, which depends on the cable's direction and rate."""

from dataclasses import dataclass

from sweep_kernels.declarations import Parameter
from sweep_kernels.physics.forces.base import Force, Load
from sweep_kernels.physics.orbit import dot


@dataclass(frozen=True)
class SpringAndBrake(Force):
    strength = Parameter("toy", 0, "a spring toward the vertical, with a brake")

    def load(self, phase, cable, p):
        brake = dot(cable.rate, cable.rate)
        x, y, z = (-brake * part for part in cable.rate)
        return Load((p["toy"] * (x + 1), p["toy"] * y, p["toy"] * z))
