"""The translator from a jaxpr to a graph.

A program is traced for a batch of one cell, so no axis needs to be recognised as the batch's, and a
cell cannot see its neighbours. Running many cells in step is left to `codegen`.
"""

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.extend import core, source_info_util

from ...numerics import progress
from ..graph import BOOL, FLOAT32, INT64, Buffer, Graph, Untranslatable, Value, where
from ..signature import Shape, Signature, Slot, symbols_of
from . import arrays, jaxprs, looped_rules, operations
from .arrays import Array, Stored, boxed, each, unrolled
from .looped import AnyArray, Carry, Looped, Loops, block_shape, shape_of

LONG_CONSTANT = 32  # elements; JAX itself computes with longer constants, such as a user's table

_DTYPES = set(map(np.dtype, ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")))
_IDENTITIES = {"copy", "stop_gradient", "name", "nonbatchable", "nondifferentiable_backward"}
# These are equinox's, for diffrax. They act on a vmap around the solve, and only remain where there is none.
_IDENTITIES |= {"unvmap_any", "unvmap_all", "unvmap_max"}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or", "xor": "xor"}
_SCATTERS = {f"scatter-{name}": operations.PLAIN[name] for name in ("add", "sub", "mul", "min", "max")}
_SCATTERS["scatter"] = lambda old, new: new


class Translation(NamedTuple):
    """A program as a graph. `buffers` are the signature's arrays, in its order."""

    graph: Graph
    buffers: list[Buffer]
    signature: Signature


def _dtype(aval: Any) -> np.dtype:
    if aval.dtype in _DTYPES:
        return aval.dtype
    raise Untranslatable("the derivative of an integer" if aval.dtype == jax.float0 else f"the type {aval.dtype}")


def _flattened(values: Sequence[Array]) -> list[Value]:
    return [value for array in values for value in unrolled(array).flat]


def _shaped(values: Sequence[Value], like: Sequence[Any]) -> list[Array]:
    remaining = iter(values)
    return [boxed([next(remaining) for _ in range(math.prod(array.shape))], array.shape) for array in like]


def _is_looped(aval: Any) -> bool:
    return not all(isinstance(size, int | np.integer) for size in aval.shape)


class _Translator:
    def __init__(self, loops: Loops, program: core.Jaxpr, outputs: Sequence[Buffer]) -> None:
        self.graph, self.loops = loops.graph, loops
        reads = [*program.outvars, *(var for equation in program.eqns for var in equation.invars)]
        uses = Counter(var for var in reads if isinstance(var, core.Var))
        self.unused = {var for equation in program.eqns for var in equation.outvars if not uses[var]}
        self.streamed = {  # results that a scan may write row by row, since nothing else reads them
            var: buffer
            for var, buffer in zip(program.outvars, outputs, strict=True)
            if isinstance(var, core.Var) and uses[var] == 1 and not _is_looped(var.aval)
        }

    def run(self, closed: Any, arguments: Sequence[AnyArray]) -> list[Any]:
        return jaxprs.interpreted(closed, arguments, self._constant, self._apply)

    def _constant(self, data: Any, aval: Any) -> Array:
        return arrays.constant(self.graph, np.asarray(data, _dtype(aval)))

    def _apply(self, equation: core.JaxprEqn, x: list[Any]) -> Sequence[AnyArray]:
        name, params = equation.primitive.name, equation.params
        if name in operations.PLAIN and all(type(array) is np.ndarray and array.size == 1 for array in x):
            return [self._arithmetic(name, params, x, equation.outvars[0].aval)]  # nearly all, so they go first
        if name in _IDENTITIES:
            return x
        if name == "optimization_barrier":
            dtypes = (_dtype(var.aval) for var in equation.outvars)
            return list(map(self.loops.materialized, x, dtypes))
        if name == "dim_as_value":
            (length,) = shape_of([params["dim"]])
            return [boxed([self.loops.size(length).converted(_dtype(equation.outvars[0].aval))])]
        if name == "select_if_vmap":
            return [x[1]]
        if (body := jaxprs.called(equation)) is not None:
            return self.run(body, x)
        if name == "while":
            return self._while(equation, x)
        if name == "scan":
            return self._scan(equation, x)
        if name == "cond":
            return self._cond(equation, x)
        if equation.primitive is progress.PRIMITIVE:
            self.graph.effect("report", (_flattened(x)[0].converted(FLOAT32),))
            return []
        if name == "unstack" and not equation.outvars:  # in newer releases, a loop over an empty array
            return []
        if equation.effects or not equation.outvars or "callback" in name:
            raise Untranslatable(f"`{name}`")
        aval: Any = equation.outvars[0].aval
        if any(_is_looped(var.aval) for var in (*equation.invars, *equation.outvars)):
            shapes = [shape_of(var.aval.shape) for var in equation.outvars]  # type: ignore[attr-defined]
            of_block = jax.ShapeDtypeStruct(block_shape(shapes[0]), aval.dtype)
            ordinary = functools.partial(self._arithmetic, name, params, aval=of_block)
            return looped_rules.apply(self.loops, name, params, x, shapes, _dtype(aval), ordinary)
        if (results := self._long_constants(equation, x)) is not None:
            return results

        arrays.check_size(aval.shape)
        if name == "dynamic_slice":
            return [arrays.window(x[0], _flattened(x[1:]), aval.shape)]
        if name == "gather":
            return [arrays.gather(self.graph, x[0], unrolled(x[1]), aval.shape, params)]
        operands = [unrolled(array) for array in x]
        if name in arrays.REARRANGEMENTS:
            return arrays.REARRANGEMENTS[name](operands, aval.shape, params)
        return [self._arithmetic(name, params, operands, aval)]

    def _long_constants(self, equation: core.JaxprEqn, x: list[Array]) -> list[Array] | None:
        """Have JAX compute an operation on long constant arrays. Return None for any other operation."""
        avals: list[Any] = [var.aval for var in (*equation.invars, *equation.outvars)]
        if max(aval.size for aval in avals) <= LONG_CONSTANT or equation.primitive.name in ("gather", "dynamic_slice"):
            return None
        data = [arrays.numbers(array) for array in x]
        if any(numbers is None for numbers in data):
            return None
        return list(map(self._constant, jaxprs.bound(equation.primitive, equation.params, *data), avals[len(x) :]))

    def _arithmetic(self, name: str, params: dict[str, Any], x: list[np.ndarray], aval: Any) -> Any:
        def widened(array: np.ndarray) -> np.ndarray:
            return each(functools.partial(operations.convert, dtype=_dtype(aval)), array)

        _dtype(aval)
        if name == "mul" and params.get("out_dtype") is not None:
            x = [widened(array) for array in x]
        if name in operations.PLAIN:
            return each(operations.PLAIN[name], *x)
        if name in operations.WITH_PARAMETERS and x[0].shape == aval.shape:
            return each(operations.WITH_PARAMETERS[name](params), x[0])
        if name == "polynomial":  # in newer releases: the variable, then the coefficients from the lowest degree
            total = x[-1]
            for coefficient in reversed(x[1:-1]):
                total = each(operations.PLAIN["add"], each(operations.PLAIN["mul"], total, x[0]), coefficient)
            return total
        if name == "iota":
            return self._constant(np.indices(aval.shape)[params["dimension"]], aval)
        if name == "scatter" and params["update_jaxpr"] is not None:  # as from `.at[i].apply`

            def combine(old: Value, new: Value) -> Value:
                return _flattened(self.run(params["update_jaxpr"], [boxed([old]), boxed([new])]))[0]

            if params["update_consts"]:
                raise Untranslatable("`scatter` with a function that has constants")
            return arrays.scatter(self.graph, x[0], x[1], x[2], combine, params)
        if name in _SCATTERS:
            return arrays.scatter(self.graph, x[0], x[1], x[2], _SCATTERS[name], params)
        if x and not all(array.size for array in x):
            raise Untranslatable(f"`{name}` of an empty array")
        if name == "dot_general":
            return arrays.contracted(widened(x[0]), widened(x[1]), params["dimension_numbers"])
        if name in ("argmax", "argmin"):
            better = operator.gt if name == "argmax" else operator.lt
            position = functools.partial(arrays.position_of_extreme, better, _dtype(aval))
            return arrays.reduced(position, x[0], params["axes"])
        if name.startswith("reduce_") and (op := _REDUCTIONS.get(name.removeprefix("reduce_"))):
            return arrays.reduced(functools.partial(functools.reduce, operations.PLAIN[op]), x[0], params["axes"])
        if name.startswith("cum") and (op := _REDUCTIONS.get(name.removeprefix("cum"))):
            return arrays.accumulated(operations.PLAIN[op], x[0], params["axis"], params["reverse"])
        raise Untranslatable(f"`{name}`")

    def _while(self, equation: core.JaxprEqn, x: list[Any]) -> list[AnyArray]:
        params = equation.params
        first, last = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        test_constants, constants, start = x[:first], x[first:last], x[last:]

        def tests(state: list[AnyArray]) -> np.ndarray:
            return unrolled(self.run(params["cond_jaxpr"], [*test_constants, *state])[0])

        def turn(carried: list[Value]) -> tuple[list[Value], Value]:
            state: list[Any] = carry.state(carried)
            following = self.run(params["body_jaxpr"], [*constants, *state])
            if params["cond_jaxpr"].out_avals[0].size > 1:  # under vmap, each row stops by itself
                going = tests(state)
                following = [
                    each(where, going.reshape(going.shape + (1,) * (len(old.shape) - going.ndim)), *map(unrolled, pair))
                    for old, pair in zip(state, zip(following, state, strict=True), strict=True)
                ]
            again = functools.reduce(operator.or_, tests(following).flat)
            carry.advance(state, following)
            return carry.values(following), again

        enter = functools.reduce(operator.or_, tests(start).flat)
        carry = Carry(self.loops, start, [_dtype(var.aval) for var in equation.outvars])
        return carry.state(self.graph.loop(carry.values(start), enter, turn))

    def _scan(self, equation: core.JaxprEqn, x: list[Any]) -> list[AnyArray]:
        """Translate a scan. Its rows go straight to memory if they are results of the program, and else are carried."""
        graph, params, length = self.graph, equation.params, equation.params["length"]
        constants, carried = jaxprs.scan_counts(equation)
        zero = graph.literal(0, INT64)
        stacked = equation.outvars[carried:]
        if any(_is_looped(var.aval) for var in (*stacked, *equation.invars[constants + carried :])):
            raise Untranslatable("`scan` over an array with a symbolic axis")
        kept = [var for var in stacked if var not in self.streamed and var not in self.unused]
        start = [boxed([zero]), *x[constants : constants + carried], *(self._zeros(var.aval) for var in kept)]
        carry = Carry(self.loops, start, [INT64, *(_dtype(var.aval) for var in (*equation.outvars[:carried], *kept))])

        def row(array: Array, index: Value) -> Array:
            shape = array.shape[1:]
            return arrays.window(array, [index, *[zero] * len(shape)], (1, *shape)).reshape(shape)

        def turn(values: list[Value]) -> tuple[list[Value], Value]:
            counter, *state = cast(list[Any], carry.state(values))
            count = counter.item()
            index = (length - 1) - count if params["reverse"] else count
            rows = [row(array, index) for array in x[constants + carried :]]
            results = self.run(params["jaxpr"], [*x[:constants], *state[:carried], *rows])
            stacks = dict(zip(kept, state[carried:], strict=True))
            for var, result in zip(stacked, results[carried:], strict=True):
                if var in self.streamed:
                    self.store(self.streamed[var], index * math.prod(result.shape), result)
                elif var in stacks:
                    corner = [index, *[zero] * len(result.shape)]
                    stacks[var] = arrays.updated(unrolled(stacks[var]), corner, unrolled(result)[None])
            following = [boxed([count + 1]), *results[:carried], *stacks.values()]
            carry.advance([counter, *state], following)
            return carry.values(following), count + 1 < length

        _, *state = carry.state(graph.loop(carry.values(start), zero < length, turn))
        stacks = dict(zip(kept, state[carried:], strict=True))
        return [*state[:carried], *(stacks.get(var, np.empty(0, object)) for var in stacked)]

    def _zeros(self, aval: Any) -> np.ndarray:
        arrays.check_size(aval.shape)
        return np.full(aval.shape, self.graph.literal(0, _dtype(aval)), object)

    def _cond(self, equation: core.JaxprEqn, x: list[Array]) -> list[Array]:
        """Translate each branch as a loop of at most one turn. Carrying its arguments keeps its work inside it."""
        if equation.params.get("branches_platforms"):
            raise Untranslatable("`platform_dependent`")
        branches, results = equation.params["branches"], [self._zeros(var.aval) for var in equation.outvars]
        index, arguments = _flattened(x[:1])[0], x[1:]
        if index.known:
            return self.run(branches[int(np.clip(index.detail, 0, len(branches) - 1))], arguments)
        unknown = [value for array in arguments if not isinstance(array, Stored) for value in array.flat]
        unknown = [value for value in unknown if not value.known]

        def turn(branch: core.ClosedJaxpr, carried: list[Value]) -> tuple[list[Value], Value]:
            inside = dict(zip(unknown, carried, strict=False))

            def rename(value: Value) -> Value:
                return inside.get(value, value)

            renamed = [array if isinstance(array, Stored) else each(rename, array) for array in arguments]
            return [*carried[: len(unknown)], *_flattened(self.run(branch, renamed))], self.graph.literal(False, BOOL)

        values = _flattened(results)
        for number, branch in enumerate(branches):
            finals = self.graph.loop([*unknown, *values], index.equals(number), functools.partial(turn, branch))
            values = finals[len(unknown) :]
        return _shaped(values, results)

    def store(self, buffer: Buffer, first: Value, array: Array) -> None:
        for offset, value in enumerate(unrolled(array).flat):
            self.graph.effect("store", (first + offset, value), buffer)


def translate(
    program: Callable[[dict[str, Any], dict[str, Any]], Mapping[str, Any]],
    batched: Mapping[str, Slot],
    broadcast: Mapping[str, Slot],
    max_operations: float = math.inf,
) -> Translation:
    """Trace program(batched, broadcast), whose batched arrays and results have the cells on their last axis."""
    batched, broadcast = dict(sorted(batched.items())), dict(sorted(broadcast.items()))  # as JAX flattens them
    symbols = symbols_of(batched, broadcast)
    lengths = dict(zip(symbols, jax.export.symbolic_shape(",".join(symbols)), strict=True)) if symbols else {}

    def abstract(shape: Shape, dtype: str) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct([lengths[size] if isinstance(size, str) else size for size in shape], dtype)

    # Given one traceback, JAX does not record another for each operation, which takes a fifth of the tracing.
    with jax.enable_x64(True), source_info_util.user_context(source_info_util.current().traceback):
        closed, shapes = jax.make_jaxpr(program, return_shape=True)(
            {name: abstract((*slot.shape, 1), slot.dtype) for name, slot in batched.items()},
            {name: abstract(*slot) for name, slot in broadcast.items()},
        )
        results = {name: Slot(shape_of(each.shape[:-1]), _dtype(each).name) for name, each in sorted(shapes.items())}
        assert all(shape.shape[-1:] == (1,) for shape in shapes.values()), "a result lacks the axis of the cells"
        inputs = [Buffer(_dtype(aval), per_cell=i < len(batched)) for i, aval in enumerate(closed.in_avals)]
        outputs = [Buffer(_dtype(aval), per_cell=True) for aval in closed.out_avals]

        loops = Loops(graph := Graph(max_operations), symbols)
        translator = _Translator(loops, closed.jaxpr, outputs)
        arguments = [
            loops.reading(buffer, shape_of(aval.shape)) if _is_looped(aval) else Stored(graph, buffer, aval.shape)
            for buffer, aval in zip(inputs, closed.in_avals, strict=True)
        ]
        for buffer, array in zip(outputs, translator.run(closed, arguments), strict=True):
            if isinstance(array, Looped):
                loops.write(buffer, array)
            else:
                translator.store(buffer, graph.literal(0, INT64), array)
    signature = Signature(batched, broadcast, results, tuple(loops.scratch.values()))
    return Translation(graph, [*inputs, *outputs, *loops.scratch, loops.sizes_buffer], signature)
