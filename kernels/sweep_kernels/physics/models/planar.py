"""Pitch in the orbital plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...deferred import Array, jax, jnp
from ...records import Real, Values
from ..forces.base import CableVectors, Load
from ..orbit import EXACT, OrbitPhase, Vector
from ..parameters import PER_ANOMALY, PITCH
from ..sines import trig
from .satellite import ORBIT_IN_WORDS, Satellite
from .second_order import Coordinates, Equation, RollEquation


class PlanarCable(NamedTuple):
    sin: Array
    cos: Array
    pitch_rate: Real

    @property
    def direction(self) -> Vector:
        return self.cos, self.sin, 0.0

    @property
    def rate(self) -> Vector:
        return -self.sin * self.pitch_rate, self.cos * self.pitch_rate, 0.0


def _outward(load: Load, cable: PlanarCable) -> Real:
    gradient = load.radial_gradient * cable.cos
    return gradient if load.vector is None else gradient + load.vector[0]


@dataclass(frozen=True)
class Planar(Satellite):
    """A rigid body that swings in the plane of its orbit."""

    name = "planar"
    variables = PITCH.with_rate(PER_ANOMALY)

    @property
    def feels_only_forces(self) -> bool:
        return type(self).equation is Planar.equation

    def in_words(self) -> str:
        if not self.feels_only_forces:
            return super().in_words()
        return self._equation_in_words()

    def _equation_in_words(self, *further_terms: str) -> str:
        terms = " ".join([*(each.in_the_plane for each in self._formulas()), *further_terms])
        return (
            "The satellite was modelled as a rigid body, such as two masses on a taut tether, that swings in the plane "
            f"of its orbit. Its pitch ψ from the local vertical obeys k ψ″ = 2 e sin v (ψ′ + 1) {terms}, "
            f"where {ORBIT_IN_WORDS}. {self._forces_in_words()}"
        )

    def cable(self, q: Sequence[Real], rates: Sequence[Real], accuracy: float = EXACT) -> PlanarCable:
        return PlanarCable(*trig.sincos(q[0], accuracy), rates[0])

    def equation(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Equation:
        cable = self.cable(q, rates, accuracy)
        load = self.load(phase, cable, p)
        slowing = p["e"] * (2 * phase.sin)  # of the orbit's own rotation, from which the cable is measured
        steady = slowing if load.torque is None else slowing + load.torque
        torque = (slowing + load.friction) * rates[0] + steady
        if load.vector is not None:
            torque += load.vector[1] * cable.cos
        return Equation((jnp.asarray(torque - _outward(load, cable) * cable.sin),), phase.k(p))

    @property
    def roll_equation(self) -> RollEquation | None:
        def slopes(phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values) -> tuple[Real, Real]:
            (by_roll, by_rate), distance = self.roll_slopes(phase, q, rates, p), 1 / phase.k(p)
            return by_roll * distance, by_rate * distance

        return slopes if self.feels_only_forces else None

    def roll_slopes(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> tuple[Real, Real]:
        """Return the slopes of k φ″ by φ and by φ′, for a small roll of the spatial model about this motion."""
        cable = self.cable(q, rates, accuracy)
        load = self.load(phase, cable, p)
        by_roll = -phase.k(p) * (rates[0] + 1) ** 2 - _outward(load, cable) * cable.cos
        by_rate = p["e"] * (2 * phase.sin) + load.friction
        if load.vector is None:
            return by_roll, by_rate

        def normal_force(roll: Array, rate: Array) -> Real:
            rolled = CableVectors((cable.cos, cable.sin, roll), (*cable.rate[:2], rate))
            vector = self.load(phase, rolled, p).vector
            assert vector is not None
            return vector[2] + zero

        zero, one = jnp.zeros_like(cable.cos), jnp.ones_like(cable.cos)
        spring = jax.jvp(lambda roll: normal_force(roll, zero), (zero,), (one,))[1]
        brake = jax.jvp(lambda rate: normal_force(zero, rate), (zero,), (one,))[1]
        return by_roll - load.vector[1] * cable.sin + spring, by_rate + brake

    def tension(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Real:
        cable, k = self.cable(q, rates, accuracy), phase.k(p)
        load = self.load(phase, cable, p)
        reduced = k * (rates[0] + 1) ** 2 - load.isotropic_gradient
        if load.vector is not None:
            reduced += load.vector[1] * cable.sin
        return k**3 * (reduced + _outward(load, cable) * cable.cos)
