"""The kernels of `stability`, with what each takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...kernel import KernelClass, Tuning
from ...motion.observables import Observable
from ...physics.models.base import Model
from ...physics.user.equation import UserEquation
from ...records import Numbers

if TYPE_CHECKING:
    from ...physics.values import Parameters

MAX_ROLL = 1.2  # of fixed steps: pitch and roll are singular at 90°
HOPELESS = 1e9  # times the tolerance: stands for any failure, and makes the step eight times finer


def trajectory_inputs(model: Model, observables: Sequence[Observable] = ()) -> tuple[str, ...]:
    observed = (name for observable in observables for name in observable.quantity.inputs)
    return (*model.inputs, "nu", *(parameter.name for parameter in model.starts), *observed)


class Summary(NamedTuple):
    """What either integrator found."""

    outputs: dict[str, Numbers]  # by the names in the store
    status: Numbers
    excess: Numbers = None  # of fixed steps: the error over the tolerance, which says what step is needed


class Traits(NamedTuple):
    """What the host knows of each cell's equation, for its regime."""

    autonomous: Numbers
    other_friction: Numbers


class Criteria(NamedTuple):
    """By which a kernel judges its results."""

    orbits: Numbers
    window: Numbers  # in orbits
    tolerance: Numbers
    tangent_tolerance: Numbers
    max_rate: Numbers


class StepPlan(NamedTuple):
    v0: Numbers
    h: Numbers
    blocks: Numbers  # before the window, and in each of its halves
    criteria: Criteria


@dataclass(frozen=True)
class FixedStepKernel(KernelClass[Traits, StepPlan, Summary]):
    model: Model
    observables: tuple[Observable, ...]
    lyapunov: bool
    precision: str
    sine_accuracy: float
    unroll: bool  # the stages of the first steps

    @property
    def inputs(self) -> Sequence[str]:
        return trajectory_inputs(self.model, self.observables)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=256, vectors=4 if self.precision == "float32" else 2)

    def __call__(self, p: Parameters, batched: Traits, broadcast: StepPlan) -> Summary:
        from ...motion.fixed_step import integrate

        return integrate(self, p, batched, broadcast)


class StepLimits(NamedTuple):
    longest_step: Numbers
    traits: Traits | None = None  # for a summary


class AdaptiveSettings(NamedTuple):
    v0: Numbers
    stops: Numbers  # anomalies, each of which ends a step
    window_start: Numbers
    end: Numbers
    tolerance: Numbers
    tangent_tolerance: Numbers
    max_rate: Numbers
    max_attempts: Numbers  # an orbit
    criteria: Criteria | None = None  # for a summary


@dataclass(frozen=True)
class AdaptiveKernel(KernelClass[StepLimits, AdaptiveSettings, Summary]):
    """Its stops are where the window opens, its middle, and the end."""

    model: Model
    observables: tuple[Observable, ...]
    lyapunov: bool
    precision: str
    unroll: bool

    @property
    def inputs(self) -> Sequence[str]:
        return trajectory_inputs(self.model, self.observables)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=128, vectors=1)

    def __call__(self, p: Parameters, batched: StepLimits, broadcast: AdaptiveSettings) -> Summary:
        from ...motion.adaptive import integrate

        return integrate(self, p, batched, broadcast)


class Trajectory(NamedTuple):
    samples: dict[str, Numbers]  # at each stop, by the names that `simulate` gives them
    reached: Numbers
    error: Numbers
    status: Numbers


@dataclass(frozen=True)
class TrajectoryKernel(KernelClass[StepLimits, AdaptiveSettings, Trajectory]):
    model: Model
    precision: str
    unroll: bool

    @property
    def inputs(self) -> Sequence[str]:
        return trajectory_inputs(self.model)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=1, vectors=0, compile_quickly=True)

    def __call__(self, p: Parameters, batched: StepLimits, broadcast: AdaptiveSettings) -> Trajectory:
        from ...motion.adaptive import sample

        return sample(self, p, batched, broadcast)


class Sampling(NamedTuple):
    v0: Numbers
    span: Numbers  # of the run
    divisions: Numbers  # of a period
    samples: Numbers


class FastestFeature(NamedTuple):
    frequency: Numbers
    sharpness: Numbers  # radians between samples
    varies: Numbers  # 1 if the function, or the place of one of its switches, changes with time at all; else 0


@dataclass(frozen=True)
class ProbeKernel(KernelClass[None, Sampling, FastestFeature]):
    model: UserEquation

    @property
    def inputs(self) -> Sequence[str]:
        return trajectory_inputs(self.model)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=256, vectors=2, compile_quickly=True)

    def __call__(self, p: Parameters, batched: None, broadcast: Sampling) -> FastestFeature:
        from ...motion.probe import fastest_feature

        return fastest_feature(self.model, p, broadcast)


@dataclass(frozen=True)
class PeriodKernel(KernelClass[None, None, Numbers]):
    """Gives how far the function is from repeating, over its size."""

    model: UserEquation

    @property
    def inputs(self) -> Sequence[str]:
        return trajectory_inputs(self.model)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=256, vectors=2, compile_quickly=True)

    def __call__(self, p: Parameters, batched: None, broadcast: None) -> Numbers:
        from ...motion.probe import period_mismatch

        return period_mismatch(self.model, p)
