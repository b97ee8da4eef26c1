"""The gravity gradient of a spherical Earth, and what its oblateness adds."""

from dataclasses import dataclass

from ...declarations import Parameter
from ...numerics.polynomials import magnitude
from ...records import Real, Values
from ..orbit import OrbitPhase
from .base import Cable, Force, Formulas, Load


@dataclass(frozen=True)
class GravityGradient(Force):
    strength = Parameter("n2", 3, "inertia ratio; 3 for a dumbbell", "n^2")
    formulas = Formulas("the gravity gradient (n²)", "− n² sin ψ cos ψ", "+ n² u_x x̂ − u")
    depends_on_rate = False
    always_compiled = reversible = keeps_vertical = same_at_both_ends = has_potential = steady = True

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        return Load(radial_gradient=p["n2"], isotropic_gradient=1.0)

    def stiffness(self, p: Values) -> Real:
        return p["n2"]


@dataclass(frozen=True)
class Oblateness(Force):
    """The papers' central term, which is J2's own only in the plane of the equator."""

    strength = Parameter("A", 0, "oblateness, 1.5 J2 (Re/p)^2", "A")
    formulas = Formulas("the Earth's oblateness (A)", "− 5 A k² sin ψ cos ψ", "+ A k² (4 u_x, −u_y, −u_z)")
    depends_on_rate = False
    reversible = keeps_vertical = same_at_both_ends = has_potential = steady = True

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        k = phase.k(p)
        return Load(radial_gradient=5 * p["A"] * (k * k), isotropic_gradient=p["A"] * (k * k))

    def stiffness(self, p: Values) -> Real:
        return 5 * p["A"]

    def stiffness_bound(self, p: Values) -> Real:
        return 5 * magnitude(p["A"]) * (1 + p["e"]) ** 2
