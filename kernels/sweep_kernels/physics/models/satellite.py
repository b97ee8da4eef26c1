"""What the models of a dumbbell on a Kepler orbit share: they feel a list of forces."""

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...declarations import InvalidProblem, Output, Parameter, Ranges
from ...deferred import jnp
from ...prose import series
from ...records import Numbers, Values
from ..forces.base import Cable, Force, Formulas, Load
from ..orbit import EXACT, OrbitPhase
from ..parameters import ECCENTRICITY, ORIENTATION
from ..user.equation import UserEquation
from ..user.force import UserForce
from .base import Coordinates, Model

LEAST_STIFFNESS = 0.04  # in the norm of a displacement, so that it stays a norm where the vertical is not stable
ORBIT_IN_WORDS = (
    "v is the true anomaly of a Kepler orbit of eccentricity e, a prime is a derivative by v, and k = 1 + e cos v"
)
V_SLACK = Output(
    "v_slack",
    "anomaly at which the tension first reaches 0; NaN if never",
    r"v_\mathrm{slack}",
    "rad",
    may_be_never=True,
)


@dataclass(frozen=True)
class Satellite(Model):
    periodic = True
    as_printed: ClassVar[bool] = False  # it is there to be compared with a paper, errors and all

    forces: tuple[Force, ...] = ()

    @classmethod
    def with_forces(cls, forces: Sequence[Force]) -> Self:
        model = cls(tuple(forces))
        names = {parameter.name for parameter in model.parameters()}
        return cls(tuple(force.restricted(names.__contains__) for force in forces))

    @abstractmethod
    def cable(self, q: Coordinates, rates: Coordinates, accuracy: float = EXACT) -> Cable: ...

    @abstractmethod
    def tension(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Numbers:
        """In m l μ/p³."""

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        unforced = phase._replace(forcing=None)  # so that a force cannot read it without saying that it is `forced`
        return Load.total(force.load(phase if force.forced else unforced, cable, p) for force in self.forces)

    @property
    def feels_only_forces(self) -> bool:
        """Whether its forces say all about it. They do not if a subclass has changed the `equation`."""
        return False

    @property
    def is_planar(self) -> bool:
        return len(self.coordinates) == 1

    def parameters(self, takes: Callable[[Force], bool] = lambda force: True) -> list[Parameter]:
        of_forces = [each for force in self.forces if takes(force) for each in force.parameters]
        every = [ECCENTRICITY, *of_forces, *self.own_parameters, *ORIENTATION, *self.starts]
        return [parameter for parameter in every if not (parameter.spatial and self.is_planar)]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(["e", *(name for force in self.forces for name in force.inputs), *super().inputs]))

    @property
    def users_force(self) -> UserForce | None:
        return next((force for force in self.forces if isinstance(force, UserForce)), None)

    def kernel_values(self, given: Values) -> dict[str, Numbers]:
        return super().kernel_values(given) | ({UserForce.strength.name: 1.0} if self.users_force else {})

    @property
    def record(self) -> object:
        force = self.users_force
        return {"name": self.name, **force.traced.function.record} if force else self.name

    def _formulas(self) -> list[Formulas]:
        """List how each force is printed. One that has no formulas appears as a term under its strength's name."""
        return [
            force.formulas or Formulas(f"{force.strength.meaning} ({term})", f"+ {term}", f"+ {term}")
            for force in self.forces
            for term in [f"F_{force.strength.name}"]
        ]

    def _forces_in_words(self) -> str:
        """Name the forces, and say what the further symbols in their terms mean."""
        printed = self._formulas()
        symbols = [each.symbols for each in printed] + [each.symbols_in_space for each in printed if not self.is_planar]
        meanings = "; ".join(filter(None, symbols))
        return f"The forces were {series(each.name for each in printed)}." + (meanings and f" Here {meanings}.")

    @property
    def large(self) -> bool:
        return self.users_force is not None and self.users_force.traced.large

    @property
    def hides_jumps(self) -> bool:
        """Whether a user's force jumps in the rate, as du / norm(du) does. A spatial motion can go round that jump."""
        return self.is_planar and self.users_force is not None and self.users_force.jumps_in_rate

    @property
    def users_equation(self) -> UserEquation | None:
        return self.users_force.traced if self.users_force else None

    def restricted(self, is_used: Callable[[str], bool]) -> Self:
        return dataclasses.replace(self, forces=tuple(force.restricted(is_used) for force in self.forces))

    def specialised(self, ranges: Ranges) -> Self:
        def is_nonzero(name: str) -> bool:
            return ranges.get(name, (0, 0)) != (0, 0)

        offered = [force for force in self.forces if force.strength.name in ranges]
        acting = [force for force in offered if force.always_compiled or is_nonzero(force.strength.name)]
        return dataclasses.replace(self, forces=tuple(acting)).restricted(is_nonzero)

    def notices(self, ranges: Ranges) -> list[str]:
        """What a user must be told about the model's limits in this sweep."""
        if self.is_planar or (n2 := rigid_bodys_n2(ranges)) is None:
            return []
        return [
            f"`n2` = {n2:g} describes a rigid body, which also yaws, and `{self.name}` has no yaw. Only a motion that "
            "stays in the orbit's plane is such a body's own, so do not rely on the roll; n2 = 3 is a dumbbell"
        ]

    @property
    def top(self) -> float:
        return math.pi / 2

    def eccentricity(self, p: Values) -> Numbers:
        return p["e"]

    def linear_friction(self, p: Values) -> Numbers:
        parts = [force.linear_friction(p) for force in self.forces]
        return sum(part for part in parts if part is not None)

    def has_other_friction(self, p: Values) -> Numbers:
        others = [p[force.strength.name] != 0 for force in self.forces if force.linear_friction(p) is None]
        return functools.reduce(np.logical_or, others, not self.feels_only_forces)

    def is_forced(self, p: Values) -> Numbers:
        """On the host: in which cells some force varies as sin νv."""
        forced = [p[force.strength.name] != 0 for force in self.forces if force.forced]
        return functools.reduce(np.logical_or, forced, np.zeros_like(p["e"], bool))

    def stiffness(self, p: Values) -> Numbers:
        """ω² of a small swing about the vertical, on a circular orbit."""
        return sum(force.stiffness(p) for force in self.forces)

    def stiffness_bound(self, p: Values) -> Numbers:
        return sum(force.stiffness_bound(p) for force in self.forces)

    def friction_bound(self, p: Values) -> Numbers:
        return sum(force.friction_bound(p) for force in self.forces)

    def natural_frequency(self, p: Values) -> Numbers:
        return jnp.sqrt(jnp.maximum(abs(self.stiffness(p)), LEAST_STIFFNESS))

    def fastest(self, p: Values) -> Numbers:
        of_forces = [np.where(p[force.strength.name] != 0, force.fastest(p), 0) for force in self.forces]
        return functools.reduce(np.maximum, of_forces, abs(p["nu"]))

    def is_steady_but_for_forcing(self, p: Values) -> Numbers:
        """On the host: in which cells only sin νv brings time into the equation."""
        steady = [force.is_steady(p) for force in self.forces if not force.forced]
        return functools.reduce(np.logical_and, steady, p["e"] == 0)

    def is_autonomous(self, p: Values) -> Numbers:
        in_plane = [self.feels_only_forces] + [p[parameter.name] == 0 for parameter in self.starts if parameter.spatial]
        return functools.reduce(
            np.logical_and, [*in_plane, *(force.is_steady(p) for force in self.forces)], p["e"] == 0
        )

    def keeps_plane(self, p: Values) -> Numbers:
        """On the host: in which cells no force pushes a planar motion out of its plane."""
        return functools.reduce(np.logical_and, [force.keeps_plane(p) for force in self.forces], True)

    def is_conservative(self, p: Values) -> Numbers:
        """On the host: in which cells the equation is Hamilton's."""
        each = [force.is_conservative(p) for force in self.forces]
        return functools.reduce(np.logical_and, each, self.feels_only_forces)

    def ungated(self) -> Self:
        return dataclasses.replace(self, forces=tuple(force.ungated() for force in self.forces))

    @property
    def gated_forces(self) -> tuple[Force, ...]:
        return tuple(force for force in self.forces if force.has_gate)

    def is_gated(self, p: Values) -> Numbers:
        return functools.reduce(np.logical_or, [force.is_gated(p) for force in self.forces], False)

    def gates(self, phase: OrbitPhase, p: Values) -> dict[str, Numbers]:
        """For each force that turns on and off, a smooth function that is negative while it is off."""
        gates = {force.strength.name: force.gate(phase, p) for force in self.forces}
        return {name: gate for name, gate in gates.items() if gate is not None}

    def arcs(self, p: Values) -> dict[str, tuple[Numbers, Numbers]]:
        """For each of those forces, the anomalies at which it turns on and then off."""
        return {force.strength.name: force.arc(p) for force in self.gated_forces}


def rigid_bodys_n2(ranges: Ranges) -> float | None:
    """A value of n2 in the sweep that is not a dumbbell's, if there is one."""
    return next((end for end in ranges.get("n2", ()) if end != 3), None)


def refuse_rigid_body(ranges: Ranges, message: str) -> None:
    """`message` has {n2} for a value that is not a dumbbell's."""
    if (n2 := rigid_bodys_n2(ranges)) is not None:
        raise InvalidProblem(message.format(n2=n2))
