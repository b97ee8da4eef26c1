"""Object code for a CPU: the entry point around `codegen`'s function, and LLVM's back end."""

import contextlib
from collections.abc import Iterator

import llvmlite.binding as llvm
from llvmlite import ir

from ..frontend.translate import Translation
from ..processor import Processor, machine
from ..signature import ENTRY
from .codegen import INDEX, POINTER, WORD, Unit, watched_word
from .native import ObjectCode

_X86_FLUSH = 0x8040  # MXCSR: flush to zero, and denormals are zero
_ARM_FLUSH = 1 << 24  # FPCR: flush to zero


@contextlib.contextmanager
def _flushing_subnormals(unit: Unit, builder: ir.IRBuilder, triple: str) -> Iterator[None]:
    """As XLA does. A damped motion decays through subnormal numbers, which can be a hundred times as slow."""
    if triple.startswith("x86_64"):
        read, write = (unit.declared(f"llvm.x86.sse.{op}mxcsr", ir.VoidType(), [POINTER]) for op in ("st", "ld"))
        saved, changed = builder.alloca(WORD), builder.alloca(WORD)
        builder.call(read, [saved])
        builder.store(builder.or_(builder.load(saved, typ=WORD), WORD(_X86_FLUSH)), changed)
        builder.call(write, [changed])
        yield
        builder.call(write, [saved])
    elif triple.startswith(("aarch64", "arm64")):
        write = unit.declared("llvm.aarch64.set.fpcr", ir.VoidType(), [INDEX])
        saved = builder.call(unit.declared("llvm.aarch64.get.fpcr", INDEX, []), [])
        builder.call(write, [builder.or_(saved, INDEX(_ARM_FLUSH))])
        yield
        builder.call(write, [saved])
    else:
        yield


def module(translation: Translation, width: int, processor: Processor) -> llvm.ModuleRef:
    """With entry(addresses, cells, claimed, stop, progress). Each caller claims cells until none are left."""
    unit = Unit(width)
    cells = unit.cells(translation)
    cells.attributes.alignstack = 64  # LLVM would otherwise spill vectors across cache lines
    entry = ir.Function(unit.module, ir.FunctionType(ir.VoidType(), [POINTER, INDEX, POINTER, POINTER, POINTER]), ENTRY)
    addresses, count, claimed, stop, progress = entry.args
    builder = ir.IRBuilder(entry.append_basic_block())
    with _flushing_subnormals(unit, builder, processor.triple):
        claim, work, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(claim)
        builder.position_at_end(claim)
        first = builder.atomic_rmw("add", claimed, INDEX(width), "monotonic")
        going = builder.icmp_signed("==", watched_word(builder, stop), WORD(0))
        builder.cbranch(builder.and_(builder.icmp_signed("<", first, count), going), work, done)
        builder.position_at_end(work)
        builder.call(cells, [addresses, count, first, stop, progress])
        builder.store(ir.Constant(ir.ArrayType(WORD, width), None), progress, align=4)
        builder.branch(claim)
        builder.position_at_end(done)
    builder.ret_void()
    for function in unit.module.functions:
        function.attributes.add("nounwind")
    unit.module.triple, unit.module.data_layout = processor.triple, str(machine(processor).target_data)
    parsed = llvm.parse_assembly(str(unit.module))
    parsed.verify()
    return parsed


def compile_for(processor: Processor, translation: Translation, width: int) -> ObjectCode:
    """The graph has already had what LLVM's optimiser would do to it, so only the back end runs."""
    image = machine(processor).emit_object(module(translation, width, processor))
    return ObjectCode(image, translation.signature, width)
