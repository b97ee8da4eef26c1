"""The arrays of one cell. A small one is a NumPy array of values, so reshaping and slicing it cost nothing."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..graph import INT64, Buffer, Graph, Untranslatable, Value, clamp, where
from .elementary import is_nan
from .operations import PLAIN

MAX_UNROLLED = 4096  # elements


class Stored(NamedTuple):
    """An array in memory. It may be long, as long as it is only indexed or scanned."""

    graph: Graph
    buffer: Buffer
    shape: tuple[int, ...]


Array = np.ndarray | Stored
Combine = Callable[[Value, Value], Value]  # from an element and its update to the new element


def boxed(values: Sequence[Value], shape: Sequence[int] = ()) -> np.ndarray:
    """Arrange values as an array of this shape."""
    array = np.empty(len(values), object)
    array[:] = values
    return array.reshape(shape)


def each(function: Callable[..., Value], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function of values to each element, with broadcasting."""
    if all(array.size == 1 for array in arrays):
        value = function(*[array.item() for array in arrays])
        return np.array(value, object, ndmin=max(array.ndim for array in arrays))
    arrays = np.broadcast_arrays(*arrays)
    return boxed(list(map(function, *(array.flat for array in arrays))), arrays[0].shape)


def constant(graph: Graph, data: np.ndarray) -> Array:
    if data.size > 1:
        return Stored(graph, graph.table(data), data.shape)
    return boxed([graph.literal(number, data.dtype) for number in data.flat], data.shape)


def numbers(array: Array) -> np.ndarray | None:
    """Return an array's contents, or None if they are not known while compiling."""
    if isinstance(array, Stored):
        return None if array.buffer.data is None else array.buffer.data.reshape(array.shape)
    if array.size and all(value.known for value in array.flat):
        return np.array([value.detail for value in array.flat]).reshape(array.shape)
    return None


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_UNROLLED:
        raise Untranslatable(f"arithmetic on an array of {math.prod(shape):,} numbers")


def unrolled(array: Array) -> np.ndarray:
    """Return an array as separate values, loading them if it is in memory."""
    if not isinstance(array, Stored):
        return array
    return window(array, [array.graph.literal(0, INT64)] * len(array.shape), array.shape)


def _position(start: Value, last: int) -> Value:
    """Return where a window starts. As in XLA, one that would stick out is moved inside."""
    if last == 0:
        return start.graph.literal(0, INT64)
    return clamp(start, 0, min(last, np.iinfo(start.dtype).max)).converted(INT64)


def _part(*index: int | slice) -> Any:
    """Make an index that gives an array even for a single element."""
    return (*index, ...)


def _span(axis: int, first: int, size: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(first, first + size))


def window(array: Array, starts: Sequence[Value], sizes: Sequence[int]) -> np.ndarray:
    """Translate `dynamic_slice`, as loads from memory or as a choice among all the places where the window may lie."""
    check_size(sizes)
    starts = [_position(start, length - size) for start, length, size in zip(starts, array.shape, sizes, strict=True)]
    if not isinstance(array, Stored) and starts and (data := numbers(array)) is not None:
        array = constant(starts[0].graph, data)
    if isinstance(array, Stored):
        strides = [math.prod(array.shape[axis + 1 :]) for axis in range(len(sizes))]
        corner = sum(map(Value.__mul__, starts, strides), array.graph.literal(0, INT64))
        offsets = [sum(map(int.__mul__, index, strides)) for index in np.ndindex(*sizes)]
        return boxed([array.graph.load(array.buffer, corner + offset) for offset in offsets], sizes)
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        chosen = array[_span(axis, int(start.detail) if start.known else 0, size)]
        if not start.known:
            for first in range(1, array.shape[axis] - size + 1):
                chosen = each(functools.partial(where, start.equals(first)), array[_span(axis, first, size)], chosen)
        array = chosen
    return array


