"""The executor that hands chunks to Dask workers, which write them themselves."""

import contextlib
import functools
import itertools
import os
import queue
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import release
from ...definition.scenario import Scenario
from ...errors import RunError, ScenarioError, log, shown
from ...storage.chunks import Store
from ...storage.locations import Location
from ...store.schema import LIBRARIES
from ..activity import REPORT_SECONDS, Activity, Report
from ..settings import Settings
from . import callbacks
from .workers import least_used, local_cluster

if TYPE_CHECKING:
    from ..devices import DeviceRunner

TASKS_PER_THREAD = 2  # in flight, so that no worker idles and the scheduler holds few
CONNECT_SECONDS = 15
ANSWER_SECONDS = 1  # for a worker to report or to stop; a dead one must not hold up the run
NOTICE_SECONDS = 10  # between askings for the workers' notices
START_SECONDS = 300  # for local workers
_STARTING = threading.Lock()
RESUME = "finished chunks are kept: run the same command again"


class Role(NamedTuple):
    """The settings with which each worker computes for one run.

    Runs that share a cluster are watched and stopped apart.
    """

    device: str
    threads: int | None
    compiler: str
    run: str


@dataclass(eq=False)
class Work:
    """What each worker is sent once. Dask logs a failed task's arguments, so this shows none of them."""

    scenario: Scenario = field(repr=False)
    backend: Location = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    role: Role
    callback_values: np.ndarray | None = field(repr=False)


_checked: weakref.WeakSet[Work] = weakref.WeakSet()  # on this worker


def versions() -> dict[str, str]:
    """Return the versions that all workers must share. Ours is a digest, since checkouts may share a version number."""
    found = {name: version(name) for name in LIBRARIES}
    python = f"{sys.version_info[0]}.{sys.version_info[1]}"
    return found | {"python": python, "tether-sweep source": release.source_digest()}


def _runner(role: Role) -> "DeviceRunner":
    with _STARTING:  # a worker that joins late gets its first tasks on several threads at once
        return _started(role)


@functools.lru_cache(maxsize=16)
def _started(role: Role) -> "DeviceRunner":
    from ..devices import DeviceRunner, cores, find_devices

    devices = find_devices(role.device)
    device = devices[least_used(len(devices)) if len(devices) > 1 else 0]
    return DeviceRunner(device, role.threads or cores(), role.compiler, Activity(tell=log.info))


@functools.lru_cache(maxsize=16)
def _writers(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "sweep-write")


def _introduce(role: Role) -> tuple[dict[str, str], str]:
    from ..discovery import describe

    return versions(), describe(_runner(role).device)


def _report(role: Role) -> Report:
    return _runner(role).activity.report()


def _notices(role: Role) -> dict[str, str]:
    return dict(_runner(role).activity.notices)


def _stop(role: Role) -> None:
    _runner(role).activity.stop.set()


