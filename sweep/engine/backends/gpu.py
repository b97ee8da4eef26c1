"""Fused kernels on an NVIDIA GPU: checked against the CPU first, and then launched in batches that its memory holds."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np

from sweep_kernels.compiler.backends.gpu_code import GpuCode
from sweep_kernels.records import flattened

from ..activity import Activity
from ..programs import Call, Result, Started, filled
from . import cuda, trial
from .cuda import CudaError

STREAMS = 32  # launches under way at once. A small one leaves the rest of the device to the others
TRIAL_CELLS = 300  # several blocks of threads, the last of them partly filled
TRIAL_SECONDS, TRIAL_SLOWNESS = 600, 100  # for the driver to assemble it, and times what the CPU took
MAX_REFUSALS, REFUSAL_SECONDS = 100, 0.1  # of memory for a single cell

_faults: dict[tuple[int, bytes], str | None] = {}  # by device and code, for as long as the process lasts
_cells_tried: dict[tuple[int, bytes], int] = {}
_trials: dict[tuple[int, bytes], threading.Lock] = {}


class GpuFault(Exception):
    """The kernel is not to be used on this GPU. The message says why."""


class GpuLauncher:
    def __init__(self, ordinal: int, activity: Activity) -> None:
        self._ordinal, self._activity = ordinal, activity
        self._pool = ThreadPoolExecutor(STREAMS, "sweep-stream")

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _tried(self, code: GpuCode, call: Call[Result], on_cpu: Callable[[Call[Result]], Result]) -> str | None:
        picks = np.linspace(0, call.cells - 1, TRIAL_CELLS).round().astype(int)
        distinct, places = np.unique(picks, return_inverse=True)
        start = time.monotonic()
        expected = {name: values[..., places] for name, values in flattened(on_cpu(call.part(distinct))).items()}
        seconds = TRIAL_SECONDS + TRIAL_SLOWNESS * (time.monotonic() - start)
        try:
            batched = dict(call.part(picks).batched)
            found = trial.run(self._ordinal, code, batched, call.broadcast, seconds, self._activity.stop.is_set)
            cuda.opened(self._ordinal).function(code)
        except CudaError as error:
            return str(error)
        return trial.disagreement(found, expected)

    def check(self, code: GpuCode, call: Call[Result], on_cpu: Callable[[Call[Result]], Result]) -> None:
        """Raises `GpuFault` unless the kernel has given the CPU's results here, for some cells of such a call."""
        key = self._ordinal, code.ptx
        with _trials.setdefault(key, threading.Lock()):
            # Few distinct cells cannot show a thread reading another's memory, so a far larger call is tried again.
            is_larger = 4 * _cells_tried.get(key, 0) <= min(call.cells, TRIAL_CELLS)
            if key not in _faults or (is_larger and not _faults[key]):
                with self._activity.compiling():
                    _faults[key] = self._tried(code, call, on_cpu)
                _cells_tried[key] = call.cells
        if fault := _faults[key]:
            raise GpuFault(fault)

    def _in_batches(self, code: GpuCode, call: Call[Result], watch: cuda.Watch) -> dict[str, np.ndarray]:
        gpu, sizes = cuda.opened(self._ordinal), code.signature.sizes(call.batched, call.broadcast)
        parts: list[dict[str, np.ndarray]] = []
        # Half the budget, so that the next launch can be prepared while this one runs.
        limit, done, refusals = gpu.budget // 2, 0, 0
        while left := call.cells - done:
            if watch.is_stopped():
                raise CancelledError
            whole = cuda.Packing(code.signature, sizes, left).bytes
            count = -(-left // -(-whole // limit))
            own = watch._replace(report=lambda share, done=done, count=count: watch.report(done + share * count))  # type: ignore[misc]
            try:
                parts.append(gpu.run(code, call.part(slice(done, done + count)).batched, call.broadcast, own))
            except CudaError as error:
                if error.name != cuda.OUT_OF_MEMORY or refusals > MAX_REFUSALS:
                    _faults[self._ordinal, code.ptx] = str(error)
                    raise GpuFault(str(error)) from None
                self._activity.warn_once(
                    "the GPU ran out of memory; going on with fewer cells at a time while it is short"
                )
                limit, refusals = max(whole * count // left // 2, 1), refusals + (count == 1)
                time.sleep(REFUSAL_SECONDS if count == 1 else 0)  # another launch may be about to free its own
                continue
            limit, refusals = min(limit * 5 // 4 + 1, gpu.budget // 2), 0
            done += count
            watch.report(done)
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}

    def start(self, code: GpuCode, outline: Result, call: Call[Result]) -> Started[Result]:
        stop, cells_done = threading.Event(), [0.0]
        watch = cuda.Watch(stop.is_set, lambda cells: cells_done.__setitem__(0, cells))
        work = self._pool.submit(self._in_batches, code, call, watch)
        return Started(
            lambda: filled(outline, self._activity.wait([work])[0]), lambda: cells_done[0] / call.cells, stop.set
        )
