"""JAX's primitives on arrays with symbolic axes. Each applies the ordinary rule to one block at a time."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..graph import INT64, Untranslatable, Value, clamp, where
from ..signature import Shape
from . import arrays, operations
from .arrays import each
from .looped import AnyArray, Index, Looped, Loops, RowUpdate, block, block_shape, symbolic_axes

Positions = dict[int, Value]
Ordinary = Callable[[list[np.ndarray]], np.ndarray]
_NEUTRAL = {"sum": ("add", 0), "max": ("max", -math.inf), "min": ("min", math.inf), "and": ("and", 1), "or": ("or", 0)}
_KEEP_SYMBOLIC_AXES = ("reshape", "squeeze", "concatenate", "stack", "unstack", "split", "slice")


def _symbols(shape: Shape) -> list[int | str]:
    return [shape[axis] for axis in symbolic_axes(shape)]


def _made(shape: Shape, compute: Callable[[Positions], np.ndarray], *sources: AnyArray) -> AnyArray:
    """Make an array from a function of positions. If `sources` are given, it only rearranges them."""
    axes = symbolic_axes(shape)
    if not axes:
        return compute({})
    in_memory = bool(sources) and all(source.in_memory for source in sources if isinstance(source, Looped))
    return Looped(shape, lambda index: compute(dict(zip(axes, index, strict=True))), in_memory)


def _runs(shape: Shape) -> list[int]:
    """Count the elements between each symbolic axis and the next."""
    edges = [-1, *symbolic_axes(shape), len(shape)]
    return [math.prod(block_shape(shape)[low + 1 : high]) for low, high in itertools.pairwise(edges)]


def _along_fixed_axes(
    name: str, params: dict[str, Any], x: Sequence[AnyArray], shapes: Sequence[Shape]
) -> list[AnyArray]:
    kept = all(_symbols(array.shape) == _symbols(shape) for array in x for shape in shapes)
    if name == "reshape":
        kept &= params["dimensions"] is None and _runs(x[0].shape) == _runs(shapes[0])
    if not kept:
        raise Untranslatable(f"`{name}` along a symbolic axis")
    if name == "slice":
        limits = [limit if isinstance(limit, int) else 1 for limit in params["limit_indices"]]
        params = params | {"limit_indices": limits}

    @functools.cache
    def results(index: Index) -> list[np.ndarray]:
        blocks = [array.at(index) for array in x if isinstance(array, Looped)]
        return arrays.REARRANGEMENTS[name](blocks, block_shape(shapes[0]), params)

    def result(i: int) -> AnyArray:
        return _made(shapes[i], lambda at: results(tuple(at.values()))[i], *x)

    return [result(i) for i in range(len(shapes))]


def _moved(loops: Loops, name: str, params: dict[str, Any], source: AnyArray, shape: Shape) -> AnyArray:
    def compute(at: Positions) -> np.ndarray:
        if name == "transpose":
            at = {params["permutation"][axis]: position for axis, position in at.items()}
        elif name == "rev":
            at = at | {axis: loops.size(shape[axis]) - 1 - at[axis] for axis in params["dimensions"] if axis in at}
        else:
            at = {own: at[axis] for own, axis in enumerate(params["broadcast_dimensions"]) if axis in at}
        return arrays.REARRANGEMENTS[name]([block(source, at)], block_shape(shape), params)[0]

    return _made(shape, compute, source)


def _padded(
    loops: Loops, source: AnyArray, filler: Value, config: Sequence[tuple[int, int, int]], shape: Shape
) -> AnyArray:
    """Translate `pad`. Along a symbolic axis, only a shift that keeps the length is allowed."""
    axes = symbolic_axes(shape)
    if _symbols(source.shape) != _symbols(shape):
        raise Untranslatable("`pad` along a symbolic axis")
    fixed = [(0, 0, 0) if axis in axes else entry for axis, entry in enumerate(config)]

    def compute(at: Positions) -> np.ndarray:
        wanted = {axis: at[axis] - config[axis][0] for axis in axes if config[axis][0]}
        nearest = {axis: clamp(position, 0, loops.size(shape[axis]) - 1) for axis, position in wanted.items()}
        values = block(source, at | nearest)
        for axis, position in wanted.items():
            values = each(functools.partial(where, position.equals(nearest[axis]), no=filler), values)
        return arrays.padded(values, filler, fixed)

    return _made(shape, compute)


def _window(
    loops: Loops, name: str, array: AnyArray, part: Shape, starts: Sequence[Value]
) -> tuple[Positions, list[Value]]:
    """Find where a part lies, along the symbolic axes of which it has one position and along the fixed ones."""
    positions, fixed = {}, list(starts)
    for axis in symbolic_axes(array.shape):
        if part[axis] == 1:
            positions[axis] = clamp(starts[axis].converted(INT64), 0, loops.size(array.shape[axis]) - 1)
        elif part[axis] != array.shape[axis]:
            raise Untranslatable(f"`{name}` of part of a symbolic axis")
        fixed[axis] = loops.zero
    return positions, fixed


def _updated(loops: Loops, array: AnyArray, part: AnyArray, starts: Sequence[Value]) -> AnyArray:
    positions, fixed = _window(loops, "dynamic_update_slice", array, part.shape, starts)

    def compute(at: Positions) -> np.ndarray:
        old = block(array, at)
        new = arrays.updated(old, fixed, block(part, at))
        for axis, position in positions.items():
            new = each(functools.partial(where, at[axis].equals(position)), new, old)
        return new

    result = _made(array.shape, compute)
    if isinstance(array, Looped) and isinstance(result, Looped) and part.shape == (1, *array.shape[1:]) and positions:
        result.update = RowUpdate(array, positions[0], part)
    return result


def apply(
    loops: Loops,
    name: str,
    params: dict[str, Any],
    x: Sequence[AnyArray],
    shapes: Sequence[Shape],
    dtype: np.dtype,
    ordinary: Ordinary,
) -> list[AnyArray]:
    """Translate a primitive whose results have these `shapes`. `ordinary` does its arithmetic on blocks."""
    shape, graph = shapes[0], loops.graph
    if name in _KEEP_SYMBOLIC_AXES:
        return _along_fixed_axes(name, params, x, shapes)
    if name in ("transpose", "rev", "broadcast_in_dim"):
        return [_moved(loops, name, params, x[0], shape)]
    if name == "pad":
        return [_padded(loops, x[0], block(x[1], {}).item(), params["padding_config"], shape)]
    if name == "dynamic_slice":
        positions, fixed = _window(loops, name, x[0], shape, [block(start, {}).item() for start in x[1:]])
        return [_made(shape, lambda at: arrays.window(block(x[0], at | positions), fixed, block_shape(shape)), x[0])]
    if name == "dynamic_update_slice":
        return [_updated(loops, x[0], x[1], [block(start, {}).item() for start in x[2:]])]
    if name == "iota":
        counts = each(lambda n: graph.literal(n, dtype), np.indices(block_shape(shape))[params["dimension"]])

        def positions_along(at: Mapping[int, Value]) -> np.ndarray:
            return each(lambda n: n + at.get(params["dimension"], loops.zero).converted(dtype), counts)

        return [_made(shape, positions_along)]
    if name == "dot_general":
        left, right = (loops.materialized(array, dtype) for array in x)
        return [loops.contracted(left, right, params["dimension_numbers"], shape, dtype)]
    if name.removeprefix("reduce_") in _NEUTRAL and name.startswith("reduce_") and isinstance(x[0], Looped):
        op, neutral = _NEUTRAL[name.removeprefix("reduce_")]
        if math.isfinite(neutral) or dtype.kind == "f":
            return [loops.reduced(x[0], params["axes"], operations.PLAIN[op], graph.literal(neutral, dtype))]
    if name in operations.PLAIN or name in operations.WITH_PARAMETERS:
        return [_made(shape, lambda at: ordinary([block(array, at) for array in x]))]
    raise Untranslatable(f"`{name}` of an array with a symbolic axis")