def updated(
    array: np.ndarray,
    starts: Sequence[Value],
    update: np.ndarray,
    combine: Combine = lambda old, new: new,
    allowed: Value | None = None,
) -> np.ndarray:
    """Translate `dynamic_update_slice`, or one window of a scatter."""
    lasts = [length - size for length, size in zip(array.shape, update.shape, strict=True)]
    starts = list(map(_position, starts, lasts))
    bounded = zip(starts, lasts, strict=True)
    places = [[int(start.detail)] if start.known else range(last + 1) for start, last in bounded]
    result = array.copy()
    for corner in itertools.product(*places):
        part = _part(*(slice(first, first + size) for first, size in zip(corner, update.shape, strict=True)))
        changed = each(combine, array[part], update)
        tests = [*map(Value.equals, starts, corner), *([] if allowed is None else [allowed])]
        if tests:
            changed = each(functools.partial(where, functools.reduce(Value.__and__, tests)), changed, result[part])
        result[part] = changed
    return result


def _inside(starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]) -> Value:
    tests = [
        start.converted(INT64).equals(_position(start, length - size))
        for start, length, size in zip(starts, shape, sizes, strict=True)
    ]
    return functools.reduce(Value.__and__, tests)


def _corners(
    graph: Graph, rank: int, indices: np.ndarray, indexed: Sequence[int], batched: Sequence[tuple[int, int]]
) -> dict[tuple[int, ...], list[Value]]:
    """Find where each window of a gather or scatter starts. `batched` pairs axes of the operand and of the indices."""
    corners = {}
    for batch in np.ndindex(indices.shape[:-1]):
        starts = dict(zip(indexed, indices[batch], strict=True))
        starts |= {axis: graph.literal(batch[source], INT64) for axis, source in batched}
        corners[batch] = [starts.get(axis, graph.literal(0, INT64)) for axis in range(rank)]
    return corners


def _windows_last(array: np.ndarray, window_axes: Sequence[int]) -> np.ndarray:
    return np.moveaxis(array, window_axes, range(array.ndim - len(window_axes), array.ndim))


def gather(graph: Graph, array: Array, indices: np.ndarray, shape: Sequence[int], params: dict[str, Any]) -> np.ndarray:
    axes, sizes = params["dimension_numbers"], params["slice_sizes"]
    batched = list(zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True))
    result = np.empty(shape, object)
    slots = _windows_last(result, axes.offset_dims)
    for batch, starts in _corners(graph, len(array.shape), indices, axes.start_index_map, batched).items():
        part = window(array, starts, sizes)
        if params["mode"].name == "FILL_OR_DROP":
            inside = _inside(starts, array.shape, sizes)
            part = each(functools.partial(where, inside, no=params["fill_value"]), part)
        slots[_part(*batch)] = part.reshape(slots.shape[len(batch) :])
    return result


def scatter(
    graph: Graph, array: np.ndarray, indices: np.ndarray, updates: np.ndarray, combine: Combine, params: dict[str, Any]
) -> np.ndarray:
    axes = params["dimension_numbers"]
    batched = list(zip(axes.operand_batching_dims, axes.scatter_indices_batching_dims, strict=True))
    updates = _windows_last(updates, axes.update_window_dims)
    for batch, starts in _corners(graph, array.ndim, indices, axes.scatter_dims_to_operand_dims, batched).items():
        update = np.expand_dims(updates[_part(*batch)], (*axes.inserted_window_dims, *axes.operand_batching_dims))
        allowed = None if params["mode"].name == "CLIP" else _inside(starts, array.shape, update.shape)
        array = updated(array, starts, update, combine, allowed)
    return array


