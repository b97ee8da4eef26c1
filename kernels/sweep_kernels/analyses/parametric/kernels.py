"""The kernels of `parametric`, with what each takes and gives."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ...kernel import KernelClass, Tuning
from ...physics.forces.friction import Friction
from ...physics.forces.gravity import GravityGradient, Oblateness
from ...physics.forces.lorentz import Lorentz
from ...physics.models.planar import Planar
from ...records import Numbers

if TYPE_CHECKING:
    from ...physics.values import Parameters

MODEL = Planar.with_forces([Friction(), Oblateness(), Lorentz(), GravityGradient()])
VANISHING = 1e-10  # the s of an edge
VARIED = ("theta", "gamma", "A", "B")  # what a solution's slopes are with, where θ and γ are the first two held


class Scalar(enum.IntEnum):
    """The first unknowns, by their places. The coefficients of b follow, then those of w past its first harmonic."""

    theta = 0
    n2 = 1
    gamma = 2
    e = 3
    amplitude_squared = 4


class Basis(NamedTuple):
    """Tables from the unknowns to a function and its two derivatives at the points, and back to the equations."""

    v: Numbers
    scalars: Numbers
    even: Numbers  # b, of period 2π
    odd: Numbers  # w, which changes sign over an orbit
    first: Numbers  # the cosine and the sine of v/2
    even_tests: Numbers
    odd_tests: Numbers


class Constraint(NamedTuple):
    basis: Basis
    held: Numbers  # a row for each of the three scalars that are held, with a 1 in its place


class Guess(NamedTuple):
    z: Numbers
    values: Numbers  # of the held scalars


class Corrected(NamedTuple):
    z: Numbers
    last_step: Numbers
    slopes: Numbers  # of each scalar, with each of `VARIED`


@dataclass(frozen=True)
class GalerkinKernel(KernelClass[Guess, Constraint, Corrected]):
    """Newton's method, for any number of harmonics."""

    symbolic_axes: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "z": ("unknowns",),
        "v": ("points",),
        "scalars": ("unknowns",),
        "first": ("points",),
        **dict.fromkeys(("even", "odd", "even_tests", "odd_tests"), ("points", "unknowns")),
    }

    @property
    def inputs(self) -> Sequence[str]:
        return ("A", "B")

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=8, vectors=1, compile_quickly=True)

    def __call__(self, p: Parameters, batched: Guess, broadcast: Constraint) -> Corrected:
        from ...numerics.trees import for_each_cell
        from .galerkin import correct

        return for_each_cell(lambda cell: correct(*cell, broadcast), (p, batched))


class Start(NamedTuple):
    psi: Numbers
    rate: Numbers


@dataclass(frozen=True)
class TraceKernel(KernelClass[Start, None, Numbers]):
    """Gives the trace of the damped motion's monodromy matrix, over two orbits."""

    @property
    def inputs(self) -> Sequence[str]:
        return MODEL.inputs

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=64, vectors=1, compile_quickly=True)

    def __call__(self, p: Parameters, batched: Start, broadcast: None) -> Numbers:
        from .monodromy import trace

        return trace(p, batched)
