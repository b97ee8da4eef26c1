"""The `Backend` protocol, which each way of computing implements.

A backend turns a kernel into code for one device, and runs that code on arrays of cells. There are three:
`CpuBackend` and `CudaBackend` run what our own compiler makes, and `XlaBackend` runs on any device that JAX has.
`DeviceRunner` holds a device's backends in order of preference, and goes on to the next when one fails.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from sweep_kernels.kernel import Kernel, Result

from ..programs import Call

Code = TypeVar("Code")

Watcher = Callable[[Callable[[], float]], None]
"""A function that is told how to ask for the share of a launch that is done."""


class BackendFault(Exception):
    """An error that a backend raises if it cannot run a kernel, though another backend might.

    Attributes:
        topic: Faults with the same topic give the user one notice. By default each message is its own topic.
    """

    topic: str | None = None


class Started(NamedTuple, Generic[Result]):
    """A call that is under way. Any thread may use these functions.

    Attributes:
        result: Waits for the kernel's record of NumPy arrays, with the cells on their last axis. It raises a
            `BackendFault` if the backend fails, and a `CancelledError` if the run is stopped.
        fraction_done: Returns the share of the work that is done, from 0 to 1, without waiting.
        stop: Ends the work as soon as it can, without waiting. It does nothing once the result is there.
    """

    result: Callable[[], Result]
    fraction_done: Callable[[], float]
    stop: Callable[[], object]


class Backend(Protocol[Code]):
    """A way to compile kernels for one device, and to run them there.

    Several threads call a backend at once. A cell's result must not depend on the other cells of its call. Any wait
    must end when the run's `Activity` is stopped.

    Attributes:
        name: A word for it in the debug log: "cpu", "cuda" or "xla".
    """

    name: str

    def accepts(self, kernel: Kernel) -> bool:
        """Say whether to try a kernel here. One that is declined goes to the next backend, without a notice.

        Args:
            kernel: The kernel, whose `tuning` says how it may be run.

        Returns:
            Whether to call `compile`.
        """

    def compile(self, call: Call, chunk_points: int) -> Code:
        """Make the code for a call, or fetch it from the cache. This is asked before every launch.

        Args:
            call: The program, with arguments of the shapes and types that the code must take.
            chunk_points: The number of cells in the whole chunk. A backend whose code has a fixed number of lanes
                chooses that from this, and not from the call, so that all of a chunk's calls share one compilation.

        Returns:
            Whatever this backend's `start` needs. Nothing else looks into it.

        Raises:
            BackendFault: If the code cannot be made, or cannot be trusted on this device.
        """

    def start(self, code: Code, call: Call[Result]) -> Started[Result]:
        """Begin to compute a call's cells, and return without waiting for them.

        Args:
            code: What `compile` returned for this call.
            call: The program and its arguments, for one cell or more. The arrays must not be changed.

        Returns:
            The means to wait for the result, to watch its progress and to stop it.
        """

    def close(self) -> None:
        """Release the backend's threads without waiting, and drop the work that has not begun."""


def finished(
    backend: Backend, calls: Sequence[Call[Result]], chunk_points: int, watch: Watcher = lambda fraction_done: None
) -> list[Result]:
    """Compile and start all the calls, and wait for their results. If one fails, the rest are stopped."""
    # A backend may try new code on the first call that it sees, and the largest is the best test.
    largest_first = sorted(range(len(calls)), key=lambda index: -calls[index].cells)
    codes = {index: backend.compile(calls[index], chunk_points) for index in largest_first}
    started: list[Started[Result]] = []
    with contextlib.ExitStack() as stack:
        for index, call in enumerate(calls):
            started.append(backend.start(codes[index], call))
            stack.callback(started[-1].stop)
        total = sum(call.cells for call in calls)
        shares = [(call.cells / total, each.fraction_done) for call, each in zip(calls, started, strict=True)]
        watch(lambda: sum(share * fraction_done() for share, fraction_done in shares))
        return [each.result() for each in started]
