"""What can be known of the GPU's kernels without a GPU. It needs `ptxas`, which the `cuda` extra brings.

Usage: python bench gpu_compile [kernels] [atlas]
"""

import collections
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import sweep
from engine_events import launches
from gpu_programs import CASES, calls_of, translation_of
from standard import verdict
from sweep import runs
from sweep.engine.activity import Activity
from sweep.engine.backends import fused
from sweep_kernels.compiler.backends import gpu, gpu_code
from sweep_kernels.compiler.backends.gpu_code import BLOCK_THREADS
from sweep_kernels.compiler.dataflow import Dataflow
from sweep_kernels.digests import digest
from sweep_kernels.numerics.gauss_jackson import HISTORY_LENGTH

SPILLS_ALLOWED = {
    "stability": 255,
    "stability, Lyapunov": 255,
    "stability, float32": 0,
    "stability, float32, Lyapunov": 0,
}  # bytes
DIVISION = 10  # multiply-adds; a GPU divides and takes roots by Newton's method
FREE = ("carried", "final", "neg", "abs", "select", "view")  # modifiers of other instructions, or integer ones
# Multiply-adds a second in float64 and in float32: half of the published peak rates in FLOPS.
CARDS = {"A100": (4.85e12, 9.75e12), "GeForce RTX 4090": (0.645e12, 41.3e12)}
SHARE_OF_PEAK = 0.5  # assumed


def ptxas():
    wheels = importlib.util.find_spec("nvidia")
    in_wheels = (
        path for root in (wheels.submodule_search_locations if wheels else ()) for path in Path(root).rglob("ptxas")
    )
    return shutil.which("ptxas") or next(in_wheels)


def architectures():
    text = subprocess.run([ptxas(), "--help"], capture_output=True, text=True, check=True).stdout
    return [f"sm_{number}" for number in (75, 80, 90, max(map(int, re.findall(r"'sm_(\d+)'", text))))]


def assembled(ptx, architecture):
    """Assemble PTX, and return its registers, its bytes spilled, and the bytes of its stack."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_bytes(ptx)
        command = [ptxas(), "-v", f"-arch={architecture}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    patterns = (r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes stack frame")
    return [max(map(int, re.findall(pattern, report))) for pattern in patterns]


def operations(call, translation):
    """Count the float64 and the float32 operations in one step of the longest loop, without the loops within it."""
    flow = Dataflow(translation.graph.effects)
    counts = collections.defaultdict(lambda: np.zeros(2))
    for value in flow.needed - flow.absorbed:
        types = {each.dtype.name for each in (value, *value.args)} & {"float64", "float32"}
        if value.block.depth and types and value.op not in (*FREE, "load", "store", "update", "loop"):
            counts[value.block][int("float64" not in types)] += DIVISION if value.op in ("div", "sqrt") else 1
    return max(counts.values(), key=sum) / (HISTORY_LENGTH if ".blocks" in call.broadcast else 1)


def kernels():
    targets, seen = architectures(), set()
    print(f"| Case | Kernel | float64, float32 | Registers | Bytes spilled on {', '.join(targets)} | Stack |")
    for case, document in CASES.items():
        for name, call in calls_of(document).items():
            if call.program.kernel.tuning.vectors is None or digest(call.program.kernel) in seen:
                continue
            seen.add(digest(call.program.kernel))
            translation = translation_of(call)
            ptx = gpu.compile_for(gpu_code.TARGET, translation).ptx
            registers, spills, stacks = zip(*(assembled(ptx, target) for target in targets), strict=True)
            counts = ", ".join(f"{count:,.0f}" for count in operations(call, translation))
            print(
                f"| {case} | {name} | {counts} | {max(registers)} | {', '.join(map(str, spills))} | {max(stacks)} |",
                flush=True,
            )
            if case in SPILLS_ALLOWED:
                verdict(f"{case}: the most bytes spilled", max(spills), SPILLS_ALLOWED[case], at_most=True)


def launches_of(scenario):
    """Return a call of each program, and the cells and steps of every launch, in a GPU's chunks."""
    with launches() as calls:
        sweep.run(scenario, device="cpu", chunk_size=runs.plan(scenario, on_gpu=True).points(0))
    sizes = [(call.cells, HISTORY_LENGTH * np.sum(call.broadcast.get(".blocks", 0))) for call in calls]
    return list({digest(call.program): call for call in calls}.values()), np.array(sizes).T


def cpu_seconds():
    return sum(os.times()[:4])


def atlas():
    for precision in ("float64", "float32"):
        scenario = sweep.Scenario.load("atlas", {"precision": precision})
        calls, (cells, steps) = launches_of(scenario)
        start = cpu_seconds()
        with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, SWEEP_CACHE_DIR=empty):
            jax.clear_caches()
            for call in calls:
                assembled(fused.compiled(*call, Activity(), for_gpu=True).gpu_code.ptx, "sm_80")
        print(f"the bundled atlas in {precision}: {len(cells)} launches")
        verdict("compilations", len(calls), 2, at_most=True)
        verdict("CPU-seconds to trace, compile for the GPU and the CPU, and assemble", cpu_seconds() - start, 30, True)
        threads = -(-cells // BLOCK_THREADS) * BLOCK_THREADS
        verdict("padding, in % of the steps", 100 * ((threads * steps).sum() / (cells * steps).sum() - 1), 10, True)
        fixed = next(call for call in calls if ".blocks" in call.broadcast)
        steps_a_point = (threads * steps).sum() / scenario.size
        work = steps_a_point * operations(fixed, translation_of(fixed))
        print(
            f"{steps_a_point:,.0f} steps a point, with those done again; {cells[steps == 0].sum():,} cells are adaptive"
        )
        for card, rates in CARDS.items():
            print(
                f"estimate for 10^9 points, {card}: {1e9 * (work / rates).sum() / SHARE_OF_PEAK:,.0f} s in the kernels"
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("kernels", "atlas"):
        {"kernels": kernels, "atlas": atlas}[part]()
