"""PTX for an NVIDIA GPU: one kernel that runs a whole program, with a cell to a thread."""

import llvmlite.binding as llvm
from llvmlite import ir

from ..frontend.translate import Translation
from ..graph import FLOAT32
from ..processor import Processor, machine
from ..signature import BLOCK_THREADS, ENTRY, GpuCode
from .codegen import INDEX, POINTER, Place, Unit
from .parking import parked

_ATTRIBUTES = (
    f'"nvvm.maxntid"="{BLOCK_THREADS}"',
    '"denormal-fp-math-f32"="preserve-sign,preserve-sign"',  # as on a CPU. A GPU cannot flush float64
)


class _Attributes(ir.values.FunctionAttributes):
    """llvmlite knows only the attributes that are single words."""

    _known = ir.values.FunctionAttributes._known | set(_ATTRIBUTES)


def _cell(unit: Unit, builder: ir.IRBuilder) -> ir.Value:
    thread, block = (builder.zext(unit.special_register(builder, name), INDEX) for name in ("tid", "ctaid"))
    return builder.add(builder.mul(block, INDEX(BLOCK_THREADS)), thread)


def module(translation: Translation) -> str:
    """LLVM IR, with entry(count, stop, progress, *addresses).

    The addresses are parameters, and not a table as on a CPU, since a GPU reads parameters without holding a register.
    """
    unit = Unit(1)
    entry = ir.Function(
        unit.module, ir.FunctionType(ir.VoidType(), [INDEX, *[POINTER] * (2 + len(translation.buffers))]), ENTRY
    )
    entry.calling_convention = "ptx_kernel"
    count, stop, progress, *addresses = entry.args
    builder = ir.IRBuilder(entry.append_basic_block())
    work, idle = builder.append_basic_block(), builder.append_basic_block()
    cell = _cell(unit, builder)
    builder.cbranch(builder.icmp_signed("<", cell, count), work, idle)
    ir.IRBuilder(idle).ret_void()
    builder.position_at_end(work)
    own_progress = builder.gep(progress, [cell], source_etype=unit.type_of(FLOAT32))
    place = Place(dict(zip(translation.buffers, addresses, strict=True)), count, cell, stop, own_progress, True)
    unit.emit(builder, translation, place, parked)
    for function in unit.module.functions:
        if not function.is_declaration:
            function.attributes = _Attributes(["nounwind", *_ATTRIBUTES[function is not entry :]])
    return str(unit.module)


def assembled(text: str, target: Processor) -> bytes:
    parsed, back_end = llvm.parse_assembly(text), machine(target)
    parsed.triple, parsed.data_layout = target.triple, str(back_end.target_data)
    parsed.verify()
    return back_end.emit_assembly(parsed).encode()


def compile_for(target: Processor, translation: Translation) -> GpuCode:
    return GpuCode(assembled(module(translation), target), translation.signature)
