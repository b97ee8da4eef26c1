"""Linear friction, in the papers' sign: negative γ damps."""

from dataclasses import dataclass

from ...declarations import Parameter
from ...records import Real, Values
from ..orbit import OrbitPhase
from .base import Cable, Force, Formulas, Load


@dataclass(frozen=True)
class Friction(Force):
    strength = Parameter("gamma", 0, "friction; negative damps, positive self-excites", r"\gamma")
    formulas = Formulas("linear friction (γ, which damps when negative)", "+ γ ψ′", "+ γ u′")
    always_compiled = keeps_vertical = same_at_both_ends = steady = True

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        return Load(friction=p["gamma"])

    def stiffness_bound(self, p: Values) -> Real:
        return 0.0

    def linear_friction(self, p: Values) -> Real:
        return p["gamma"]
