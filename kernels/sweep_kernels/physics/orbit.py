"""Where on its orbit the satellite is. The frame has x outward, y along the motion, and z along the orbit's normal."""

from typing import NamedTuple

from ..deferred import trig
from ..records import Numbers, Values

Vector = tuple[Numbers, Numbers, Numbers]
EXACT = 1e-15  # the accuracy of sines, unless a solver asks for less


def dot(a: Vector, b: Vector) -> Numbers:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


class OrbitPhase(NamedTuple):
    """The functions of the true anomaly that the forces need. Solvers tabulate them where they can."""

    v: Numbers
    sin: Numbers
    cos: Numbers
    forcing: Numbers = 0.0  # sin νv
    gates: dict[str, Numbers] | None = None  # 1 or 0 for each force that turns on and off; held for a whole step

    @classmethod
    def at(cls, v: Numbers, nu: Numbers = 0.0, accuracy: float = EXACT) -> "OrbitPhase":
        return cls(v, *trig.sincos(v, accuracy), trig.sincos(nu * v, accuracy)[0])

    def k(self, p: Values) -> Numbers:
        """1 + e cos v, the semi-latus rectum over the distance."""
        return 1 + p["e"] * self.cos

    def turned(self, angle: Numbers) -> tuple[Numbers, Numbers]:
        """The sine and cosine of v + angle."""
        return trig.added((self.sin, self.cos), trig.sincos(angle))


PERIGEE = OrbitPhase(0.0, 0.0, 1.0)
