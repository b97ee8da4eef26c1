"""Where on its orbit the satellite is. The frame has x outward, y along the motion, and z along the orbit's normal."""

from typing import NamedTuple

from ..records import Real, Values
from .sines import trig

Vector = tuple[Real, Real, Real]
EXACT = 1e-15  # the accuracy of sines, unless a solver asks for less


def dot(a: Vector, b: Vector) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


class OrbitPhase(NamedTuple):
    """The functions of the true anomaly that the forces need. Solvers tabulate them where they can."""

    v: Real
    sin: Real
    cos: Real
    forcing: Real = 0.0  # sin νv
    gates: dict[str, Real] | None = None  # 1 or 0 for each force that turns on and off; held for a whole step

    @classmethod
    def at(cls, v: Real, nu: Real = 0.0, accuracy: float = EXACT) -> "OrbitPhase":
        return cls(v, *trig.sincos(v, accuracy), trig.sincos(nu * v, accuracy)[0])

    def k(self, p: Values) -> Real:
        """Return 1 + e cos v, the semi-latus rectum over the distance."""
        return 1 + p["e"] * self.cos

    def turned(self, angle: Real) -> tuple[Real, Real]:
        """Return the sine and cosine of v + angle."""
        return trig.added((self.sin, self.cos), trig.sincos(angle))

    def delayed(self, delay: Real, nu: Real) -> "OrbitPhase":
        """Return the phase an instant later, to first order in `delay`. It serves for derivatives by the time."""
        forcing = self.forcing + delay * nu * trig.sincos(nu * self.v)[1]
        return OrbitPhase(self.v + delay, self.sin + delay * self.cos, self.cos - delay * self.sin, forcing, self.gates)


PERIGEE = OrbitPhase(0.0, 0.0, 1.0)
