"""The least, greatest or mean value of a variable, or the share of a flag's word, over the axes not shown."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray

from sweep_kernels.status import Status

from ..errors import ScenarioError, shown
from ..inputs import names
from ..store.schema import DECLARATION, TYPED_UNITS
from . import blocks, display
from .caveats import RIPPLED
from .flags import NO_ANSWER, flag_words

COVERAGE = "share_of_cells_reduced"
_ALIASES = {"min": "least", "max": "greatest"}
_STATISTICS = ("least", "greatest", "mean")
_NO_CAUSE = -128


def _statistic(array: xarray.DataArray, how: str) -> str:
    if words := flag_words(array):
        if word := names.match(how, words):
            return word
        raise ScenarioError(
            f"`reduce` = {shown(how)} does not suit the flag `{array.name}`; "
            f"give the word whose share you want, one of: {', '.join(words)}"
        )
    return names.choose(f"`reduce` for the number `{array.name}`:", _ALIASES.get(how, how), _STATISTICS)


def _described(array: xarray.DataArray, how: str) -> dict[str, object]:
    if flag_words(array):
        word = display.prose(how if how not in ("yes", "no") else f"{'not ' * (how == 'no')}{array.name}")
        word = "stable" if (how, array.name) == ("none", "instability") else word
        return {"long_name": f"share of cells: {word}", "units": "1"}
    kept = {key: array.attrs[key] for key in ("units", "symbol", TYPED_UNITS, DECLARATION) if key in array.attrs}
    return {"long_name": str(array.attrs.get("long_name", array.name)), **kept}


class _Tallies:
    """One entry for each cell of the result."""

    def __init__(self, size: int, combine: np.ufunc) -> None:
        self._combine = combine
        self._smooth, self._rippled = (np.full(size, 0.0 if combine is np.add else np.nan) for _ in range(2))
        self.cells, self.answers, self._ripples, self._pending = (np.zeros(size, int) for _ in range(4))
        self._causes = np.full(size, _NO_CAUSE, np.int8)

    def add(self, targets: np.ndarray, values: np.ndarray, status: np.ndarray, rippled: np.ndarray) -> None:
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):  # infinities of both signs have no mean
            for total, chosen in ((self._smooth, known & ~rippled), (self._rippled, rippled)):
                self._combine.at(total, targets[chosen], values[chosen])
        np.add.at(self.cells, targets, 1)
        np.add.at(self.answers, targets[known], 1)
        np.add.at(self._ripples, targets[rippled], 1)
        np.add.at(self._pending, targets[status == Status.pending], 1)
        np.maximum.at(self._causes, targets[~known], status[~known].astype(np.int8))

    def values(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            combined = self._combine(self._smooth, self._rippled)
            return combined / self.answers if self._combine is np.add else combined

    def rests_on_a_ripple(self) -> np.ndarray:
        """Mark the results that rest on a ripple. A mean does if it takes one in, and an extreme if it lies on one."""
        return self._ripples > 0 if self._combine is np.add else (self._ripples > 0) & (self.values() != self._smooth)

    def status(self) -> np.ndarray:
        """Return each result's status.

        Where no cell has an answer it is one of their causes, pending before any other.
        """
        causes = np.where(self._causes == _NO_CAUSE, NO_ANSWER, self._causes)
        return np.where(self.answers, Status.ok, np.where(self._pending, Status.pending, causes)).astype(np.int8)


def _targets(block: blocks.CellBlock, sizes: Mapping[str, int], bins: Mapping[str, blocks.Bins]) -> np.ndarray:
    """Find the cell of the result to which each of the block's belongs. It is negative for one that belongs to none."""
    targets = np.zeros(block.values.shape, np.intp)
    offsets: dict[str, np.ndarray] = dict(zip(block.box, np.indices(block.values.shape, sparse=True), strict=True))
    for axis, size in sizes.items():
        index = bins[axis].containing(block) if axis in bins else block.box[axis].start + offsets[axis]
        targets = np.where(index < 0, -1, targets * size + index)
    return targets


def reduced(
    data: xarray.Dataset, name: str, how: str, over: Sequence[str], bins: Mapping[str, blocks.Bins] | None = None
) -> xarray.Dataset:
    """Reduce a variable over some dimensions, a block at a time, among the cells that have an answer.

    Each of `bins` becomes a dimension. The result is named `name`, or "share". `COVERAGE` says what share of the cells
    it speaks for.
    """

    array, bins = data[name], bins or {}
    how, words = _statistic(array, how), flag_words(array)
    kept = {str(dim): size for dim, size in array.sizes.items() if dim not in over}
    sizes = kept | {axis: len(each.centres) for axis, each in bins.items()}
    combine = np.add if words or how == "mean" else np.fmin if how == "least" else np.fmax
    tallies = _Tallies(math.prod(sizes.values()), combine)
    for block in blocks.read(data, name):
        targets, values = _targets(block, sizes, bins), block.values
        if words:
            values = np.where(np.isnan(values), np.nan, values == words.index(how))
        elif how != "mean":
            values = np.where(block.never, np.inf, values)
        placed = targets >= 0
        tallies.add(targets[placed], values[placed], block.status[placed], block.rippled[placed])
    columns = {
        "share" if words else name: (tallies.values(), _described(array, how)),
        "status": (tallies.status(), data["status"].attrs),
        COVERAGE: (tallies.answers / np.maximum(tallies.cells, 1), {}),
        RIPPLED: (tallies.rests_on_a_ripple(), {}),
    }
    shape = tuple(sizes.values())
    variables = {key: (list(sizes), values.reshape(shape), attributes) for key, (values, attributes) in columns.items()}
    coordinates = {key: values.variable for key, values in data.coords.items() if set(values.dims) <= set(kept)}
    coordinates |= {axis: xarray.Variable(axis, each.centres, each.coordinate.attrs) for axis, each in bins.items()}
    return xarray.Dataset(variables, coordinates, data.attrs)


def describe(data: xarray.Dataset, name: str, how: str) -> str:
    """Name the reduction, as a title begins it."""
    return "share" if flag_words(data[name]) else _statistic(data[name], how)
