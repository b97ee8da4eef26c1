"""A rod's direction u as a vector, which has no singular attitude."""

from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.dopri8 import State
from ...numerics.trig import arctan2, wrap
from ...records import Numbers, Values
from ..forces.base import CableVectors, Load
from ..models.spatial import Spatial
from ..orbit import EXACT, OrbitPhase, Vector, dot
from .coordinates import Dynamics, Mode, Sample
from .jacobi import jacobi_integral


def vectors(state: State) -> CableVectors:
    return CableVectors(cast(Vector, state.q), cast(Vector, state.rates))


def _inertial_rate(cable: CableVectors) -> Vector:
    u, du = cable
    return du[0] - u[1], du[1] + u[0], du[2]


def _without_friction_or_torque(load: Load, u: Vector) -> Vector:
    """Those two are normal to a taut cable."""
    x, y, z = load.vector or (0.0, 0.0, 0.0)
    radial, isotropic = load.radial_gradient, load.isotropic_gradient
    return (radial - isotropic) * u[0] + x, y - isotropic * u[1], z - isotropic * u[2]


class Rod(Dynamics[Mode]):
    model: Spatial
    pitch_may_jump = True

    def initial(self, p: Values) -> State:
        cable = self.model.cable(*super().initial(p))
        return State(cable.direction, cable.rate)

    def reduced_tension(self, phase: OrbitPhase, state: State, p: Values) -> Array:
        """The tension over k³ that would keep the length fixed."""
        cable = vectors(state)
        force = _without_friction_or_torque(self.model.load(phase, cable, p), cable.direction)
        spin = _inertial_rate(cable)
        return dot(cable.direction, force) + phase.k(p) * dot(spin, spin)

    def pulls(self, mode: Mode) -> Numbers:
        """Whether the tension acts."""
        return True

    def acceleration(self, phase: OrbitPhase, state: State, p: Values, mode: Mode) -> tuple[Array, ...]:
        u, du = cable = vectors(state)
        load = self.model.load(phase, cable, p)
        force, spin = _without_friction_or_torque(load, u), _inertial_rate(cable)
        held = jnp.where(self.pulls(mode), self.reduced_tension(phase, state, p), 0)
        slowing = 2 * p["e"] * phase.sin
        x, y, z = (slowing * spin[i] + force[i] + load.friction * du[i] - held * u[i] for i in range(3))
        if load.torque is not None:
            x, y = x - load.torque * u[1], y + load.torque * u[0]
        distance = 1 / phase.k(p)
        return x * distance + 2 * du[1] + u[0], y * distance - 2 * du[0] + u[1], z * distance

    def project(self, state: State) -> State:
        """Unit length and no radial speed: the cure for drift, and the result of an inelastic impact."""
        u, du = vectors(state)
        shrink = 1 / jnp.sqrt(dot(u, u))
        u = (u[0] * shrink, u[1] * shrink, u[2] * shrink)
        radial = dot(u, du)
        return State(u, tuple(rate - radial * part for rate, part in zip(du, u, strict=True)))

    def displacement_squared(self, state: State) -> Array:
        return state.q[1] ** 2 + state.q[2] ** 2

    def pitch_changes(self, samples: State) -> Array:
        x, y, _ = samples.q
        steps = arctan2(x[:-1] * y[1:] - y[:-1] * x[1:], x[:-1] * x[1:] + y[:-1] * y[1:], 1e-10)
        totals = [jnp.zeros_like(steps[0])]
        for step in steps:
            totals.append(totals[-1] + step)
        return jnp.stack(totals)

    def sample(self, phase: OrbitPhase, state: State, p: Values, pitch: Array, accuracy: float = EXACT) -> Sample:
        u = vectors(state).direction
        shrink = jax.lax.rsqrt(dot(u, u))
        tension = phase.k(p) ** 3 * self.reduced_tension(phase, state, p)
        direction = (u[0] * shrink, u[1] * shrink, u[2] * shrink)
        return Sample(phase, p, pitch, self.attitude(state, pitch)["dpsi"], direction, tension)

    def attitude(self, state: State, pitch: Array) -> dict[str, Array]:
        u, du = vectors(state)
        square, planar_square = dot(u, u), u[0] ** 2 + u[1] ** 2
        planar = jnp.sqrt(planar_square)
        return {
            "psi": pitch + wrap(jnp.arctan2(u[1], u[0]) - pitch),
            "dpsi": (u[0] * du[1] - u[1] * du[0]) / planar_square,
            "phi": jnp.arctan2(u[2], planar),
            "dphi": (du[2] * planar_square - u[2] * (u[0] * du[0] + u[1] * du[1])) / (square * planar),
        }

    def snapshot(self, phase: OrbitPhase, state: State, p: Values, mode: Mode) -> dict[str, Array]:
        cable = vectors(state)
        return {
            "tension": jnp.where(self.pulls(mode), phase.k(p) ** 3 * self.reduced_tension(phase, state, p), 0),
            "jacobi": jacobi_integral(self.model.load(phase, cable, p), cable),
        }
