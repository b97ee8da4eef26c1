"""A spatial Floquet chart against shooting with SciPy, per point; and what the roll adds to a planar chart.

python bench spatial_chart [cells a side, 300 by default]
"""

import math
import sys
import tempfile
import time

import numpy as np
from scipy.integrate import solve_ivp

import sweep
from standard import hardware, peak_gigabytes, pin, verdict

SAMPLE, ROUNDS = 24, 5
STATE = ["psi_periodic", "phi_periodic", "dpsi_periodic", "dphi_periodic"]
IN_THE_PLANE = ["stable", "multiplier_max", "multiplier_real", "multiplier_imag", "trace", "determinant"]
IN_THE_PLANE += ["psi_periodic", "dpsi_periodic", "period", "error_estimate"]


def spatial_chart(num):
    axes = {"J": {"start": 0.02, "stop": 1, "num": num}, "inclination": {"start": 0.02, "stop": 1.5, "num": num}}
    return {"analysis": "floquet", "model": "spatial", "parameters": axes}


def planar_chart(num):
    axes = {"e": {"start": 0, "stop": 0.44, "num": num}, "gamma": {"start": -0.1, "stop": 0, "num": num}}
    return {"analysis": "floquet", "parameters": axes}


def shoot(J, inclination, start, tolerance):
    """Newton's method on the orbit's map, with the variational equation written out: the state and the multiplier."""
    tilted, normal = J * math.sin(inclination), J * math.cos(inclination)

    def field(v, y):
        psi, phi, dpsi, dphi = y[:4].tolist()
        sine, cosine, tangent, spin = math.sin(psi), math.cos(psi), math.tan(phi), dpsi + 1
        outward, forward = -2 * tilted * math.sin(v), tilted * math.cos(v)
        along, across = outward * cosine + forward * sine, forward * cosine - outward * sine
        lift, spring, lean = 2 * spin * dphi + along, spin * spin + 3 * cosine * cosine, math.sin(2 * phi) / 2
        slopes = [
            [tangent * across - 3 * math.cos(2 * psi), lift * (1 + tangent**2), 2 * dphi * tangent, 2 * spin * tangent],
            [6 * sine * cosine * lean - along, -spring * math.cos(2 * phi), -2 * spin * lean, 0],
        ]
        motion = dpsi, dphi, lift * tangent - 3 * sine * cosine - normal, across - spring * lean
        return np.concatenate([motion, y[12:], np.dot(slopes, y[4:].reshape(4, 4)).ravel()])

    for _ in range(12):
        first = np.r_[start, np.eye(4).ravel()]
        end = solve_ivp(field, (0, 2 * np.pi), first, "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]
        step = np.linalg.solve(end[4:].reshape(4, 4) - np.eye(4), end[:4] - start)
        start = start - step
        if abs(step).max() < max(10 * tolerance, 1e-9):
            break
    return start, abs(np.linalg.eigvals(end[4:].reshape(4, 4))).max()


def continued(J, inclination, tolerance, stride=0.1):
    """From the first-order motion of a small current, as is needed to stay on the family."""
    currents = np.linspace(0, J, math.ceil(J / stride) + 1)[1:]
    before, guess = np.zeros(4), currents[0] / 3 * np.array([-math.cos(inclination), math.sin(inclination), 0, 0])
    for partial in currents[:-1]:
        now = shoot(partial, inclination, guess, 1e-6)[0]
        before, guess = now, 2 * now - before
    return shoot(J, inclination, guess, tolerance)


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def against_scipy(num):
    sweep.run(spatial_chart(6))
    with tempfile.TemporaryDirectory() as folder:
        ours = seconds(lambda: sweep.run(spatial_chart(num), f"{folder}/chart.zarr")) / num**2
        cells = sweep.open(f"{folder}/chart.zarr")[["status", "multiplier_max", *STATE]].load()
    cells = cells.stack(cell=("J", "inclination"))
    cells = cells.isel(cell=np.random.default_rng(0).choice(np.flatnonzero(cells.status == 1), SAMPLE))
    points = list(zip(cells.J.values, cells.inclination.values, cells[STATE].to_array().values.T, strict=True))
    exact = np.array([shoot(*point, 1e-13)[1] for point in points])
    error = np.median(abs(cells.multiplier_max.values - exact))
    print(f"{hardware()}\nours: {1e6 * ours:.1f} µs a point, median error of the multiplier {error:.1e}")
    for tolerance in 10.0 ** -np.arange(8, 13, 0.5):
        if np.median(abs([shoot(*point, tolerance)[1] for point in points] - exact)) <= error:
            break
    starts = {
        "continued from J = 0": lambda: [continued(J, i, tolerance) for J, i, _ in points],
        "from a neighbour's answer": lambda: [
            shoot(J, i, state * (1 + 0.003 / J), tolerance) for J, i, state in points
        ],
    }
    for name, job in starts.items():
        verdict(f"SciPy at {tolerance:.0e}, {name}, over ours", seconds(job) / SAMPLE / ours, 500)


def cost_of_the_roll(num):
    sweep.run(planar_chart(6))
    charts = planar_chart(num), planar_chart(num) | {"outputs": IN_THE_PLANE}
    rounds = [[seconds(lambda chart=chart: sweep.run(chart)) for chart in charts] for _ in range(ROUNDS)]
    with_roll, without = np.min(rounds, axis=0)
    verdict("what the roll adds to a planar chart, in per cent", 100 * (with_roll / without - 1), 40, at_most=True)


def main(num=300):
    pin(1)
    against_scipy(int(num))
    cost_of_the_roll(int(num))
    verdict("peak memory in GB", peak_gigabytes(), 1.5, at_most=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
