"""The kernel of `parametric`, with what it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...records import Numbers
from ...spec import YES_NO, Kernel, Tuning
from ..gradients import Differentiated
from ..main_resonance.kernels import SYSTEM

if TYPE_CHECKING:
    from ...physics.values import Parameters

MOTIONS = (*YES_NO, "absent", "not_converged")  # whether the motion on a branch is stable


class Tip(NamedTuple):
    e_critical: Numbers
    n2_critical: Numbers
    error_estimate: Numbers
    status: Numbers


class Branch(NamedTuple):
    """An edge of the tongue, and the motion born there."""

    edge: Numbers
    amplitude: Numbers
    stable: Numbers
    edge_error: Numbers = 0.0
    amplitude_error: Numbers = 0.0


class Tongue(NamedTuple):
    e_critical: Numbers
    n2_critical: Numbers
    edges: Numbers
    n2_lower: Numbers
    n2_upper: Numbers
    amplitude: Numbers
    amplitude_upper: Numbers
    stable: Numbers
    stable_upper: Numbers
    error_estimate: Numbers
    status: Numbers


@dataclass(frozen=True)
class TongueKernel(Kernel[None, float, Differentiated[Tongue]]):
    """Its cells share the tolerance."""

    method: str
    gradients: tuple[str, ...]
    vectorize: bool

    @property
    def inputs(self) -> Sequence[str]:
        return SYSTEM

    @property
    def tuning(self) -> Tuning:
        return Tuning(batch_size=4 if self.method == "full" else 256, compile_quickly=True)

    def __call__(self, p: Parameters, batched: None, broadcast: float) -> Differentiated[Tongue]:
        from ..pointwise import in_batch
        from .methods import tongue

        return in_batch(lambda p: tongue(p, self.method, broadcast), p, ["e_critical"], self.gradients, self.vectorize)
