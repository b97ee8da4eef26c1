"""The polynomial sines, loaded on first use. Forces and models are needed to check a scenario, and JAX is not."""

from typing import TYPE_CHECKING

from ..deferred import Deferred

if TYPE_CHECKING:
    from ..numerics import trig
else:
    trig = Deferred("sweep_kernels.numerics.trig")

__all__ = ["trig"]
