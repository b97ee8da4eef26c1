"""Arrays of one cell whose size is known only when the kernel runs.

A symbolic axis becomes a loop, and the other axes are unrolled inside it. Arithmetic on such an array is put off until
its elements are needed, so that a chain of operations becomes one loop. It is written to the kernel's scratch memory
only for a barrier, a matrix product, or the next turn of a loop.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..graph import BOOL, INT64, Buffer, Graph, Untranslatable, Value, where
from ..signature import Shape, Slot
from . import arrays
from .arrays import boxed, each

Index = tuple[Value, ...]  # one for each symbolic axis, in order
Inner = Callable[[Index, list[Value]], Sequence[Value]]  # the body of nested loops, which updates the carried values
ACCUMULATORS = 18  # sums of a matrix product that are alive at once; with its operands, about 32 values


def shape_of(dimensions: Sequence[object]) -> Shape:
    return tuple(int(size) if isinstance(size, int | np.integer) else str(size) for size in dimensions)


def symbolic_axes(shape: Shape) -> list[int]:
    return [axis for axis, size in enumerate(shape) if isinstance(size, str)]


def block_shape(shape: Shape) -> tuple[int, ...]:
    return tuple(1 if isinstance(size, str) else size for size in shape)


class RowUpdate(NamedTuple):
    """A note that an array equals `base`, but for `row` at this position of its first axis."""

    base: "Looped"
    position: Value
    row: "Looped | arrays.Array"


@dataclass(eq=False)
class Looped:
    """An array with symbolic axes. `compute` gives the block of values at one index, with those axes of length 1."""

    shape: Shape
    compute: Callable[[Index], np.ndarray]
    in_memory: bool = False  # reading it again costs only a load
    update: RowUpdate | None = None
    _blocks: dict[Index, np.ndarray] = field(default_factory=dict)

    def at(self, index: Index) -> np.ndarray:
        if index not in self._blocks:
            self._blocks[index] = self.compute(index)
        return self._blocks[index]


AnyArray = Looped | arrays.Array


def block(array: AnyArray, positions: Mapping[int, Value]) -> np.ndarray:
    """Return an array's block at these positions, by axis. An axis that is not symbolic in this array broadcasts."""
    if not isinstance(array, Looped):
        return arrays.unrolled(array)
    return array.at(tuple(positions[axis] for axis in symbolic_axes(array.shape)))


