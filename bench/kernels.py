"""The fused kernels alone, on one core: the best width, the arithmetic rate, and the work that is wasted."""

import dataclasses
import functools
from unittest import mock

import numpy as np

import sweep
from standard import ORBITS, best_time, hardware, pin, scenario
from sweep.engine.activity import Activity
from sweep.engine.backends import fused
from sweep.engine.devices import DeviceRunner
from sweep_kernels.compiler.backends import cpu, processor
from sweep_kernels.compiler.backends.native import Launch, LinkedCode
from sweep_kernels.compiler.dataflow import Dataflow
from sweep_kernels.compiler.frontend.translate import translate
from sweep_kernels.numerics.gauss_jackson import HISTORY_LENGTH
from sweep_kernels.records import flattened

CABLES = {"num": 8192, "e": [0, 0.05], "psi0": [1.2, 1.45], "phi0": [0, 0.2]}
JOBS = {
    "planar": scenario(lyapunov=False),
    "planar, with the exponent": scenario(),
    "planar, float32": scenario(lyapunov=False, precision="float32"),
    "spatial": {**scenario(lyapunov=False), "model": "spatial"},
    "tether": {"analysis": "stability", "model": "tether", "sample": CABLES, "options": {"orbits": 5}},
    "floquet": {"analysis": "floquet", "sample": {"num": 8192, "n2": [0.003, 3], "e": [0, 0.6]}},
    "hysteresis": {"analysis": "hysteresis", "sample": {"num": 64, "gamma": [-0.06, -0.04], "E": [0.05, 0.1]}},
}


@dataclasses.dataclass
class Recorded:
    program: object
    batched: dict
    broadcast: dict

    @property
    def cells(self):
        return next(iter(self.batched.values())).shape[-1]

    @property
    def steps(self):
        return HISTORY_LENGTH * self.broadcast[".blocks"].sum()

    @functools.cached_property
    def translation(self):
        signature = fused.compiled(self.program, self.batched, self.broadcast, Activity()).linked.signature
        return translate(lambda *arrays: flattened(self.program(*arrays)), signature.batched, signature.broadcast)

    def seconds(self, vectors=None, cells=slice(None)):
        batched = {name: values[..., cells] for name, values in self.batched.items()}
        linked = fused.compiled(self.program, batched, self.broadcast, Activity()).linked
        if vectors:
            width = fused.width_of(self.program.kernel.tuning._replace(vectors=vectors))
            linked = LinkedCode(cpu.compile_for(processor.host(), self.translation, width))
        return best_time(lambda: Launch(linked, batched, self.broadcast).work())[0]


def launches_of(job):
    launches, original = [], DeviceRunner._fused

    def recording(runner, call):
        launches.append(Recorded(*call))
        return original(runner, call)

    with mock.patch.object(DeviceRunner, "_fused", recording):
        return sweep.run(job).status.size, launches


def operations_per_step(launch):
    """In the longest loop, per lane. A multiply-add counts one, and one in float32 half, as they fill a vector."""
    flow = Dataflow(launch.translation.graph.effects)
    absorbed, counts = {flow.fused_product(value) for value in flow.needed}, {}
    for value in flow.varying - absorbed:
        if value.block.depth and value.dtype.kind == "f" and value.op not in ("carried", "final", "neg"):
            counts[value.block] = counts.get(value.block, 0) + value.dtype.itemsize / 8
    return max(counts.values()) / HISTORY_LENGTH


def waiting_share(launch):
    """Of the lanes' time: each cell is timed alone, filling a whole vector with copies of itself."""
    width = fused.width_of(launch.program.kernel.tuning)
    first = launch.cells // 2 // width * width
    cells = np.arange(first, first + 32 * width)
    return 1 - launch.seconds(cells=np.repeat(cells, width)) / width / launch.seconds(cells=np.tile(cells, 8)) * 8


def main():
    pin(1)
    print(hardware())
    for name, job in JOBS.items():
        points, launches = launches_of(job)
        largest = max(launches, key=lambda launch: launch.cells)
        chosen = largest.seconds()
        others = [f"{count}: {largest.seconds(count) / chosen:.2f}" for count in (1, 2, 4, 8)[: 3 + ("32" in name)]]
        print(
            f"{name}: time by vectors, over that with {largest.program.kernel.tuning.vectors}: {', '.join(others)}",
            flush=True,
        )
        if name == "planar":
            steps = sum(launch.cells * launch.steps for launch in launches) / points / ORBITS
            twice = sum(launch.cells for launch in launches) / points - 1
            step = chosen / largest.cells / largest.steps
            operations, matrix = operations_per_step(largest), np.ones((1024, 1024))
            peak = 1024**3 / best_time(lambda matrix=matrix: matrix @ matrix, 20)[0]
            print(f"  {steps:.1f} steps an orbit, with {100 * twice:.1f}% of the cells integrated again")
            print(f"  {operations:.0f} operations and {1e9 * step:.2f} ns a step", end=", ")
            print(f"{100 * operations / step / peak:.0f}% of the rate of a matrix product's multiply-adds")
        if name in ("tether", "floquet"):
            print(f"  lanes wait for the slowest of their vector {100 * waiting_share(largest):.0f}% of the time")


if __name__ == "__main__":
    main()
