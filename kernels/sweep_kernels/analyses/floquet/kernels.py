"""The kernels of `floquet`, with what each takes and gives. A state has the coordinates, and then their rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...kernel import KernelClass, Result, Tuning
from ...physics.models.base import Model
from ...records import Numbers

if TYPE_CHECKING:
    from ...physics.values import Parameters


class Shot(NamedTuple):
    """For each cell."""

    state: Numbers
    period: Numbers = None  # where the cells do not share it; a shared one makes sin v and cos v scalars
    longest_step: Numbers = None  # for adaptive steps, which an equation with switches or short pulses needs
    origin: Numbers = None  # of a family's path: the `continued` parameters


class ShootingSettings(NamedTuple):
    steps: Numbers  # a period
    period: Numbers
    advance: Numbers  # of the pitch, in a period
    tolerance: Numbers
    max_attempts: Numbers  # of adaptive steps, an orbit


@dataclass(frozen=True)
class ShootingKernel(KernelClass[Shot, ShootingSettings, Result]):
    model: Model
    symmetric: bool  # half a period fixes the motion: it is odd in v, or, in space, mirrored in the second half
    unroll: bool

    @property
    def inputs(self) -> Sequence[str]:
        return (*self.model.inputs, "nu")

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=192, vectors=1)


class Family(NamedTuple):
    state: Numbers  # rough
    reached: Numbers  # the share of the way to the cell's own parameters
    jacobian_error: Numbers
    branch_points: Numbers
    status: Numbers


@dataclass(frozen=True)
class FamilyKernel(ShootingKernel[Family]):
    """Moves the `continued` parameters from their origin; or, with none, shrinks the state's mismatch to nothing."""

    continued: tuple[str, ...]

    def __call__(self, p: Parameters, batched: Shot, broadcast: ShootingSettings) -> Family:
        from .shooting import follow_family

        return follow_family(self, p, batched, broadcast)


class Periodic(NamedTuple):
    state: Numbers
    monodromy: Numbers
    last_step: Numbers  # of Newton's method
    state_error: Numbers
    matrix_error: Numbers  # relative


@dataclass(frozen=True)
class MonodromyKernel(ShootingKernel[Periodic]):
    """Newton's method from the given state, and the monodromy matrix of the motion that it finds."""

    def __call__(self, p: Parameters, batched: Shot, broadcast: ShootingSettings) -> Periodic:
        from .shooting import refine

        return refine(self, p, batched, broadcast)


class Roll(NamedTuple):
    monodromy: Numbers
    error: Numbers  # relative


@dataclass(frozen=True)
class RollKernel(ShootingKernel[Roll]):
    """The monodromy matrix of a small roll about the planar motion that starts from the given state."""

    def __call__(self, p: Parameters, batched: Shot, broadcast: ShootingSettings) -> Roll:
        from .shooting import roll

        return roll(self, p, batched, broadcast)
