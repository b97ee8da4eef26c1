"""The parameters on which a variable depends most, by their shares of its variance."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from . import blocks, datasets, selection
from .errors import ScenarioError, shown
from .flags import flag_words
from .grid import POINT

if TYPE_CHECKING:
    import xarray

MAX_BINS = 64


class Influence(TypedDict):
    """Sobol's first-order and total indices. A list of points has no lines along a parameter, so no total."""

    alone: float
    total: float | None


class _Variance:
    """Of cells in groups. A flag counts as one indicator for each word, and their variances add."""

    def __init__(self, array: "xarray.DataArray", groups: int) -> None:
        self._words = len(flag_words(array))
        self.counts, self._sums = np.zeros(groups), np.zeros((self._words or 1, groups))
        self.squares, self._origin = 0.0, math.nan

    def add(self, values: np.ndarray, groups: np.ndarray) -> Iterator[np.ndarray]:
        """Gives each indicator, or the values less a constant, with 0 for a cell that does not count."""
        if not (known := np.isfinite(values)).any():
            return
        if math.isnan(self._origin):
            self._origin = values[known][0]  # so that a large mean costs no digits
        groups = np.broadcast_to(groups, values.shape)[known]
        self.counts += np.bincount(groups, minlength=len(self.counts))
        for code in np.unique(values[known]).astype(int) if self._words else [0]:
            x = (values == code).astype(float) if self._words else np.where(known, values - self._origin, 0)
            self._sums[code] += np.bincount(groups, x[known], len(self.counts))
            self.squares += float(np.vdot(x, x))
            yield x

    @property
    def _of_mean(self) -> float:
        return (self._sums.sum(axis=1) ** 2).sum() / max(self.counts.sum(), 1)

    @property
    def whole(self) -> float:
        return self.squares - self._of_mean

    @property
    def between_groups(self) -> float:
        return (self._sums**2 / np.maximum(self.counts, 1)).sum() - self._of_mean

    def share(self, part: float) -> float:
        return float(np.clip(part / self.whole, 0, 1)) if self.whole > 0 else 0.0


def _counted(block: blocks.Block) -> np.ndarray:
    """One spike of a ripple would outweigh the trend."""
    return np.where(block.rippled, np.nan, block.values)


def _of_axis(data: "xarray.Dataset", name: str, dim: str) -> Influence:
    length, axis = data.sizes[dim], data[name].get_axis_num(dim)
    variance, of_line_means = _Variance(data[name], length), 0.0
    for block in blocks.read(data, name, [dim]):
        lines = np.moveaxis(_counted(block), axis, -1).reshape(-1, length)
        lengths = np.maximum(np.isfinite(lines).sum(axis=1), 1)
        of_line_means += sum((x.sum(axis=1) ** 2 / lengths).sum() for x in variance.add(lines, np.arange(length)))
    along_lines = variance.squares - of_line_means
    return Influence(alone=variance.share(variance.between_groups), total=variance.share(along_lines))


def _of_column(data: "xarray.Dataset", name: str, column: str) -> Influence:
    """From the means in bins of the parameter, less the variance that such means have by chance."""
    bins = blocks.Bins.of(data, column, int(np.clip(math.sqrt(data.sizes[POINT]) / 2, 2, MAX_BINS)))
    variance = _Variance(data[name], len(bins.centres))
    for block in blocks.read(data, name):
        index = bins.containing(block)
        list(variance.add(np.where(index < 0, np.nan, _counted(block)), index))
    filled = np.count_nonzero(variance.counts)
    within = (variance.whole - variance.between_groups) / max(variance.counts.sum() - filled, 1)
    return Influence(alone=variance.share(variance.between_groups - (filled - 1) * within), total=None)


def influences(data: "xarray.Dataset", name: str) -> dict[str, Influence]:
    """For each axis, and each parameter of a list, the most influential first. The variable is read once for each."""
    data = datasets.about(data, name)
    found = {str(dim): _of_axis(data, name, str(dim)) for dim in data[name].dims if dim != POINT}
    is_list = POINT in data[name].dims
    if is_list:
        found |= {column: _of_column(data, name, column) for column in selection.given_columns(data)}
    if not found:
        raise ScenarioError(f"`var` = {shown(name)} has no axes to compare; leave it out, or sweep a parameter")
    return dict(sorted(found.items(), key=lambda item: -(item[1]["alone"] if is_list else item[1]["total"] or 0)))