class Loops:
    """The maker of one graph's loops over symbolic axes, with the list of the scratch arrays that they need."""

    def __init__(self, graph: Graph, symbols: Sequence[str]) -> None:
        self.graph, self.sizes_buffer = graph, Buffer(INT64)
        self.zero = graph.literal(0, INT64)
        self._sizes = {name: graph.load(self.sizes_buffer, self.zero + i) for i, name in enumerate(symbols)}
        self.scratch: dict[Buffer, Slot] = {}

    def size(self, length: int | str) -> Value:
        if isinstance(length, int):
            return self.zero + length
        if length not in self._sizes:
            raise Untranslatable(f"an axis of length {length}")
        return self._sizes[length]

    def nest(
        self, lengths: Sequence[int | str], body: Inner, start: Sequence[Value] = (), strides: Sequence[int] = ()
    ) -> list[Value]:
        """Add nested loops, which carry values from `start` through `body`. No length may be 0."""
        if not lengths:
            return list(body((), list(start)))
        length, stride = self.size(lengths[0]), strides[0] if strides else 1

        def turn(carried: list[Value]) -> tuple[list[Value], Value]:
            position, *state = carried
            state = self.nest(lengths[1:], lambda index, now: body((position, *index), now), state, strides[1:])
            return [position + stride, *state], position + stride < length

        return self.graph.loop([self.zero, *start], self.graph.literal(True, BOOL), turn, brief=True)[1:]

    def _offsets(self, buffer: Buffer, shape: Shape, index: Index) -> np.ndarray:
        """Return where a block's elements lie. Arguments and results are in C order, and scratch is block by block."""
        static, axes = block_shape(shape), symbolic_axes(shape)
        if buffer.scratch:
            first = self.zero
            for axis, position in zip(axes, index, strict=True):
                first = first * self.size(shape[axis]) + position
            return boxed([first * math.prod(static) + offset for offset in range(math.prod(static))], static)
        offsets = []
        for place in np.ndindex(static):
            positions, offset = dict(enumerate(place)) | dict(zip(axes, index, strict=True)), self.zero
            for axis, length in enumerate(shape):
                offset = offset * self.size(length) + positions[axis]
            offsets.append(offset)
        return boxed(offsets, static)

    def reading(self, buffer: Buffer, shape: Shape, after: Value | None = None) -> Looped:
        """Return an array that is read from a buffer. `after` keeps the loads from being moved before the stores."""

        def loaded(index: Index) -> np.ndarray:
            return each(lambda offset: self.graph.load(buffer, offset, after), self._offsets(buffer, shape, index))

        return Looped(shape, loaded, in_memory=True)

    def allocate(self, shape: Shape, dtype: np.dtype) -> Buffer:
        buffer = Buffer(dtype, per_cell=True, scratch=True)
        self.scratch[buffer] = Slot(shape, dtype.name)
        return buffer

    def _store(self, buffer: Buffer, shape: Shape, index: Index, values: np.ndarray, op: str = "store") -> None:
        for offset, value in zip(self._offsets(buffer, shape, index).flat, values.flat, strict=True):
            self.graph.effect(op, (offset, value), buffer)

    def write(self, buffer: Buffer, array: Looped, op: str = "store") -> None:
        def body(index: Index, nothing: list[Value]) -> list[Value]:
            self._store(buffer, array.shape, index, array.at(index), op)
            return nothing

        self.nest([array.shape[axis] for axis in symbolic_axes(array.shape)], body)

    def write_row(self, buffer: Buffer, shape: Shape, position: Value, row: AnyArray) -> None:
        """Overwrite one row of a buffer, in the lanes that are still in the loop."""
        axes = symbolic_axes(shape)[1:]

        def body(index: Index, nothing: list[Value]) -> list[Value]:
            self._store(buffer, shape, (position, *index), block(row, dict(zip(axes, index, strict=True))), "update")
            return nothing

        self.nest([shape[axis] for axis in axes], body)

    def materialized(self, array: AnyArray, dtype: np.dtype, copy: bool = False) -> AnyArray:
        """Write a looped array to scratch memory, unless it is in memory already and no `copy` is wanted."""
        if not isinstance(array, Looped) or (array.in_memory and not copy):
            return array
        buffer = self.allocate(array.shape, dtype)
        self.write(buffer, array)
        return self.reading(buffer, array.shape, self.graph.here())

    def reduced(self, array: Looped, axes: Sequence[int], combine: Callable[..., Value], first: Value) -> AnyArray:
        """Reduce an array along some axes, starting from `first`, which must be neutral to `combine`."""
        symbolic = symbolic_axes(array.shape)
        inner, outer = [axis for axis in symbolic if axis in axes], [axis for axis in symbolic if axis not in axes]
        static = block_shape(array.shape)

        def total(index: Index) -> np.ndarray:
            def add(position: Index, so_far: list[Value]) -> list[Value]:
                values = block(array, dict(zip((*outer, *inner), (*index, *position), strict=True)))
                return list(map(combine, so_far, values.flat))

            totals = self.nest([array.shape[axis] for axis in inner], add, [first] * math.prod(static))
            return arrays.reduced(functools.partial(functools.reduce, combine), boxed(totals, static), axes)

        if not outer:
            return total(())
        shape = tuple(size for axis, size in enumerate(array.shape) if axis not in axes)
        return self.materialized(Looped(shape, total), first.dtype)

    def contracted(self, left: AnyArray, right: AnyArray, numbers: tuple, shape: Shape, dtype: np.dtype) -> AnyArray:
        """Translate `dot_general`. Several positions of one axis go together, so each load serves several products."""
        (left_summed, right_summed), (left_batch, right_batch) = numbers
        left_free = [axis for axis in range(len(left.shape)) if axis not in (*left_summed, *left_batch)]
        right_free = [axis for axis in range(len(right.shape)) if axis not in (*right_summed, *right_batch)]
        # For each axis of the result, and each that is summed over, its place in the two operands.
        places = [*zip(left_batch, right_batch, strict=True), *((a, None) for a in left_free)]
        places += [(None, axis) for axis in right_free]
        outer = [places[axis] for axis in symbolic_axes(shape)]
        inner = [pair for pair in zip(left_summed, right_summed, strict=True) if isinstance(left.shape[pair[0]], str)]
        lengths, static = [shape[axis] for axis in symbolic_axes(shape)], block_shape(shape)

        def product(index: Index) -> np.ndarray:
            pairs = list(zip((*outer, *inner), index, strict=True))
            first, second = ({pair[side]: position for pair, position in pairs} for side in range(2))
            return arrays.contracted(block(left, first), block(right, second), numbers)  # type: ignore[arg-type]

        def sums(indices: Sequence[Index]) -> np.ndarray:
            def add(position: Index, so_far: list[Value]) -> list[Value]:
                terms = itertools.chain.from_iterable(product((*index, *position)).flat for index in indices)
                return [total + term for total, term in zip(so_far, terms, strict=True)]

            zeros = [self.graph.literal(0, dtype)] * (len(indices) * math.prod(static))
            return boxed(self.nest([left.shape[axis] for axis, _ in inner], add, zeros), (len(indices), *static))

        if not outer:
            return sums([()]).reshape(static)
        # The blocks of the larger operand are the ones to be used again, so the axis is one of the other's.
        larger = int(math.prod(block_shape(right.shape)) > math.prod(block_shape(left.shape)))
        together = max(range(len(outer)), key=lambda i: (outer[i][larger] is None, i))
        count = int(np.clip(ACCUMULATORS // math.prod(static), 1, 3))
        buffer, last = self.allocate(shape, dtype), self.size(lengths[together]) - 1

        def body(index: Index, nothing: list[Value]) -> list[Value]:
            positions = (index[together] + step for step in range(1, count))  # past the end, the last is done again
            others = [(*index[:together], where(at < last, at, last), *index[together + 1 :]) for at in positions]
            for each_index, values in zip([index, *others], sums([index, *others]), strict=True):
                self._store(buffer, shape, each_index, values)
            return nothing

        self.nest(lengths, body, strides=[count if i == together else 1 for i in range(len(outer))])
        return self.reading(buffer, shape, self.graph.here())


class Carry:
    """The state of a `while` or a `scan`. Its looped arrays stay in scratch memory, and the rest is carried."""

    def __init__(self, loops: Loops, start: Sequence[AnyArray], dtypes: Sequence[np.dtype]) -> None:
        self._loops, self._start, self._dtypes = loops, start, dtypes
        self._buffers: dict[int, Buffer] = {}
        for i, array in enumerate(start):
            if isinstance(array, Looped):
                self._buffers[i] = loops.allocate(array.shape, dtypes[i])
                loops.write(self._buffers[i], array)

    @staticmethod
    def values(state: Sequence[AnyArray]) -> list[Value]:
        return [value for array in state if not isinstance(array, Looped) for value in arrays.unrolled(array).flat]

    def state(self, values: Sequence[Value]) -> list[AnyArray]:
        """Return the state as it is at this point of the program."""
        remaining, state = iter(values), list[AnyArray]()
        for i, array in enumerate(self._start):
            if isinstance(array, Looped):
                state.append(self._loops.reading(self._buffers[i], array.shape, self._loops.graph.here()))
            else:
                state.append(boxed([next(remaining) for _ in range(math.prod(array.shape))], array.shape))
        return state

    def advance(self, state: Sequence[AnyArray], following: Sequence[AnyArray]) -> None:
        """Store the next state at the end of a turn.

        All is computed before anything is overwritten, and one new row is written in place.
        """
        loops, writes = self._loops, []
        for i, buffer in self._buffers.items():
            new = following[i]
            assert isinstance(new, Looped)
            if new.update is not None and new.update.base is state[i]:
                row = loops.materialized(new.update.row, self._dtypes[i], copy=True)
                writes.append(functools.partial(loops.write_row, buffer, new.shape, new.update.position, row))
            elif new is not state[i]:
                copied = loops.materialized(new, self._dtypes[i], copy=True)
                assert isinstance(copied, Looped)
                writes.append(functools.partial(loops.write, buffer, copied, "update"))
        for write in writes:
            write()
