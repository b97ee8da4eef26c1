"""Running calls on one device: as fused kernels where that can be done, and else on XLA."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax

from sweep_kernels.compiler.backends.native import Launch

from ..errors import RunError, ScenarioError
from . import discovery
from .activity import Activity
from .backends import fused, xla
from .backends.gpu import GpuFault, GpuLauncher
from .discovery import cores, describe, find_devices
from .programs import Call, Result, Started, filled

__all__ = ["DeviceRunner", "cores", "describe", "find_devices"]

# One thread of a GPU is slow on long arrays, so the few hard cells that remain for the finest tori would hold up their
# chunk, and the host takes them. The number is a guess: it has not been measured on a GPU.
FEWEST_WITH_LONG_ARRAYS = 1024

Watcher = Callable[[Callable[[], float]], None]
"""Is given a function that says how much of a launch is done."""


class DeviceRunner:
    """One device, with `threads` of the host's cores."""

    def __init__(
        self, device: jax.Device, threads: int, compiler: str = "auto", activity: Activity | None = None
    ) -> None:
        self.device, self.on_gpu, self.threads = device, discovery.is_accelerator(device), threads
        self._compiler, self.activity = compiler, activity or Activity()
        self._pool = ThreadPoolExecutor(threads, "sweep-launch")
        self._xla = xla.Batches(device, self.on_gpu, threads, self.activity)
        ordinal = discovery.cuda_ordinal(device)
        self._gpu = None if ordinal is None else GpuLauncher(ordinal, self.activity)
        self.fuses = compiler != "xla" and (self._gpu is not None or not self.on_gpu)
        if compiler == "fused" and not self.fuses:
            raise ScenarioError(
                f'`kernel` = "fused" runs on CPUs and NVIDIA\'s GPUs, and not on {describe(device)}; '
                'use kernel = "auto", or device = "cpu"'
            )

    def close(self) -> None:
        self.activity.stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._xla.close()
        if self._gpu:
            self._gpu.close()

    def launch_all(
        self, calls: Sequence[Call[Result]], chunk_points: int, watch: Watcher = lambda fraction_done: None
    ) -> list[Result]:
        """The calls are all of one program."""
        if self.fuses and calls[0].program.kernel.tuning.vectors is not None:
            try:
                return _finished(self._starter(calls), calls, watch)
            except GpuFault as fault:
                self._report(calls[0], f"cannot be used on {describe(self.device)}: {fault}", " on that GPU")
            except fused.CompilerFault as fault:
                self._report(calls[0], f"cannot be compiled here ({fault})", topic="compiler")
        while True:
            size = self._xla.batch_size(calls[0].program.kernel.tuning, chunk_points)
            with self._xla.halving_on_exhaustion(size):
                return _finished(lambda call, size=size: self._xla.start(call, size), calls, watch)  # type: ignore[misc]

    def _report(self, call: Call[Result], failure: str, where: str = "", topic: str | None = None) -> None:
        """Say that XLA takes over from a fused kernel, or raise a RunError if fused kernels were asked for."""
        what = f"the fused {call.program.kernel.name} {failure}"
        if self._compiler == "fused":
            raise RunError(f'{what}. Use kernel = "auto", which goes on with XLA') from None
        self.activity.warn_once(
            f"{what}. Going on with XLA{where}, more slowly; `sweep doctor --json` gives a report", topic
        )

    def _starter(self, calls: Sequence[Call[Result]]) -> Callable[[Call[Result]], Started[Result]]:
        if (gpu := self._gpu) is None:
            return self._fused
        largest = max(calls, key=lambda call: call.cells)
        _, outline, code = self._compiled(largest)
        assert code is not None
        if code.signature.scratch and largest.cells < FEWEST_WITH_LONG_ARRAYS:
            return self._fused
        gpu.check(code, largest, lambda call: _finished(self._fused, [call])[0])
        return lambda call: gpu.start(code, outline, call)

    def _compiled(self, call: Call[Result]) -> fused.Fused[Result]:
        return fused.compiled(call.program, call.batched, call.broadcast, self.activity, self._gpu is not None)

    def _fused(self, call: Call[Result]) -> Started[Result]:
        """On the host's cores."""
        linked, outline, _ = self._compiled(call)
        launch = Launch(linked, call.batched, call.broadcast, self.threads)
        work = [self._pool.submit(launch.work, thread) for thread in range(launch.threads)]

        def result() -> Result:
            self.activity.wait(work)
            return filled(outline, launch.results)

        return Started(result, lambda: launch.fraction_done, launch.stop)


def _finished(
    start: Callable[[Call[Result]], Started[Result]],
    calls: Sequence[Call[Result]],
    watch: Watcher = lambda fraction_done: None,
) -> list[Result]:
    """Start them all, and wait for them all. If one fails, the rest are stopped."""
    started: list[Started[Result]] = []
    with contextlib.ExitStack() as stack:
        for call in calls:
            started.append(start(call))
            stack.callback(started[-1].stop)
        total = sum(call.cells for call in calls)
        shares = [(call.cells / total, each.fraction_done) for call, each in zip(calls, started, strict=True)]
        watch(lambda: sum(share * fraction_done() for share, fraction_done in shares))
        return [each.result() for each in started]
