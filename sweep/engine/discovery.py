"""The search for devices, and for the reason why a GPU that should be there is not."""

import contextlib
import functools
import logging
import os

import jax

from ..errors import ScenarioError, log

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _gpu_failure() -> str | None:
    """Start JAX's back ends, and say why a GPU's did not start.

    JAX raises that only the first time that it is asked. Afterwards it answers as if there were only the CPU.
    """
    failures: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        """Collect the reason why a GPU plugin does not start. JAX only logs it."""
        if record.exc_info and any(name in record.getMessage() for name in ("cuda", "rocm")):
            failures.append(str(record.exc_info[1]))
            return False
        return True

    logger, is_ours = logging.getLogger("jax._src.xla_bridge"), _PREALLOCATE not in os.environ
    logger.addFilter(note)
    os.environ.setdefault(_PREALLOCATE, "false")  # XLA would keep three quarters of the memory from the fused kernels
    try:
        jax.devices()
        jax.devices("cuda")
    except RuntimeError as error:
        if "initialize" in str(error):
            failures.append(str(error))
    finally:
        logger.removeFilter(note)
        if is_ours:
            del os.environ[_PREALLOCATE]
    return failures[0].strip().rstrip(".") if failures else None


def find_devices(kind: str) -> list[jax.Device]:
    """List all local devices of a kind. `auto` takes the GPUs if there are any."""
    failure = _gpu_failure()
    if kind != "cpu":
        with contextlib.suppress(RuntimeError):
            return jax.local_devices(backend="gpu")
    if kind == "gpu" and failure:
        raise ScenarioError(f'`device` = "gpu", but the GPU did not start: {failure}. Mend that, or use `--device cpu`')
    if kind == "gpu":
        raise ScenarioError(
            '`device` = "gpu", but JAX sees no GPU; on a machine with an NVIDIA driver run pip install ".[cuda]" '
            "in the checkout, or use `--device cpu`"
        )
    try:
        devices = jax.local_devices(backend="cpu")
    except RuntimeError as error:
        raise ScenarioError(f"JAX has no CPU to run on ({error}); unset JAX_PLATFORMS, or add cpu to it") from None
    if kind == "auto" and failure:
        log.warning(f"running on the CPU, because the GPU did not start: {failure}. `--device cpu` does so quietly")
    return devices


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def cuda_ordinal(device: jax.Device) -> int | None:
    """Return a device's number among the GPUs that CUDA's driver shows to this process, or None for another kind."""
    return device.local_hardware_id if "cuda" in device.client.platform_version.lower() else None


def describe(device: jax.Device) -> str:
    """Name a device's kind, for messages and for the store."""
    return f"gpu ({device.device_kind})" if is_accelerator(device) else "cpu"
