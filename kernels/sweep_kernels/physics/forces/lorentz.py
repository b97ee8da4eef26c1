"""The Lorentz force on charged ends, in the field of a dipole on the polar axis."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from ...declarations import Parameter
from ...records import Real, Values
from ..orbit import OrbitPhase
from ..sines import trig
from .base import Cable, Force, Formulas, Load, Marks


@dataclass(frozen=True)
class Lorentz(Force):
    strength = Parameter("B", 0, "Lorentz force", "B")
    formulas = Formulas(
        "the Lorentz force (B)",
        "+ B (sin ψ + e sin(ψ + v))",
        "− B (k cos i, −e sin v cos i, sin i (e sin v cos(v + ω) + 2 k sin(v + ω)))",
    )
    depends_on_rate = False
    reversible = keeps_vertical = has_potential = mirrored_after_half_an_orbit = True

    inclined: bool = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("B", "inclination", "perigee") if self.inclined else ("B",)

    def restricted(self, is_used: Callable[[str], bool]) -> Self:
        return dataclasses.replace(self, inclined=self.inclined and is_used("inclination"))

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        k = phase.k(p)
        if not self.inclined:
            return Load((-p["B"] * k, (p["B"] * p["e"]) * phase.sin, 0.0))
        e_sin_v = p["e"] * phase.sin
        sin_i, cos_i = trig.sincos(p["inclination"])
        sin_w, cos_w = phase.turned(p["perigee"])
        normal = -p["B"] * sin_i * (e_sin_v * cos_w + 2 * k * sin_w)
        return Load((-p["B"] * cos_i * k, p["B"] * cos_i * e_sin_v, normal))

    def is_steady(self, p: Values) -> Marks:
        return not self.inclined or (p["B"] == 0) | (p["inclination"] == 0)

    def stiffness(self, p: Values) -> Real:
        return -p["B"]

    def orbit_mean(self, p: Values) -> Load:
        return Load((-p["B"] * (trig.sincos(p["inclination"])[1] if self.inclined else 1), 0.0, 0.0))
