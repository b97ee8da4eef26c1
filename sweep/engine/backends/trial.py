"""The trial of a kernel on a GPU, which runs in a process of its own and must give the CPU's results.

After a fault such as an illegal address, CUDA refuses all further work in that process. XLA could then not take over.
"""

import pickle
import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from subprocess import PIPE, Popen

import numpy as np

from sweep_kernels.compiler.backends.gpu_code import GpuCode

from .. import children
from . import cuda
from .cuda import Arrays, CudaError

COMMAND = children.command("from sweep.engine.backends.trial import main; main()")
POLL_SECONDS = 0.1
TAKEN = "CUDA_ERROR_DEVICE_UNAVAILABLE"  # as on a cluster whose GPUs admit one process each
# Both run the same operations, and should agree in every bit, except that only a CPU flushes float64's subnormals.
RELATIVE, ABSOLUTE = 1e-9, 1e-30


def main() -> None:
    """Run the launch that arrives on standard input, and write its results or its error to standard output."""
    ordinal, code, batched, broadcast = pickle.load(sys.stdin.buffer)
    answer: Arrays | CudaError
    try:
        answer = cuda.opened(ordinal).run(code, batched, broadcast, cuda.Watch())
    except CudaError as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)


def run(
    ordinal: int, code: GpuCode, batched: Arrays, broadcast: Arrays, seconds: float, is_stopped: Callable[[], bool]
) -> Arrays:
    """Run a launch in a child process and return its results. Raise a `CudaError` if it fails or takes too long."""
    deadline = time.monotonic() + seconds
    request = pickle.dumps((ordinal, code, batched, broadcast))
    child = Popen(COMMAND, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=children.environment(), start_new_session=True)
    with child, ThreadPoolExecutor(1, "sweep-trial") as pool:
        try:
            exchange = pool.submit(child.communicate, request)
            while not wait([exchange], POLL_SECONDS).done:
                if is_stopped() or time.monotonic() > deadline:
                    raise CancelledError if is_stopped() else CudaError("its trial did not end")
        finally:
            child.kill()
    answer, complaint = exchange.result()
    if child.returncode or not answer:
        last_line = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        raise CudaError(f"its trial ended with the exit code {child.returncode}", last_line)
    results = pickle.loads(answer)
    if isinstance(results, CudaError) and results.name == TAKEN:
        return cuda.opened(ordinal).run(code, batched, broadcast, cuda.Watch(is_stopped))
    if isinstance(results, CudaError):
        raise results
    return results


def disagreement(found: Arrays, expected: Arrays) -> str | None:
    """Describe how the GPU's results differ from the CPU's, or return None if they agree."""
    for name, values in expected.items():
        agrees = np.isclose(found[name], values, RELATIVE, ABSOLUTE, equal_nan=True)
        if not agrees.all():
            first = np.unravel_index(np.argmin(agrees), agrees.shape)
            cells = np.count_nonzero(~agrees.reshape(-1, agrees.shape[-1]).all(axis=0))
            return (
                f"it disagrees with the CPU in {cells} of {agrees.shape[-1]} cells; "
                f"in one, `{name.rpartition('.')[2]}` is {found[name][first]} and not {values[first]}"
            )
    return None
