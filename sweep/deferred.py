"""xarray, loaded when one of its names is first used. It is slow to import, and the command can often do without it.

An annotation that names it must be in quotation marks.
"""

from typing import TYPE_CHECKING

from sweep_kernels.deferred import Deferred

if TYPE_CHECKING:
    import xarray
else:
    xarray = Deferred("xarray")

__all__ = ["xarray"]
