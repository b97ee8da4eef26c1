"""What the host spends on a point of `stability` when the kernels cost nothing, with every output stored.

A first run records each launch's results. The timed runs get a copy of those in place of the launch, after packing its
arguments as for a GPU. So the same cells are done again, and the same numbers are compressed.
"""

import contextlib
import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import sweep
from standard import hardware, verdict
from sweep import runs
from sweep.engine.backends import cuda
from sweep.engine.backends.base import Started
from sweep.engine.backends.fused import CpuBackend
from sweep.storage.encoding import Encoding
from sweep_kernels.records import mapped

FINER = {"E": {"start": 0, "stop": 0.8, "num": 210}, "nu": {"start": 1, "stop": 2.2, "num": 242}, "orbits": 4}


def replaying(recorded):
    original = CpuBackend.start

    def start(backend, code, call):
        key = (
            call.cells,
            call.broadcast.get(".h", np.zeros(())).item(),
            *(each.flat[0] for each in call.batched.values()),
        )
        if key not in recorded:
            recorded[key] = original(backend, code, call).result()
        cuda.Packing(code.linked.signature, {}, call.cells).arguments(call.batched, call.broadcast, {})
        return Started(lambda: mapped(lambda path, array: array.copy(), recorded[key]), float, float)

    return mock.patch.object(CpuBackend, "start", start)


def microseconds(scenario):
    """Of CPU time and of wall time, for a point."""
    chunk_size = runs.plan(scenario, on_gpu=True).points(0)
    with tempfile.TemporaryDirectory() as folder:
        start = np.array([time.process_time(), time.perf_counter()])
        sweep.run(scenario, Path(folder, "out.zarr"), device="cpu", chunk_size=chunk_size)
        return 1e6 * (np.array([time.process_time(), time.perf_counter()]) - start) / scenario.size


def measure():
    scenario, recorded, figures = sweep.Scenario.load("atlas", FINER), {}, {}
    with replaying(recorded):
        microseconds(scenario)
        every_core = os.sched_getaffinity(0)
        for _ in range(5):
            for cores in (1, 2):
                pin_all(sorted(every_core)[:cores])
                figures[cores] = np.minimum(figures.get(cores, np.inf), microseconds(scenario))
        pin_all(sorted(every_core)[:1])
        with mock.patch.object(Encoding, "of", lambda document: None):
            by_zarr = min(microseconds(scenario)[0] for _ in range(2))
    print(f"{hardware()}; {scenario.size:,} points")
    verdict("µs of CPU time a point, on one core", figures[1][0], 0.8, at_most=True)
    print(f"with Zarr's own writer: {by_zarr:.3g}")
    print(f"wall time a point: {figures[1][1]:.3g} µs on one core, and {figures[2][1]:.3g} on two")
    verdict("two cores over one", figures[1][1] / figures[2][1], 1.7)


def pin_all(cores):
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(OSError):  # it has just ended
            os.sched_setaffinity(int(thread), cores)


if __name__ == "__main__":
    measure()
