"""The parameters on which a variable depends most, by their shares of its variance."""

import math
from typing import TypedDict

import numpy as np

from ..deferred import xarray
from ..definition.grid import POINT
from ..errors import ScenarioError, shown
from . import blocks, datasets, origins, selection
from .flags import flag_words

MAX_BINS = 64


class Influence(TypedDict):
    """Sobol's first-order and total indices. A list of points has no lines along a parameter, so no total."""

    alone: float
    total: float | None
    cells: int  # how many have a finite answer, or an event that never came


class _Variance:
    """The variance of cells, between rows and between groups.

    A flag counts as one indicator for each word, and their variances add.
    """

    def __init__(self, array: "xarray.DataArray", groups: int) -> None:
        self._words = len(flag_words(array))
        self.counts, self._sums = np.zeros(groups), np.zeros((self._words or 1, groups))
        self.rows, self._squares, self._of_rows, self._origin = 0, 0.0, 0.0, math.nan

    def add(self, rows: np.ndarray, groups: np.ndarray) -> None:
        if not (known := np.isfinite(rows)).any():
            return
        if math.isnan(self._origin):
            self._origin = rows[known][0]  # so that a large mean costs no digits
        groups, lengths = np.broadcast_to(groups, rows.shape)[known], known.sum(axis=1)
        self.counts += np.bincount(groups, minlength=len(self.counts))
        self.rows += int(np.count_nonzero(lengths))
        for code in np.unique(rows[known]).astype(int) if self._words else [0]:
            x = (rows == code).astype(float) if self._words else np.where(known, rows - self._origin, 0)
            self._sums[code] += np.bincount(groups, x[known], len(self.counts))
            self._squares += float(np.vdot(x, x))
            self._of_rows += (x.sum(axis=1) ** 2 / np.maximum(lengths, 1)).sum()

    def parts(self) -> tuple[float, float, float]:
        """Return the whole variance, that between rows and that between groups, each times the number of cells."""
        of_mean = (self._sums.sum(axis=1) ** 2).sum() / max(self.counts.sum(), 1)
        of_groups = (self._sums**2 / np.maximum(self.counts, 1)).sum()
        return self._squares - of_mean, self._of_rows - of_mean, of_groups - of_mean


def _share(part: float, whole: float) -> float:
    return float(np.clip(part / whole, 0, 1)) if whole > 0 else 0.0


def _counted(data: "xarray.Dataset", block: blocks.CellBlock) -> np.ndarray:
    """Return the values that count, with NaN for the others.

    One spike of a ripple would outweigh the trend. An event that never came counts as at the run's end.
    """
    options = origins.recorded_options(data)
    end = options.get("v0", 0) + 2 * math.pi * options.get("orbits", math.nan)
    return np.where(block.rippled, np.nan, np.where(block.never, end, block.values))


def _of_axis(data: "xarray.Dataset", name: str, dim: str) -> Influence:
    length, axis = data.sizes[dim], data[name].get_axis_num(dim)
    variance = _Variance(data[name], length)
    for block in blocks.read(data, name, [dim]):
        variance.add(np.moveaxis(_counted(data, block), axis, -1).reshape(-1, length), np.arange(length))
    whole, between_rows, between_groups = variance.parts()
    alone, total = _share(between_groups, whole), _share(whole - between_rows, whole)
    return Influence(alone=alone, total=total, cells=int(variance.counts.sum()))


def _of_column(data: "xarray.Dataset", name: str, column: str) -> Influence:
    """Estimate a column's influence from the means in its bins, less the variance that such means have by chance."""
    bins = blocks.Bins.of(data, column, int(np.clip(math.sqrt(data.sizes[POINT]) / 2, 2, MAX_BINS)))
    variance, axis = _Variance(data[name], len(bins.centres)), data[name].get_axis_num(POINT)
    for block in blocks.read(data, name, [str(dim) for dim in data[name].dims if dim != POINT]):
        index = bins.containing(block)
        values = np.where(index < 0, np.nan, _counted(data, block))
        # A row for each point, since its cells along any axes are no independent draws.
        variance.add(*(np.moveaxis(each, axis, 0).reshape(each.shape[axis], -1) for each in (values, index)))
    filled = int(np.count_nonzero(variance.counts))
    whole, between_rows, between_groups = variance.parts()
    by_chance = (filled - 1) * (between_rows - between_groups) / max(variance.rows - filled, 1)
    return Influence(alone=_share(between_groups - by_chance, whole), total=None, cells=int(variance.counts.sum()))


def influences(data: "xarray.Dataset", name: str) -> dict[str, Influence]:
    """Find the influence of each axis, and of each parameter of a list, the greatest first.

    The variable is read once for each.
    """
    data = datasets.about(data, name)
    found = {str(dim): _of_axis(data, name, str(dim)) for dim in data[name].dims if dim != POINT}
    is_list = POINT in data[name].dims
    if is_list:
        found |= {column: _of_column(data, name, column) for column in selection.given_columns(data)}
    if not found:
        raise ScenarioError(f"`var` = {shown(name)} has no axes to compare; leave it out, or sweep a parameter")
    return dict(sorted(found.items(), key=lambda item: -(item[1]["alone"] if is_list else item[1]["total"] or 0)))
