"""The kernels of `floquet`, with what each takes and gives. A state has the coordinates, and then their rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...physics.models.base import Model
from ...records import Numbers
from ...spec import Kernel, Result, Tuning

if TYPE_CHECKING:
    from ...physics.values import Parameters


class Shot(NamedTuple):
    """For each cell."""

    state: Numbers
    period: Numbers = None  # where the cells do not share it; a shared one makes sin v and cos v scalars
    longest_step: Numbers = None  # for adaptive steps, which an equation with switches or short pulses needs


class ShootingSettings(NamedTuple):
    steps: Numbers  # a period
    period: Numbers
    advance: Numbers  # of the pitch, in a period
    tolerance: Numbers
    max_attempts: Numbers  # of adaptive steps, an orbit
    arc_steps: Numbers  # between two edges of a force that turns on and off


@dataclass(frozen=True)
class ShootingKernel(Kernel[Shot, ShootingSettings, Result]):
    model: Model
    symmetric: bool  # the motion is odd in v, so half a period from ψ = 0 fixes it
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
    status: Numbers


@dataclass(frozen=True)
class FamilyKernel(ShootingKernel[Family]):
    """Raises the `continued` parameters from zero; or, with none, shrinks the given state's mismatch to nothing."""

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
