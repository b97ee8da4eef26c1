"""Checking each device against values found independently, and measuring its throughput."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .engine import chunk
from .engine.devices import DeviceRunner, cores, describe, find_devices
from .scenario import Scenario

FORCED = {
    "e": 0.0975,
    "gamma": -0.0817,
    "E": 0.0393,
    "nu": 2.0007,
    "psi0": -0.1318,
    "dpsi0": -0.0059,
    "A": 0.0098,
    "B": 0.0942,
}
CHECKS: tuple[tuple[str, dict[str, Any], str, float, float], ...] = (
    # The first is Newton's law integrated in the inertial frame with SciPy; the second is the exact solution ψ = v/2.
    ("fixed steps", {"parameters": FORCED, "options": {"orbits": 5}}, "psi_final", 0.026539512922, 5e-6),
    (
        "adaptive steps",
        {"parameters": {"e": 0.1, "n2": 0.6, "dpsi0": 0.5}, "options": {"orbits": 0.9}},
        "psi_final",
        0.9 * math.pi,
        1e-6,
    ),
)
# Narrow enough to need one step size, and so one compilation on a GPU.
WORKLOAD = {name: [value, 1.001 * value] for name, value in FORCED.items()}
WORKLOAD_ORBITS = 50


class Finding(NamedTuple):
    device: str
    subject: str
    detail: str
    passed: bool = True


def _compute(document: dict[str, Any], runner: DeviceRunner) -> dict[str, np.ndarray]:
    scenario = Scenario("stability", **{**document, "options": {**document["options"], "lyapunov": False}})
    return chunk.compute(scenario, tuple(slice(0, length) for length in scenario.sizes.values()), runner)


def examine(device_kind: str) -> Iterator[Finding]:
    for device in find_devices(device_kind):
        runner, name = DeviceRunner(device, cores()), f"{describe(device)} {device.id}"
        try:
            for subject, document, variable, expected, allowed in CHECKS:
                error = abs(_compute(document, runner)[variable][0] - expected)
                yield Finding(name, subject, f"error {error:.1e}, allowed {allowed:.0e}", bool(error <= allowed))
            points = 2**19 if runner.on_gpu else 2**13 * min(runner.threads, 16)
            workload = {"sample": {"num": points, **WORKLOAD}, "options": {"orbits": WORKLOAD_ORBITS}}
            _compute(workload, runner)
            start = time.perf_counter()
            _compute(workload, runner)
            rate = points * WORKLOAD_ORBITS / (time.perf_counter() - start)
            threads = "" if runner.on_gpu else f" on {runner.threads} threads"
            yield Finding(name, "throughput", f"{rate / 1e6:.2f} million orbits a second{threads}, float64")
        finally:
            runner.close()
