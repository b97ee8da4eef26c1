"""The kernels of the main resonance, with what each takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ...physics.forces.friction import Friction
from ...physics.forces.gravity import GravityGradient, Oblateness
from ...physics.forces.lorentz import Lorentz
from ...physics.models.planar import Planar
from ...records import Numbers
from ...spec import Kernel, Result, Tuning
from ..gradients import Differentiated

if TYPE_CHECKING:
    from ...physics.values import Parameters

SYSTEM = ("e", "gamma", "A", "B", "n2")
# Without the periodic force, which is solved for. The rest stay even where they are zero, for the gradients' sake.
UNFORCED = Planar.with_forces([Friction(), Oblateness(), Lorentz(), GravityGradient()])
Settings = TypeVar("Settings")


class Level(NamedTuple):
    """How many harmonics a torus has."""

    of_orbit: int
    of_force: int


class Scheme(NamedTuple):
    """`method` is the option's value. The full method solves at each of the `levels` until two agree."""

    method: str
    levels: tuple[Level, ...] = ()


@dataclass(frozen=True)
class ResonanceKernel(Kernel[None, Settings, Differentiated[Result]]):
    scheme: Scheme
    gradients: tuple[str, ...]
    vectorize: bool
    batch_size: int

    @property
    def inputs(self) -> Sequence[str]:
        return (*SYSTEM, "E")

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.batch_size, compile_quickly=True)


class Cusp(NamedTuple):
    E_k: Numbers
    nu_k: Numbers
    a_k: Numbers
    error_estimate: Numbers
    tension_min: Numbers
    status: Numbers


class CuspSettings(NamedTuple):
    tolerance: Numbers
    adjoint_tolerance: Numbers


@dataclass(frozen=True)
class CuspKernel(ResonanceKernel[CuspSettings, Cusp]):
    @property
    def inputs(self) -> Sequence[str]:
        return SYSTEM

    @property
    def tuning(self) -> Tuning:
        does_most_work = self.scheme.method == "full" and self.batch_size > 2
        return Tuning(self.batch_size, compile_quickly=not does_most_work)

    def __call__(self, p: Parameters, batched: None, broadcast: CuspSettings) -> Differentiated[Cusp]:
        from ..pointwise import in_batch
        from .cusp import threshold

        return in_batch(lambda p: threshold(p, self.scheme, *broadcast), p, ["E_k"], self.gradients, self.vectorize)


class Folds(NamedTuple):
    nu_jump_up: Numbers
    nu_jump_down: Numbers
    a_jump_up: Numbers
    a_jump_down: Numbers
    error_estimate: Numbers
    tension_min: Numbers
    tension_jump_up: Numbers
    tension_jump_down: Numbers
    status: Numbers


class FoldSettings(NamedTuple):
    tolerance: Numbers
    sides: Numbers  # 1 is the fold of small amplitude, from which it jumps up. One side twice ignores the other


@dataclass(frozen=True)
class FoldKernel(ResonanceKernel[FoldSettings, Folds]):
    def __call__(self, p: Parameters, batched: None, broadcast: FoldSettings) -> Differentiated[Folds]:
        from ..pointwise import in_batch
        from .folds import jumps

        frequencies = ["nu_jump_up", "nu_jump_down"]
        return in_batch(lambda p: jumps(p, self.scheme, *broadcast), p, frequencies, self.gradients, self.vectorize)


class CurvePoint(NamedTuple):
    nu: Numbers
    amplitude: Numbers
    phase: Numbers
    nu_backbone: Numbers
    exponent: Numbers
    tension_min: Numbers
    error_estimate: Numbers
    status: Numbers


class CurveSettings(NamedTuple):
    tolerance: Numbers
    span: Numbers


@dataclass(frozen=True)
class CurveKernel(ResonanceKernel[CurveSettings, CurvePoint]):
    @property
    def inputs(self) -> Sequence[str]:
        return (*SYSTEM, "E", "branch")

    def __call__(self, p: Parameters, batched: None, broadcast: CurveSettings) -> Differentiated[CurvePoint]:
        from ..pointwise import in_batch
        from .response import response

        return in_batch(lambda p: response(p, self.scheme, *broadcast), p, [], (), self.vectorize)
