"""From a graph to LLVM IR that runs `width` cells in step. Nothing here depends on the kind of processor.

A varying value is a vector with a cell in each lane, and any other is a scalar. A loop goes on while any
lane wants to, and a mask keeps the results of the lanes that have left it. At a width of 1 there are
neither vectors nor masks, and the function suits one thread of a GPU.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from ..dataflow import Dataflow
from ..frontend.translate import Translation
from ..graph import BOOL, FLOAT32, INT64, Block, Buffer, Loop, Routine, Value
from ..signature import BLOCK_THREADS
from .parking import NOTHING, Parking

BIT, BYTE, WORD, INDEX, POINTER = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.PointerType()
_INTRINSICS = {"abs": "fabs", "rint": "roundeven"} | {
    name: name for name in ("sqrt", "floor", "ceil", "trunc", "copysign", "fma")
}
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
_SHARED_MEMORY = 3  # a GPU's address space for a block of threads
FENCE_OPERATIONS = 100  # outside all loops of a GPU's kernel
_RARELY = [1, 2000]  # weights of a branch


@functools.cache
def _type(dtype: np.dtype, width: int) -> ir.Type:
    if width > 1:
        return ir.VectorType(_type(dtype, 1), width)
    if dtype.kind == "f":
        return ir.FloatType() if dtype == FLOAT32 else ir.DoubleType()
    return BIT if dtype == BOOL else ir.IntType(8 * dtype.itemsize)


def _in_memory(dtype: np.dtype) -> np.dtype:
    return np.dtype("uint8") if dtype == BOOL else dtype


def _suffix(dtype: np.dtype, width: int) -> str:
    return (f"v{width}" if width > 1 else "") + ("f" if dtype.kind == "f" else "i") + str(8 * dtype.itemsize)


class _Splat(ir.Constant):
    """The same number in every lane. llvmlite would spell each lane out, which takes longer than all the rest."""

    def __init__(self, scalar: ir.Constant, width: int) -> None:
        self.type, self.constant = ir.VectorType(scalar.type, width), scalar

    def get_reference(self) -> str:
        return f"splat ({self.constant})"


def _constant(number: float, dtype: np.dtype, width: int) -> ir.Constant:
    scalar = ir.Constant(_type(dtype, 1), float(number) if dtype.kind == "f" else int(number))
    return scalar if width == 1 else _Splat(scalar, width)


class Place(NamedTuple):
    """Where a function finds its cells, and whom it answers to."""

    addresses: dict[Buffer, ir.Value]
    stride: ir.Value  # cells in a row of a buffer
    first_cell: ir.Value
    stop: ir.Value  # a word that turns nonzero when loops are to end early
    progress: ir.Value  # a float for each lane
    one_scratch: bool = False  # scratch memory has all the cells, like the arguments, and not only those in step


class Unit:
    """A module, with the tables, routines and intrinsics that its functions share."""

    def __init__(self, width: int) -> None:
        self.module, self.width = ir.Module(), width
        self._tables: dict[Buffer, ir.GlobalVariable] = {}
        self._routines: dict[tuple[Routine, int], ir.Function] = {}

    def declared(self, name: str, result: ir.Type, parameters: Sequence[ir.Type]) -> ir.Function:
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(result, parameters), name)
        return self.module.globals[name]

    def table(self, buffer: Buffer) -> ir.Value:
        if buffer not in self._tables:
            assert buffer.data is not None
            data = ir.Constant(ir.ArrayType(BYTE, buffer.data.nbytes), bytearray(buffer.data.tobytes()))
            table = self._tables[buffer] = ir.GlobalVariable(self.module, data.type, f"table{len(self._tables)}")
            table.initializer, table.global_constant, table.linkage, table.align = data, True, "internal", 8
            table.type = POINTER
        return self._tables[buffer]

    def routine(self, routine: Routine, width: int) -> ir.Function:
        if (routine, width) not in self._routines:
            results = ir.LiteralStructType([_type(value.dtype, width) for value in routine.results])
            kind = ir.FunctionType(results, [_type(value.dtype, width) for value in routine.parameters])
            function = self._routines[routine, width] = ir.Function(self.module, kind, f"routine{len(self._routines)}")
            function.linkage = "internal"
            emitter = _Emitter(
                self, ir.IRBuilder(function.append_basic_block()), Dataflow(routine.results), width, None
            )
            emitter.values.update(zip(routine.parameters, function.args, strict=True))
            emitter.block(routine.graph.root)
            packed = ir.Constant(results, ir.Undefined)
            for index, value in enumerate(routine.results):
                packed = emitter.builder.insert_value(packed, emitter.get(value, width), index)
            emitter.builder.ret(packed)
        return self._routines[routine, width]

    def shared_memory(self, kind: ir.Type) -> ir.Value:
        """Of a GPU's block of threads."""
        variable = ir.GlobalVariable(self.module, kind, self.module.get_unique_name("shared"), _SHARED_MEMORY)
        variable.linkage, variable.initializer = "internal", ir.Constant(kind, ir.Undefined)
        return variable

    def special_register(self, builder: ir.IRBuilder, name: str) -> ir.Value:
        """Of a GPU: `tid` numbers a thread within its block, and `ctaid` the block."""
        return builder.call(self.declared(f"llvm.nvvm.read.ptx.sreg.{name}.x", WORD, []), [])

    @staticmethod
    def type_of(dtype: np.dtype) -> ir.Type:
        return _type(dtype, 1)

    def emit(
        self,
        builder: ir.IRBuilder,
        translation: Translation,
        place: Place,
        park: Callable[[Block, Dataflow], Parking] = lambda root, flow: NOTHING,
    ) -> None:
        """The program, as the rest of the builder's function."""
        flow = Dataflow(translation.graph.effects)
        _Emitter(self, builder, flow, self.width, place, park(translation.graph.root, flow)).block(
            translation.graph.root
        )
        builder.ret_void()

    def cells(self, translation: Translation) -> ir.Function:
        """cells(addresses, stride, first_cell, stop, progress), for `width` cells."""
        function = ir.Function(
            self.module, ir.FunctionType(ir.VoidType(), [POINTER, INDEX, INDEX, POINTER, POINTER]), "cells"
        )
        function.linkage = "internal"
        table, stride, first_cell, stop, progress = function.args
        builder = ir.IRBuilder(function.append_basic_block())
        addresses = {
            buffer: builder.load(builder.gep(table, [INDEX(index)], source_etype=POINTER), typ=POINTER)
            for index, buffer in enumerate(translation.buffers)
        }
        self.emit(builder, translation, Place(addresses, stride, first_cell, stop, progress))
        return function


