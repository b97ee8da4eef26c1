"""The executor that hands chunks to Dask workers, which write them themselves."""

import contextlib
import functools
import itertools
import logging
import os
import queue
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from ..errors import RunError, ScenarioError, shown
from ..scenario import Scenario
from ..store.backends import Backend
from ..store.chunks import Store
from ..store.schema import LIBRARIES
from .activity import REPORT_SECONDS, Report

if TYPE_CHECKING:
    from .devices import DeviceRunner

TASKS_PER_THREAD = 2  # in flight, so that no worker idles and the scheduler holds few
CONNECT_SECONDS = 15
ANSWER_SECONDS = 1  # for a worker to report or to stop; a dead one must not hold up the run
WORKER_SECONDS = 1800  # a batch queue may be slow to start the first worker


class Role(NamedTuple):
    """How each worker is to compute for one run. Runs that share a cluster are watched and stopped apart."""

    device: str
    threads: int | None
    compiler: str
    run: str


@dataclass
class Work:
    """Sent to each worker once. Dask logs a failed task's arguments, so this shows none of them."""

    scenario: Scenario = field(repr=False)
    backend: Backend = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    role: Role


def versions() -> dict[str, str]:
    """Ours includes a digest of the kernels, since two checkouts may share a version number."""
    from .cache import source_digest

    found = {name: version(name) for name in LIBRARIES}
    return found | {
        "python": f"{sys.version_info[0]}.{sys.version_info[1]}",
        "tether-sweep kernels": source_digest()[:12],
    }


@functools.lru_cache(maxsize=16)
def _runner(role: Role) -> "DeviceRunner":
    from .devices import DeviceRunner, cores, find_devices

    return DeviceRunner(find_devices(role.device)[0], role.threads or cores(), role.compiler)


def _introduce(role: Role) -> tuple[dict[str, str], str]:
    from .devices import describe

    return versions(), describe(_runner(role).device)


def _report(role: Role) -> Report:
    return _runner(role).activity.report()


def _stop(role: Role) -> None:
    _runner(role).activity.stop.set()


