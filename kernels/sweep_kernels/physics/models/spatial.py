"""A rigid rod in three dimensions.

`equation` is in pitch and roll, which need no constraint but are singular at φ = ±90°. The adaptive
integrator takes the rod's direction as a vector instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...deferred import Array
from ...records import Real, Values
from ..dynamics.base import Dynamics
from ..forces.base import Load
from ..orbit import EXACT, OrbitPhase, Vector
from ..parameters import PER_ANOMALY, PITCH, ROLL
from ..sines import trig
from .planar import Planar
from .satellite import ORBIT_IN_WORDS, Satellite
from .second_order import Coordinates, Equation


class SpatialCable(NamedTuple):
    sin_psi: Array
    cos_psi: Array
    sin_phi: Array
    cos_phi: Array
    dpsi: Real
    dphi: Real

    @property
    def direction(self) -> Vector:
        return self.cos_phi * self.cos_psi, self.cos_phi * self.sin_psi, self.sin_phi

    @property
    def rate(self) -> Vector:
        (x, y, _), tilt = self.direction, self.sin_phi * self.dphi
        return -y * self.dpsi - tilt * self.cos_psi, x * self.dpsi - tilt * self.sin_psi, self.cos_phi * self.dphi


def _with_gradient(load: Load, cable: SpatialCable) -> Vector:
    x, y, z = load.vector or (0.0, 0.0, 0.0)
    return x + load.radial_gradient * cable.cos_phi * cable.cos_psi, y, z


@dataclass(frozen=True)
class Spatial(Satellite):
    """Two point masses on a rigid rod, which swings in pitch and roll."""

    name = "spatial"
    variables = (*PITCH.with_rate(PER_ANOMALY), *ROLL.with_rate(PER_ANOMALY))
    shortest_fixed_step_run = 10

    @property
    def feels_only_forces(self) -> bool:
        return type(self).equation is Spatial.equation

    @property
    def in_its_plane(self) -> Planar | None:
        return Planar(forces=self.forces) if self.feels_only_forces else None

    def dynamics(self) -> Dynamics:
        from .rod import Rod

        return Rod(self) if self.feels_only_forces else super().dynamics()

    def in_words(self) -> str:
        if not self.feels_only_forces:
            return super().in_words()
        return (
            f"The satellite was modelled as two point masses joined by a light rigid rod. {self._equation_in_words()} "
            "Two point masses have n² = 3; any other value describes a rigid body, but only while it stays in the "
            "orbit's plane."
        )

    def _equation_in_words(self) -> str:
        terms = " ".join(each.in_space for each in self._formulas())
        angles = " The orbit has the inclination i and the argument of perigee ω." if " i" in terms else ""
        return (
            "The direction u = (cos φ cos ψ, cos φ sin ψ, sin φ) from one to the other has the pitch ψ and the roll "
            "φ, in axes with x̂ upward and ẑ along the orbit's normal. It obeys k (u″ + 2 ẑ × u′ + ẑ × (ẑ × u)) = "
            f"2 e sin v (u′ + ẑ × u) {terms} − T u, where {ORBIT_IN_WORDS}. The multiplier T keeps |u| = 1, and the "
            f"tension is proportional to k³ T.{angles} {self._forces_in_words()}"
        )

    def cable(self, q: Sequence[Real], rates: Sequence[Real], accuracy: float = EXACT) -> SpatialCable:
        return SpatialCable(*trig.sincos(q[0], accuracy), *trig.sincos(q[1], accuracy), rates[0], rates[1])

    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        sin_psi, cos_psi, sin_phi, cos_phi, dpsi, dphi = cable = self.cable(q, rates, accuracy)
        load = self.load(phase, cable, p)
        x, y, z = _with_gradient(load, cable)
        k, slowing, spin = phase.k(p), 2 * p["e"] * phase.sin, dpsi + 1
        about_normal = slowing * spin + load.friction * dpsi + (0.0 if load.torque is None else load.torque)
        pitch = about_normal * cos_phi + y * cos_psi - x * sin_psi
        roll = (slowing + load.friction) * dphi + z * cos_phi - (x * cos_psi + y * sin_psi) * sin_phi
        inverse = 1 / (cos_phi * k)
        coriolis, centrifugal = 2 * k * spin * dphi * sin_phi, spin * spin * sin_phi
        return Equation((inverse * (pitch + coriolis), cos_phi * (roll * inverse - centrifugal)))

    def tension(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Real:
        sin_psi, cos_psi, sin_phi, cos_phi, dpsi, dphi = cable = self.cable(q, rates, accuracy)
        load = self.load(phase, cable, p)
        x, y, z = _with_gradient(load, cable)
        k, spin = phase.k(p), (dpsi + 1) * cos_phi
        along = (x * cos_psi + y * sin_psi) * cos_phi + z * sin_phi - load.isotropic_gradient
        return k**3 * (along + k * (spin * spin + dphi * dphi))
