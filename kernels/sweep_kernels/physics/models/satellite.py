"""What the models of a dumbbell on a Kepler orbit share: they feel a list of forces."""

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...declarations import VERDICTS, YES_NO, InvalidProblem, Output, Parameter, Ranges, Variable, event_time
from ...deferred import Array, jnp
from ...prose import series
from ...records import HostValues, Real, State, Values
from ..forces.base import Cable, Force, Formulas, Load
from ..observables import Lazy, Observable, Quantity, Swing
from ..orbit import EXACT, OrbitPhase
from ..parameters import ECCENTRICITY, ORIENTATION
from ..scales import Repetition, orbits_to_repeat
from ..user.force import UserForce
from ..user.survey import UsersTrace
from . import calibration
from .base import Given, SecondOrderModel
from .forced import all_of, any_of
from .jacobi import jacobi_integral
from .second_order import Coordinates, StepBounds

BEAT_ORDERS = 6  # of the near resonances that are waited out. Empirical: higher ones modulate the motion too weakly
MAX_ECCENTRICITY = 0.7  # of fixed steps. Beyond it, steps that shorten near apogee win
MAX_ROLL = 1.2  # of fixed steps: pitch and roll are singular at 90°
MAX_STABLE_STEPS = 256  # an orbit. The adaptive integrator bears fifty times the friction, and is then the faster
LEAST_STIFFNESS = 0.04  # in the norm of a displacement, so that it stays a norm where the vertical is not stable
ORBIT_IN_WORDS = (
    "v is the true anomaly of a Kepler orbit of eccentricity e, a prime is a derivative by v, and k = 1 + e cos v"
)
V_SLACK = event_time("slack", "anomaly at which the tension first reaches 0; NaN if never", "first loss of tension")
least_tension = functools.partial(
    Output, "tension_min", symbol=r"T_\mathrm{min}", measures="tension", label="least tension"
)
"""Declare `tension_min`, given its meaning."""
TENSION = Quantity("tension", coarse=True, limits=lambda p: (0, math.inf))
SINE_OF_ROLL = Quantity("sine_of_roll", to_variable=lambda sine: jnp.arcsin(jnp.minimum(sine, 1)))
OBSERVABLES = [
    Observable(least_tension("least tension of the whole run, in m l mu/p^3"), TENSION, lambda run: run.least),
    Observable(Output("slack", "whether a cable would go slack", flags=YES_NO), TENSION, lambda run: run.least < 0),
    Observable(V_SLACK, TENSION, lambda run: run.first_passage()),
]


class _Unforced(OrbitPhase):
    """The phase as a force sees it if it is not `forced`. An analysis would take its period to be the orbit's."""

    @property
    def forcing(self) -> Real:  # type: ignore[override]
        raise TypeError("a force that reads `phase.forcing` must declare that it is `forced`")


