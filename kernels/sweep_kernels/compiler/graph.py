"""The graph of operations on single numbers that one cell computes.

Every operation is free of side effects and defined for all inputs. So an equal operation is made only
once, one on literals is done at once, and each lies in the outermost loop that its arguments allow.
"""

import math
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BOOL, INT32, INT64, FLOAT32, FLOAT64 = map(np.dtype, ("bool", "int32", "int64", "float32", "float64"))

_FOLDED: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "xor", "lt", "le", "eq", "ne")},
    **{name: getattr(np, name) for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")},
    "div": np.divide,
    "and": operator.and_,
    "or": operator.or_,
}
_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}
_COMPARISONS = {"lt", "le", "eq", "ne"}


class Untranslatable(Exception):
    """An error for a program that does something that only XLA can. The message names that thing, as a noun."""


@dataclass(eq=False)
class Buffer:
    """A flat array in memory: an argument or a result, or else a table whose `data` is part of the code."""

    dtype: np.dtype
    per_cell: bool = False
    data: np.ndarray | None = None
    scratch: bool = False  # the program's own, which it both writes and reads
    stores: list["Value"] = field(default_factory=list)  # into scratch memory; they are needed only if it is read


@dataclass(eq=False)
class CodeBlock:
    """The body of a loop, or of the whole program, with its values in order of evaluation."""

    loop: "Value | None" = None
    depth: int = 0
    values: list["Value"] = field(default_factory=list)


@dataclass(eq=False)
class Loop:
    """A loop of the graph. The arguments of its value are the tests before the first turn and after each turn.

    Each of `carried` has as arguments its first value and its next; each of `finals` is one of those at the end.
    """

    body: CodeBlock
    brief: bool = False  # it is over too soon to be worth interrupting
    carried: list["Value"] = field(default_factory=list)
    finals: list["Value"] = field(default_factory=list)


@dataclass(eq=False)
class Routine:
    """A function that stays out of line."""

    graph: "Graph"
    parameters: list["Value"]
    results: list["Value"]


def _method(op: str) -> Callable[["Value", "Value | float"], "Value"]:
    """Make the method that applies an operation with two arguments."""
    return lambda first, second: first.apply(op, second)


def _reflected(op: str) -> Callable[["Value", "Value | float"], "Value"]:
    """Make the method that applies an operation with its two arguments exchanged."""
    return lambda second, first: second.like(first).apply(op, second)


class Value:
    """One number. `detail` is a literal's number, or the buffer, loop, routine or position that the operation needs."""

    __slots__ = ("args", "block", "detail", "dtype", "graph", "known", "op", "serial")

    def __init__(
        self, graph: "Graph", op: str, args: tuple["Value", ...], dtype: np.dtype, detail: Any, block: CodeBlock
    ) -> None:
        self.graph, self.op, self.args, self.dtype, self.detail, self.block = graph, op, args, dtype, detail, block
        self.known = op == "literal"
        self.serial = graph.count = graph.count + 1
        if graph.count > graph.limit:
            raise Untranslatable(f"more than {graph.limit:,} operations")

    def is_literal(self, number: float) -> bool:
        """Return whether the value is known while compiling, and equals this number."""
        return self.known and bool(self.detail == number)

    def like(self, other: "Value | float") -> "Value":
        """Return a number as a literal of this value's type, or a value as it is."""
        return other if isinstance(other, Value) else self.graph.literal(other, self.dtype)

    def apply(self, op: str, *others: "Value | float") -> "Value":
        """Apply an operation to this value and the others."""
        return self.graph.apply(op, (self, *map(self.like, others)), BOOL if op in _COMPARISONS else self.dtype)

    def converted(self, dtype: np.dtype) -> "Value":
        """Convert the value to another type. A float must lie within the range of an integer type that it goes to."""
        if dtype == BOOL and self.dtype != BOOL:
            return self.apply("ne", 0)
        return self if dtype == self.dtype else self.graph.apply("convert", (self,), dtype)

    def viewed(self, dtype: np.dtype) -> "Value":
        """Read the same bits as another type."""
        return self if dtype == self.dtype else self.graph.apply("view", (self,), dtype)

    equals, __lt__, __le__ = _method("eq"), _method("lt"), _method("le")
    __add__, __sub__, __mul__, __truediv__ = _method("add"), _method("sub"), _method("mul"), _method("div")
    __and__, __or__, __xor__ = _method("and"), _method("or"), _method("xor")
    __lshift__, __rshift__ = _method("shl"), _method("ashr")
    __radd__, __rmul__ = __add__, __mul__
    __rsub__, __rtruediv__ = _reflected("sub"), _reflected("div")
    __gt__, __ge__ = _reflected("lt"), _reflected("le")

    def __neg__(self) -> "Value":
        return self.apply("neg")

    def __abs__(self) -> "Value":
        return self.apply("abs")

    def __invert__(self) -> "Value":
        return self ^ np.invert(self.dtype.type(0))

    def __bool__(self) -> bool:
        raise TypeError("a value is not known while compiling; use `where`")


