"""The periodic force, a torque about the orbit's normal."""

from dataclasses import dataclass

from ...declarations import Parameter
from ...records import Real, Values
from ..orbit import OrbitPhase
from ..parameters import FREQUENCY
from .base import Cable, Force, Formulas, Load, Marks


@dataclass(frozen=True)
class PeriodicForce(Force):
    strength = Parameter("E", 0, "periodic force, in the equation for eta = 2 psi", "E")
    formulas = Formulas("a periodic force (E, at the frequency ν)", "+ (E/2) sin(ν v)", "+ (E/2) sin(ν v) (ẑ × u)")
    companions = (FREQUENCY,)
    depends_on_rate = False
    forced = reversible = same_at_both_ends = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("E",)  # the solver supplies sin νv, so that it may tabulate or sweep it

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        return Load(torque=0.5 * p["E"] * phase.forcing)

    def stiffness_bound(self, p: Values) -> Real:
        return 0.0

    def keeps_plane(self, p: Values) -> Marks:
        return True

    def is_conservative(self, p: Values) -> Marks:
        return True