@dataclass(frozen=True)
class Satellite(SecondOrderModel):
    """A dumbbell on a Kepler orbit, with the true anomaly as its time. It is its own `ErrorModel`."""

    declares_friction = True
    has_vertical = True
    own_samples: ClassVar[tuple[Output, ...]] = (
        Output("tension", "tension, in m l mu/p^3", "T", measures="tension"),
        Output("jacobi", "Jacobi integral; constant only if e, gamma, E, S, J and the inclination are 0", "J"),
    )

    @classmethod
    def with_forces(cls, forces: Sequence[Force]) -> Self:
        model = cls(forces=tuple(forces))
        names = {parameter.name for parameter in model.parameters()}
        return cls(forces=tuple(force.restricted(names.__contains__) for force in forces))

    @abstractmethod
    def cable(self, q: Sequence[Real], rates: Sequence[Real], accuracy: float = EXACT) -> Cable:
        """Return the cable's direction and that direction's rate."""

    @abstractmethod
    def tension(
        self, phase: OrbitPhase, q: Coordinates, rates: Coordinates, p: Values, accuracy: float = EXACT
    ) -> Real:
        """Return the tension, in m l μ/p³."""

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        """Add up the forces on the cable."""
        unforced = _Unforced(*phase)
        return Load.total(force.load(phase if force.forced else unforced, cable, p) for force in self.forces)

    @property
    def swing(self) -> Swing:
        return Swing(2, "eta = 2 psi", "2ψ amplitude")  # as in the papers

    def derived(self, phase: OrbitPhase, y: State, p: Values, accuracy: float = EXACT) -> Lazy:
        def cable() -> Cable:
            return self.cable(y[::2], y[1::2], accuracy)

        return {
            "tension": lambda: jnp.asarray(self.tension(phase, y[::2], y[1::2], p, accuracy)),
            "jacobi": lambda: jnp.asarray(jacobi_integral(self.load(phase, cable(), p), cable())),
            SINE_OF_ROLL.name: lambda: jnp.asarray(cable().direction[2]),
        }

    def quantity_of(self, variable: Variable) -> Quantity:
        return SINE_OF_ROLL if variable.spatial else super().quantity_of(variable)  # the steps have that sine already

    @property
    def observables(self) -> Sequence[Observable]:
        return [each for each in OBSERVABLES if each.output not in self.own_outputs]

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

    def kernel_values(self, given: Mapping[str, Given]) -> dict[str, Given | float]:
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
    def hides_jumps(self) -> bool:
        # A user's force may jump in the rate, as du / norm(du) does. A spatial motion can go round that jump.
        return self.is_planar and self.users_force is not None and self.users_force.jumps_in_rate

    @property
    def users_trace(self) -> UsersTrace | None:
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
        if self.is_planar or (n2 := rigid_bodys_n2(ranges)) is None:
            return []
        return [
            f"`n2` = {n2:g} describes a rigid body, which also yaws, and `{self.name}` has no yaw. Only a motion that "
            "stays in the orbit's plane is such a body's own, so do not rely on the roll; n2 = 3 is a dumbbell"
        ]

    @property
    def top(self) -> float:
        return math.pi / 2

    def eccentricity(self, p: Values) -> Real:
        return p["e"]

    def stiffness_bound(self, p: Values) -> Real:
        return self._torque_slope(p) + (0 if self.is_planar else 1)  # the orbit's own rotation stiffens the roll

    def _torque_slope(self, p: Values) -> Real:
        return sum(force.stiffness_bound(p) for force in self.forces)

    def _friction_slope(self, p: Values) -> Real:
        return sum(force.friction_bound(p) for force in self.forces)

    def natural_frequency(self, p: Values) -> Real:
        return jnp.sqrt(jnp.maximum(jnp.abs(self.stiffness(p)), LEAST_STIFFNESS))

    def is_autonomous(self, p: HostValues) -> np.ndarray:
        return all_of([self.feels_only_forces, p["e"] == 0, *(force.is_steady(p) for force in self.forces)])

    def is_plane_flow(self, p: HostValues) -> np.ndarray:
        return all_of([self.is_autonomous(p), *(p[start.name] == 0 for start in self.starts if start.spatial)])

    def repetition(self, p: HostValues, max_denominator: int) -> Repetition:
        nu = np.abs(p["nu"])
        never, beat, orbits = np.zeros(nu.shape, bool), np.zeros(nu.shape), np.ones(nu.shape)
        ends_alike = all_of(force.same_at_both_ends | (p[force.strength.name] == 0) for force in self.forces)
        # A paper's printed form departs from its forces only in the magnetic term, with which the ends differ.
        known = self.feels_only_forces | (self.as_printed & ends_alike)
        circular = known & (p["e"] == 0) & all_of(force.is_steady(p) for force in self.forces if not force.forced)
        forced = any_of(p[force.strength.name] != 0 for force in self.forces if force.forced) & (nu != 0)
        orbits[forced] = orbits_to_repeat(nu[forced], max_denominator)
        two_frequencies, autonomous = ~circular & np.isnan(orbits), circular & ~forced
        harmonics = np.outer(np.arange(1, BEAT_ORDERS + 1), nu[two_frequencies])
        beat[two_frequencies] = 1 / np.abs(harmonics - np.round(harmonics)).min(axis=0)
        period = 2 * np.pi * np.where(forced & (circular | two_frequencies), 1 / nu, orbits)
        wrap = np.where(never | (known & ends_alike), np.pi, 2 * np.pi)
        return Repetition(period, two_frequencies, never, autonomous, autonomous, beat, wrap)

    @property
    def error_model(self) -> Self:
        return self

    def guess_steps(self, p: HostValues, tolerance: float) -> np.ndarray:
        return calibration.STEP_GUESS.steps(p, self.stiffness(p), self.fastest(p), tolerance)

    def fewest_steps(self, p: HostValues) -> np.ndarray:
        # Stability rests on an orbit's means. Growth in a part of one shows as error.
        mean, roll_stiffness = 1 / np.sqrt(1 - p["e"] ** 2), 0 if self.is_planar else 1
        stable = calibration.stable_steps(mean * self._torque_slope(p) + roll_stiffness, mean * self._friction_slope(p))
        unsuited = [self.is_gated(p), p["e"] > MAX_ECCENTRICITY, stable > MAX_STABLE_STEPS]
        unsuited += [not all(force.has_bounds for force in self.forces), np.abs(p.get("phi0", 0)) > MAX_ROLL]
        return np.where(any_of(unsuited), np.inf, stable)

    def step_bounds(self, p: Values, lead_range: Array, outputs: Mapping[str, Array]) -> StepBounds:
        e, roll = p["e"], outputs.get("phi_max", 0)
        friction = (2 * e + self._friction_slope(p)) / (1 - e) + 2 * roll
        accumulation = calibration.ACCUMULATION.factor(lead_range)
        return StepBounds(self._torque_slope(p) / (1 - e), friction, accumulation, roll < MAX_ROLL)


def roll_verdict(question: str) -> Output:
    """Declare `roll_stable`, which answers this question about a planar motion."""
    meaning = f"stability in roll; {question}. Only where n2 = 3"
    return Output("roll_stable", meaning, flags=VERDICTS, absent="no verdict on roll, as where n² is not 3")


def spans_a_dumbbell(ranges: Ranges) -> bool:
    """Say whether the sweep may hold a dumbbell's n2."""
    least, greatest = ranges.get("n2", (3, 3))
    return least <= 3 <= greatest


def rigid_bodys_n2(ranges: Ranges) -> float | None:
    """Return a value of n2 in the sweep that is not a dumbbell's, if there is one."""
    return next((end for end in ranges.get("n2", ()) if end != 3), None)


def refuse_rigid_body(ranges: Ranges, message: str) -> None:
    """Raise `InvalidProblem` if the sweep has an n2 that is not a dumbbell's. `message` has {n2} for that value."""
    if (n2 := rigid_bodys_n2(ranges)) is not None:
        raise InvalidProblem(message.format(n2=n2))
