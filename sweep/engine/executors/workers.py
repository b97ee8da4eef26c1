"""The functions that start local Dask workers, and give each worker a GPU of its own."""

import asyncio
import contextlib
import functools
import getpass
import itertools
import logging
import os
import re
import subprocess
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import ScenarioError, log
from .. import children

_claims: list[object] = []  # locks, held until the process ends


def _visible(count: int) -> list[str]:
    """Return the machine's own names for the GPUs that this process numbers from 0."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return (listed.split(",") if listed else [str(i) for i in range(count)])[:count]


@functools.cache
def least_used(count: int) -> int:
    """Choose the GPU that this worker takes. Workers on one machine learn of each other through lock files.

    That needs no coordinator, so it also serves a worker that joins late, and a lock dies with its holder.
    """
    from filelock import FileLock, Timeout

    names = [re.sub(r"\W", "", name) for name in _visible(count)]
    try:
        folder = Path(tempfile.gettempdir(), f"tether-sweep-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        for sharers, (index, name) in itertools.product(range(1024), enumerate(names)):
            with contextlib.suppress(Timeout):
                (lock := FileLock(folder / f"gpu-{name}-{sharers}.lock", thread_local=False)).acquire(blocking=False)
                _claims.append(lock)
                return index
    except (OSError, KeyError, NotImplementedError) as error:
        log.debug("not sharing out the GPUs by locks: %s", error)
    return os.getpid() % count


def _gpus(device: str) -> list[str]:
    """List the GPUs that workers may use. A child process asks, so that the coordinator takes no GPU memory."""
    if device == "cpu":
        return []
    script = f"from sweep.engine.discovery import *; print(sum(map(is_accelerator, find_devices({device!r}))))"
    child = subprocess.run(children.command(script), capture_output=True, text=True, env=children.environment())
    complaint = child.stderr.strip().rpartition("\n")[2]
    if child.returncode:
        raise ScenarioError(complaint.removeprefix("sweep.errors.ScenarioError: "))
    if "did not start" in complaint:
        log.warning(complaint)
    return _visible(int(child.stdout.split()[-1]))


def worker_environments(count: int, gpus: Sequence[str]) -> list[dict[str, str]]:
    """Return each worker's environment variables, which give it one GPU or keep it on the CPU."""
    if gpus and count > len(gpus):
        raise ScenarioError(f"`workers` = {count}, but there are {len(gpus)} GPUs and each worker takes one; lower it")
    return [{"CUDA_VISIBLE_DEVICES": gpus[i]} if gpus else {"JAX_PLATFORMS": "cpu"} for i in range(count)]


class _Inheritance:
    """A way to pass variables to a worker, by putting them into our own environment while it starts.

    Dask sets them only after the new process has imported the user's script, which may by then have started JAX.
    """

    def __init__(self) -> None:
        self._changed, self._starting = asyncio.Condition(), 0
        self._present: Mapping[str, str] = {}
        self._saved: dict[str, str | None] = {}

    @contextlib.asynccontextmanager
    async def of(self, variables: Mapping[str, str]) -> AsyncIterator[None]:
        async with self._changed:
            await self._changed.wait_for(lambda: not self._starting or self._present == variables)
            if not self._starting:
                self._present, self._saved = variables, {name: os.environ.get(name) for name in variables}
                os.environ.update(variables)
            self._starting += 1
        try:
            yield
        finally:
            self._starting -= 1
            for name, value in self._saved.items() if not self._starting else ():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value
            async with self._changed:
                self._changed.notify_all()


def local_cluster(count: int, device: str) -> Any:
    """Start a cluster of `count` worker processes, which listens on this machine only."""
    import distributed

    inheritance = _Inheritance()

    class Nanny(distributed.Nanny):
        def __init__(self, scheduler: str, variables: Mapping[str, str], **options: Any) -> None:
            super().__init__(scheduler, env=dict(variables), **options)
            self.variables = variables

        async def instantiate(self) -> Any:
            async with inheritance.of(self.variables):
                return await super().instantiate()

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    of_a_worker = loopback | {"nthreads": 2, "memory_limit": 0, "silence_logs": logging.ERROR}
    specifications = {
        index: {"cls": Nanny, "options": of_a_worker | {"variables": variables}}
        for index, variables in enumerate(worker_environments(count, _gpus(device)))
    }
    scheduler = {"cls": distributed.Scheduler, "options": loopback | {"port": 0, "dashboard": False}}
    return distributed.SpecCluster(specifications, scheduler, silence_logs=logging.ERROR)
