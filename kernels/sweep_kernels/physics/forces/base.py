"""What a force says of itself."""

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

from ...declarations import Output, Parameter
from ...records import Numbers, Values
from ..orbit import PERIGEE, OrbitPhase, Vector


class Cable(Protocol):
    """Its direction u and that direction's rate u'. Each is computed only if a force asks for it."""

    @property
    def direction(self) -> Vector: ...

    @property
    def rate(self) -> Vector: ...


class CableVectors(NamedTuple):
    direction: Vector
    rate: Vector


class _NoCable:
    @property
    def direction(self) -> Vector:
        raise TypeError("this force is taken not to depend on the cable, yet its `load` reads the cable")

    rate = direction


NO_CABLE: Cable = _NoCable()


def _sum(terms: Iterable[Numbers | None]) -> Numbers | None:
    present = [term for term in terms if term is not None]
    return functools.reduce(operator.add, present) if present else None


class Load(NamedTuple):
    """The force G = vector + radial_gradient u_x x̂ − isotropic_gradient u + friction u' + torque ẑ × u.

    Any force can be given as `vector` alone. The other terms cost a model less to project, and None costs nothing.
    """

    vector: Vector | None = None
    radial_gradient: Numbers = None
    isotropic_gradient: Numbers = None
    friction: Numbers = None
    torque: Numbers = None

    @classmethod
    def total(cls, loads: Iterable["Load"]) -> "Load":
        vectors, *others = zip(*loads, strict=True)
        present = [vector for vector in vectors if vector is not None]
        x, y, z = (_sum(vector[axis] for vector in present) for axis in range(3))
        return cls((x, y, z) if present else None, *map(_sum, others))


class Formulas(NamedTuple):
    """A force as a paper prints it, in plain text. Each term opens with its sign, and k is 1 + e cos v."""

    name: str
    in_the_plane: str  # its term of k ψ″
    in_space: str  # its term of G
    symbols: str = ""  # what those in either term mean, if they are not parameters
    symbols_in_space: str = ""  # and those that only the second has


@dataclass(frozen=True)
class Force(ABC):
    """A subclass gives `strength` and `load`. The other defaults are cautious: changing one buys speed or reach."""

    strength: ClassVar[Parameter]  # where this is zero throughout a sweep, the force is compiled out
    formulas: ClassVar[Formulas | None] = None  # without them, a description of the model only names the force
    companions: ClassVar[tuple[Parameter, ...]] = ()
    spacecraft: ClassVar[tuple[Parameter, ...]] = ()  # keys of [spacecraft], from which `strength_of` derives it
    always_compiled: ClassVar[bool] = False  # it costs less than a second compilation would
    depends_on_rate: ClassVar[bool] = True
    reversible: ClassVar[bool] = False  # the planar equation keeps its symmetry v → −v, ψ → −ψ
    keeps_vertical: ClassVar[bool] = False  # on a circular orbit, ψ = 0 stays a solution
    same_at_both_ends: ClassVar[bool] = False  # the equation keeps its symmetry ψ → ψ + π
    mirrored_after_half_an_orbit: ClassVar[bool] = False  # at e = 0 it keeps the symmetry v → v + π, φ → −φ
    needs_taut_cable: ClassVar[bool] = False  # a model whose cable goes slack refuses it
    has_bounds: ClassVar[bool] = True  # `stiffness_bound` and `friction_bound` hold
    has_potential: ClassVar[bool] = False  # its `orbit_mean` is a constant vector, or a gradient's coefficient
    sharp: ClassVar[bool] = False  # it has a pulse or a jump along the orbit, which equal steps cannot follow
    steady: ClassVar[bool] = False  # on a circular orbit it is constant, and leaves a planar motion in its plane
    forced: ClassVar[bool] = False  # it reads sin νv from `phase.forcing`; else it must repeat in every orbit
    gate_flag: ClassVar[Output | None] = None  # under which `simulate` tells when it is on

    def __init_subclass__(cls) -> None:
        cls.sharp |= cls.gate is not Force.gate

    @abstractmethod
    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load: ...

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that a scenario may give."""
        return self.strength, *self.companions

    @property
    def inputs(self) -> tuple[str, ...]:
        """The parameters that `load` reads, besides e."""
        return tuple(parameter.name for parameter in self.parameters)

    def strength_of(self, spacecraft: Values, planar: bool) -> Numbers:
        """On the host, from the keys of [spacecraft] and [orbit] in SI units. They may be complex, for a derivative."""
        raise NotImplementedError(f"{type(self).__name__} has `spacecraft` keys, so it must give `strength_of`")

    def restricted(self, is_used: Callable[[str], bool]) -> Self:
        """A cheaper form, for where only some of its parameters are ever other than zero."""
        return self

    def stiffness(self, p: Values) -> Numbers:
        """What it adds to ω² of a small swing about the vertical, on a circular orbit. It only scales guesses."""
        return 0.0

    def stiffness_bound(self, p: Values) -> Numbers:
        """On the slope of its torque with the angle, anywhere. The error estimate of fixed steps rests on it."""
        return abs(p[self.strength.name])

    def friction_bound(self, p: Values) -> Numbers:
        """Likewise, on the slope with the rate."""
        return abs(p[self.strength.name]) if self.depends_on_rate else 0.0

    def linear_friction(self, p: Values) -> Numbers | None:
        """What it adds to γ, or None if its dependence on the rate is not that simple."""
        return None if self.depends_on_rate else 0.0

    def fastest(self, p: Values) -> Numbers:
        """The frequency of its quickest change along the orbit, if that is above the orbit's own."""
        return 0.0

    def is_steady(self, p: Values) -> Numbers:
        """On the host: in which cells it is `steady`."""
        return self.steady | (p[self.strength.name] == 0)

    def keeps_plane(self, p: Values) -> Numbers:
        """On the host: in which cells it is symmetric about the orbit's plane, and so leaves a planar motion there."""
        return self.is_steady(p)

    def is_conservative(self, p: Values) -> Numbers:
        """On the host: in which cells it has a potential at each anomaly."""
        return self.has_potential | (p[self.strength.name] == 0)

    def ungated(self) -> Self:
        """A cheaper form, for cells in which it is always on."""
        return self

    @property
    def has_gate(self) -> bool:
        return type(self).gate is not Force.gate

    def is_gated(self, p: Values) -> Numbers:
        """In which cells it turns on and off."""
        return self.has_gate and p[self.strength.name] != 0

    def gate(self, phase: OrbitPhase, p: Values) -> Numbers | None:
        """A smooth function that is negative exactly where it is off. `load` multiplies by `is_on`."""
        return None

    def is_on(self, phase: OrbitPhase) -> Numbers:
        """1 or 0, as the solver holds it for a step."""
        return (phase.gates or {}).get(self.strength.name, 1.0)

    def arc(self, p: Values) -> tuple[Numbers, Numbers]:
        """The anomalies at which it turns on, and then off, within one orbit's length. A pulse should lie at an end."""
        if self.has_gate:
            raise NotImplementedError(f"{type(self).__name__} has a `gate`, so it must give its `arc`")
        return 0.0, 2 * math.pi

    def orbit_mean(self, p: Values) -> Load:
        """Over a circular orbit."""
        if not self.steady:
            raise NotImplementedError(f"{type(self).__name__} is not `steady`, so it must give its `orbit_mean`")
        return self.load(PERIGEE, NO_CABLE, p)
