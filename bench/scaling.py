"""Cores, workers, memory and start-up, measured on the command itself.

Usage: python bench scaling [cores] [workers] [memory] [huge] [start] [atlas]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from standard import AXES, best_time, hardware, verdict

CORES = sorted(os.sched_getaffinity(0))


def timed(command, cores=None, cwd=None):
    """Seconds, and peak memory in GB."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *command],
        cwd=cwd,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[:cores]),
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def run(frequencies, orbits, *flags, cores=None):
    """The standard grid with another count of frequencies, each of which is 4,096 points."""
    axes = {name: json.dumps(values.tolist()) for name, values in AXES.items()} | {
        "nu": f"{{ start = 1.4, stop = 2, num = {frequencies} }}"
    }
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            'analysis = "stability"',
            "[parameters]",
            *(f"{name} = {value}" for name, value in axes.items()),
            "[options]",
            f"orbits = {orbits}",
            "lyapunov = false",
        ]
        Path(folder, "grid.toml").write_text("\n".join(lines))
        return timed(["-m", "sweep", "run", "grid.toml", "-q", *flags], cores, folder)


def cores():
    rounds = [[run(1600, 50, cores=count) for count in (1, 2)] for _ in range(3)]
    one, two = (min(results[i][0] for results in rounds) for i in range(2))
    verdict(f"one core ({one:.1f} s) over two, whole command", one / two, 1.85)
    verdict("GB on two cores", max(results[1][1] for results in rounds), 1, at_most=True)


def workers():
    one, two = (run(1600, 100, "--workers", str(count), "--threads", "1", cores=count)[0] for count in (1, 2))
    verdict(f"two Dask workers ({two:.0f} s), as a share of twice one ({one:.0f} s)", one / two / 2, 0.85)


def memory():
    (small_time, small), (large_time, large) = run(245, 2), run(2450, 2)
    verdict("GB at 10^6 points", small, 1, at_most=True)
    verdict(f"memory at 10^7 points ({large:.2f} GB) over that at 10^6", large / small, 1.2, at_most=True)
    verdict(
        f"time at 10^7 points ({large_time:.0f} s) over that at 10^6 ({small_time:.1f} s)",
        large_time / small_time,
        11,
        at_most=True,
    )


def huge():
    seconds, gigabytes = run(24_415, 1, "--set", 'outputs=["psi_max", "tension_min"]')
    verdict(f"GB at 10^8 points, one orbit ({seconds:.0f} s)", gigabytes, 1, at_most=True)
    verdict("seconds to plan 10^9 points, with the time estimate", run(244_141, 50, "--dry-run")[0], 10, at_most=True)


def with_empty_cache(work):
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, SWEEP_CACHE_DIR=folder):
        return work()


def start():
    imports = best_time(lambda: timed(["-c", "import jax, diffrax, xarray"]), 5)[0]
    small = min(run(1, 10)[0] for _ in range(5))
    verdict(f"a small run ({small:.2f} s) over importing jax, diffrax and xarray", small / imports, 2, at_most=True)
    cold = min(with_empty_cache(lambda: run(1, 10)[0]) for _ in range(5))
    verdict(f"the same with an empty cache ({cold:.2f} s)", cold / imports, 3, at_most=True)
    verdict("seconds for --help", best_time(lambda: timed(["-m", "sweep", "--help"]), 5)[0], 1, at_most=True)


def atlas():
    def command():
        with tempfile.TemporaryDirectory() as folder:
            return timed(["-m", "sweep", "run", "atlas", "-q", "--plot", "atlas.png"], cwd=folder)[0]

    cold, warm = with_empty_cache(lambda: (command(), command()))
    print(f"the bundled atlas with its picture: {cold:.1f} s with an empty cache, and {warm:.1f} s with a warm one")


if __name__ == "__main__":
    print(hardware())
    run(2, 50)  # fill the cache of compiled programs
    for name in sys.argv[1:] or ("start", "atlas", "cores", "workers", "memory", "huge"):
        {part.__name__: part for part in (cores, workers, memory, huge, start, atlas)}[name]()
