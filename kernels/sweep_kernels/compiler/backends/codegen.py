"""The code generator that all targets share. It turns a graph into LLVM IR that runs `width` cells in step.

A varying value is a vector with a cell in each lane, and any other is a scalar. A loop goes on while any lane wants to,
and a mask keeps the results of the lanes that have left it. At a width of 1 there are neither vectors nor masks.

Nothing here depends on the kind of processor. A target, such as `cpu` or `gpu`, writes the entry point and gives the
`Emitter` a `Place`. To keep values elsewhere or to reorder them, it overrides the emitter's methods.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from ..dataflow import Dataflow
from ..graph import BOOL, FLOAT32, INT64, Buffer, CodeBlock, Routine, Value

BIT, BYTE, WORD, INDEX, POINTER = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.PointerType()
VOID = ir.VoidType()
_NAMED_ALIKE = "sqrt", "floor", "ceil", "trunc", "copysign", "fma"
_INTRINSICS = {"abs": "fabs", "rint": "roundeven"} | {name: name for name in _NAMED_ALIKE}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_BINARY = {  # the builder's methods for floats, signed integers, and the rest
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "", ""),
    "quotient": ("", "sdiv", "udiv"),
    "remainder": ("", "srem", "urem"),
    "and": ("", "and_", "and_"),
    "or": ("", "or_", "or_"),
    **{name: ("", name, name) for name in ("xor", "shl", "ashr", "lshr")},
}
_RARELY = [1, 2000]  # weights of a branch


@functools.cache
def type_of(dtype: np.dtype, width: int) -> ir.Type:
    """Return LLVM's type for `width` numbers of this type."""
    if width > 1:
        return ir.VectorType(type_of(dtype, 1), width)
    if dtype.kind == "f":
        return ir.FloatType() if dtype == FLOAT32 else ir.DoubleType()
    return BIT if dtype == BOOL else ir.IntType(8 * dtype.itemsize)


def _in_memory(dtype: np.dtype) -> np.dtype:
    return np.dtype("uint8") if dtype == BOOL else dtype


def _suffix(dtype: np.dtype, width: int) -> str:
    return (f"v{width}" if width > 1 else "") + ("f" if dtype.kind == "f" else "i") + str(8 * dtype.itemsize)


class _Splat(ir.Constant):
    """A constant with the same number in every lane. llvmlite would spell each lane out, which is very slow."""

    def __init__(self, scalar: ir.Constant, width: int) -> None:
        self.type, self.constant = ir.VectorType(scalar.type, width), scalar

    def get_reference(self) -> str:
        return f"splat ({self.constant})"


def _constant(number: float, dtype: np.dtype, width: int) -> ir.Constant:
    scalar = ir.Constant(type_of(dtype, 1), float(number) if dtype.kind == "f" else int(number))
    return scalar if width == 1 else _Splat(scalar, width)


class Place(NamedTuple):
    """Where a function finds its cells, and the words through which it is watched and stopped.

    Attributes:
        addresses: The address of each buffer.
        cells: How many cells lie in a row of an argument or a result, and which of them is this function's first.
        scratch_cells: The same two numbers for scratch memory.
        stop: The address of a word that turns nonzero when loops are to end early.
        progress: The address of a float for each lane.
    """

    addresses: dict[Buffer, ir.Value]
    cells: tuple[ir.Value, ir.Value]
    scratch_cells: tuple[ir.Value, ir.Value]
    stop: ir.Value
    progress: ir.Value


