"""The target for NVIDIA's GPUs. It writes one PTX kernel that runs a whole program, with a cell to a thread."""

import llvmlite.binding as llvm
from llvmlite import ir

from ..dataflow import Dataflow
from ..frontend.translate import Translation
from ..graph import CodeBlock, Graph, Value
from ..signature import ENTRY
from .codegen import BIT, INDEX, POINTER, WORD, Emitter, IrModule, Place, type_of
from .gpu_code import BLOCK_THREADS, GpuCode
from .parking import parked
from .processor import Processor, machine

FENCE_OPERATIONS = 100  # between fences, outside all loops
_SHARED_MEMORY = 3  # the address space of a block of threads
_ATTRIBUTES = (
    f'"nvvm.maxntid"="{BLOCK_THREADS}"',
    '"denormal-fp-math-f32"="preserve-sign,preserve-sign"',  # as on a CPU. A GPU cannot flush float64
)


class _Attributes(ir.values.FunctionAttributes):
    """A function's attributes, with NVIDIA's allowed. llvmlite knows only those that are single words."""

    _known = ir.values.FunctionAttributes._known | set(_ATTRIBUTES)


def _special_register(module: IrModule, builder: ir.IRBuilder, name: str) -> ir.Value:
    """Read `tid`, which numbers a thread within its block, or `ctaid`, which numbers the block."""
    return builder.call(module.declared(f"llvm.nvvm.read.ptx.sreg.{name}.x", WORD, []), [])


def _shared_memory(module: IrModule, kind: ir.Type) -> ir.Value:
    """Declare a variable that the threads of a block share."""
    variable = ir.GlobalVariable(module, kind, module.get_unique_name("shared"), _SHARED_MEMORY)
    variable.linkage, variable.initializer = "internal", ir.Constant(kind, ir.Undefined)
    return variable


def _volatile(access: ir.Instruction) -> ir.Instruction:
    """Mark a load or a store as volatile. LLVM would otherwise keep the value in a register after all."""
    text = str(access).replace(f"{access.opname} ", f"{access.opname} volatile ", 1)
    access._to_string = lambda: text
    access._clear_string_cache()
    return access


class _ThreadEmitter(Emitter):
    """An emitter for one thread. It keeps the parked values in memory, and follows the scheduler's order."""

    def __init__(self, module: IrModule, builder: ir.IRBuilder, graph: Graph, place: Place) -> None:
        super().__init__(module, builder, Dataflow(graph.effects), 1, place)
        self.parking = parking = parked(graph.root, self.flow)
        in_memory = sorted(parking.shared | parking.near | parking.own, key=lambda value: value.serial)
        self.slots = {value: self._slot(value) for value in in_memory}
        self.slots |= {value.args[1]: self.slots[value] for value in parking.in_place}

    def _slot(self, value: Value) -> ir.Value:
        kind = type_of(value.dtype, 1)
        if value in self.parking.shared:  # each thread writes the same number there, before it reads
            return _shared_memory(self.module, kind)
        if value in self.parking.own:
            with self.builder.goto_entry_block():
                return self.builder.alloca(kind)
        row = _shared_memory(self.module, ir.ArrayType(kind, BLOCK_THREADS))
        return self.builder.gep(row, [WORD(0), _special_register(self.module, self.builder, "tid")])

    def define(self, values: dict[Value, ir.Value]) -> None:
        super().define(values)
        for value, number in values.items():
            if value in self.slots:
                _volatile(self.builder.store(number, self.slots[value]))
                self.at_hand[value] = number

    def get(self, value: Value, width: int) -> ir.Value:
        if value not in self.slots:
            return super().get(value, width)
        if value not in self.at_hand or value not in self.parking.own:  # shared memory is near enough to ask again
            self.at_hand[value] = _volatile(self.builder.load(self.slots[value], typ=type_of(value.dtype, 1)))
        return self.at_hand[value]

    def block(self, block: CodeBlock) -> None:
        for count, value in enumerate(self.parking.order.get(block, block.values), 1):
            if count % FENCE_OPERATIONS == 0 and not block.depth and block in self.parking.order:
                self._fence()
            self.emit(value)

    def _fence(self) -> None:
        """Leave if the launch has been stopped. NVIDIA's assembler moves nothing across that.

        It would otherwise interleave all the preparations of a run, and spill them.
        """
        with self.builder.if_then(self.builder.not_(self.unless_stopped(BIT(1))), likely=False):
            self.builder.ret_void()

    def starts(self, node: Value) -> dict[Value, ir.Value]:
        starts = super().starts(node)
        resident = {value: starts[value] for value in node.detail.carried if value in self.parking.in_place}
        self.define(resident)
        if node in self.parking.long_loops:
            self.at_hand = {}
        return {value: start for value, start in starts.items() if resident.keys().isdisjoint((value, value.args[0]))}

    def loop(self, node: Value) -> None:
        super().loop(node)
        for final in node.detail.finals:
            if final in self.flow.needed and final.args[0] in self.parking.in_place:
                if final in self.slots:
                    self.define({final: self.get(final.args[0], 1)})
                else:
                    self.slots[final] = self.slots[final.args[0]]


def module(translation: Translation) -> str:
    """Write the LLVM IR of entry(count, stop, progress, *addresses).

    The addresses are parameters, and not a table as on a CPU, since a GPU reads parameters without holding a register.
    """
    written = IrModule()
    entry, builder = written.function(ENTRY, [INDEX, *[POINTER] * (2 + len(translation.buffers))])
    entry.calling_convention = "ptx_kernel"
    count, stop, progress, *addresses = entry.args
    work, idle = builder.append_basic_block(), builder.append_basic_block()
    thread, block = (builder.zext(_special_register(written, builder, name), INDEX) for name in ("tid", "ctaid"))
    cell = builder.add(builder.mul(block, INDEX(BLOCK_THREADS)), thread)
    builder.cbranch(builder.icmp_signed("<", cell, count), work, idle)
    ir.IRBuilder(idle).ret_void()
    builder.position_at_end(work)
    own_progress = builder.gep(progress, [cell], source_etype=ir.FloatType())
    by_buffer = dict(zip(translation.buffers, addresses, strict=True))
    place = Place(by_buffer, (count, cell), (count, cell), stop, own_progress)
    _ThreadEmitter(written, builder, translation.graph, place).block(translation.graph.root)
    builder.ret_void()
    for function in written.functions:
        if not function.is_declaration:
            function.attributes = _Attributes(["nounwind", *_ATTRIBUTES[function is not entry :]])
    return str(written)


def assembled(text: str, target: Processor) -> bytes:
    """Turn LLVM IR into PTX."""
    parsed, back_end = llvm.parse_assembly(text), machine(target)
    parsed.triple, parsed.data_layout = target.triple, str(back_end.target_data)
    parsed.verify()
    return back_end.emit_assembly(parsed).encode()


def compile_for(target: Processor, translation: Translation) -> GpuCode:
    """Compile a translated program to PTX."""
    return GpuCode(assembled(module(translation), target), translation.signature)
