"""What a boundary to 1e-6 costs beyond its scan, in cells and in CPU time."""

import time

import numpy as np

import sweep
from sweep.engine import chunk

SCAN, ROWS, ROUNDS = 45, 200, 3
MAP = {
    "analysis": "floquet",
    "parameters": {"n2": {"start": 2.7, "stop": 3, "num": ROWS}, "e": {"start": 0.01, "stop": 0.36, "num": SCAN}},
}
BOUNDARY = MAP | {"locate": {"along": "e", "variable": "stable", "tolerance": 1e-6}}


def main():
    sizes, solved = [], chunk._solved

    def counting(scenario, columns, size, *more):
        sizes.append(size)
        return solved(scenario, columns, size, *more)

    chunk._solved = counting
    seconds = {"map": np.inf, "boundary": np.inf}
    for _ in range(ROUNDS):
        for name, document in zip(seconds, (MAP, BOUNDARY), strict=True):
            sizes.clear()
            start = time.process_time()
            found = sweep.run(document, threads=1)
            seconds[name] = min(seconds[name], time.process_time() - start)
    located = int((found.status == 1).sum())
    print(f"{located} of {ROWS} boundaries, with errors up to {found.e_boundary_error.max().item():.2g}")
    print(f"{(sum(sizes) - ROWS * SCAN) / located:.1f} cells each beyond the scan (target: under 25)")
    print(f"{seconds['boundary'] / seconds['map']:.2f} times the CPU time of the scan alone")


if __name__ == "__main__":
    main()