class IrModule(ir.Module):
    """An LLVM module, with the tables, routines and intrinsics that its functions share."""

    def __init__(self) -> None:
        super().__init__()
        self._tables: dict[Buffer, ir.GlobalVariable] = {}
        self._routines: dict[tuple[Routine, int], ir.Function] = {}

    def declared(self, name: str, result: ir.Type, parameters: Sequence[ir.Type]) -> ir.Function:
        """Return the function of this name, and declare it if it is new."""
        if name not in self.globals:
            ir.Function(self, ir.FunctionType(result, parameters), name)
        return self.globals[name]

    def function(
        self, name: str, parameters: Sequence[ir.Type], result: ir.Type = VOID
    ) -> tuple[ir.Function, ir.IRBuilder]:
        """Begin a function, and return it with a builder at its start."""
        function = self.declared(name, result, parameters)
        return function, ir.IRBuilder(function.append_basic_block())

    def table(self, buffer: Buffer) -> ir.Value:
        """Return the address of a constant table, which is written into the module once."""
        if buffer not in self._tables:
            assert buffer.data is not None
            data = ir.Constant(ir.ArrayType(BYTE, buffer.data.nbytes), bytearray(buffer.data.tobytes()))
            table = self._tables[buffer] = ir.GlobalVariable(self, data.type, f"table{len(self._tables)}")
            table.initializer, table.global_constant, table.linkage, table.align = data, True, "internal", 8
            table.type = POINTER
        return self._tables[buffer]

    def routine(self, routine: Routine, width: int) -> ir.Function:
        """Return a routine's function, which is written once for each width."""
        if (routine, width) not in self._routines:
            results = ir.LiteralStructType([type_of(value.dtype, width) for value in routine.results])
            parameters = [type_of(value.dtype, width) for value in routine.parameters]
            function, builder = self.function(f"routine{len(self._routines)}", parameters, results)
            self._routines[routine, width], function.linkage = function, "internal"
            emitter = Emitter(self, builder, Dataflow(routine.results), width, None)
            emitter.define(dict(zip(routine.parameters, function.args, strict=True)))
            emitter.block(routine.graph.root)
            packed = ir.Constant(results, ir.Undefined)
            for index, value in enumerate(routine.results):
                packed = builder.insert_value(packed, emitter.get(value, width), index)
            builder.ret(packed)
        return self._routines[routine, width]