Turn = Callable[[list[Value]], tuple[Sequence[Value], Value]]
"""A loop's body. It takes the carried values, and returns their next values and whether to take another turn."""


def where(test: Value, yes: Value | float, no: Value | float) -> Value:
    """Choose between two numbers. At least one of them must be a value, which gives the type."""
    typed = yes if isinstance(yes, Value) else no
    assert isinstance(typed, Value)
    return test.graph.apply("select", (test, typed.like(yes), typed.like(no)), typed.dtype)


def clamp(value: Value, low: Value | float, high: Value | float) -> Value:
    """Limit a value to a range. NaN stays NaN."""
    value = where(value < low, low, value)
    return where(value > high, high, value)


def _simplified(op: str, args: tuple[Value, ...]) -> Value | None:
    """Simplify an operation by an identity that holds for NaN and infinity too, or return None.

    As in XLA, x + 0 is x even for a negative zero.
    """
    first, last = args[0], args[-1]
    if op == "select":
        if first.known or args[1] is last:
            return args[1] if first.is_literal(True) else last
    elif op == "neg" and first.op == "neg":
        return first.args[0]
    elif len(args) == 2 and last.known:
        number = last.detail
        if number == 0 and op in ("add", "sub", "or", "xor", "shl", "ashr", "lshr"):
            return first
        if number == 1 and op in ("mul", "div"):
            return first
        if number == -1 and op == "mul":
            return -first
        if number == 0 and op in ("mul", "and") and last.dtype.kind != "f":
            return last
        if last.dtype == BOOL and op in ("and", "or"):
            return first if op == "and" else last
        if op == "div" and abs(math.frexp(number)[0]) == 0.5 and 1e-30 < abs(number) < 1e30:
            return first * (1 / number)
    return None


