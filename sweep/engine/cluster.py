"""The executor that hands chunks to Dask workers, which write them themselves."""

import contextlib
import functools
import itertools
import logging
import os
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, Self

from ..errors import RunError, ScenarioError, shown
from ..scenario import Scenario
from ..store.chunks import Store
from ..store.places import Place
from ..store.schema import LIBRARIES

TASKS_PER_THREAD = 2  # in flight, so that no worker idles and the scheduler holds few
CONNECT_SECONDS = 15
WORKER_SECONDS = 1800  # a batch queue may be slow to start the first worker


@dataclass
class Work:
    """Sent to each worker once. Dask logs a failed task's arguments, so this shows none of them."""

    scenario: Scenario = field(repr=False)
    place: Place = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    device: str
    threads: int | None


def versions() -> dict[str, str]:
    """Ours includes a digest of the kernels, since two checkouts may share a version number."""
    from .programs import source_digest

    found = {name: version(name) for name in LIBRARIES}
    return found | {
        "python": f"{sys.version_info[0]}.{sys.version_info[1]}",
        "tether-sweep kernels": source_digest()[:12],
    }


@functools.cache
def _worker(device: str, threads: int | None) -> Any:
    from .devices import Worker, cores, find_devices

    return Worker(find_devices(device)[0], threads or cores())


def _introduce(device: str, threads: int | None) -> tuple[dict[str, str], str]:
    from .devices import describe

    return versions(), describe(_worker(device, threads).device)


def _pin(share: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(OSError):
            os.sched_setaffinity(int(thread), share)


def _sees(place: Place, key: str) -> bool:
    with contextlib.suppress(Exception):
        if data := place.read(key):
            place.write(key, data)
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
    store = Store(work.place, writable=True)
    store.write(index, chunk.compute(work.scenario, store.layout.box(index), _worker(work.device, work.threads)))
    return index


def _gpus(device: str) -> list[str]:
    """Asked in a child process, so that the coordinator takes no GPU memory."""
    if device == "cpu":
        return []
    script = "from sweep.engine.devices import *; print(sum(d.platform != 'cpu' for d in find_devices('auto')))"
    environment = {**os.environ, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    count = int(
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True).stdout.split()[
            -1
        ]
    )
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

    def __init__(self, device: str, threads: int | None, workers: int | None, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise ScenarioError(
                '`workers` and `scheduler` need Dask; in the checkout, run: pip install ".[dask]"'
            ) from None
        from .devices import cores

        self._kind, self._threads = device, threads or (max(cores() // workers, 1) if workers else None)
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
            answers = self.client.run(_introduce, self._kind, self._threads)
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

    def check_access(self, place: Place) -> None:
        """Every worker must read and write a probe beside the store, before the store is touched."""
        beside, key = place.parent(), f".sweep-probe-{uuid.uuid4().hex}"
        with place.reporting("write beside", ScenarioError):
            beside.write(key, b"probe")
        try:
            blind = [address for address, sees in self.client.run(_sees, beside, key).items() if not sees]
        finally:
            beside.delete([key])
        if blind:
            raise ScenarioError(
                f"the worker {blind[0]} cannot see or write {place.name}; put the store on a shared file system or on s3://"
            )

    def run(self, scenario: Scenario, store: Store, tasks: Sequence[int]) -> Iterator[int]:
        """Compute and write the tasks, yielding each as it is done."""
        import distributed

        # A task, unlike scattered data, is recomputed when the workers that held it die.
        work = self.client.submit(
            _shared, Work(scenario, store.place, versions(), self._kind, self._threads), pure=False
        )
        waiting = iter(tasks)
        running: set[Any] = set()
        finished = distributed.as_completed(loop=self.client.loop)
        try:
            for _ in tasks:
                room = TASKS_PER_THREAD * max(sum(self.client.nthreads().values()), 1) - len(running)
                for index in itertools.islice(waiting, max(room, 0)):
                    running.add(future := self.client.submit(_compute, work, index, pure=False))
                    finished.add(future)
                running.remove(future := next(finished))
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise RunError(
                f"the cluster failed ({type(error).__name__}); finished chunks are kept: run the same command again"
            ) from None
        finally:
            with contextlib.suppress(Exception):
                self.client.cancel([work, *running])