def _pin(share: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(OSError):
            os.sched_setaffinity(int(thread), share)


def _sees(backend: Location, key: str) -> bool:
    with contextlib.suppress(Exception):
        if data := backend.read(key):
            backend.write(key, data)
            return True
    return False


def _shared(work: Work) -> Work:
    return work


def _compute(work: Work, index: int) -> int:
    """Compute and write one chunk, on a worker."""
    from .. import chunk

    if work not in _checked:  # a worker may have joined since the run began
        if versions() != work.versions:
            raise RunError(
                "a worker that joined later has other library versions; install the same everywhere and run again"
            )
        callbacks.check_agrees(work.scenario, work.callback_values)
        _checked.add(work)
    store, runner = Store(work.backend, writable=True), _runner(work.role)
    store.write(index, chunk.compute(work.scenario, store.layout.box(index), runner), _writers(runner.threads))
    return index


class ClusterExecutor(contextlib.ExitStack):
    """The executor that starts `workers` local processes, or joins a `scheduler` given by its address or as a Client.

    It refuses workers that cannot reach `location`. They are asked how far their chunks have come only if the settings
    ask for `progress`.
    """

    def __init__(self, settings: Settings, compiler: str, location: Location) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise ScenarioError(
                '`workers` and `scheduler` need Dask; in the checkout, run: pip install ".[dask]"'
            ) from None
        from ..devices import cores

        workers, scheduler = settings.workers, settings.scheduler
        threads = settings.threads or (max(cores() // workers, 1) if workers else None)
        self._role, self._watched = Role(settings.device, threads, compiler, uuid.uuid4().hex), settings.progress
        self._worker_timeout, self._activity = settings.worker_timeout, Activity()
        self._deserted_since: float | None = None
        with contextlib.ExitStack() as stack:
            if isinstance(scheduler, distributed.Client):
                self.client = scheduler
            else:
                target = stack.enter_context(local_cluster(workers, settings.device)) if workers else scheduler
                try:
                    client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
                    self.client = stack.enter_context(client)
                except (OSError, ValueError, TypeError):
                    raise ScenarioError(
                        f"no Dask scheduler answers at `scheduler` = {shown(scheduler)}; check the address"
                    ) from None
            if workers:
                self.client.wait_for_workers(workers, timeout=START_SECONDS)
            while not self._working_threads():
                time.sleep(REPORT_SECONDS)
            if workers:
                self._share_cores()
            self.device = self._check_workers()
            self._check_access(location)
            self.callback(stack.pop_all().close)

    def _working_threads(self) -> int:
        """Count the threads of all the workers. If there are none, say so, and end the run after `worker_timeout`."""
        if self.client.status in ("closing", "closed"):
            raise RunError(f"the Dask scheduler has gone; {RESUME}")
        threads, now = 0, time.monotonic()
        with contextlib.suppress(Exception):  # a scheduler that does not answer has no workers to offer
            threads = sum(self.client.sync(self.client.scheduler.ncores, callback_timeout=CONNECT_SECONDS).values())
        if threads:
            if self._deserted_since is not None:
                log.warning("a worker has joined; going on")
            self._deserted_since = None
        elif self._deserted_since is None:
            log.warning(
                f"the cluster has no worker; waiting up to {self._worker_timeout:g} s (`worker_timeout`) for one"
            )
            self._deserted_since = now
        elif now - self._deserted_since > self._worker_timeout:
            raise RunError(f"the cluster has had no worker for {self._worker_timeout:g} s; {RESUME} once it has some")
        return threads

    def _share_cores(self) -> None:
        """Give each local worker its own cores. XLA would spread each over all, where they get in each other's way."""
        addresses = list(self.client.nthreads())
        if sys.platform == "linux" and len(available := sorted(os.sched_getaffinity(0))) >= len(addresses):
            for index, address in enumerate(addresses):
                self.client.run(_pin, available[index :: len(addresses)], workers=[address])

    def _check_workers(self) -> str:
        """Check that the workers have our versions, and describe their devices."""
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

    def _check_access(self, backend: Location) -> None:
        """Check that every worker can read and write a probe beside the store, before the store is touched."""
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
        """Ask every worker a question, and return the answers, or none if they are slow."""
        with contextlib.suppress(Exception):
            asking = functools.partial(self.client.run, question, self._role, on_error="ignore")
            return list(self.client.sync(asking, callback_timeout=ANSWER_SECONDS).values())
        return []

    def _pass_on_notices(self) -> None:
        """Give each of the workers' notices once, here, where the user can see it."""
        for notices in self._ask(_notices):
            for topic, message in notices.items():
                self._activity.warn_once(message, topic)

    def run(self, scenario: Scenario, store: Store, chunks: Sequence[int]) -> Generator[Report, None, None]:
        """Compute and write the chunks, reporting as each is done and at short intervals."""
        import distributed
        from distributed.client import ClosedClientError

        # A task, unlike scattered data, is recomputed when the workers that held it die.
        expected = callbacks.sampled_values(scenario)
        sent = Work(scenario.without_users_code(), store.location, versions(), self._role, expected)
        work = self.client.submit(_shared, sent, pure=False)
        waiting = iter(chunks)
        running: dict[distributed.Future, int] = {}
        finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        left, written = len(chunks), 0
        asked = heard = time.monotonic()
        try:
            while left:
                room = TASKS_PER_THREAD * self._working_threads() - len(running)
                for index in itertools.islice(waiting, max(room, 0)):
                    running[future := self.client.submit(_compute, work, index, pure=False)] = index
                    future.add_done_callback(finished.put)
                with contextlib.suppress(queue.Empty):
                    index = running.pop(future := finished.get(timeout=REPORT_SECONDS))
                    # The result itself lies on a worker, and asking for it would wait for ever if that has since died.
                    if future.status in ("error", "cancelled"):
                        future.result()
                    left, written = left - 1, written + store.layout.points(index)
                if not left or time.monotonic() - heard >= NOTICE_SECONDS:
                    self._pass_on_notices()
                    heard = time.monotonic()
                if not left or time.monotonic() - asked >= REPORT_SECONDS:
                    yield Report.combined([Report(written), *(self._ask(_report) if self._watched else [])])
                    asked = time.monotonic()
        except (distributed.KilledWorker, distributed.CancelledError, ClosedClientError, OSError) as error:
            raise RunError(f"the cluster failed ({type(error).__name__}); {RESUME}") from None
        finally:
            with contextlib.suppress(Exception):
                cancelling = functools.partial(self.client.cancel, [work, *running], asynchronous=True)
                self.client.sync(cancelling, callback_timeout=ANSWER_SECONDS)
            if running:
                self._ask(_stop)
