"""The runner of one device, which gives each call to the first of its backends that can run it."""

from collections.abc import Sequence

import jax

from sweep_kernels.kernel import Result

from ..errors import RunError, ScenarioError
from . import discovery
from .activity import Activity, events
from .backends.base import Backend, BackendFault, Watcher, finished
from .backends.fused import CpuBackend
from .backends.gpu import CudaBackend
from .backends.xla import XlaBackend
from .discovery import cores, describe, find_devices
from .programs import Call

__all__ = ["DeviceRunner", "cores", "describe", "find_devices"]


class DeviceRunner:
    """One device, with `threads` of the host's cores. `compiler` is the user's setting `kernel`."""

    def __init__(
        self, device: jax.Device, threads: int, compiler: str = "auto", activity: Activity | None = None
    ) -> None:
        self.device, self.on_gpu, self.threads = device, discovery.is_accelerator(device), threads
        self._compiler, self.activity = compiler, activity or Activity()
        self._backends: list[Backend] = [XlaBackend(device, threads, self.activity)]
        if compiler != "xla" and discovery.cuda_ordinal(device) is not None:
            self._backends.insert(0, CudaBackend(device, threads, self.activity))
        elif compiler != "xla" and not self.on_gpu:
            self._backends.insert(0, CpuBackend(threads, self.activity))
        elif compiler == "fused":
            raise ScenarioError(
                f'`kernel` = "fused" runs on CPUs and NVIDIA\'s GPUs, and not on {describe(device)}; '
                'use kernel = "auto", or device = "cpu"'
            )
        self.fuses = len(self._backends) > 1

    def close(self) -> None:
        """Stop the run's work, and release the backends."""
        self.activity.stop.set()
        for backend in self._backends:
            backend.close()

    def launch_all(
        self, calls: Sequence[Call[Result]], chunk_points: int, watch: Watcher = lambda fraction_done: None
    ) -> list[Result]:
        """Run some calls of one program together, and return their results."""
        kernel = calls[0].program.kernel
        *preferred, last_resort = (backend for backend in self._backends if backend.accepts(kernel))

        def run_on(backend: Backend) -> list[Result]:
            events.debug("launching %s on %s", kernel.name, backend.name, extra={"launched": (backend.name, calls)})
            return finished(backend, calls, chunk_points, watch)

        for backend in preferred:
            try:
                return run_on(backend)
            except BackendFault as fault:
                what = f"the fused {kernel.name} {fault}"
                if self._compiler == "fused":
                    raise RunError(f'{what}. Use kernel = "auto", which goes on with XLA') from None
                self.activity.warn_once(
                    f"{what}. Going on with XLA, more slowly; `sweep doctor --json` gives a report", fault.topic
                )
        return run_on(last_resort)
