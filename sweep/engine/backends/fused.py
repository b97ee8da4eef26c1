"""Programs compiled by our own compiler, and when a run may use them."""

from concurrent.futures import CancelledError
from typing import Generic, NamedTuple

from sweep_kernels.compiler.backends import gpu_code, processor
from sweep_kernels.compiler.backends.gpu_code import GpuCode
from sweep_kernels.compiler.backends.native import LinkedCode, ObjectCode
from sweep_kernels.compiler.signature import Slot
from sweep_kernels.kernel import Tuning
from sweep_kernels.physics.models.base import Model
from sweep_kernels.records import flattened

from ...errors import ScenarioError, log
from ..activity import Activity
from ..programs import Flat, Program, Result, outline
from . import cache


class Fused(NamedTuple, Generic[Result]):
    linked: LinkedCode
    outline: Result
    gpu_code: GpuCode | None


class CompilerFault(Exception):
    """Our compiler or linker has failed on a program. The message says how."""


def choose_compiler(model: Model, choice: str) -> str:
    """The setting `kernel`, with `xla` in place of `auto` for a function that we cannot translate. Asked once a run."""
    try:
        obstacle = None if choice == "xla" else model.obstacle_to_fusing()
    except Exception:  # the fault is our compiler's, and the first launch will meet it too
        obstacle = None
    if obstacle is None:
        return choice
    if choice == "fused":
        raise ScenarioError(
            f'`kernel` = "fused" cannot translate {obstacle} in the model\'s function; '
            'write it another way, or use kernel = "auto"'
        )
    log.warning(f"the model's function uses {obstacle}, which the fused kernels lack; it runs on XLA, more slowly")
    return "xla"


def width_of(tuning: Tuning) -> int:
    """How many cells run in step."""
    assert tuning.vectors is not None
    return int(min(max(tuning.vectors * processor.host().vector_bytes // 8, 1), tuning.max_width))


def compiled(
    program: Program[Result], batched: Flat, broadcast: Flat, activity: Activity, for_gpu: bool = False
) -> Fused[Result]:
    """Return the program for any number of cells, with arrays that are otherwise like these, or raise `CompilerFault`.

    A GPU's code comes with the CPU's, from the same trace, since the one is checked against the other.
    """
    per_cell = {name: Slot.of_batched(batched[name], program.symbols(name)) for name in sorted(batched)}
    common = {name: Slot.of_broadcast(broadcast[name], program.symbols(name)) for name in sorted(broadcast)}
    target = gpu_code.TARGET if for_gpu else None

    def build() -> Fused[Result]:
        from sweep_kernels.compiler.backends import cpu, gpu
        from sweep_kernels.compiler.frontend.translate import translate

        outlines: list[Result] = []

        def flat(batched: Flat, broadcast: Flat) -> Flat:
            result = program(batched, broadcast)
            outlines.append(outline(result))
            return flattened(result)

        translation = translate(flat, per_cell, common)
        code = cpu.compile_for(processor.host(), translation, width_of(program.kernel.tuning))
        return Fused(LinkedCode(code), outlines[0], target and gpu.compile_for(target, translation))

    def dump(fused: Fused[Result]) -> tuple[ObjectCode, Result, GpuCode | None]:
        return fused.linked.code, fused.outline, fused.gpu_code

    def load(saved: tuple[ObjectCode, Result, GpuCode | None]) -> Fused[Result]:
        code, outlined, gpu_code = saved
        return Fused(LinkedCode(code), outlined, gpu_code)

    try:
        return cache.fetch(cache.Recipe(("fused", program, per_cell, common, target), build, dump, load), activity)
    except CancelledError:
        raise
    except Exception as error:  # from a primitive that a new JAX has brought, to a system that forbids linking
        raise CompilerFault(f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}") from error
