"""The cost of a full E_k, in orbits of the standard grid by heyoka, on one core.

heyoka runs at a tolerance of 1e-5, and serves only as a unit of time that carries over to other machines.
"""

import numpy as np

import peers
import sweep
from standard import ORBITS, POINTS, best_time, hardware, peak_gigabytes, pin, spread, verdict

RANGES = {"gamma": [-0.1, -0.01], "A": [0, 0.002], "B": [0, 0.05]}
COUNT = 4096


def main():
    pin(1)
    cells, heyoka = spread(8192), peers.heyoka(1e-5)
    orbit = best_time(lambda: heyoka(POINTS[:, cells]), 5)[0] / len(cells) / ORBITS

    def cost(name, ranges, **options):
        scenario = {"analysis": "threshold", "sample": {"num": COUNT, **ranges}, "options": options}
        seconds, found = best_time(lambda: sweep.run(scenario), 4)
        print(f"{name}: {1e3 * seconds / COUNT:.3f} ms, {100 * (found.status == 1).mean().item():.2f}% ok", flush=True)
        return seconds / COUNT, found

    elliptic = {"e": [0, 0.1], **RANGES}
    plain, found = cost("e > 0", elliptic)
    finer = sweep.run(
        {"analysis": "threshold", "sample": {"num": COUNT // 8, **elliptic}, "options": {"tolerance": 1e-11}}
    )
    print(
        "largest error of E_k against a finer solution: "
        f"{np.nanmax(abs(found.E_k.values[: COUNT // 8] - finer.E_k.values)):.1e}"
    )
    print(f"{hardware()}; heyoka takes {1e6 * orbit:.2f} µs an orbit")
    verdict("heyoka orbits per E_k at e > 0", plain / orbit, 500, at_most=True)
    verdict("heyoka orbits per E_k at e = 0", cost("e = 0", RANGES)[0] / orbit, 200, at_most=True)
    verdict(
        "with four gradients over without",
        cost("gradients", elliptic, gradients=["e", "gamma", "A", "B"])[0] / plain,
        2,
        at_most=True,
    )
    verdict("peak memory in GB, compiling included", peak_gigabytes(), 1.5, at_most=True)


if __name__ == "__main__":
    main()
