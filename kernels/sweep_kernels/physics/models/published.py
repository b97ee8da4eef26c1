"""Equations (2.6) and (2.7) of Narayan and Pandey (2011) as printed, with friction and the periodic force.

Each is the planar model with the terms that the paper prints differently put in their place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...records import HostValues, Real, Values
from ..forces.base import Force
from ..forces.friction import Friction
from ..forces.gravity import GravityGradient, Oblateness
from ..forces.lorentz import Lorentz
from ..forces.periodic import PeriodicForce
from ..orbit import EXACT, OrbitPhase
from .planar import Planar
from .second_order import Coordinates, Equation

IN_THE_PAPERS = (Friction, PeriodicForce, Oblateness, Lorentz, GravityGradient)


@dataclass(frozen=True)
class Published(Planar):
    """The planar model as the paper prints it."""

    name = "published"
    as_printed = True

    @classmethod
    def with_forces(cls, forces: Sequence[Force]) -> Self:
        return super().with_forces([force for force in forces if isinstance(force, IN_THE_PAPERS)])

    def in_words(self) -> str:
        misprint = ["− B (1 + e) sin v cos ψ"] if "B" in self.inputs else []
        return (
            f"{self._equation_in_words(*misprint)} The pitch and the tension follow equations (2.6) and (2.7) of "
            "Narayan and Pandey (2011) as printed, with the terms in which those differ from Newton's law."
        )

    def has_other_friction(self, p: HostValues) -> np.ndarray:
        return np.asarray(False)

    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        # The magnetic term has −B sin v cos ψ where +B e sin v cos ψ belongs.
        (torque,), k = super().equation(phase, q, rates, p, accuracy)
        if "B" in self.inputs:
            torque -= p["B"] * (1 + p["e"]) * phase.sin * self.cable(q, rates, accuracy).cos
        return Equation((torque,), k)

    def tension(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Real:
        # Oblateness has the factor −A k³ where +A k⁵ belongs.
        tension = super().tension(phase, q, rates, p, accuracy)
        if "A" in self.inputs:
            k = phase.k(p)
            tension -= p["A"] * k**3 * (1 + k * k) * (5 * self.cable(q, rates, accuracy).cos ** 2 - 1)
        return tension
