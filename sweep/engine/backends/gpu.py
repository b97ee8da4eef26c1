"""The backend for NVIDIA's GPUs, which checks a fused kernel against the CPU before it trusts it."""

import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import jax
import numpy as np

from sweep_kernels.compiler.backends.gpu_code import GpuCode
from sweep_kernels.kernel import Result
from sweep_kernels.records import flattened

from ..activity import Activity
from ..discovery import describe
from ..programs import Call, filled
from . import cuda, fused, trial
from .base import BackendFault, Started
from .cuda import CudaError
from .fused import CpuBackend, Fused

STREAMS = 32  # launches under way at once. A small one leaves the rest of the device to the others
TRIAL_CELLS = 300  # several blocks of threads, the last of them partly filled
TRIAL_SECONDS, TRIAL_SLOWNESS = 600, 100  # for the driver to assemble it, and times what the CPU took
MAX_REFUSALS, REFUSAL_SECONDS = 100, 0.1  # of memory for a single cell
# One thread of a GPU is slow on long arrays, so the few hard cells that remain for the finest tori would hold up their
# chunk, and the host takes them. The number is a guess: it has not been measured on a GPU.
FEWEST_WITH_LONG_ARRAYS = 1024

_faults: dict[tuple[int, bytes], str | None] = {}  # by device and code, for as long as the process lasts
_cells_tried: dict[tuple[int, bytes], int] = {}
_trials: dict[tuple[int, bytes], threading.Lock] = {}


class CudaBackend(CpuBackend):
    """The `Backend` that runs fused kernels on an NVIDIA GPU. It checks them against the host's cores."""

    name = "cuda"

    def __init__(self, device: jax.Device, threads: int, activity: Activity) -> None:
        super().__init__(threads, activity)
        self._device, self._ordinal = device, device.local_hardware_id
        self._streams = ThreadPoolExecutor(STREAMS, "sweep-stream")

    def compile(self, call: Call, chunk_points: int) -> Fused:
        code = fused.compiled(*call, self._activity, True)
        assert code.gpu_code is not None
        if code.linked.signature.scratch and call.cells < FEWEST_WITH_LONG_ARRAYS:
            return code._replace(gpu_code=None)
        key = self._ordinal, code.gpu_code.ptx
        with _trials.setdefault(key, threading.Lock()):
            # Few distinct cells cannot show a thread reading another's memory, so a far larger call is tried again.
            is_larger = 4 * _cells_tried.get(key, 0) <= min(call.cells, TRIAL_CELLS)
            if key not in _faults or (is_larger and not _faults[key]):
                with self._activity.compiling():
                    _faults[key] = self._tried(code, code.gpu_code, call)
                _cells_tried[key] = call.cells
        if reason := _faults[key]:
            raise self._fault(reason)
        return code

    def start(self, code: Fused, call: Call[Result]) -> Started[Result]:
        if code.gpu_code is None:
            return super().start(code, call)
        watch = cuda.Watch((stop := threading.Event()).is_set)
        work = self._streams.submit(self._in_batches, code.gpu_code, call, watch)
        return Started(
            lambda: filled(code.outline, self._activity.wait([work])[0]),
            lambda: (watch.finished + watch.under_way) / call.cells,
            stop.set,
        )

    def close(self) -> None:
        super().close()
        self._streams.shutdown(wait=False, cancel_futures=True)

    def _fault(self, reason: str) -> BackendFault:
        return BackendFault(f"cannot be used on {describe(self._device)}: {reason}")

    def _tried(self, on_cpu: Fused, code: GpuCode, call: Call) -> str | None:
        """Run some of a call's cells on the GPU and on the CPU. Return what went wrong, or None if they agree."""
        picks = np.linspace(0, call.cells - 1, TRIAL_CELLS).round().astype(int)
        distinct, places = np.unique(picks, return_inverse=True)
        start = time.monotonic()
        reference = super().start(on_cpu, call.part(distinct))
        try:
            expected = {name: values[..., places] for name, values in flattened(reference.result()).items()}
        finally:
            reference.stop()
        seconds = TRIAL_SECONDS + TRIAL_SLOWNESS * (time.monotonic() - start)
        try:
            batched = dict(call.part(picks).batched)
            found = trial.run(self._ordinal, code, batched, call.broadcast, seconds, self._activity.stop.is_set)
            cuda.opened(self._ordinal).function(code)
        except CudaError as error:
            return str(error)
        return trial.disagreement(found, expected)

    def _in_batches(self, code: GpuCode, call: Call, watch: cuda.Watch) -> dict[str, np.ndarray]:
        """Run a call in as few launches as the GPU's memory allows."""
        gpu, sizes = cuda.opened(self._ordinal), code.signature.sizes(call.batched, call.broadcast)
        parts: list[dict[str, np.ndarray]] = []
        # Half the budget, so that the next launch can be prepared while this one runs.
        limit, done, refusals = gpu.budget // 2, 0, 0
        while left := call.cells - done:
            if watch.is_stopped():
                raise CancelledError
            whole = cuda.Packing(code.signature, sizes, left).bytes
            count = -(-left // -(-whole // limit))
            try:
                parts.append(gpu.run(code, call.part(slice(done, done + count)).batched, call.broadcast, watch))
            except CudaError as error:
                if error.name != cuda.OUT_OF_MEMORY or refusals > MAX_REFUSALS:
                    _faults[self._ordinal, code.ptx] = str(error)
                    raise self._fault(str(error)) from None
                self._activity.warn_once(
                    "the GPU ran out of memory; going on with fewer cells at a time while it is short"
                )
                limit, refusals = max(whole * count // left // 2, 1), refusals + (count == 1)
                time.sleep(REFUSAL_SECONDS if count == 1 else 0)  # another launch may be about to free its own
                continue
            limit, refusals = min(limit * 5 // 4 + 1, gpu.budget // 2), 0
            done += count
            watch.under_way, watch.finished = 0, done
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
