"""Cells that are not ok, but hold a sound part of their answer, such as one of two folds."""

from collections.abc import Collection

import numpy as np

from sweep_kernels.analyses.parts import parts_of, status_name
from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.status import Status

from ..deferred import xarray
from .flags import flag_words


def _parts(data: "xarray.Dataset") -> Collection[str]:
    analysis = ANALYSES.get(str(data.attrs.get("analysis")))
    return analysis.parts if analysis else ()


def part_statuses(data: "xarray.Dataset") -> list[str]:
    """List the variables that each give the status of one part of a cell's answer."""
    return [name for name in map(status_name, _parts(data)) if name in data]


def _has_value(array: "xarray.DataArray", status: "xarray.Variable") -> "xarray.Variable":
    given = array.variable >= 0 if flag_words(array) else array.variable.notnull()
    return given.any([dim for dim in given.dims if dim not in status.dims])


def own_status(data: "xarray.Dataset", name: str, status: "xarray.Variable") -> "xarray.Variable":
    """Turn the cells' `status`, which is in memory, into the status of one variable.

    A run blanks whatever failed. So where a part may stand alone, a value that is there holds.
    """
    if name == "status" or not (failed := status > Status.ok).any():
        return status
    own, stored = status, [status_name(part) for part in parts_of(name, _parts(data))]
    if len(stored) == 1 and stored[0] in data and stored[0] != name and set(data[stored[0]].dims) <= set(status.dims):
        own = status.where(~failed, data[stored[0]].variable)
        may_hold = own == Status.gradient_not_converged
    else:
        may_hold = failed if stored else status == Status.gradient_not_converged
    if may_hold.any():
        own = own.where(~(may_hold & _has_value(data[name], status)), np.int8(Status.ok))
    return status.copy(data=own.transpose(*status.dims).values.astype(status.dtype))
