"""What `attractor` costs on the atlas's ranges, against `stability` for `max_orbits`, and whether the two agree.

Both have the same tolerance and the Lyapunov exponent. They take turns, and the time is CPU time.
"""

import time

import numpy as np

import sweep
from sweep.inputs.documents import find
from sweep_kernels.analyses.attractor.verdicts import KINDS
from sweep_kernels.analyses.stability.regimes import REGIMES

CELLS, ROUNDS = 2**14, 2  # one whole chunk, as in a large sweep


def main():
    axes, random = sweep.Scenario.load(find("atlas").document).grid.axes, np.random.default_rng(0)
    points = {name: random.choice(axis, CELLS) for name, axis in axes.items()}
    settling = sweep.Scenario("attractor", points=points)
    orbits = settling.options["max_orbits"]
    whole = sweep.Scenario("stability", points=points, options={"orbits": orbits}, outputs=["regime", "amplitude"])
    seconds, found = {settling: np.inf, whole: np.inf}, {}
    for _ in range(ROUNDS):
        for scenario in seconds:
            start = time.process_time()
            found[scenario] = sweep.run(scenario, threads=1)
            seconds[scenario] = min(seconds[scenario], time.process_time() - start)
    print(f"attractor {seconds[settling]:.2f} s, stability for {orbits} orbits {seconds[whole]:.2f} s")
    print(f"ratio {seconds[settling] / seconds[whole]:.3f} (target: under 0.2)")
    brief = sweep.run({"analysis": "stability", "points": points, "options": find("atlas").document["options"]})
    kinds, regimes = np.array([*KINDS, "none"])[found[settling].kind], np.array([*REGIMES, "none"])[found[whole].regime]
    for (kind, regime), count in zip(*np.unique(np.c_[kinds, regimes], axis=0, return_counts=True), strict=True):
        print(f"{count:6d} {kind}, where stability finds {regime}")
    tumbling = brief.regime.values == REGIMES.index("chaotic_tumbling")
    regular = np.isin(kinds[tumbling], ["periodic", "quasiperiodic"])
    print(f"{regular.sum()} of the atlas's {tumbling.sum()} chaotic_tumbling cells are a transient")


if __name__ == "__main__":
    main()
