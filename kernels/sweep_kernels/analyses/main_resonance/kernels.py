"""The kernels of the main resonance, with what each takes and gives. Each serves tori of every size."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ...kernel import Batched, Broadcast, KernelClass, Result, Tuning
from ...numerics.torus import Torus
from ...physics.models.planar import Planar
from ...records import Numbers

if TYPE_CHECKING:
    from ...physics.values import Parameters


class Condition(enum.Enum):
    """What singles out a point (a, ν)."""

    cusp = enum.auto()
    fold = enum.auto()  # at a given angle φ
    curve = enum.auto()  # at a given detuning

    @property
    def orders(self) -> int:
        """Of the series: itself, and its derivatives in a."""
        return 3 if self is Condition.cusp else 2


class Resolution(NamedTuple):
    """What all cells share on one torus."""

    torus: Torus
    highest: Numbers  # harmonic of the force that is kept. Averaging keeps the first alone
    nodes: Numbers  # of Gauss's rule on [0, 1], for the harmonics of a force that is not smooth
    node_weights: Numbers
    slots: Numbers  # as long as Anderson's memory
    max_iterations: Numbers


class Iterate(NamedTuple):
    series: Numbers  # of z = kη and of a ∂z/∂a, and perhaps a² ∂²z/∂a², without the pinned harmonic
    a: Numbers
    nu: Numbers
    cotangent: Numbers  # cot φ, at a fold or the cusp
    force: Numbers


class CurvePlace(NamedTuple):
    detuning: Numbers  # Re R over Im R
    is_backbone: Numbers  # the amplitude is kept, and the free frequency is wanted


class Start(NamedTuple):
    state: Iterate
    precision: Numbers  # relative
    place: CurvePlace | None = None


class Solved(NamedTuple):
    state: Iterate
    correction: Numbers  # the last one, relative


@dataclass(frozen=True)
class TorusKernel(KernelClass[Batched, Broadcast, Result]):
    model: Planar  # without the periodic force, which is solved for
    published: bool

    symbolic_axes: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "series": ("rows", "columns"),
        "m": ("rows",),
        "j": ("columns",),
        "across": ("rows", "rows"),
        "along": ("columns", "columns"),
        "theta1": ("columns",),
        "nodes": ("nodes",),
        "node_weights": ("nodes",),
        "slots": ("slots",),
        "fine_across": ("rows", "phases"),
        "fine_along": ("columns", "anomalies"),
        "anomalies": ("anomalies",),
        "phases": ("phases",),
        "by": ("parameters",),
    }

    @property
    def inputs(self) -> Sequence[str]:
        return self.model.inputs

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=16, vectors=1, compile_quickly=True, max_width=4)


@dataclass(frozen=True)
class SolveKernel(TorusKernel[Start, Resolution, Solved]):
    condition: Condition

    @property
    def inputs(self) -> Sequence[str]:
        return (*self.model.inputs, "E") if self.condition is Condition.curve else self.model.inputs

    def __call__(self, p: Parameters, batched: Start, broadcast: Resolution) -> Solved:
        from ...numerics.trees import for_each_cell
        from .iteration import solve

        return for_each_cell(lambda cell: solve(self, *cell, broadcast), (p, batched))


class Adjoint(NamedTuple):
    """The sensitivity of one result to each part of an `Iterate`."""

    series: Numbers
    scalars: Numbers


class AdjointStart(NamedTuple):
    state: Iterate
    adjoint: Adjoint  # a guess
    precision: Numbers
    gain: Numbers = None  # of a fold: d log cot φ / d log E


class AdjointSettings(NamedTuple):
    resolution: Resolution
    of: Numbers  # 1 for the result to be differentiated and 0 for the others, among log E, log ν and log amplitude
    by: Numbers  # the parameters' places among the kernel's inputs


class Gradient(NamedTuple):
    """Of a result's logarithm."""

    adjoint: Adjoint
    slopes: Numbers
    errors: Numbers  # from the adjoint's iteration alone


@dataclass(frozen=True)
class GradientKernel(TorusKernel[AdjointStart, AdjointSettings, Gradient]):
    condition: Condition

    @property
    def inputs(self) -> Sequence[str]:
        return (*self.model.inputs, "E") if self.condition is Condition.fold else self.model.inputs

    def __call__(self, p: Parameters, batched: AdjointStart, broadcast: AdjointSettings) -> Gradient:
        from ...numerics.trees import for_each_cell
        from .adjoint import gradient

        return for_each_cell(lambda cell: gradient(self, *cell, broadcast), (p, batched))


class Survey(NamedTuple):
    """A grid finer than the torus's own."""

    resolution: Resolution
    phases: Numbers  # of the force
    anomalies: Numbers
    fine_across: Numbers
    fine_along: Numbers


class Motion(NamedTuple):
    amplitude: Numbers  # of η at ν
    lead: Numbers  # of that harmonic over z's
    swing: Numbers  # the largest |ψ|
    tension_min: Numbers


@dataclass(frozen=True)
class MotionKernel(TorusKernel[Iterate, Survey, Motion]):
    """It takes the series of z alone."""

    def __call__(self, p: Parameters, batched: Iterate, broadcast: Survey) -> Motion:
        from ...numerics.trees import for_each_cell
        from .motion import measure

        return for_each_cell(lambda cell: measure(self, *cell, broadcast), (p, batched))


class Stability(NamedTuple):
    """Of the damped motion."""

    exponent: Numbers  # the larger
    exponent_sum: Numbers
    lag: Numbers  # of z behind the force


@dataclass(frozen=True)
class StabilityKernel(TorusKernel[Iterate, Survey, Stability]):
    averaged: bool

    def __call__(self, p: Parameters, batched: Iterate, broadcast: Survey) -> Stability:
        from ...numerics.trees import for_each_cell
        from .lyapunov import stability

        return for_each_cell(lambda cell: stability(self, *cell, broadcast), (p, batched))


class RollSettings(NamedTuple):
    survey: Survey
    steps: Numbers  # an orbit, at the least
    orbits: Numbers  # that are averaged


class Roll(NamedTuple):
    """Of a small roll about the damped motion."""

    exponent: Numbers  # the larger
    exponent_sum: Numbers
    error: Numbers


@dataclass(frozen=True)
class RollKernel(TorusKernel[Iterate, RollSettings, Roll]):
    """It takes the series of z alone."""

    def __call__(self, p: Parameters, batched: Iterate, broadcast: RollSettings) -> Roll:
        from ...numerics.trees import for_each_cell
        from .lyapunov import roll

        return for_each_cell(lambda cell: roll(self, *cell, broadcast), (p, batched))
