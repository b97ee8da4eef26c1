"""A benchmark of the fused kernels alone, on one core: the best width, the arithmetic rate and the wasted work."""

import numpy as np

import sweep
from engine_events import launches
from gpu_programs import translation_of
from standard import ORBITS, best_time, hardware, pin, scenario
from sweep.engine.activity import Activity
from sweep.engine.backends import fused
from sweep_kernels.compiler.backends import cpu, processor
from sweep_kernels.compiler.backends.native import Launch, LinkedCode
from sweep_kernels.compiler.dataflow import Dataflow
from sweep_kernels.numerics.gauss_jackson import HISTORY_LENGTH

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


def steps_of(call):
    return HISTORY_LENGTH * call.broadcast[".blocks"].sum()


def seconds(call, vectors=None):
    """Time a call on one thread, with this many vectors in step, or else with the kernel's own number."""
    linked = fused.compiled(*call, Activity()).linked
    if vectors:
        width = fused.width_of(call.program.kernel.tuning._replace(vectors=vectors))
        linked = LinkedCode(cpu.compile_for(processor.host(), translation_of(call), width))
    return best_time(lambda: Launch(linked, call.batched, call.broadcast).work())[0]


def operations_per_step(call):
    """Count a lane's operations in the longest loop. A multiply-add counts one, and an operation in float32 half."""
    flow, counts = Dataflow(translation_of(call).graph.effects), {}
    for value in flow.varying - flow.absorbed:
        if value.block.depth and value.dtype.kind == "f" and value.op not in ("carried", "final", "neg"):
            counts[value.block] = counts.get(value.block, 0) + value.dtype.itemsize / 8
    return max(counts.values()) / HISTORY_LENGTH


def waiting_share(call):
    """Measure the share of the time that lanes wait, by timing each cell alone in a vector of copies of itself."""
    width = fused.width_of(call.program.kernel.tuning)
    first = call.cells // 2 // width * width
    cells = np.arange(first, first + 32 * width)
    return 1 - seconds(call.part(np.repeat(cells, width))) / width / seconds(call.part(np.tile(cells, 8))) * 8


def main():
    pin(1)
    print(hardware())
    for name, job in JOBS.items():
        with launches() as calls:
            points = sweep.run(job).status.size
        largest = max(calls, key=lambda call: call.cells)
        chosen = seconds(largest)
        others = [f"{count}: {seconds(largest, count) / chosen:.2f}" for count in (1, 2, 4, 8)[: 3 + ("32" in name)]]
        print(
            f"{name}: time by vectors, over that with {largest.program.kernel.tuning.vectors}: {', '.join(others)}",
            flush=True,
        )
        if name == "planar":
            steps = sum(call.cells * steps_of(call) for call in calls) / points / ORBITS
            twice = sum(call.cells for call in calls) / points - 1
            step = chosen / largest.cells / steps_of(largest)
            operations, matrix = operations_per_step(largest), np.ones((1024, 1024))
            peak = 1024**3 / best_time(lambda matrix=matrix: matrix @ matrix, 20)[0]
            print(f"  {steps:.1f} steps an orbit, with {100 * twice:.1f}% of the cells integrated again")
            print(f"  {operations:.0f} operations and {1e9 * step:.2f} ns a step", end=", ")
            print(f"{100 * operations / step / peak:.0f}% of the rate of a matrix product's multiply-adds")
        if name in ("tether", "floquet"):
            print(f"  lanes wait for the slowest of their vector {100 * waiting_share(largest):.0f}% of the time")


if __name__ == "__main__":
    main()
