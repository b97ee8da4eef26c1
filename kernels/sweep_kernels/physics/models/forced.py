"""What follows for a model from the forces that it lists."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...records import HostValues, Real, Values
from ..forces.base import Force
from ..orbit import OrbitPhase


def all_of(conditions: Iterable[ArrayLike]) -> np.ndarray:
    """Mark the cells in which every condition holds."""
    return np.asarray(functools.reduce(np.logical_and, conditions, True))


def any_of(conditions: Iterable[ArrayLike]) -> np.ndarray:
    """Mark the cells in which some condition holds."""
    return np.asarray(functools.reduce(np.logical_or, conditions, False))


@dataclass(frozen=True)
class Forced:
    """The part of a model that sums over its forces. With no forces, each method gives the cautious answer."""

    forces: tuple[Force, ...] = dataclasses.field(default=(), kw_only=True)

    @property
    def feels_only_forces(self) -> bool:
        """Whether its forces say all about it. They do not if a subclass has changed the equation."""
        return False

    def linear_friction(self, p: Values) -> Real:
        """Return γ, as far as it is known."""
        parts = [force.linear_friction(p) for force in self.forces]
        return sum(part for part in parts if part is not None)

    def has_other_friction(self, p: HostValues) -> np.ndarray:
        """Mark the cells in which the equation may depend on the rates in some way besides γ."""
        others = [p[force.strength.name] != 0 for force in self.forces if force.linear_friction(p) is None]
        return any_of([not self.feels_only_forces, *others])

    def stiffness(self, p: Values) -> Real:
        """Return ω² of a small swing about the vertical, on a circular orbit."""
        return sum(force.stiffness(p) for force in self.forces)

    def fastest(self, p: HostValues) -> np.ndarray:
        """Return the frequency of the equation's quickest known change in time."""
        of_forces = [np.where(p[force.strength.name] != 0, force.fastest(p), 0) for force in self.forces]
        return functools.reduce(np.maximum, of_forces, abs(p["nu"]))

    def keeps_plane(self, p: HostValues) -> np.ndarray:
        """Mark the cells in which no force pushes a planar motion out of its plane."""
        return all_of(force.keeps_plane(p) for force in self.forces)

    def is_conservative(self, p: HostValues) -> np.ndarray:
        """Mark the cells in which the equation is known to be Hamilton's."""
        return all_of([self.feels_only_forces, *(force.is_conservative(p) for force in self.forces)])

    def is_gated(self, p: HostValues) -> np.ndarray:
        """Mark the cells in which some force turns on and off."""
        return any_of(force.is_gated(p) for force in self.forces)

    def ungated(self) -> Self:
        """Return a cheaper form of the model, for the cells in which every force is always on."""
        return dataclasses.replace(self, forces=tuple(force.ungated() for force in self.forces))

    def gates(self, phase: OrbitPhase, p: Values) -> dict[str, Real]:
        """Return, for each force that turns on and off, a smooth function that is negative while it is off."""
        gates = {force.strength.name: force.gate(phase, p) for force in self.forces}
        return {name: gate for name, gate in gates.items() if gate is not None}

    def arcs(self, p: Values) -> dict[str, tuple[Real, Real]]:
        """Return, for each force that turns on and off, the anomalies at which it turns on and then off."""
        return {force.strength.name: force.arc(p) for force in self.forces if force.has_gate}