def watched_word(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    """Load a word that another thread may change."""
    return builder.load_atomic(address, "monotonic", 4, typ=WORD)


class Emitter:
    """A writer of a graph's operations into one function. A routine, which touches no cell's memory, has no `place`."""

    def __init__(
        self, module: IrModule, builder: ir.IRBuilder, flow: Dataflow, width: int, place: Place | None
    ) -> None:
        self.module, self.builder, self.flow, self.width, self.place = module, builder, flow, width, place
        self.values: dict[Value, ir.Value] = {}
        self.at_hand: dict[Value, ir.Value] = {}  # copies that hold until the loop ends, such as scalars as vectors
        self.results: dict[Value, list[ir.Value]] = {}  # of routines
        self.active: ir.Value | None = None  # the mask; None for all lanes

    def define(self, values: dict[Value, ir.Value]) -> None:
        """Record the instructions that have just computed these values."""
        self.values.update(values)

    def width_of(self, value: Value) -> int:
        return self.width if value in self.flow.varying else 1

    def splat(self, scalar: ir.Value, width: int) -> ir.Value:
        """Repeat a scalar in every lane."""
        if width == 1:
            return scalar
        blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
        first = self.builder.insert_element(blank, scalar, WORD(0))
        return self.builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(WORD, width), [WORD(0)] * width))

    def get(self, value: Value, width: int) -> ir.Value:
        """Return a value as a scalar, or as a vector of this width."""
        if value.known:
            return _constant(value.detail, value.dtype, width)
        if self.width_of(value) == width:
            return self.values[value]
        if value not in self.at_hand:
            self.at_hand[value] = self.splat(self.values[value], width)
        return self.at_hand[value]

    def intrinsic(self, name: str, dtype: np.dtype, width: int, args: Sequence[ir.Value]) -> ir.Value:
        kind = type_of(dtype, width)
        function = self.module.declared(f"llvm.{name}.{_suffix(dtype, width)}", kind, [kind] * len(args))
        return self.builder.call(function, args)

    def any_lane(self, mask: ir.Value) -> ir.Value:
        if not isinstance(mask.type, ir.VectorType):
            return mask
        function = self.module.declared(f"llvm.vector.reduce.or.v{self.width}i1", BIT, [mask.type])
        return self.builder.call(function, [mask])

    def block(self, block: CodeBlock) -> None:
        """Write a block's operations, in the order of the trace."""
        for value in block.values:
            self.emit(value)

    def emit(self, value: Value) -> None:
        """Write one operation, unless nothing needs it or a multiply-add absorbs it."""
        if value not in self.flow.needed or value in self.flow.absorbed:
            return
        if value.op == "loop":
            self.loop(value)
        elif value.op == "rarely":
            self.results[value] = self.rarely(value, value.detail)
        elif value.op in ("store", "update", "report"):
            self.store(value)
        else:
            self.define({value: self.operation(value, self.width_of(value))})

    def operation(self, value: Value, width: int) -> ir.Value:
        """Write the instructions that compute a value from its arguments."""
        builder, op = self.builder, value.op
        if op == "load":
            return self.load(value.detail, value.args[0])
        if op == "result":
            return self.results[value.args[0]][value.detail]
        if (product := self.flow.fused_product(value)) is not None:
            return self.multiply_add(value, product, width)
        args, source = [self.get(arg, width) for arg in value.args], value.args[0].dtype
        if op in _BINARY:
            return getattr(builder, _BINARY[op][{"f": 0, "i": 1}.get(source.kind, 2)])(*args)
        if op in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[op], source, width, args)
        if op in _COMPARISONS:
            if source.kind == "f":  # only "not equal" holds for NaN
                return (builder.fcmp_unordered if op == "ne" else builder.fcmp_ordered)(_COMPARISONS[op], *args)
            return (builder.icmp_signed if source.kind == "i" else builder.icmp_unsigned)(_COMPARISONS[op], *args)
        if op == "neg":
            return builder.fneg(args[0]) if source.kind == "f" else builder.sub(_constant(0, source, width), args[0])
        if op == "select":
            return builder.select(*args)
        if op == "view":
            return builder.bitcast(args[0], type_of(value.dtype, width))
        assert op == "convert", op
        return self.convert(args[0], source, value.dtype, width)

    def multiply_add(self, total: Value, product: Value, width: int) -> ir.Value:
        a, b = (self.get(factor, width) for factor in product.args)
        first, second = total.args
        addend = self.get(first if second is product else second, width)
        if total.op == "sub" and second is product:
            b = self.builder.fneg(b)
        elif total.op == "sub":
            addend = self.builder.fneg(addend)
        return self.intrinsic("fmuladd", total.dtype, width, [a, b, addend])

    def convert(self, number: ir.Value, source: np.dtype, target: np.dtype, width: int) -> ir.Value:
        builder, signed = self.builder, source.kind == "i"
        if source.kind == target.kind == "f":
            method = builder.fptrunc if target == FLOAT32 else builder.fpext
        elif source.kind == "f":
            method = builder.fptosi if target.kind == "i" else builder.fptoui
        elif target.kind == "f":
            method = builder.sitofp if signed else builder.uitofp
        elif target == BOOL or target.itemsize < source.itemsize:
            method = builder.trunc
        else:
            method = builder.sext if signed else builder.zext
        return method(number, type_of(target, width))  # the builder passes a value of that type through

    def address(self, buffer: Buffer, index: Value) -> ir.Value:
        """Compute an element's address: the first lane's if the index is shared, and else each lane's own."""
        builder, width = self.builder, self.width_of(index)
        offset = self.get(index, width)
        if buffer.data is not None:
            base = self.module.table(buffer)
        else:
            place = self.place
            assert place is not None
            base = place.addresses[buffer]
            if buffer.per_cell:
                stride, first = place.scratch_cells if buffer.scratch else place.cells
                offset = builder.add(builder.mul(offset, self.splat(stride, width)), self.splat(first, width))
                if width > 1:
                    offset = builder.add(offset, ir.Constant(offset.type, [INDEX(lane) for lane in range(width)]))
        if width == 1:
            return builder.gep(base, [offset], source_etype=type_of(_in_memory(buffer.dtype), 1))
        offset = builder.mul(offset, _constant(buffer.dtype.itemsize, INT64, width))
        numbers = builder.add(self.splat(builder.ptrtoint(base, INDEX), width), offset)
        return builder.inttoptr(numbers, ir.VectorType(POINTER, width))

    def load(self, buffer: Buffer, index: Value) -> ir.Value:
        address, dtype = self.address(buffer, index), _in_memory(buffer.dtype)
        width = self.width if buffer.per_cell else self.width_of(index)
        kind = type_of(dtype, width)
        if self.width_of(index) == 1:
            number = self.builder.load(address, align=dtype.itemsize, typ=kind)
        else:
            args = [address, WORD(dtype.itemsize), _constant(1, BOOL, width), ir.Constant(kind, ir.Undefined)]
            name = f"llvm.masked.gather.{_suffix(dtype, width)}.v{width}p0"
            number = self.builder.call(self.module.declared(name, kind, [arg.type for arg in args]), args)
        return self.convert(number, dtype, BOOL, width) if buffer.dtype == BOOL else number

    def store(self, effect: Value) -> None:
        """Write a value to memory.

        Results are stored only at the end or by an outermost scan, with all lanes active.
        """
        assert self.place is not None
        value = effect.args[-1]
        number = self.get(value, self.width)
        if value.dtype == BOOL:
            number = self.convert(number, BOOL, _in_memory(BOOL), self.width)
        address = self.place.progress if effect.op == "report" else self.address(effect.detail, effect.args[0])
        assert address is not None and not isinstance(address.type, ir.VectorType), (
            "all lanes must store to the same row"
        )
        if effect.op == "update" and self.active is not None:
            old = self.builder.load(address, align=value.dtype.itemsize, typ=number.type)
            number = self.builder.select(self.active, number, old)
        self.builder.store(number, address, align=value.dtype.itemsize)

    def rarely(self, call: Value, routine: Routine) -> list[ir.Value]:
        """Call a routine if any lane needs it, and keep the usual results in the other lanes."""
        builder, width, count = self.builder, self.width_of(call), len(routine.parameters)
        test, *args = (self.get(arg, width) for arg in call.args)
        before, rare, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(self.any_lane(test), rare, after).set_weights(_RARELY)
        builder.position_at_end(rare)
        packed = builder.call(self.module.routine(routine, width), args[:count])
        mended = [builder.select(test, builder.extract_value(packed, i), usual) for i, usual in enumerate(args[count:])]
        builder.branch(after)
        builder.position_at_end(after)
        return [self.joined((usual, before), (new, rare)) for usual, new in zip(args[count:], mended, strict=True)]

    def joined(self, *sources: tuple[ir.Value, ir.Block]) -> ir.PhiInstr:
        """Write a phi node, which takes the value from whichever block came before."""
        phi = self.builder.phi(sources[0][0].type)
        for source in sources:
            phi.add_incoming(*source)
        return phi

    def starts(self, node: Value) -> dict[Value, ir.Value]:
        """Return the first value of each carried and final value that a loop is to keep in a register."""
        firsts = {value: value.args[0] for value in node.detail.carried}
        firsts |= {final: firsts[final.args[0]] for final in node.detail.finals}
        needed = self.flow.needed
        return {value: self.get(first, self.width_of(value)) for value, first in firsts.items() if value in needed}

    def loop(self, node: Value) -> None:
        """Write a loop, which goes on while any lane wants another turn."""
        builder, width, loop, starts = self.builder, self.width_of(node), node.detail, self.starts(node)
        carried = [value for value in loop.carried if value in starts]
        finals = [final for final in loop.finals if final in starts]
        enter = self.get(node.args[0], width)
        if width > 1 and self.active is not None:
            enter = builder.and_(enter, self.active)
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(self.any_lane(enter), body, after)

        builder.position_at_end(body)
        outer = self.active, dict(self.at_hand)
        phis = {value: self.joined((starts[value], before)) for value in carried}
        if width > 1:
            self.active = mask = self.joined((enter, before))
            # A scalar, such as a count of turns, needs a vector beside it for the value at which each lane left.
            shared = [final for final in finals if self.width_of(final.args[0]) == 1]
            phis |= {final: self.joined((starts[final], before)) for final in shared}
        self.define(phis)
        self.block(loop.body)

        ends = {value: self.get(value.args[1], self.width_of(value)) for value in carried}
        for final in finals:
            ends[final] = self.get(final.args[0].args[1], self.width_of(final))
            if width > 1:
                keeper = final if final in phis else final.args[0]
                ends[final] = ends[keeper] = builder.select(mask, ends[final], phis[keeper])
        if node.args[1].is_literal(False):
            builder.branch(after)
        else:
            again = self.get(node.args[1], width)
            if width > 1:
                again = builder.and_(again, mask)
                mask.add_incoming(again, builder.block)
            for value, phi in phis.items():
                phi.add_incoming(ends[value], builder.block)
            going = self.any_lane(again)
            builder.cbranch(going if loop.brief else self.unless_stopped(going), body, after)

        last = builder.block
        builder.position_at_end(after)
        self.active, self.at_hand = outer
        self.define({final: self.joined((starts[final], before), (ends[final], last)) for final in finals})

    def unless_stopped(self, test: ir.Value) -> ir.Value:
        """Return a test that also fails once the launch has been stopped."""
        if self.place is None:
            return test
        going = self.builder.icmp_signed("==", watched_word(self.builder, self.place.stop), WORD(0))
        return self.builder.and_(test, going)
