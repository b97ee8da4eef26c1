"""The programs that our own compiler makes, and the backend that runs them on the host's cores."""

from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, NamedTuple

from sweep_kernels.compiler.backends import gpu_code, processor
from sweep_kernels.compiler.backends.gpu_code import GpuCode
from sweep_kernels.compiler.backends.native import Launch, LinkedCode, ObjectCode
from sweep_kernels.compiler.signature import Slot
from sweep_kernels.kernel import Kernel, Result, Tuning
from sweep_kernels.physics.models.base import Model
from sweep_kernels.records import flattened

from ...errors import RunError, ScenarioError, log
from ...forks import refuse_if_forked
from ..activity import Activity
from ..programs import Call, Flat, Program, Traced, filled, outline
from . import cache
from .base import BackendFault, Started


class Fused(NamedTuple):
    """A program compiled for the CPU, and perhaps for a GPU too. `outline` is the form of its result."""

    linked: LinkedCode
    outline: Any
    gpu_code: GpuCode | None


class CompilerFault(BackendFault):
    """A failure of our compiler or linker. One cause may spoil many kernels, so they share a notice."""

    topic = "compiler"


def choose_compiler(model: Model, choice: str) -> str:
    """Return the setting `kernel` for a run, with `xla` in place of `auto` if we cannot translate the model."""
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
    """Return how many cells run in step on this processor."""
    assert tuning.vectors is not None
    return int(min(max(tuning.vectors * processor.host().vector_bytes // 8, 1), tuning.max_width))


def compiled(program: Program, batched: Flat, broadcast: Flat, activity: Activity, for_gpu: bool = False) -> Fused:
    """Return the program for any number of cells, with arrays that are otherwise like these, or raise `CompilerFault`.

    A GPU's code comes with the CPU's, from the same trace, since the one is checked against the other.
    """
    per_cell = {name: Slot.of_batched(batched[name], program.symbols(name)) for name in sorted(batched)}
    common = {name: Slot.of_broadcast(broadcast[name], program.symbols(name)) for name in sorted(broadcast)}
    target = gpu_code.TARGET if for_gpu else None

    def build() -> Fused:
        from sweep_kernels.compiler.backends import cpu, gpu
        from sweep_kernels.compiler.frontend.translate import translate

        if program.kernel.traces_with_xla:
            refuse_if_forked()
        outlines = []

        def flat(batched: Traced, broadcast: Traced) -> Traced:
            result = program(batched, broadcast)
            outlines.append(outline(result))
            return flattened(result)

        translation = translate(flat, per_cell, common)
        code = cpu.compile_for(processor.host(), translation, width_of(program.kernel.tuning))
        return load((code, outlines[0], target and gpu.compile_for(target, translation)))

    def load(saved: tuple[ObjectCode, object, GpuCode | None]) -> Fused:
        return Fused(LinkedCode(saved[0]), *saved[1:])

    identity = ("fused", program, per_cell, common, target)
    recipe = cache.Recipe(program.kernel.name, identity, build, lambda fused: (fused.linked.code, *fused[1:]), load)
    try:
        return cache.fetch(recipe, activity)
    except (CancelledError, RunError):
        raise
    except Exception as error:  # from a primitive that a new JAX has brought, to a system that forbids linking
        first_line = str(error).strip().partition("\n")[0]
        raise CompilerFault(f"cannot be compiled here ({type(error).__name__}: {first_line})") from error


class CpuBackend:
    """The `Backend` that runs fused kernels on `threads` of the host's cores."""

    name = "cpu"

    def __init__(self, threads: int, activity: Activity) -> None:
        self._threads, self._activity = threads, activity
        self._pool = ThreadPoolExecutor(threads, "sweep-launch")
        self._met: dict[object, Fused] = {}

    def accepts(self, kernel: Kernel) -> bool:
        return kernel.tuning.vectors is not None

    def compile(self, call: Call, chunk_points: int) -> Fused:
        # The cache's own key takes longer to compute than a small launch takes to run.
        per_cell = tuple((name, each.dtype, each.shape[:-1]) for name, each in call.batched.items())
        key = (
            call.program.kernel.digest,
            per_cell,
            tuple((name, each.dtype, each.shape) for name, each in call.broadcast.items()),
        )
        if key not in self._met:
            self._met[key] = compiled(*call, self._activity)
        return self._met[key]

    def start(self, code: Fused, call: Call[Result]) -> Started[Result]:
        launch = Launch(code.linked, call.batched, call.broadcast, self._threads)
        work = [self._pool.submit(launch.work, thread) for thread in range(launch.threads)]

        def result() -> Result:
            self._activity.wait(work)
            return filled(code.outline, launch.results)

        return Started(result, lambda: launch.fraction_done, launch.stop)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
