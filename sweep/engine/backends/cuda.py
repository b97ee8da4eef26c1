"""The calls to CUDA's driver that run PTX. They need neither JAX nor the compiler."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.compiler.backends.gpu_code import BLOCK_THREADS, GpuCode
from sweep_kernels.compiler.signature import ENTRY, Signature, Slot

ALIGNMENT = 256  # bytes, of each array
MEMORY_SHARE = 0.8  # of what is free at the start; the driver needs the rest for the threads' stacks
SHORTEST_POLL, LONGEST_POLL, PROGRESS_SECONDS = 1e-4, 0.05, 0.5
OUT_OF_MEMORY = "CUDA_ERROR_OUT_OF_MEMORY"
Arrays = Mapping[str, np.ndarray]
Handle = Any  # the bindings have no types


class CudaError(Exception):
    """A failure of CUDA. Its arguments are the driver's name for what went wrong, and where it happened."""

    @property
    def name(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return " ".join(self.args)


def _call(function: str, *arguments: object) -> Handle:
    """Call one of the driver's functions and return its results, or raise a `CudaError`."""
    try:
        from cuda.bindings import driver

        status, *results = getattr(driver, function)(*arguments)
    except ImportError:
        raise CudaError("cuda-bindings is missing;", 'pip install ".[cuda]" in the checkout brings it') from None
    except (RuntimeError, ValueError) as error:  # no driver, one without the function, or an error too new to name
        raise CudaError(str(error), f"in {function}") from None
    if status:
        raise CudaError(status.name, f"in {function}")
    return results[0] if len(results) == 1 else results


@dataclass
class Watch:
    """The means by which another thread stops a call, and sees how far it has come."""

    is_stopped: Callable[[], bool] = bool
    finished: int = 0  # cells, in earlier launches
    under_way: float = 0  # cells' worth of work that the present launch has done


class _Region(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: str

    @property
    def end(self) -> int:
        size = math.prod(self.shape) * np.dtype(self.dtype).itemsize
        return self.offset + -(-size // ALIGNMENT) * ALIGNMENT

    def view(self, memory: np.ndarray, origin: int = 0) -> np.ndarray:
        return np.ndarray(self.shape, self.dtype, memory, self.offset - origin)


class Packing:
    """The layout of a launch's arrays in one allocation, so that one copy brings them all, and one takes them back."""

    def __init__(self, signature: Signature, sizes: Mapping[str, int], count: int) -> None:
        def for_each_cell(slot: Slot) -> _Region:
            return self._next((*slot.sized(sizes), count), slot.dtype)

        self.bytes = 0
        self.stop, self.progress = self._next((), "int32"), self._next((count,), "float32")
        self.sizes = self._next((len(sizes),), "int64")
        self.batched = {name: for_each_cell(slot) for name, slot in signature.batched.items()}
        self.broadcast = {name: self._next(slot.sized(sizes), slot.dtype) for name, slot in signature.broadcast.items()}
        self.results_start = self.bytes
        self.results = {name: for_each_cell(slot) for name, slot in signature.results.items()}
        self.results_end = self.bytes
        self.scratch = [for_each_cell(slot) for slot in signature.scratch]

    def _next(self, shape: tuple[int, ...], dtype: str) -> _Region:
        region = _Region(self.bytes, shape, dtype)
        self.bytes = region.end
        return region

    @property
    def offsets(self) -> list[int]:
        """The arrays' offsets, in the order of the kernel's parameters."""
        arrays = [*self.batched.values(), *self.broadcast.values(), *self.results.values(), *self.scratch]
        return [region.offset for region in (self.stop, self.progress, *arrays, self.sizes)]

    def arguments(self, batched: Arrays, broadcast: Arrays, sizes: Mapping[str, int]) -> np.ndarray:
        """Pack the arguments into the bytes that go to the device."""
        memory = np.empty(self.results_start, np.uint8)
        memory[: self.sizes.offset] = 0
        self.sizes.view(memory)[:] = list(sizes.values())
        for regions, arrays in ((self.batched, batched), (self.broadcast, broadcast)):
            for name, region in regions.items():
                region.view(memory)[...] = arrays[name]
        return memory


class Gpu:
    """One device, in the context that JAX uses too. Any number of threads may `run` at once."""

    def __init__(self, ordinal: int) -> None:
        _call("cuInit", 0)
        self.driver_version = _call("cuDriverGetVersion")
        self._context = _call("cuDevicePrimaryCtxRetain", _call("cuDeviceGet", ordinal))
        _call("cuCtxSetCurrent", self._context)
        self.budget = int(MEMORY_SHARE * _call("cuMemGetInfo")[0])  # bytes, for all the launches under way
        self._in_use, self._freed = 0, threading.Condition()
        self._functions: dict[bytes, Handle] = {}
        self._loading = threading.Lock()

    def function(self, code: GpuCode) -> Handle:
        """Load a kernel. The driver assembles the PTX for this device, and keeps the result in a cache of its own."""
        _call("cuCtxSetCurrent", self._context)
        with self._loading:
            if code.ptx not in self._functions:
                module = _call("cuModuleLoadData", np.frombuffer(code.ptx + b"\0", np.uint8))
                self._functions[code.ptx] = _call("cuModuleGetFunction", module, ENTRY.encode())
            return self._functions[code.ptx]

    @contextlib.contextmanager
    def _stream(self) -> Iterator[Handle]:
        stream = _call("cuStreamCreate", 1)  # CU_STREAM_NON_BLOCKING: it does not wait for the default stream
        try:
            yield stream
        finally:
            with contextlib.suppress(CudaError):  # after a fault every call fails, and the first says most
                _call("cuStreamDestroy", stream)

    @contextlib.contextmanager
    def _memory(self, size: int, stream: Handle) -> Iterator[int]:
        """Allocate device memory in the stream's order, since `cuMemFree` would wait for every other launch."""
        with self._freed:
            self._freed.wait_for(lambda: not self._in_use or self._in_use + size <= self.budget)
            self._in_use += size
        try:
            address = _call("cuMemAllocAsync", size, stream)
            try:
                yield int(address)
            finally:
                with contextlib.suppress(CudaError):
                    _call("cuMemFreeAsync", address, stream)
                    _call("cuStreamSynchronize", stream)
        finally:
            with self._freed:
                self._in_use -= size
                self._freed.notify_all()

    def _wait(self, stream: Handle, base: int, packing: Packing, watch: Watch) -> None:
        """Wait for a launch by polling, since the driver's own wait keeps a core busy and cannot be interrupted."""
        start = reported = time.monotonic()
        progress, stop = np.empty(packing.progress.shape, np.float32), np.ones(1, np.int32)
        with self._stream() as beside:
            while not _is_idle(stream):
                now = time.monotonic()
                if watch.is_stopped():
                    _call("cuMemcpyHtoDAsync", base + packing.stop.offset, stop, stop.nbytes, beside)
                elif now - reported > PROGRESS_SECONDS:
                    _call("cuMemcpyDtoHAsync", progress, base + packing.progress.offset, progress.nbytes, beside)
                    _call("cuStreamSynchronize", beside)
                    watch.under_way = float(np.clip(np.nan_to_num(progress), 0, 1).sum())
                    reported = now
                _call("cuStreamSynchronize", beside)
                time.sleep(min(SHORTEST_POLL + (now - start) / 16, LONGEST_POLL))
        if watch.is_stopped():
            raise CancelledError

    def run(self, code: GpuCode, batched: Arrays, broadcast: Arrays, watch: Watch) -> dict[str, np.ndarray]:
        """Launch a kernel in a stream of its own, and return its results."""
        function, count = self.function(code), next(iter(batched.values())).shape[-1]
        sizes = code.signature.sizes(batched, broadcast)
        packing = Packing(code.signature, sizes, count)
        with self._stream() as stream, self._memory(packing.bytes, stream) as base:
            arguments = packing.arguments(batched, broadcast, sizes)
            _call("cuMemcpyHtoDAsync", base, arguments, arguments.nbytes, stream)
            _call("cuStreamSynchronize", stream)  # only now may another stream touch this memory
            parameters = np.array([count, *(base + offset for offset in packing.offsets)], np.uint64)
            pointers = parameters.ctypes.data + parameters.itemsize * np.arange(len(parameters), dtype=np.uint64)
            blocks = -(-count // BLOCK_THREADS)
            _call("cuLaunchKernel", function, blocks, 1, 1, BLOCK_THREADS, 1, 1, 0, stream, pointers.ctypes.data, 0)
            self._wait(stream, base, packing, watch)
            results = np.empty(packing.results_end - packing.results_start, np.uint8)
            _call("cuMemcpyDtoHAsync", results, base + packing.results_start, results.nbytes, stream)
            _call("cuStreamSynchronize", stream)
        return {name: region.view(results, packing.results_start) for name, region in packing.results.items()}


def _is_idle(stream: Handle) -> bool:
    try:
        _call("cuStreamQuery", stream)
    except CudaError as error:
        if error.name != "CUDA_ERROR_NOT_READY":
            raise
        return False
    return True


@functools.cache
def opened(ordinal: int) -> Gpu:
    """Open a GPU, once for the process."""
    return Gpu(ordinal)
