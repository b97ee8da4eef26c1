"""The kernel of `hysteresis`, with what it takes and gives. A state is ψ, ψ' and the force's phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...kernel import KernelClass, Tuning
from ...physics.models.base import Model
from ...records import Numbers

if TYPE_CHECKING:
    from ...physics.values import Parameters

BATCH_SIZE = 16


class RampStart(NamedTuple):
    state: Numbers
    frequencies: Numbers = None  # where each cell has its own


class RampSettings(NamedTuple):
    orbits: Numbers  # a sample
    steps: Numbers  # an orbit
    frequencies: Numbers = None  # at the two ends of each sample


class Samples(NamedTuple):
    state: Numbers  # at the start of each
    amplitude: Numbers
    error: Numbers  # per orbit


@dataclass(frozen=True)
class RampKernel(KernelClass[RampStart, RampSettings, Samples]):
    model: Model
    sine_accuracy: float
    unroll: bool

    @property
    def inputs(self) -> Sequence[str]:
        return self.model.inputs

    @property
    def tuning(self) -> Tuning:
        return Tuning(BATCH_SIZE, vectors=2, compile_quickly=True)

    def __call__(self, p: Parameters, batched: RampStart, broadcast: RampSettings) -> Samples:
        from .ramp import follow

        return follow(self, p, batched, broadcast)
