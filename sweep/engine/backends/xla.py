"""The backend that compiles with XLA. It is the reference for our own compiler, and the fallback."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.tree_util import PyTreeDef

from sweep_kernels.kernel import Kernel, Result, Tuning

from ...errors import RunError
from ...forks import refuse_if_forked
from .. import discovery
from ..activity import Activity
from ..discovery import describe
from ..programs import Call, Flat, Program
from . import cache, cache_files
from .base import Started

CPU_BATCH_BYTES = 2**21  # a kernel's batch on a CPU keeps its work in about this much cache, or less
MAX_BATCH_SIZE = 2**19
GPU_THREADS = 2  # so that transfers overlap with work
CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,  # we run a launch on each core, so a matrix product need not spread
}
QUICK_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


def _sharding(device: jax.Device) -> jax.sharding.Sharding:
    # The first name replaces the second from JAX 0.12.
    return (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(device)


def _on_cpu(*shape: int) -> jax.ShapeDtypeStruct:
    """Describe an array on the CPU. Without that, JAX would lower for its default device, which may be a GPU."""
    return jax.ShapeDtypeStruct(shape, "float32", sharding=_sharding(jax.local_devices(backend="cpu")[0]))


@functools.cache
def _accepted(option: str, value: Any) -> bool:
    """Return whether XLA knows an option. They come and go between releases, and none of ours affects accuracy."""
    try:
        jax.jit(abs).lower(_on_cpu()).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _start_lapack() -> None:
    """Have JAX load LAPACK, which it does only when it lowers a call to it. A cached program would otherwise crash."""
    jax.jit(jax.numpy.linalg.cholesky).lower(_on_cpu(2, 2))


def _start_jaxs_cache(activity: Activity) -> None:
    """Turn on JAX's own cache, unless the user has.

    Only that cache can hand an executable to another GPU of the same kind, and its key has the versions of the plugin
    and of CUDA too.
    """
    is_off = jax.config.values["jax_compilation_cache_dir"] is None
    if is_off and (folder := cache_files.private_folder(activity, "xla")):
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()


def jitted(program: Program[Result], platform: str) -> jax.stages.Wrapped:
    """Wrap a program in `jax.jit`, with the compiler's options for this platform."""
    wanted = CPU_OPTIONS | (QUICK_CPU_OPTIONS if program.kernel.tuning.compile_quickly else {})
    options = {key: value for key, value in wanted.items() if platform == "cpu" and _accepted(key, value)}
    return jax.jit(program.__call__, compiler_options=options)


def compiled(
    program: Program[Result], arguments: tuple[Flat, Flat], device: jax.Device, activity: Activity
) -> Callable[[Flat, Flat], Result]:
    """Return the program, compiled for arguments of these shapes on this device."""
    refuse_if_forked()
    sharding = _sharding(device)
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding), arguments)

    def build() -> jax.stages.Compiled:
        with jax.enable_x64(True):
            return jitted(program, device.platform).lower(*shapes).compile()

    def load(saved: tuple[bytes, PyTreeDef, PyTreeDef]) -> jax.stages.Compiled:
        if b"lapack" in saved[0]:
            _start_lapack()
        with jax.enable_x64(True):
            return serialize_executable.deserialize_and_load(*saved, backend=device.client, execution_devices=[device])

    signature = jax.tree.map(lambda shape: f"{shape.dtype}{shape.shape}", shapes)
    settings = os.environ.get("XLA_FLAGS"), jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    of_its_kind = ("xla", program, signature, device.device_kind, settings)
    identity = (of_its_kind, device.id, device.client.platform_version)
    recipe = cache.Recipe(program.kernel.name, identity, build, serialize_executable.serialize, load)
    if discovery.is_accelerator(device):
        _start_jaxs_cache(activity)
        return cache.remembered(recipe, of_its_kind, activity)
    return cache.fetch(recipe, activity)


class XlaCode(NamedTuple):
    """A program that XLA has compiled for batches of `size` cells, in chunks of `chunk_points`."""

    executable: Callable[[Flat, Flat], Any]
    size: int
    chunk_points: int


def _batch(call: Call, first: int, size: int) -> tuple[Flat, Flat]:
    """Return the arguments for `size` cells, padded with the call's last cell."""
    return call.part(np.minimum(np.arange(first, first + size), call.cells - 1)).batched, call.broadcast


class XlaBackend:
    """The `Backend` that runs any kernel on any of JAX's devices.

    Every batch has the same size, so a cell meets the same code wherever it lies.
    """

    name = "xla"

    def __init__(self, device: jax.Device, threads: int, activity: Activity) -> None:
        self._device, self._on_gpu, self._activity = device, discovery.is_accelerator(device), activity
        self._pool = ThreadPoolExecutor(GPU_THREADS if self._on_gpu else threads, "sweep-xla")
        self._most = MAX_BATCH_SIZE

    def accepts(self, kernel: Kernel) -> bool:
        return True

    def compile(self, call: Call, chunk_points: int) -> XlaCode:
        while True:
            with self._halving_on_exhaustion(size := self._batch_size(call.program.kernel.tuning, chunk_points)):
                executable = compiled(call.program, _batch(call, 0, size), self._device, self._activity)
                return XlaCode(executable, size, chunk_points)

    def start(self, code: XlaCode, call: Call[Result]) -> Started[Result]:
        def batch(code: XlaCode, first: int) -> Result:
            with jax.enable_x64(True):
                return jax.tree.map(np.asarray, code.executable(*_batch(call, first, code.size)))

        def submitted(code: XlaCode) -> list[Future[Result]]:
            return [self._pool.submit(batch, code, first) for first in range(0, call.cells, code.size)]

        def result(code: XlaCode = code) -> Result:
            with self._halving_on_exhaustion(code.size):
                parts = self._activity.wait(work)
                return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., : call.cells], *parts)
            work[:] = submitted(smaller := self.compile(call, code.chunk_points))
            return result(smaller)

        work = submitted(code)
        return Started(
            result,
            lambda: sum(future.done() for future in work) / len(work),
            lambda: [future.cancel() for future in work],
        )

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _batch_size(self, tuning: Tuning, chunk_points: int) -> int:
        """Choose the lanes of a batch. A GPU gets what a quarter of its memory holds, if a call may fill that."""
        lanes: float = tuning.batch_size
        if self._on_gpu:
            memory = (self._device.memory_stats() or {}).get("bytes_limit", 2**32)
            lanes = min(lanes * memory / 4 / (8 * CPU_BATCH_BYTES), max(chunk_points / 16, lanes))
            lanes = 2 ** int(np.log2(max(lanes, 1)))
        return int(min(lanes, self._most))

    @contextlib.contextmanager
    def _halving_on_exhaustion(self, size: int) -> Iterator[None]:
        """Halve the largest batch if memory runs out within the block, and swallow that error so the caller retries."""
        name = describe(self._device)
        try:
            yield
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # the second, once an executable has been called
            if "RESOURCE_EXHAUSTED" in str(error) and size > 1:
                self._most = min(self._most, size // 2)
                self._activity.warn_once(f"{name} ran out of memory at {size} lanes; going on with half as many")
            elif "RESOURCE_EXHAUSTED" in str(error):
                raise RunError(f"{name} has no memory for even one lane; free it and run again") from None
            elif self._on_gpu and ("CUDA_ERROR" in str(error) or isinstance(error, jax.errors.JaxRuntimeError)):
                raise RunError(
                    f"XLA failed on {name}: {error}. Finished chunks are kept; run again with `--kernel xla` if "
                    "a fused kernel failed first, or else with `--device cpu`"
                ) from error
            else:
                raise
