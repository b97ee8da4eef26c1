"""One variable over a whole store, a block at a time: its reductions, and the axes on which it depends most."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from sweep_kernels.status import Status

from . import datasets, display
from .errors import ScenarioError, shown
from .flags import NO_ANSWER, flag_words
from .grid import POINT
from .inputs import names

if TYPE_CHECKING:
    import xarray

BLOCK = 2**20  # values in memory at a time
COVERAGE = "share_of_cells_reduced"
_ALIASES = {"min": "least", "max": "greatest"}
_STATISTICS = ("least", "greatest", "mean")


class _Block(NamedTuple):
    box: dict[str, slice]
    values: np.ndarray  # NaN where a cell has no answer
    status: np.ndarray


def _edges(array: "xarray.DataArray", whole: Collection[str]) -> dict[str, int]:
    """Multiples of the store's chunks where they fit, so that each is read once."""
    sizes, chunks = {str(name): size for name, size in array.sizes.items()}, array.encoding.get("preferred_chunks", {})
    edges = {name: size if name in whole else min(chunks.get(name, 1), size) for name, size in sizes.items()}
    free = [name for name in sizes if name not in whole]
    while math.prod(edges.values()) > BLOCK and any(edges[name] > 1 for name in free):
        longest = max(free, key=edges.__getitem__)
        edges[longest] = math.ceil(edges[longest] / 2)
    for name in reversed(free):
        edges[name] = min(sizes[name], edges[name] * max(BLOCK // math.prod(edges.values()), 1))
    return edges


def _blocks(data: "xarray.Dataset", name: str, whole: Collection[str] = ()) -> Iterator[_Block]:
    edges, data = _edges(data[name], whole), data.reset_coords(drop=True)  # or every block would read them
    for position in np.ndindex(*(math.ceil(data.sizes[dim] / edge) for dim, edge in edges.items())):
        box = {dim: slice(i * edge, (i + 1) * edge) for (dim, edge), i in zip(edges.items(), position, strict=True)}
        part = datasets.loaded(data.isel(box), name)
        status = part["status"].variable.set_dims(part[name].sizes).values
        values = part[name].values.astype(float)
        known = status > Status.pending if name == "status" else status == Status.ok
        if flag_words(part[name]):
            known &= values != NO_ANSWER
        yield _Block(box, np.where(known, values, np.nan), status)


def _statistic(array: "xarray.DataArray", how: str) -> str:
    if words := flag_words(array):
        if word := names.match(how, words):
            return word
        raise ScenarioError(
            f"`reduce` = {shown(how)} does not suit the flag `{array.name}`; "
            f"give the word whose share you want, one of: {', '.join(words)}"
        )
    return names.choose(f"`reduce` for the number `{array.name}`:", _ALIASES.get(how, how), _STATISTICS)


def _described(array: "xarray.DataArray", how: str) -> dict[str, object]:
    if flag_words(array):
        word = display.prose(how if how not in ("yes", "no") else f"{'not ' * (how == 'no')}{array.name}")
        return {"long_name": f"share of cells: {word}", "units": "1"}
    kept = {key: array.attrs[key] for key in ("units", "symbol") if key in array.attrs}
    return {"long_name": str(array.attrs.get("long_name", array.name)), **kept}


def reduced(data: "xarray.Dataset", name: str, how: str, over: Sequence[str]) -> "xarray.Dataset":
    """The least, greatest or mean value, or the share of a flag's word, among the cells that have an answer.

    The result is named `name`, or "share". `COVERAGE` says what share of the cells it speaks for. Where that is
    none, the status gives one of their causes, and pending before any other.
    """
    import xarray

    array = data[name]
    how, words = _statistic(array, how), flag_words(array)
    kept = [str(dim) for dim in array.dims if dim not in over]
    axes, shape = array.get_axis_num(over), [data.sizes[dim] for dim in kept]
    combine = np.add if words or how == "mean" else np.fmin if how == "least" else np.fmax
    result = np.full(shape, 0.0 if combine is np.add else np.nan)
    counts, causes, pending = np.zeros(shape, int), np.full(shape, -128, np.int8), np.zeros(shape, bool)
    for box, values, status in _blocks(data, name):
        place, known = tuple(box[dim] for dim in kept), ~np.isnan(values)
        if combine is np.add:
            values = values == words.index(how) if words else np.where(known, values, 0)
        with np.errstate(invalid="ignore"):  # infinities of both signs have no mean
            result[place] = combine(result[place], combine.reduce(values, axis=axes, dtype=float))
        counts[place] += known.sum(axis=axes)
        causes[place] = np.maximum(causes[place], status.max(axis=axes))
        pending[place] |= (status == Status.pending).any(axis=axes)
    if combine is np.add:
        result = np.where(counts, result / np.maximum(counts, 1), np.nan)
    verdict = np.where(counts, Status.ok, np.where(pending, Status.pending, causes)).astype(np.int8)
    variables = {
        "share" if words else name: (kept, result, _described(array, how)),
        "status": (kept, verdict, data["status"].attrs),
        COVERAGE: (kept, counts / math.prod(data.sizes[dim] for dim in over)),
    }
    coordinates = {key: values.variable for key, values in data.coords.items() if set(values.dims) <= set(kept)}
    return xarray.Dataset(variables, coordinates, data.attrs)


def describe(data: "xarray.Dataset", name: str, how: str) -> str:
    """The reduction, as a title begins it."""
    return "share" if flag_words(data[name]) else _statistic(data[name], how)


class Influence(TypedDict):
    """Shares of a variable's variance: Sobol's first-order and total indices, on the grid as it is."""

    alone: float
    total: float


def _influence(data: "xarray.Dataset", name: str, dim: str) -> Influence:
    """A flag counts as one indicator for each word, and their variances add."""
    axis, words = data[name].get_axis_num(dim), flag_words(data[name])
    counts, sums = np.zeros(data.sizes[dim]), np.zeros((len(words) or 1, data.sizes[dim]))
    squares, along_lines, origin = 0.0, 0.0, None
    for block in _blocks(data, name, [dim]):
        lines = np.moveaxis(block.values, axis, -1).reshape(-1, data.sizes[dim])
        if not (known := np.isfinite(lines)).any():
            continue
        origin = lines[known][0] if origin is None else origin  # so that a large mean costs no digits
        counts += known.sum(axis=0)
        lengths = np.maximum(known.sum(axis=1), 1)
        for code in np.unique(lines[known]).astype(int) if words else [0]:
            x = (lines == code).astype(float) if words else np.where(known, lines - origin, 0)
            square = float(np.vdot(x, x))
            sums[code] += x.sum(axis=0)
            squares += square
            along_lines += square - (x.sum(axis=1) ** 2 / lengths).sum()
    of_mean = (sums.sum(axis=1) ** 2).sum() / max(counts.sum(), 1)
    if (variance := squares - of_mean) <= 0:
        return Influence(alone=0.0, total=0.0)
    alone = (sums**2 / np.maximum(counts, 1)).sum() - of_mean
    return Influence(alone=float(np.clip(alone / variance, 0, 1)), total=float(np.clip(along_lines / variance, 0, 1)))


def influences(data: "xarray.Dataset", name: str) -> dict[str, Influence]:
    """For each axis, the most influential first. The variable is read once for each."""
    data = datasets.about(data, name)
    if POINT in data[name].dims or not data[name].dims:
        raise ScenarioError(f"`var` = {shown(name)} has no axes to compare; leave it out, or sweep a grid")
    found = {str(dim): _influence(data, name, str(dim)) for dim in data[name].dims}
    return dict(sorted(found.items(), key=lambda item: -item[1]["total"]))
