"""The doctor, which checks each way of computing on each device against known values, and measures its speed."""

import contextlib
import math
import platform
import time
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

import jax
import numpy as np

from sweep_kernels.compiler.backends import processor

from ..definition.scenario import Scenario
from ..engine import chunk, discovery
from ..engine.backends import cuda
from ..engine.devices import DeviceRunner, cores, describe, find_devices
from ..errors import RunError
from ..store.schema import LIBRARIES

FORCED = {"e": 0.0975, "gamma": -0.0817, "E": 0.0393, "nu": 2.0007, "A": 0.0098, "B": 0.0942}
START = {"psi0": -0.1318, "dpsi0": -0.0059}
GPU_LIBRARIES = ("cuda-bindings", "jax-cuda12-plugin", "jax-cuda13-plugin")
WORKLOAD = {name: sorted([value, 1.001 * value]) for name, value in (FORCED | START).items()}
WORKLOAD_ORBITS = 50


class Check(NamedTuple):
    """A motion whose final pitch is known independently."""

    subject: str
    parameters: dict[str, float]
    orbits: float
    expected: float  # the final pitch
    allowed: float


CHECKS = (
    # The first is Newton's law integrated in the inertial frame with SciPy; the second is the exact solution ψ = v/2.
    Check("fixed steps", FORCED | START, 5, 0.026539512922, 5e-6),
    Check("adaptive steps", {"e": 0.1, "n2": 0.6, "dpsi0": 0.5}, 0.9, 0.9 * math.pi, 1e-6),
)


class Finding(NamedTuple):
    """One line of the doctor's report."""

    device: str
    kernel: str
    subject: str
    detail: str
    passed: bool = True
    value: float | None = None  # the error, or the orbits a second


def versions() -> dict[str, str]:
    """Return the versions of Python and of the libraries that are installed."""
    found = {"Python": platform.python_version()}
    for name in (*LIBRARIES, "llvmlite", *GPU_LIBRARIES):
        with contextlib.suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def hardware(device_kind: str) -> dict[str, object]:
    """Describe the processor and the devices, without naming the machine or its user."""

    def of_device(device: jax.Device) -> dict[str, object]:
        found: dict[str, object] = {"device": _name(device), "platform": device.client.platform_version}
        if (ordinal := discovery.cuda_ordinal(device)) is not None:
            found["compute_capability"] = getattr(device, "compute_capability", None)
            try:
                found |= {"driver": cuda.opened(ordinal).driver_version, "bytes_usable": cuda.opened(ordinal).budget}
            except cuda.CudaError as error:
                found["driver"] = str(error)
        return found

    host = {"system": processor.host().triple, "processor": processor.host().name, "cores": cores()}
    return host | {"devices": [of_device(device) for device in find_devices(device_kind)]}


def _name(device: jax.Device) -> str:
    return f"{describe(device)} {device.id}"


def _compute(runner: DeviceRunner, orbits: float, **sections: Any) -> dict[str, np.ndarray]:
    scenario = Scenario("stability", options={"orbits": orbits, "lyapunov": False}, **sections)
    return chunk.compute(scenario, tuple(slice(0, length) for length in scenario.sizes.values()), runner)


def _throughput(runner: DeviceRunner) -> float:
    """Measure the orbits a second on a standard workload."""
    points = 2**19 if runner.on_gpu else 2**13 * min(runner.threads, 16)
    sample = {"num": points, **WORKLOAD}
    _compute(runner, WORKLOAD_ORBITS, sample=sample)
    start = time.perf_counter()
    _compute(runner, WORKLOAD_ORBITS, sample=sample)
    return points * WORKLOAD_ORBITS / (time.perf_counter() - start)


def _findings(runner: DeviceRunner, kernel: str) -> Iterator[Finding]:
    name, subject = _name(runner.device), ""
    try:
        for subject, parameters, orbits, expected, allowed in CHECKS:
            error = float(abs(_compute(runner, orbits, parameters=parameters)["psi_final"][0] - expected))
            detail = f"error {error:.1e}, allowed {allowed:.0e}"
            yield Finding(name, kernel, subject, detail, error <= allowed, error if math.isfinite(error) else None)
        subject, threads = "throughput", "" if runner.on_gpu else f" on {runner.threads} threads"
        rate = _throughput(runner)
        yield Finding(name, kernel, subject, f"{rate / 1e6:.2f} million orbits a second{threads}, float64", True, rate)
    except RunError as error:
        yield Finding(name, kernel, subject, str(error), False)


def examine(device_kind: str, kernel: str = "auto") -> Iterator[Finding]:
    """Check each device. `auto` checks a GPU's fused kernels and its XLA, and a CPU's fused kernels alone."""
    for device in find_devices(device_kind):
        can_fuse = discovery.cuda_ordinal(device) is not None or not discovery.is_accelerator(device)
        usual = {"fused": can_fuse, "xla": discovery.is_accelerator(device)}
        for chosen in [name for name in usual if usual[name]] if kernel == "auto" else [kernel]:
            with contextlib.closing(DeviceRunner(device, cores(), chosen)) as runner:
                yield from _findings(runner, chosen)