def _pin(share: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(OSError):
            os.sched_setaffinity(int(thread), share)


def _sees(backend: Backend, key: str) -> bool:
    with contextlib.suppress(Exception):
        if data := backend.read(key):
            backend.write(key, data)
            return True
    return False


def _shared(work: Work) -> Work:
    return work


def _compute(work: Work, index: int) -> int:
    from . import chunk

    if versions() != work.versions:  # a worker may have joined since the check
        raise RunError(
            "a worker that joined later has other library versions; install the same everywhere and run again"
        )
    store = Store(work.backend, writable=True)
    store.write(index, chunk.compute(work.scenario, store.layout.box(index), _runner(work.role)))
    return index


def _gpus(device: str) -> list[str]:
    """Asked in a child process, so that the coordinator takes no GPU memory."""
    if device == "cpu":
        return []
    script = "from sweep.engine.devices import *; print(sum(d.platform != 'cpu' for d in find_devices('auto')))"
    environment = {**os.environ, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    child = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    count = int(child.stdout.split()[-1])
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return (visible.split(",") if visible else [str(i) for i in range(count)])[:count]


def worker_environments(count: int, gpus: Sequence[str]) -> list[dict[str, str]]:
    if gpus and count > len(gpus):
        raise ScenarioError(f"`workers` = {count}, but there are {len(gpus)} GPUs and each worker takes one; lower it")
    return [{"CUDA_VISIBLE_DEVICES": gpus[i]} if gpus else {"JAX_PLATFORMS": "cpu"} for i in range(count)]


def _local_cluster(count: int, device: str) -> Any:
    import distributed

    specifications = {
        index: {
            "cls": distributed.Nanny,
            "options": {
                "nthreads": 2,
                "host": "127.0.0.1",
                "memory_limit": 0,
                "silence_logs": logging.ERROR,
                "env": environment,
                "dashboard_address": "127.0.0.1:0",
            },
        }
        for index, environment in enumerate(worker_environments(count, _gpus(device)))
    }
    options = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.SpecCluster(
        specifications, {"cls": distributed.Scheduler, "options": options}, silence_logs=logging.ERROR
    )


class ClusterExecutor:
    """Starts `workers` local processes, or joins a `scheduler` given by its address or as a Client."""

    def __init__(
        self, device: str, threads: int | None, workers: int | None, scheduler: Any, compiler: str, watched: bool
    ) -> None:
        """Only if `watched` are the workers asked how far their chunks have come."""
        try:
            import distributed
        except ImportError:
            raise ScenarioError(
                '`workers` and `scheduler` need Dask; in the checkout, run: pip install ".[dask]"'
            ) from None
        from .devices import cores

        threads = threads or (max(cores() // workers, 1) if workers else None)
        self._role, self._watched = Role(device, threads, compiler, uuid.uuid4().hex), watched
        with contextlib.ExitStack() as stack:
            if isinstance(scheduler, distributed.Client):
                self.client = scheduler
            else:
                target = stack.enter_context(_local_cluster(workers, device)) if workers else scheduler
                try:
                    self.client = stack.enter_context(
                        distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
                    )
                except (OSError, ValueError, TypeError):
                    raise ScenarioError(
                        f"no Dask scheduler answers at `scheduler` = {shown(scheduler)}; check the address"
                    ) from None
            try:
                self.client.wait_for_workers(workers or 1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise RunError(
                    f"the scheduler has had no worker for {WORKER_SECONDS} s; start some and run again"
                ) from None
            if workers:
                self._share_cores()
            self.device = self._check_workers()
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _share_cores(self) -> None:
        """Before XLA starts: it would spread each worker over every core, where they get in each other's way."""
        addresses = list(self.client.nthreads())
        if sys.platform == "linux" and len(available := sorted(os.sched_getaffinity(0))) >= len(addresses):
            for index, address in enumerate(addresses):
                self.client.run(_pin, available[index :: len(addresses)], workers=[address])

    def _check_workers(self) -> str:
        try:
            answers = self.client.run(_introduce, self._role)
        except ImportError as error:
            raise ScenarioError(
                f"a worker cannot import what it needs ({error}); install tether-sweep on every worker"
            ) from None
        for address, (theirs, _) in answers.items():
            for name, ours in versions().items():
                if theirs.get(name) != ours:
                    raise ScenarioError(
                        f"the worker {address} has {name} {theirs.get(name)}, and this process has {ours}; "
                        "install the same version on both"
                    )
        return ", ".join(sorted({device for _, device in answers.values()}))

    def check_access(self, backend: Backend) -> None:
        """Every worker must read and write a probe beside the store, before the store is touched."""
        beside, key = backend.parent(), f".sweep-probe-{uuid.uuid4().hex}"
        with backend.reporting("write beside", ScenarioError):
            beside.write(key, b"probe")
        try:
            blind = [address for address, sees in self.client.run(_sees, beside, key).items() if not sees]
        finally:
            beside.delete([key])
        if blind:
            raise ScenarioError(
                f"the worker {blind[0]} cannot see or write {backend.name}; put the store on a shared file system or on s3://"
            )

    def _ask(self, question: Callable[[Role], Any]) -> list[Any]:
        """The answers of the workers, or none if they are slow."""
        with contextlib.suppress(Exception):
            asking = functools.partial(self.client.run, question, self._role, on_error="ignore")
            return list(self.client.sync(asking, callback_timeout=ANSWER_SECONDS).values())
        return []

    def run(self, scenario: Scenario, store: Store, chunks: Sequence[int]) -> Generator[Report, None, None]:
        """Compute and write the chunks, reporting as each is done and at short intervals."""
        import distributed

        # A task, unlike scattered data, is recomputed when the workers that held it die.
        work = self.client.submit(_shared, Work(scenario, store.backend, versions(), self._role), pure=False)
        waiting = iter(chunks)
        running: set[distributed.Future] = set()
        finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        left, written, asked = len(chunks), 0, time.monotonic()
        try:
            while left:
                room = TASKS_PER_THREAD * max(sum(self.client.nthreads().values()), 1) - len(running)
                for index in itertools.islice(waiting, max(room, 0)):
                    running.add(future := self.client.submit(_compute, work, index, pure=False))
                    future.add_done_callback(finished.put)
                with contextlib.suppress(queue.Empty):
                    running.remove(future := finished.get(timeout=REPORT_SECONDS))
                    left, written = left - 1, written + store.layout.points(future.result())
                if not left or time.monotonic() - asked >= REPORT_SECONDS:
                    yield Report.combined([Report(written), *(self._ask(_report) if self._watched else [])])
                    asked = time.monotonic()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise RunError(
                f"the cluster failed ({type(error).__name__}); finished chunks are kept: run the same command again"
            ) from None
        finally:
            with contextlib.suppress(Exception):
                self.client.cancel([work, *running])
            if running:
                self._ask(_stop)
