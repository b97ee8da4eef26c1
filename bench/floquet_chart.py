"""A 1000 × 1000 Floquet chart against shooting with SciPy, per point, on one core."""

import math
import tempfile
import time

import numpy as np
from scipy.integrate import solve_ivp

import sweep
from standard import hardware, peak_gigabytes, pin, verdict

SAMPLE = 40


def chart(num):
    return {
        "analysis": "floquet",
        "parameters": {"n2": {"start": 0.003, "stop": 3, "num": num}, "e": {"start": 0, "stop": 0.6, "num": num}},
    }


def shoot(n2, e, start, tolerance):
    """Newton's method on the orbit's map: the periodic state and the monodromy's trace."""

    def field(v, y):
        k, climb = 1 + e * math.cos(v), 2 * e * math.sin(v)
        stiffness = -n2 * math.cos(2 * y[0])
        return (
            y[1],
            (climb * (y[1] + 1) - n2 / 2 * math.sin(2 * y[0])) / k,
            y[3],
            (stiffness * y[2] + climb * y[3]) / k,
            y[5],
            (stiffness * y[4] + climb * y[5]) / k,
        )

    for _ in range(12):
        end = solve_ivp(field, (0, 2 * np.pi), [*start, 1, 0, 0, 1], "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]
        step = np.linalg.solve(end[2:].reshape(2, 2).T - np.eye(2), end[:2] - start)
        start = start - step
        if abs(step).max() < max(10 * tolerance, 1e-9):
            break
    return start, end[2] + end[5]


def continued(n2, e, tolerance, stride=0.05):
    """From e = 0, as is needed to stay on the family."""
    before = now = np.zeros(2)
    for partial in np.linspace(0, e, math.ceil(e / stride) + 1)[1:-1]:
        before, now = now, shoot(n2, partial, 2 * now - before, 1e-4)[0]
    return shoot(n2, e, 2 * now - before, tolerance)


def main():
    pin(1)
    sweep.run(chart(20))
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        found = sweep.run(chart(1000), f"{folder}/chart.zarr")
        ours, memory = (time.perf_counter() - start) / 1e6, peak_gigabytes()
        cells = found[["status", "trace", "dpsi_periodic"]].load().stack(cell=("n2", "e"))
    cells = cells.isel(cell=np.random.default_rng(0).choice(np.flatnonzero(cells.status == 1), SAMPLE))
    points = list(
        zip(cells.n2.values.tolist(), cells.e.values.tolist(), cells.dpsi_periodic.values.tolist(), strict=True)
    )
    exact = np.array([shoot(n2, e, np.array([0, rate]), 1e-13)[1] for n2, e, rate in points])
    error = np.median(abs(cells.trace.values - exact))
    print(f"{hardware()}\nours: {1e6 * ours:.1f} µs a point, median error of the trace {error:.1e}")

    for tolerance in 10.0 ** -np.arange(7, 13, 0.5):
        if (
            np.median(
                [
                    abs(shoot(n2, e, np.array([0, rate]), tolerance)[1] - trace)
                    for (n2, e, rate), trace in zip(points, exact, strict=True)
                ]
            )
            <= error
        ):
            break
    starts = {
        "continued from e = 0": lambda n2, e, _: continued(n2, e, tolerance),
        "from a neighbour's answer": lambda n2, e, rate: shoot(n2, e, np.array([0, rate + 1e-3]), tolerance),
    }
    for name, solve in starts.items():
        start = time.perf_counter()
        for point in points:
            solve(*point)
        verdict(f"SciPy at {tolerance:.0e}, {name}, over ours", (time.perf_counter() - start) / SAMPLE / ours, 300)
    verdict("peak memory in GB", memory, 1.5, at_most=True)


if __name__ == "__main__":
    main()
