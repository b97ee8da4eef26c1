"""The protocol that a force follows, and the records in which it answers."""

from __future__ import annotations

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self, TypeAlias

from ...declarations import Output, Parameter
from ...numerics.polynomials import magnitude
from ...records import NumericArray, Real, Values
from ..orbit import PERIGEE, OrbitPhase, Vector

Marks: TypeAlias = "bool | NumericArray"  # a truth in each cell, or one for them all


class Cable(Protocol):
    """The cable's direction u and that direction's rate u'. Each is computed only if a force asks for it."""

    @property
    def direction(self) -> Vector: ...

    @property
    def rate(self) -> Vector: ...


class CableVectors(NamedTuple):
    """A cable whose direction and rate are already computed."""

    direction: Vector
    rate: Vector


class _NoCable:
    @property
    def direction(self) -> Vector:
        raise TypeError("this force is taken not to depend on the cable, yet its `load` reads the cable")

    rate = direction


NO_CABLE: Cable = _NoCable()


def _sum(terms: Iterable[Real | None]) -> Real:
    present = [term for term in terms if not (term is None or (isinstance(term, float) and term == 0))]
    return functools.reduce(operator.add, present) if present else 0.0


def _added(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


class Load(NamedTuple):
    """The force G = vector + radial_gradient u_x x̂ − isotropic_gradient u + friction u' + torque ẑ × u.

    Any force can be given as `vector` alone. The other terms cost a model less to project, and nothing if left out.
    """

    vector: Vector | None = None
    radial_gradient: Real = 0.0
    isotropic_gradient: Real = 0.0
    friction: Real = 0.0
    torque: Real | None = None

    @classmethod
    def total(cls, loads: Iterable[Load]) -> Load:
        """Add up the loads of several forces."""
        vectors, radial, isotropic, friction, torques = zip(*loads, strict=True)
        present = [vector for vector in vectors if vector is not None]
        torque = None if all(each is None for each in torques) else _sum(torques)
        return cls(
            functools.reduce(_added, present) if present else None,
            _sum(radial),
            _sum(isotropic),
            _sum(friction),
            torque,
        )


class Formulas(NamedTuple):
    """A force as a paper prints it, in plain text. Each term opens with its sign, and k is 1 + e cos v."""

    name: str
    in_the_plane: str  # its term of k ψ″
    in_space: str  # its term of G
    symbols: str = ""  # what those in either term mean, if they are not parameters
    symbols_in_space: str = ""  # and those that only the second has


@dataclass(frozen=True)
class Force(ABC):
    """One term of the force G on the cable's end, with what the solvers may assume about it.

    A subclass is a frozen dataclass that gives `strength` and `load`. Every other default is cautious, so changing one
    buys speed, or lets a further analysis take the force. Its fields are compiled into kernels.

    In every method, `p` maps a parameter's name to its value in each cell, or to one value for them all. It holds `e`
    and the force's `inputs`. `phase` gives the place on the orbit. A result has a value in each cell, or one for them
    all. `load`, `gate`, `is_on`, `arc` and `orbit_mean` run in kernels, so they must use JAX. The bounds, `stiffness`,
    `linear_friction` and `is_gated` must work on NumPy and JAX arrays alike. The rest run on the host.

    Attributes:
        strength: The parameter that scales it. Where that is zero throughout a sweep, the force is compiled out.
        formulas: How a paper prints it. Without them, a description of the model only names the force.
        companions: Its other parameters.
        spacecraft: The keys of [spacecraft] from which `strength_of` derives its strength.
        always_compiled: Whether it stays in a kernel at zero strength, since it costs less than a second compilation.
        depends_on_rate: Whether `load` reads the cable's rate, or has friction.
        reversible: Whether the planar equation keeps its symmetry v → −v, ψ → −ψ.
        keeps_vertical: Whether ψ = 0 stays a solution on a circular orbit.
        same_at_both_ends: Whether the equation keeps its symmetry ψ → ψ + π.
        mirrored_after_half_an_orbit: Whether at e = 0 the equation keeps its symmetry v → v + π, φ → −φ.
        needs_taut_cable: Whether a model whose cable goes slack must refuse it.
        has_bounds: Whether `stiffness_bound` and `friction_bound` hold.
        has_potential: Whether its `orbit_mean` is a constant vector or a gradient, so that `equilibrium` takes it.
        sharp: Whether it has a pulse or a jump along the orbit, which equal steps cannot follow. A `gate` sets this.
        steady: Whether on a circular orbit it is constant, and leaves a planar motion in its plane.
        forced: Whether it reads sin νv from `phase.forcing`. Any other force must repeat in every orbit.
        gate_flag: The output under which `simulate` tells when it is on.
    """

    strength: ClassVar[Parameter]
    formulas: ClassVar[Formulas | None] = None
    companions: ClassVar[tuple[Parameter, ...]] = ()
    spacecraft: ClassVar[tuple[Parameter, ...]] = ()
    always_compiled: ClassVar[bool] = False
    depends_on_rate: ClassVar[bool] = True
    reversible: ClassVar[bool] = False
    keeps_vertical: ClassVar[bool] = False
    same_at_both_ends: ClassVar[bool] = False
    mirrored_after_half_an_orbit: ClassVar[bool] = False
    needs_taut_cable: ClassVar[bool] = False
    has_bounds: ClassVar[bool] = True
    has_potential: ClassVar[bool] = False
    sharp: ClassVar[bool] = False
    steady: ClassVar[bool] = False
    forced: ClassVar[bool] = False
    gate_flag: ClassVar[Output | None] = None

    def __init_subclass__(cls) -> None:
        cls.sharp |= cls.gate is not Force.gate

    @abstractmethod
    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        """Compute the force at one instant.

        Args:
            phase: The true anomaly with its sine and cosine, and the state of any gates.
            cable: The cable's direction and its rate. A `sharp` force, or one with a potential, must not read it.
            p: The parameters by name.

        Returns:
            Its part of G, in the frame that has x outward, y forward and z along the orbit's normal.
        """

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that a scenario may give for this force."""
        return self.strength, *self.companions

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the parameters that `load` reads, besides e."""
        return tuple(parameter.name for parameter in self.parameters)

    def strength_of(self, spacecraft: Values, planar: bool) -> Real:
        """Derive the strength of a real spacecraft's force. A force with `spacecraft` keys must give this.

        `spacecraft` has the keys of [spacecraft] and [orbit] in SI units. They may be complex, for a derivative.
        `planar` says whether the model keeps to the orbit's plane, and so feels only the part of the force in it.
        """
        raise NotImplementedError(f"{type(self).__name__} has `spacecraft` keys, so it must give `strength_of`")

    def restricted(self, is_used: Callable[[str], bool]) -> Self:
        """Return a cheaper form of the force for one sweep.

        `is_used` says, for a parameter's name, whether it is anything but zero in that sweep.
        """
        return self

    def stiffness(self, p: Values) -> Real:
        """Return what it adds to ω² of a small swing about the vertical at e = 0. This only scales guesses."""
        return 0.0

    def stiffness_bound(self, p: Values) -> Real:
        """Bound the slope of its torque with the angle, anywhere. The error estimate of fixed steps rests on this."""
        return magnitude(p[self.strength.name])

    def friction_bound(self, p: Values) -> Real:
        """Bound the slope of its torque with the rate, anywhere. The error estimate of fixed steps rests on this."""
        return magnitude(p[self.strength.name]) if self.depends_on_rate else 0.0

    def linear_friction(self, p: Values) -> Real | None:
        """Return what it adds to γ, or None if its dependence on the rate is not that simple."""
        return None if self.depends_on_rate else 0.0

    def fastest(self, p: Values) -> Real:
        """Return the frequency of its quickest change along the orbit, if that is above the orbit's own, and else 0."""
        return 0.0

    def is_steady(self, p: Values) -> Marks:
        """Mark the cells in which it is `steady`."""
        return self.steady | (p[self.strength.name] == 0)

    def keeps_plane(self, p: Values) -> Marks:
        """Mark the cells in which it is symmetric about the orbit's plane, and so leaves a planar motion there."""
        return self.is_steady(p)

    def is_conservative(self, p: Values) -> Marks:
        """Mark the cells in which it has a potential at each anomaly."""
        return self.has_potential | (p[self.strength.name] == 0)

    def ungated(self) -> Self:
        """Return a cheaper form of the force, for cells in which it is always on."""
        return self

    @property
    def has_gate(self) -> bool:
        """Whether it may turn on and off along the orbit."""
        return type(self).gate is not Force.gate

    def is_gated(self, p: Values) -> Marks:
        """Mark the cells in which it turns on and off."""
        return self.has_gate and p[self.strength.name] != 0

    def gate(self, phase: OrbitPhase, p: Values) -> Real | None:
        """Evaluate a smooth function that is negative exactly where the force is off. None means always on.

        Steps end on that function's zeros. A force with a gate must multiply its `load` by `is_on`, and give its `arc`.
        """
        return None

    def is_on(self, phase: OrbitPhase) -> Real:
        """Return 1 where the force is on and 0 where it is off, as the solver holds it for a whole step."""
        return (phase.gates or {}).get(self.strength.name, 1.0)

    def arc(self, p: Values) -> tuple[Real, Real]:
        """Return the anomalies at which it turns on, and then off, within one orbit's length.

        Its harmonics are found by quadrature over this arc, so a pulse should lie at an end.
        """
        if self.has_gate:
            raise NotImplementedError(f"{type(self).__name__} has a `gate`, so it must give its `arc`")
        return 0.0, 2 * math.pi

    def orbit_mean(self, p: Values) -> Load:
        """Average its load over a circular orbit. A force with a potential must give this, unless it is `steady`."""
        if not self.steady:
            raise NotImplementedError(f"{type(self).__name__} is not `steady`, so it must give its `orbit_mean`")
        return self.load(PERIGEE, NO_CABLE, p)
