"""The force on a current along the cable, in the field of a dipole on the polar axis."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...declarations import Parameter
from ...numerics.polynomials import magnitude
from ...records import Real, Values
from ..constants import DIPOLE, MU
from ..orbit import OrbitPhase
from ..sines import trig
from .base import Cable, Force, Formulas, Load, Marks


@dataclass(frozen=True)
class Current(Force):
    """The force J u × b. The field b weakens with distance as the gravity gradient does, so k does not enter."""

    strength = Parameter("J", 0, "torque of a current in a taut cable", "J", label="torque of the current")
    formulas = Formulas(
        "a current in the cable (J)",
        "− J",
        "+ J (u × (−2 sin i sin(v + ω), sin i cos(v + ω), cos i))",
    )
    spacecraft = (
        Parameter("current", 0, "current in the cable, from the lower body to the upper", "I", "A", label="current"),
    )
    depends_on_rate = False
    same_at_both_ends = mirrored_after_half_an_orbit = needs_taut_cable = True

    inclined: bool = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("J", "inclination", "perigee") if self.inclined else ("J",)

    def restricted(self, is_used: Callable[[str], bool]) -> Self:
        return dataclasses.replace(self, inclined=self.inclined and is_used("inclination"))

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        if not self.inclined:
            return Load(torque=-p["J"])
        sin_i, cos_i = trig.sincos(p["inclination"])
        sin_w, cos_w = phase.turned(p["perigee"])
        outward, forward = -2 * p["J"] * sin_i * sin_w, p["J"] * sin_i * cos_w
        x, y, z = cable.direction
        return Load((-z * forward, z * outward, x * forward - y * outward), torque=-p["J"] * cos_i)

    def stiffness_bound(self, p: Values) -> Real:
        return 2 * magnitude(p["J"])  # the field is twice as strong over a pole

    def is_steady(self, p: Values) -> Marks:
        return not self.inclined or (p["J"] == 0) | (p["inclination"] % math.pi == 0)

    def is_conservative(self, p: Values) -> Marks:
        """Mark the equatorial cells, where it is a constant torque with the potential J ψ cos i."""
        return self.is_steady(p)

    def strength_of(self, spacecraft: Values, planar: bool) -> Real:
        """Derive J. Each body bears half of the force on the cable, and the lighter is accelerated more."""
        imbalance = 1 / spacecraft["mass_upper"] - 1 / spacecraft["mass_lower"]
        strength = spacecraft["current"] * DIPOLE * imbalance / (2 * MU)
        return strength * np.cos(spacecraft["inclination"]) if planar else strength