class Graph:
    """A program for one cell, as it is built. Making more than `limit` values raises `Untranslatable`."""

    def __init__(self, limit: float = math.inf) -> None:
        self.count, self.limit = 0, limit
        self.root = self._current = CodeBlock()
        self.effects: list[Value] = []
        self._made: dict[Hashable, Value] = {}
        self._tables: dict[tuple[np.dtype, bytes], Buffer] = {}

    def literal(self, number: float, dtype: np.dtype) -> Value:
        typed = dtype.type(number)
        key = (dtype, typed.tobytes())
        if key not in self._made:
            self._made[key] = Value(self, "literal", (), dtype, typed, self.root)
        return self._made[key]

    def table(self, data: np.ndarray) -> Buffer:
        return self._tables.setdefault((data.dtype, data.tobytes()), Buffer(data.dtype, data=data.ravel()))

    def parameter(self, dtype: np.dtype) -> Value:
        return Value(self, "parameter", (), dtype, None, self.root)

    def apply(self, op: str, args: tuple[Value, ...], dtype: np.dtype, detail: Hashable = None) -> Value:
        """Return an operation's value, which is made only if it is new and cannot be folded or simplified."""
        if op in _COMMUTATIVE and (args[0].known, args[0].serial) > (args[1].known, args[1].serial):
            args = args[::-1]
        key = (op, args, dtype, detail)
        if key in self._made:
            return self._made[key]
        value = self._folded(op, args, dtype, detail)
        if value is None:
            value = _simplified(op, args)
        if value is None:
            block = max((arg.block for arg in args), key=lambda block: block.depth)
            value = Value(self, op, args, dtype, detail, block)
            block.values.append(value)
        self._made[key] = value
        return value

    def _folded(self, op: str, args: tuple[Value, ...], dtype: np.dtype, detail: Any) -> Value | None:
        if not all(arg.known for arg in args):
            return None
        numbers = [arg.detail for arg in args]
        with np.errstate(all="ignore"):
            if op in _FOLDED:
                return self.literal(_FOLDED[op](*numbers), dtype)
            if op in ("convert", "view"):
                return self.literal(numbers[0].astype(dtype) if op == "convert" else numbers[0].view(dtype), dtype)
        if op == "load" and detail.data is not None:
            return self.literal(detail.data[numbers[0]], dtype)
        return None

    def here(self) -> Value:
        """Mark this point of the program. The mark computes nothing, and whatever depends on it stays after it."""
        return Value(self, "here", (), BOOL, None, self._current)

    def load(self, buffer: Buffer, index: Value, after: Value | None = None) -> Value:
        """Read an element, whose index must lie in the buffer for any input.

        Scratch memory is read `after` a mark from `here`.
        """
        args = (index.converted(INT64), after) if after is not None else (index.converted(INT64),)
        return self.apply("load", args, buffer.dtype, buffer)

    def effect(self, op: str, args: tuple[Value, ...], detail: Buffer | None = None) -> None:
        """Add an operation that writes to memory.

        It may `store` an (index, value) in a buffer, `update` it only in the lanes that are still looping, or `report`
        progress.
        """
        value = Value(self, op, args, BOOL, detail, self._current)
        self._current.values.append(value)
        (detail.stores if detail is not None and detail.scratch else self.effects).append(value)

    def rarely(self, test: Value, routine: Routine, args: Sequence[Value], usual: Sequence[Value]) -> list[Value]:
        """Return the routine's results where the test holds, and else the usual ones. It is called only if needed."""
        if test.is_literal(False):
            return list(usual)
        call = self.apply("rarely", (test, *args, *usual), BOOL, routine)
        return [self.apply("result", (call,), value.dtype, index) for index, value in enumerate(usual)]

    def loop(self, start: Sequence[Value], enter: Value, turn: Turn, brief: bool = False) -> list[Value]:
        """Add a loop that runs if `enter` holds, and return its final values."""
        if enter.is_literal(False):
            return list(start)
        outer = self._current
        loop = Loop(CodeBlock(depth=outer.depth + 1), brief)
        loop.body.loop = node = Value(self, "loop", (), BOOL, loop, outer)
        loop.carried = [Value(self, "carried", (), value.dtype, None, loop.body) for value in start]
        self._current = loop.body
        following, again = turn(loop.carried)
        self._current = outer
        node.args = (enter, again)
        outer.values.append(node)
        for carried, first, after in zip(loop.carried, start, following, strict=True):
            carried.args = (first, after)
            loop.finals.append(Value(self, "final", (carried, node), carried.dtype, None, outer))
        # A value that no turn changes keeps whatever is known of it.
        return [
            first if after is carried else final
            for first, after, carried, final in zip(start, following, loop.carried, loop.finals, strict=True)
        ]


def routine(function: Callable[..., Sequence[Value]], *dtypes: np.dtype) -> Routine:
    """Record a function of values of these types as a routine."""
    graph = Graph()
    parameters = [graph.parameter(dtype) for dtype in dtypes]
    return Routine(graph, parameters, list(function(*parameters)))
