"""The target for CPUs. It puts an entry point round the generated code, and has LLVM compile it."""

import contextlib
from collections.abc import Iterator

import llvmlite.binding as llvm
from llvmlite import ir

from ..dataflow import Dataflow
from ..frontend.translate import Translation
from ..signature import ENTRY
from .codegen import INDEX, POINTER, VOID, WORD, Emitter, IrModule, Place, watched_word
from .native import ObjectCode
from .processor import Processor, machine

_X86_FLUSH = 0x8040  # MXCSR: flush to zero, and denormals are zero
_ARM_FLUSH = 1 << 24  # FPCR: flush to zero


@contextlib.contextmanager
def _flushing_subnormals(written: IrModule, builder: ir.IRBuilder, triple: str) -> Iterator[None]:
    """Flush subnormal numbers to zero within the block, as XLA does.

    A damped motion decays through them, and they can be a hundred times as slow.
    """
    if triple.startswith("x86_64"):
        read, write = (written.declared(f"llvm.x86.sse.{op}mxcsr", VOID, [POINTER]) for op in ("st", "ld"))
        saved, changed = builder.alloca(WORD), builder.alloca(WORD)
        builder.call(read, [saved])
        builder.store(builder.or_(builder.load(saved, typ=WORD), WORD(_X86_FLUSH)), changed)
        builder.call(write, [changed])
        yield
        builder.call(write, [saved])
    elif triple.startswith(("aarch64", "arm64")):
        write = written.declared("llvm.aarch64.set.fpcr", VOID, [INDEX])
        saved = builder.call(written.declared("llvm.aarch64.get.fpcr", INDEX, []), [])
        builder.call(write, [builder.or_(saved, INDEX(_ARM_FLUSH))])
        yield
        builder.call(write, [saved])
    else:
        yield


def _cells(written: IrModule, translation: Translation, width: int) -> ir.Function:
    """Write cells(addresses, count, first, stop, progress), which runs the program for `width` cells."""
    function, builder = written.function("cells", [POINTER, INDEX, INDEX, POINTER, POINTER])
    function.linkage = "internal"
    function.attributes.alignstack = 64  # LLVM would otherwise spill vectors across cache lines
    table, count, first, stop, progress = function.args
    addresses = {
        buffer: builder.load(builder.gep(table, [INDEX(index)], source_etype=POINTER), typ=POINTER)
        for index, buffer in enumerate(translation.buffers)
    }
    place = Place(addresses, (count, first), (INDEX(width), INDEX(0)), stop, progress)  # scratch is a thread's own
    Emitter(written, builder, Dataflow(translation.graph.effects), width, place).block(translation.graph.root)
    builder.ret_void()
    return function


def module(translation: Translation, width: int, processor: Processor) -> llvm.ModuleRef:
    """Write entry(addresses, count, claimed, stop, progress). Each of its callers claims cells until none are left."""
    written = IrModule()
    cells = _cells(written, translation, width)
    entry, builder = written.function(ENTRY, [POINTER, INDEX, POINTER, POINTER, POINTER])
    addresses, count, claimed, stop, progress = entry.args
    with _flushing_subnormals(written, builder, processor.triple):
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
    for function in written.functions:
        function.attributes.add("nounwind")
    written.triple, written.data_layout = processor.triple, str(machine(processor).target_data)
    parsed = llvm.parse_assembly(str(written))
    parsed.verify()
    return parsed


def compile_for(processor: Processor, translation: Translation, width: int) -> ObjectCode:
    """Compile a translated program to object code.

    The graph has already had what LLVM's optimiser would do to it, so only LLVM's back end runs.
    """
    image = machine(processor).emit_object(module(translation, width, processor))
    return ObjectCode(image, translation.signature, width)
