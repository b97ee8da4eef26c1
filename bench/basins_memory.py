"""Peak memory of `attractor`, `sweep.basins`, [locate] and `--reuse`, at 10^7 cells. Each has a process of its own.

With `--full` every cell is computed, which takes some minutes. Otherwise each run is cut short after a few chunks,
since it holds only those in flight, and `sweep.basins` reads a store that is filled with copies of the first chunk.
The last two jobs run only with `--all` or `--full`.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import sweep
from sweep import runs
from sweep.storage.chunks import Store
from sweep.storage.locations import locate

CHUNKS = 4


def axis(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


def starts(num):
    parameters = {"psi0": axis(-1.5, 1.5, 2500), "dpsi0": axis(-2, 2, num), "gamma": -0.1, "E": 0.3, "nu": 1.5}
    return {"analysis": "attractor", "parameters": parameters}


BOUNDARY = {
    "analysis": "floquet",
    "parameters": {"n2": axis(2.7, 3, 250_000), "e": axis(0.01, 0.36, 40)},
    "locate": {"along": "e", "variable": "stable"},
}


def run(document, out, full, **settings):
    if not full:
        scan = runs._executor

        def cut_short(*given):
            executor = scan(*given)
            whole = executor.run
            executor.run = lambda scenario, store, chunks: whole(scenario, store, chunks[:CHUNKS])
            return executor

        runs._executor = cut_short
    sweep.run(document, out, **settings)


def fill(path):
    store = Store(locate(path), writable=True)
    first = {name: store.arrays[name][store.layout.box(0)] for name in store.computed}
    for index in range(CHUNKS, len(store.layout)):
        part = tuple(slice(each.stop - each.start) for each in store.layout.box(index))
        store.write(index, {name: values[part].ravel() for name, values in first.items()})


def main(folder, job, full):
    first = Path(folder) / "starts.zarr"
    if job == "attractor":
        run(starts(4001), first, full)
        if not full:
            fill(first)
    elif job == "basins":
        assert sweep.basins(first).fraction.sum() > 0.99
    elif job == "reuse":
        run(starts(8001), Path(folder) / "finer.zarr", full, reuse=first)
    else:
        run(BOUNDARY, Path(folder) / "boundary.zarr", full)
    print(f"{job}: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB (target: under 1.5)")


if __name__ == "__main__":
    if len(sys.argv) > 2:
        main(*sys.argv[1:3], "--full" in sys.argv)
    else:
        with tempfile.TemporaryDirectory() as folder:
            for job in ("attractor", "basins", *(("reuse", "locate") if sys.argv[1:] else ())):
                subprocess.run([sys.executable, __file__, folder, job, *sys.argv[1:]], check=True)
