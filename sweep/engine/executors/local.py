"""The executor that runs in this process, on all its devices."""

import contextlib
import queue
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sweep_kernels.analysis import Problem
from sweep_kernels.kernel import Broadcast, Kernel, Result
from sweep_kernels.records import mapped

from ...definition.grid import Column
from ...definition.scenario import Scenario
from ...storage.chunks import Store
from .. import chunk
from ..activity import REPORT_SECONDS, Activity, ChunkProgress, Report
from ..devices import DeviceRunner, cores, describe, find_devices
from ..programs import Call

CHUNKS_PER_DEVICE = 3  # so that one can compute while the others are sorted, finished or written


class LocalExecutor(contextlib.ExitStack):
    """The executor that computes chunks in this process, on all its devices of one kind."""

    def __init__(self, device: str, threads: int | None, compiler: str = "auto") -> None:
        super().__init__()
        devices = find_devices(device)
        self._activity = Activity()
        threads = max((threads or cores()) // len(devices), 1)
        self.runners = [DeviceRunner(each, threads, compiler, self._activity) for each in devices]
        self.device, self.on_gpu = describe(devices[0]), self.runners[0].on_gpu
        for runner in self.runners:
            self.callback(runner.close)

    def run(self, scenario: Scenario, store: Store, chunks: Sequence[int]) -> Generator[Report, None, None]:
        """Compute and write the chunks, reporting as each is done and at short intervals."""
        waiting = iter(list(chunks))  # a list's iterator gives each item to only one thread
        done: queue.SimpleQueue[int | BaseException] = queue.SimpleQueue()

        def serve(runner: DeviceRunner) -> None:
            try:
                while not self._activity.stop.is_set() and (index := next(waiting, None)) is not None:
                    store.write(index, chunk.compute(scenario, store.layout.box(index), runner), writers)
                    done.put(index)
            except BaseException as error:
                done.put(error)

        # Many cores need many chunks in flight, because a chunk's last batches cannot fill them. Beside a GPU,
        # the cores have only the sorting and the writing to do.
        threads = self.runners[0].threads
        servers = self.runners * (CHUNKS_PER_DEVICE + (min(threads // 2, 3) if self.on_gpu else min(threads // 8, 6)))
        with (  # no write outlives the store's lock
            ThreadPoolExecutor(threads * len(self.runners), "sweep-write") as writers,
            ThreadPoolExecutor(len(servers), "sweep-chunk") as pool,
        ):
            try:
                for runner in servers:
                    pool.submit(serve, runner)
                left, written = len(chunks), 0
                while left:
                    with contextlib.suppress(queue.Empty):
                        if isinstance(result := done.get(timeout=REPORT_SECONDS), BaseException):
                            raise result
                        left, written = left - 1, written + store.layout.points(result)
                    yield Report.combined([Report(written), self._activity.report()])
            finally:
                self._activity.stop.set()


@contextlib.contextmanager
def on_this_cpu(
    problem: Problem, columns: Mapping[str, Column], size: int, compiler: str
) -> Iterator[chunk.DeviceChunk]:
    """Open a chunk of a few cells on one core, for work outside a sweep."""
    with LocalExecutor("cpu", 1, compiler) as executor, np.errstate(all="ignore"):
        yield chunk.DeviceChunk(problem, columns, size, executor.runners[0], ChunkProgress(size))


def launch_once(kernel: Kernel[Result], point: Mapping[str, float], broadcast: Broadcast) -> Result:
    """Run a kernel for a single parameter point, on the CPU."""
    parameters = {name: np.array([point[name]], float) for name in kernel.inputs}
    with LocalExecutor("cpu", 1) as executor:
        (result,) = executor.runners[0].launch_all([Call.of(kernel, parameters, None, broadcast)], 1)
    return mapped(lambda path, values: values[..., 0], result)
