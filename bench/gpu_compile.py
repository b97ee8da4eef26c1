"""Compile every analysis for an A100 on a machine without a GPU, and report what its inner loop would do.

Needs the `cuda` extra. Usage: python bench/gpu_compile.py [CASE ...]
"""

import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

DUMP = Path(tempfile.mkdtemp())
os.environ["JAX_PLATFORMS"] = "cpu"  # the CUDA plugin then registers without a driver
os.environ["XLA_FLAGS"] = f"--xla_dump_to={DUMP}"

import jax  # noqa: E402
from jax.experimental import topologies  # noqa: E402

from gpu_programs import CASES, traced_programs  # noqa: E402
from sweep_kernels.analyses.stability.fixed_step import GPU_BLOCKS_PER_TURN  # noqa: E402
from sweep_kernels.numerics.gauss_jackson import HISTORY_LENGTH  # noqa: E402

BANDWIDTH, FLOAT64_PEAK, LAUNCH_SECONDS = 2.039e12, 9.7e12, 5e-6
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": int(BANDWIDTH),
    "device_memory_size": 79_050_250_240,
}
LAUNCHES = re.compile(r" (fusion|custom-call|copy|sort|reduce|scatter)\(")
ARRAY = re.compile(r"\b(?:pred|[fsuc](\d+))\[([\d,]*)\]")


def a100():
    fields = " ".join(f"{key}: {value}" for key, value in A100.items())
    target = f'gpu_device_info {{ {fields} cuda_compute_capability {{ major: 8 }} }} platform_name: "CUDA"'
    target += ' dnn_version_info { major: 9 minor: 10 } device_description_str: "A100"'
    jax.devices()
    return topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices[0]


def array_bytes(text):
    return sum(
        int(bits or 8) // 8 * math.prod(int(n) for n in shape.split(",") if n) for bits, shape in ARRAY.findall(text)
    )


def loops(text):
    """Launches, bytes read and written, and whether the trip count is known, for one turn of each loop."""
    bodies = dict(re.findall(r"^%?([\w.\-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))
    for line in re.findall(r"^.* while\(.*$", text, re.M):
        instructions = dict(re.findall(r"%([\w.\-]+) = (.*)", bodies[re.search(r"body=%?([\w.\-]+)", line)[1]]))
        sizes = {name: array_bytes(re.split(r" [a-z][\w\-]*\(", rest)[0]) for name, rest in instructions.items()}
        kernels = {name: rest for name, rest in instructions.items() if LAUNCHES.search(rest)}
        operands = {
            name: re.findall(r"%([\w.\-]+)", rest[LAUNCHES.search(rest).end() :].split(")")[0])
            for name, rest in kernels.items()
        }
        moved = sum(sizes[name] + sum(sizes.get(operand, 0) for operand in operands[name]) for name in kernels)
        yield len(kernels), moved, "known_trip_count" in line


def registers():
    """The most registers and the most bytes spilled in any kernel, according to ptxas."""
    import nvidia

    ptxas = next(path for root in nvidia.__path__ for path in Path(root).rglob("ptxas"))
    report = ""
    for ptx in DUMP.glob("*.ptx"):
        report += subprocess.run(
            [ptxas, "-v", "-arch=sm_80", ptx, "-o", DUMP / "cubin"], capture_output=True, text=True
        ).stderr
    for file in DUMP.iterdir():
        if file.is_file():
            file.unlink()
    return [
        max(map(int, re.findall(pattern, report)), default=0)
        for pattern in (r"Used (\d+) registers", r"(\d+) bytes spill stores")
    ]


def main():
    sharding = jax.sharding.SingleDeviceSharding(a100())
    print(
        "| analysis | program | launches per step | bytes per lane and step | host round trips | registers | bytes "
        "spilled |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for case in sys.argv[1:] or CASES:
        width = 2**19 if case.startswith("stability") else 2**10
        for name, traced in traced_programs(case, width, sharding).items():
            with jax.enable_x64(True):
                text = traced.lower().compile().as_text()
            found = list(loops(text))
            # The fixed-step integrator's own loop is the one that moves the most; elsewhere report the longest loop.
            launches, moved, _ = max(found, key=lambda loop: loop[name == "FixedStepKernel"])
            steps = HISTORY_LENGTH * GPU_BLOCKS_PER_TURN if name == "FixedStepKernel" else 1
            trips = "none" if all(known for *_, known in found) else "one a turn"
            print(
                f"| {case} | {name} | {launches / steps:g} | {moved / width / steps:,.0f} | {trips} | "
                f"{' | '.join(map(str, registers()))} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
