"""A rod's direction u as a vector, which has no singular attitude."""

import itertools
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.states import joined
from ...numerics.trig import arctan2, wrap
from ...records import State, Values
from ..dynamics.base import Dynamics, Mode
from ..forces.base import CableVectors, Load
from ..observables import Lazy
from ..orbit import OrbitPhase, Vector, dot
from .jacobi import jacobi_integral
from .satellite import SINE_OF_ROLL, Satellite


def vectors(state: State) -> CableVectors:
    return CableVectors(cast(Vector, state[::2]), cast(Vector, state[1::2]))


def _state(direction: Vector, rate: Vector) -> State:
    return joined(cast(State, direction), cast(State, rate))


def _inertial_rate(cable: CableVectors) -> Vector:
    u, du = cable
    return du[0] - u[1], du[1] + u[0], du[2]


def _without_friction_or_torque(load: Load, u: Vector) -> Vector:
    """Return the force, less its friction and its torque. Those two are normal to a taut cable."""
    x, y, z = load.vector or (0.0, 0.0, 0.0)
    radial, isotropic = load.radial_gradient, load.isotropic_gradient
    return (radial - isotropic) * u[0] + x, y - isotropic * u[1], z - isotropic * u[2]


class Rod(Dynamics[Mode]):
    """The dynamics of a rod in space. Its state has each component of u, followed by that component's rate."""

    model: Satellite
    lead_may_jump = True

    def __init__(self, model: Satellite) -> None:
        self.model, self.pairs = model, 3

    def state_of(self, y: State) -> State:
        cable = self.model.cable(y[::2], y[1::2])
        return _state(cable.direction, cable.rate)

    def reduced_tension(self, phase: OrbitPhase, state: State, p: Values) -> Array:
        """Return the tension over k³ that would keep the length fixed."""
        cable = vectors(state)
        force = _without_friction_or_torque(self.model.load(phase, cable, p), cable.direction)
        spin = _inertial_rate(cable)
        return jnp.asarray(dot(cable.direction, force) + phase.k(p) * dot(spin, spin))

    def pulls(self, mode: Mode) -> bool | Array:
        """Mark the cells in which the tension acts."""
        return True

    def field(self, phase: OrbitPhase, state: State, p: Values, mode: Mode) -> State:
        u, du = cable = vectors(state)
        load = self.model.load(phase, cable, p)
        force, spin = _without_friction_or_torque(load, u), _inertial_rate(cable)
        held = jnp.where(self.pulls(mode), self.reduced_tension(phase, state, p), 0)
        slowing = 2 * p["e"] * phase.sin
        x, y, z = (slowing * spin[i] + force[i] + load.friction * du[i] - held * u[i] for i in range(3))
        if load.torque is not None:
            x, y = x - load.torque * u[1], y + load.torque * u[0]
        distance = 1 / phase.k(p)
        return _state(du, (x * distance + 2 * du[1] + u[0], y * distance - 2 * du[0] + u[1], z * distance))

    def project(self, state: State) -> State:
        """Give u unit length and no radial speed. That cures drift, and is also the result of an inelastic impact."""
        u, du = vectors(state)
        shrink = 1 / jnp.sqrt(dot(u, u))
        u = (u[0] * shrink, u[1] * shrink, u[2] * shrink)
        radial = dot(u, du)
        return _state(u, (du[0] - radial * u[0], du[1] - radial * u[1], du[2] - radial * u[2]))

    def displacement_squared(self, state: State) -> Array:
        return state[2] ** 2 + state[4] ** 2

    def lead_changes(self, samples: State) -> Array:
        x, y, _ = samples[::2]
        steps = arctan2(x[:-1] * y[1:] - y[:-1] * x[1:], x[:-1] * x[1:] + y[:-1] * y[1:], 1e-10)
        return jnp.stack(list(itertools.accumulate(steps, initial=jnp.zeros_like(steps[0]))))

    def variables_of(self, state: State, lead: Array) -> State:
        (x, y, z), (dx, dy, dz) = state[::2], state[1::2]
        planar_square = x**2 + y**2
        planar, square = jnp.sqrt(planar_square), planar_square + z**2
        return (
            lead + wrap(jnp.arctan2(y, x) - lead),
            (x * dy - y * dx) / planar_square,
            jnp.arctan2(z, planar),
            (dz * planar_square - z * (x * dx + y * dy)) / (square * planar),
        )

    def derived(self, phase: OrbitPhase, state: State, p: Values, mode: Mode, accuracy: float) -> Lazy:
        u, _ = cable = vectors(state)
        return {
            "tension": lambda: jnp.where(self.pulls(mode), phase.k(p) ** 3 * self.reduced_tension(phase, state, p), 0),
            "jacobi": lambda: jnp.asarray(jacobi_integral(self.model.load(phase, cable, p), cable)),
            SINE_OF_ROLL.name: lambda: jax.lax.rsqrt(dot(u, u)) * u[2],
        }
