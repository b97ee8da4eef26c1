"""The kernels of `equilibrium`, with what each takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...kernel import KernelClass, Tuning
from ...physics.forces.base import Force
from ...physics.registry import FORCES
from ...records import Numbers

if TYPE_CHECKING:
    from ...physics.values import Parameters


def with_potentials() -> tuple[Force, ...]:
    """All of them, acting or not: they cost so little here that one compilation serves every scenario."""
    return tuple(force for force in FORCES if force.has_potential)


def inputs_of(forces: Sequence[Force]) -> list[str]:
    return [name for force in forces for name in force.inputs]


class Equilibria(NamedTuple):
    """Up to six, in order of their distance from the upward vertical."""

    psi_eq: Numbers
    phi_eq: Numbers
    jacobi: Numbers
    tension: Numbers
    frequency_low: Numbers
    frequency_high: Numbers
    stable: Numbers
    slack: Numbers
    equilibria: Numbers  # how many
    status: Numbers


@dataclass(frozen=True)
class EquilibriumKernel(KernelClass[None, None, Equilibria]):
    forces: tuple[Force, ...]

    @property
    def inputs(self) -> Sequence[str]:
        return inputs_of(self.forces)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=256, compile_quickly=True)

    def __call__(self, p: Parameters, batched: None, broadcast: None) -> Equilibria:
        from .secular import equilibria

        return equilibria(self.forces, p)


class Attitudes(NamedTuple):
    psi: Numbers
    phi: Numbers


class AtRest(NamedTuple):
    jacobi: Numbers
    tension: Numbers


@dataclass(frozen=True)
class LandscapeKernel(KernelClass[None, Attitudes, AtRest]):
    """The potential and the tension over many attitudes, for a picture."""

    forces: tuple[Force, ...]

    @property
    def inputs(self) -> Sequence[str]:
        return inputs_of(self.forces)

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=1, compile_quickly=True)

    def __call__(self, p: Parameters, batched: None, broadcast: Attitudes) -> AtRest:
        from .secular import landscape

        return landscape(self.forces, p, broadcast)