def watched_word(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    """A word that another thread may change."""
    return builder.load_atomic(address, "monotonic", 4, typ=WORD)


class _Emitter:
    def __init__(
        self,
        unit: Unit,
        builder: ir.IRBuilder,
        flow: Dataflow,
        width: int,
        place: Place | None,
        parking: Parking = NOTHING,
    ) -> None:
        self.unit, self.builder, self.flow, self.width, self.place = unit, builder, flow, width, place
        self.parking, self.slots = parking, self._slots(parking)
        self.values: dict[Value, ir.Value] = {}
        self.spread: dict[Value, ir.Value] = {}  # scalars as vectors, and parked values that are at hand
        self.results: dict[Value, list[ir.Value]] = {}  # of routines
        self.active: ir.Value | None = None  # the mask; None for all lanes
        self.absorbed = {flow.fused_product(value) for value in flow.needed}

    def _slots(self, parking: Parking) -> dict[Value, ir.Value]:
        slots: dict[Value, ir.Value] = {}
        for value in sorted(parking.shared | parking.near | parking.own, key=lambda value: value.serial):
            kind = _type(value.dtype, 1)
            if value in parking.shared:  # each thread writes the same number there, before it reads
                slots[value] = self.unit.shared_memory(kind)
            elif value not in parking.own:
                row = self.unit.shared_memory(ir.ArrayType(kind, BLOCK_THREADS))
                slots[value] = self.builder.gep(row, [WORD(0), self.unit.special_register(self.builder, "tid")])
            else:
                with self.builder.goto_entry_block():
                    slots[value] = self.builder.alloca(kind)
        return slots | {value.args[1]: slots[value] for value in parking.in_place}

    def volatile(self, access: ir.Instruction) -> ir.Instruction:
        """LLVM would otherwise keep the value in a register after all."""
        text = str(access).replace(f"{access.opname} ", f"{access.opname} volatile ", 1)
        access._to_string = lambda: text
        access._clear_string_cache()
        return access

    def define(self, values: dict[Value, ir.Value]) -> None:
        self.values.update(values)
        for value, number in values.items():
            if value in self.slots:
                self.volatile(self.builder.store(number, self.slots[value]))
                self.spread[value] = number

    def width_of(self, value: Value) -> int:
        return self.width if value in self.flow.varying else 1

    def splat(self, scalar: ir.Value, width: int) -> ir.Value:
        if width == 1:
            return scalar
        blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
        first = self.builder.insert_element(blank, scalar, WORD(0))
        return self.builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(WORD, width), [WORD(0)] * width))

    def get(self, value: Value, width: int) -> ir.Value:
        if value.known:
            return _constant(value.detail, value.dtype, width)
        if value in self.slots:
            if value not in self.spread or value not in self.parking.own:  # shared memory is near enough to ask again
                self.spread[value] = self.volatile(self.builder.load(self.slots[value], typ=_type(value.dtype, 1)))
            return self.spread[value]
        if self.width_of(value) == width:
            return self.values[value]
        if value not in self.spread:
            self.spread[value] = self.splat(self.values[value], width)
        return self.spread[value]

    def intrinsic(self, name: str, dtype: np.dtype, width: int, args: Sequence[ir.Value]) -> ir.Value:
        kind = _type(dtype, width)
        return self.builder.call(
            self.unit.declared(f"llvm.{name}.{_suffix(dtype, width)}", kind, [kind] * len(args)), args
        )

    def any_lane(self, mask: ir.Value) -> ir.Value:
        if not isinstance(mask.type, ir.VectorType):
            return mask
        return self.builder.call(self.unit.declared(f"llvm.vector.reduce.or.v{self.width}i1", BIT, [mask.type]), [mask])

    def block(self, block: Block) -> None:
        for count, value in enumerate(self.parking.order.get(block, block.values), 1):
            if count % FENCE_OPERATIONS == 0 and not block.depth and block in self.parking.order:
                self.fence()
            if value not in self.flow.needed or value in self.absorbed:
                continue
            if value.op == "loop":
                self.loop(value, value.detail)
            elif value.op == "rarely":
                self.results[value] = self.rarely(value, value.detail)
            elif value.op in ("store", "update", "report"):
                self.store(value)
            else:
                self.define({value: self.operation(value, self.width_of(value))})

    def operation(self, value: Value, width: int) -> ir.Value:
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
            return builder.bitcast(args[0], _type(value.dtype, width))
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
        return method(number, _type(target, width))  # the builder passes a value of that type through

    def address(self, buffer: Buffer, index: Value) -> ir.Value:
        """Of the first lane's element if the index is shared, and else of each lane's own."""
        builder, width = self.builder, self.width_of(index)
        offset = self.get(index, width)
        if buffer.data is not None:
            base = self.unit.table(buffer)
        else:
            place = self.place
            assert place is not None
            base = place.addresses[buffer]
            if buffer.per_cell:
                is_own = buffer.scratch and not place.one_scratch
                stride, first = (INDEX(self.width), INDEX(0)) if is_own else (place.stride, place.first_cell)
                offset = builder.add(builder.mul(offset, self.splat(stride, width)), self.splat(first, width))
                if width > 1:
                    offset = builder.add(offset, ir.Constant(offset.type, [INDEX(lane) for lane in range(width)]))
        if width == 1:
            return builder.gep(base, [offset], source_etype=_type(_in_memory(buffer.dtype), 1))
        offset = builder.mul(offset, _constant(buffer.dtype.itemsize, INT64, width))
        numbers = builder.add(self.splat(builder.ptrtoint(base, INDEX), width), offset)
        return builder.inttoptr(numbers, ir.VectorType(POINTER, width))

    def load(self, buffer: Buffer, index: Value) -> ir.Value:
        address, dtype = self.address(buffer, index), _in_memory(buffer.dtype)
        width = self.width if buffer.per_cell else self.width_of(index)
        kind = _type(dtype, width)
        if self.width_of(index) == 1:
            number = self.builder.load(address, align=dtype.itemsize, typ=kind)
        else:
            args = [address, WORD(dtype.itemsize), _constant(1, BOOL, width), ir.Constant(kind, ir.Undefined)]
            name = f"llvm.masked.gather.{_suffix(dtype, width)}.v{width}p0"
            number = self.builder.call(self.unit.declared(name, kind, [arg.type for arg in args]), args)
        return self.convert(number, dtype, BOOL, width) if buffer.dtype == BOOL else number

    def store(self, effect: Value) -> None:
        """Results are stored only where all lanes are active: at the end, or by an outermost scan."""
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
        builder, width, count = self.builder, self.width_of(call), len(routine.parameters)
        test, *args = (self.get(arg, width) for arg in call.args)
        before, rare, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(self.any_lane(test), rare, after).set_weights(_RARELY)
        builder.position_at_end(rare)
        packed = builder.call(self.unit.routine(routine, width), args[:count])
        mended = [builder.select(test, builder.extract_value(packed, i), usual) for i, usual in enumerate(args[count:])]
        builder.branch(after)
        builder.position_at_end(after)
        return [self.joined((usual, before), (new, rare)) for usual, new in zip(args[count:], mended, strict=True)]

    def joined(self, *sources: tuple[ir.Value, ir.Block]) -> ir.PhiInstr:
        phi = self.builder.phi(sources[0][0].type)
        for source in sources:
            phi.add_incoming(*source)
        return phi

    def loop(self, node: Value, loop: Loop) -> None:
        builder, width, needed = self.builder, self.width_of(node), self.flow.needed
        carried = [value for value in loop.carried if value in needed]
        finals = [final for final in loop.finals if final in needed]
        starts = {value: self.get(value.args[0], self.width_of(value)) for value in carried}
        starts |= {final: self.get(final.args[0].args[0], self.width_of(final)) for final in finals}
        resident = self.parking.in_place.intersection(carried)
        self.define({value: starts[value] for value in carried if value in resident})
        stored = [final for final in finals if final.args[0] in resident]
        carried = [value for value in carried if value not in resident]
        finals = [final for final in finals if final.args[0] not in resident]
        enter = self.get(node.args[0], width)
        if width > 1 and self.active is not None:
            enter = builder.and_(enter, self.active)
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(self.any_lane(enter), body, after)

        builder.position_at_end(body)
        outer = self.active, dict(self.spread)
        phis = {value: self.joined((starts[value], before)) for value in carried}
        if width > 1:
            self.active = mask = self.joined((enter, before))
            # A scalar, such as a count of turns, needs a vector beside it for the value at which each lane left.
            phis |= {
                final: self.joined((starts[final], before)) for final in finals if self.width_of(final.args[0]) == 1
            }
        if node in self.parking.long_loops:
            outer = self.active, {}
            self.spread = {}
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
        self.active, self.spread = outer
        self.define({final: self.joined((starts[final], before), (ends[final], last)) for final in finals})
        for final in stored:
            if final in self.slots:
                self.define({final: self.get(final.args[0], 1)})
            else:
                self.slots[final] = self.slots[final.args[0]]

    def fence(self) -> None:
        """Leave if the launch has been stopped. NVIDIA's assembler moves nothing across that.

        It would otherwise interleave all the preparations of a run, and spill them.
        """
        with self.builder.if_then(self.builder.not_(self.unless_stopped(BIT(1))), likely=False):
            self.builder.ret_void()

    def unless_stopped(self, test: ir.Value) -> ir.Value:
        if self.place is None:
            return test
        going = self.builder.icmp_signed("==", watched_word(self.builder, self.place.stop), WORD(0))
        return self.builder.and_(test, going)
