"""Choosing devices, and feeding one of them batches of cells."""

import functools
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from sweep_kernels.compiler.native import Launch

from ..errors import RunError, ScenarioError, log
from ..grid import Column
from . import fused, xla
from .activity import Activity
from .programs import Call, Flat, Result, filled

CPU_BATCH_BYTES = 2**21  # a kernel's batch on a CPU keeps its work in about this much cache, or less
MAX_BATCH_SIZE = 2**19

Watcher = Callable[[Callable[[], float]], None]
"""Is given a function that says how much of a launch is done."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(kind: str) -> list[jax.Device]:
    """All local devices of a kind. `auto` takes the GPUs if there are any."""
    if kind != "cpu":
        try:
            return jax.local_devices(backend="gpu")
        except RuntimeError:
            if kind == "gpu":
                raise ScenarioError(
                    '`device` = "gpu", but JAX sees no GPU; '
                    'on a machine with an NVIDIA driver run pip install ".[cuda]" '
                    'in the checkout (or pip install "jax[cuda12]"), or use `--device cpu`'
                ) from None
    return jax.local_devices(backend="cpu")


def describe(device: jax.Device) -> str:
    return "cpu" if device.platform == "cpu" else f"{device.platform} ({device.device_kind})"


@functools.partial(jax.jit, static_argnums=2)
def _expand(cells: jax.Array, tables: Flat, strides: tuple[int, ...]) -> Flat:
    return {
        name: table[cells // stride % len(table)]
        for (name, table), stride in zip(sorted(tables.items()), strides, strict=True)
    }


class DeviceRunner:
    """One device, and the threads that launch on it: one a core, or two so that a GPU's transfers overlap its work."""

    def __init__(
        self, device: jax.Device, threads: int, compiler: str = "auto", activity: Activity | None = None
    ) -> None:
        self.device, self.on_gpu = device, device.platform != "cpu"
        self.threads = 2 if self.on_gpu else threads
        self._pool = ThreadPoolExecutor(self.threads, "sweep-launch")
        self._compiler, self.activity = compiler, activity or Activity()
        self._halvings = 0

    @property
    def fuses(self) -> bool:
        return self._compiler != "xla" and not self.on_gpu

    def close(self) -> None:
        self.activity.stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _batch_size(self, on_cpu: int, chunk_points: int) -> int:
        """On a GPU, as many lanes as a quarter of its memory holds, but no more than a chunk is likely to fill."""
        if not self.on_gpu:
            return max(on_cpu >> self._halvings, 1)
        memory = (self.device.memory_stats() or {}).get("bytes_limit", 2**32)
        lanes = min(on_cpu * memory / 4 / (8 * CPU_BATCH_BYTES), max(chunk_points / 4, on_cpu), MAX_BATCH_SIZE)
        return max(2 ** int(np.log2(max(lanes, 1))) >> self._halvings, 1)

    def _generator(self, columns: Mapping[str, Column]) -> Callable[[np.ndarray], Flat]:
        """From cell numbers to parameters. A GPU is sent the axes once, and then four bytes a cell."""
        if not self.on_gpu:
            return lambda cells: {name: np.ascontiguousarray(column.at(cells)) for name, column in columns.items()}
        tables = jax.device_put({name: column.table for name, column in columns.items()}, self.device)
        strides = tuple(columns[name].stride for name in sorted(columns))
        return lambda cells: _expand(jax.device_put(cells.astype(np.int32), self.device), tables, strides)

    def launch(
        self,
        call: Call[Result],
        columns: Mapping[str, Column],
        cells: np.ndarray,
        chunk_points: int,
        watch: Watcher = lambda fraction_done: None,
    ) -> Result:
        kernel = call.program.kernel
        columns = {name: columns[name] for name in kernel.inputs}
        if self.fuses and kernel.tuning.vectors is not None:
            return self._fused(call, {name: column.at(cells) for name, column in columns.items()}, watch)
        while True:
            halvings, size = self._halvings, self._batch_size(kernel.tuning.batch_size, chunk_points)
            try:
                with jax.enable_x64(True):
                    return self._in_batches(call, self._generator(columns), cells, size, watch)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if size == 1:
                    raise RunError(
                        f"{describe(self.device)} has no memory for even one lane; free it and run again"
                    ) from None
                self._halvings = halvings + 1
                log.warning(f"{describe(self.device)} ran out of memory at {size} lanes; going on with half as many")

    def _fused(self, call: Call[Result], parameters: Flat, watch: Watcher) -> Result:
        batched = {**parameters, **call.batched}
        linked, outline = fused.compiled(call.program, batched, call.broadcast, self.activity)
        launch = Launch(linked, batched, call.broadcast, self.threads)
        watch(lambda: launch.fraction_done)
        try:
            self.activity.wait([self._pool.submit(launch.work, thread) for thread in range(launch.threads)])
        finally:
            launch.stop()
        return filled(outline, launch.results)

    def _in_batches(
        self, call: Call[Result], generate: Callable[[np.ndarray], Flat], cells: np.ndarray, size: int, watch: Watcher
    ) -> Result:
        def arguments(first: int) -> tuple[Flat, Flat]:
            # Every batch has the same size, padded with its last cell, so a cell meets the same code wherever it lies.
            picks = np.minimum(np.arange(first, first + size), len(cells) - 1)
            own = {name: values[..., picks] for name, values in call.batched.items()}
            return {**generate(cells[picks]), **own}, call.broadcast

        executable = xla.compiled(call.program, arguments(0), self.device, self.activity)

        def batch(first: int) -> Result:
            with jax.enable_x64(True):
                return jax.tree.map(np.asarray, executable(*arguments(first)))

        work = [self._pool.submit(batch, first) for first in range(0, len(cells), size)]
        watch(lambda: sum(future.done() for future in work) / len(work))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., : len(cells)], *self.activity.wait(work))