def reduced(function: Callable[[list[Value]], Value], array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Apply a function of many values along these axes."""
    array = _windows_last(array, axes)
    kept = array.shape[: array.ndim - len(axes)]
    return boxed([function(list(array[_part(*index)].flat)) for index in np.ndindex(kept)], kept)


def accumulated(combine: Combine, array: np.ndarray, axis: int, reverse: bool) -> np.ndarray:
    array = np.flip(array, axis) if reverse else array
    totals = np.frompyfunc(combine, 2, 1).accumulate(array, axis)
    return np.flip(totals, axis) if reverse else totals


def position_of_extreme(better: Callable[[Value, Value], Value], dtype: np.dtype, values: list[Value]) -> Value:
    """Return the position of the first of the best values, or of the first NaN."""
    best, position = values[0], values[0].graph.literal(0, dtype)
    for index, value in enumerate(values[1:], 1):
        wins = better(value, best) | (is_nan(value) & ~is_nan(best))
        best, position = where(wins, value, best), where(wins, index, position)
    return position


def contracted(left: np.ndarray, right: np.ndarray, dimension_numbers: Any) -> np.ndarray:
    """Multiply two arrays and sum over their paired axes, as JAX's `dot_general` does."""
    (left_summed, right_summed), (left_batch, right_batch) = dimension_numbers
    left, right = (
        np.moveaxis(array, (*batch, *summed), (*range(len(batch)), *range(-len(summed), 0)))
        for array, batch, summed in ((left, left_batch, left_summed), (right, right_batch, right_summed))
    )
    batch, summed = len(left_batch), len(left_summed)
    left_free, right_free = left.ndim - batch - summed, right.ndim - batch - summed
    left = np.expand_dims(left, tuple(range(batch + left_free, batch + left_free + right_free)))
    right = np.expand_dims(right, tuple(range(batch, batch + left_free)))
    check_size(np.broadcast_shapes(left.shape, right.shape))
    products = each(PLAIN["mul"], left, right)
    total = functools.partial(functools.reduce, PLAIN["add"])
    return reduced(total, products, range(products.ndim - summed, products.ndim))


def padded(array: np.ndarray, filler: Value, config: Sequence[tuple[int, int, int]]) -> np.ndarray:
    """Pad each axis with (before, after, between) fillers. A negative count cuts elements off."""
    for axis, (before, after, between) in enumerate(config):
        places = before + np.arange(array.shape[axis]) * (between + 1)
        length = before + after + array.shape[axis] + max(array.shape[axis] - 1, 0) * between
        kept = (places >= 0) & (places < length)
        result = np.full((*array.shape[:axis], length, *array.shape[axis + 1 :]), filler, object)
        np.moveaxis(result, axis, 0)[places[kept]] = np.moveaxis(array, axis, 0)[kept]
        array = result
    return array


def _broadcast(array: np.ndarray, shape: Sequence[int], params: dict[str, Any]) -> np.ndarray:
    sizes = dict(zip(params["broadcast_dimensions"], array.shape, strict=True))
    array = array.transpose(np.argsort(params["broadcast_dimensions"]).astype(int))
    return np.broadcast_to(array.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(array: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    strides = params["strides"] or [1] * array.ndim
    return array[_part(*map(slice, params["start_indices"], params["limit_indices"], strides))]


# From the arguments, the first result's shape and the primitive's parameters to the results.
REARRANGEMENTS: dict[str, Callable[[list[np.ndarray], Sequence[int], dict[str, Any]], list[np.ndarray]]] = {
    "broadcast_in_dim": lambda x, shape, params: [_broadcast(x[0], shape, params)],
    "reshape": lambda x, shape, params: [x[0].transpose(params["dimensions"] or range(x[0].ndim)).reshape(shape)],
    "squeeze": lambda x, shape, params: [x[0].reshape(shape)],
    "transpose": lambda x, shape, params: [x[0].transpose(params["permutation"])],
    "rev": lambda x, shape, params: [np.flip(x[0], params["dimensions"])],
    "slice": lambda x, shape, params: [_slice(x[0], params)],
    "concatenate": lambda x, shape, params: [np.concatenate(x, params["dimension"])],
    "stack": lambda x, shape, params: [np.stack(x, params["axis"])],
    "unstack": lambda x, shape, params: [
        part.reshape(shape) for part in np.split(x[0], x[0].shape[params["axis"]], params["axis"])
    ],
    "split": lambda x, shape, params: np.split(x[0], np.cumsum(params["sizes"])[:-1], params["axis"]),
    "tile": lambda x, shape, params: [np.tile(x[0], params["reps"])],
    "pad": lambda x, shape, params: [padded(x[0], x[1].item(), params["padding_config"])],
    "dynamic_update_slice": lambda x, shape, params: [updated(x[0], [start.item() for start in x[2:]], x[1])],
}
