"""The kernel of `attractor`, with what it takes and gives. Transients are left to the kernels of `stability`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...kernel import KernelClass, Tuning
from ...physics.models.base import Model
from ...records import Numbers
from ..stability.kernels import trajectory_inputs

if TYPE_CHECKING:
    from ...physics.values import Parameters


class Departure(NamedTuple):
    """The state is in the parameters of the start."""

    v: Numbers
    span: Numbers
    tangent: Numbers  # a row for each of those parameters
    longest_step: Numbers


class Accuracy(NamedTuple):
    tolerance: Numbers
    tangent_tolerance: Numbers
    max_rate: Numbers
    max_attempts: Numbers


class Arrival(NamedTuple):
    v: Numbers  # short of the span's end, if the motion failed
    state: Numbers  # rows as in the tangent; the pitch is unwrapped
    tangent: Numbers  # brought back to a length near 1
    folds: Numbers  # the logarithm of the factor that this took out
    low: Numbers  # of the pitch on the way
    high: Numbers
    roll_range: Numbers
    cosine: Numbers  # the integral of ψ cos νv
    sine: Numbers
    divergence: Numbers  # the logarithm of the factor by which an area of the phase plane grows; 0 for a satellite
    error: Numbers  # of the state, per orbit
    status: Numbers


@dataclass(frozen=True)
class StroboscopeKernel(KernelClass[Departure, Accuracy, Arrival]):
    """The stroboscopic map and its derivative. Each cell has its own period, and so its own steps."""

    model: Model
    unroll: bool

    @property
    def inputs(self) -> Sequence[str]:
        return trajectory_inputs(self.model)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=128, vectors=1)

    def __call__(self, p: Parameters, batched: Departure, broadcast: Accuracy) -> Arrival:
        from .flow import advance

        return advance(self, p, batched, broadcast)
