"""`tether`, `floquet`, `hysteresis` and `threshold` beside an earlier commit, on one core, with the store written.

Usage: python bench against_release [COMMIT [JOB ...]]. Each side runs in a process of its own, and they take turns.
The error is the 90th percentile against this checkout at a far tighter tolerance.
"""

import sys

import numpy as np

from release import RELEASE, ROOT, checked_out, server
from standard import hardware, pin, verdict

CABLES = {"num": 16384, "e": [0, 0.05], "psi0": [1.2, 1.45], "phi0": [0, 0.2]}
CHART = {"n2": {"start": 0.003, "stop": 3, "num": 200}, "e": {"start": 0, "stop": 0.6, "num": 200}}
RAMPS = {"num": 64, "e": [0, 0.05], "gamma": [-0.06, -0.04], "E": [0.03, 0.1]}
CUSPS = {"num": 4096, "e": [0, 0.1], "gamma": [-0.1, -0.01], "A": [0, 0.002], "B": [0, 0.05]}
WITHOUT_ROLL = ["E_k", "nu_k", "a_k", "tension_min", "slack", "error_estimate"]  # all that the release gives
JOBS = {  # the scenario, the variable compared, the tight tolerance, and the target
    "tether": (
        {"analysis": "stability", "model": "tether", "sample": CABLES, "options": {"orbits": 5, "lyapunov": False}},
        "phi_final",
        1e-11,
        4,
    ),
    "floquet": ({"analysis": "floquet", "parameters": CHART}, "trace", 1e-11, 2),
    "hysteresis": ({"analysis": "hysteresis", "sample": RAMPS}, "amplitude_up", 1e-10, 2),
    "threshold": ({"analysis": "threshold", "sample": CUSPS, "outputs": WITHOUT_ROLL}, "E_k", 1e-10, 2),
    "threshold+roll": ({"analysis": "threshold", "sample": CUSPS}, "E_k", 1e-10, 2),
}


def main(commit=RELEASE, *names):
    pin(1)
    print(hardware())
    with checked_out(commit) as release:
        sides = {commit: server(release), "ours": server(ROOT)}
        for name in names or JOBS:
            scenario, variable, tight, target = JOBS[name]
            exact = sides["ours"](
                {**scenario, "options": scenario.get("options", {}) | {"tolerance": tight}}, variable
            )[1]
            rounds = [{side: ask(scenario, variable) for side, ask in sides.items()} for _ in range(4)]
            seconds = {side: min(results[side][0] for results in rounds) for side in sides}
            errors, blanks = {}, {}
            for side, (_, values) in rounds[-1].items():
                errors[side], blanks[side] = np.nanpercentile(abs(values - exact), 90), np.isnan(values).mean()
                print(f"{name}, {side}: {seconds[side]:.2f} s, error {errors[side]:.1e}, {blanks[side]:.2%} unsolved")
            # Both sides run at one tolerance. If ours errs more, it is charged the steps that order 8 would need.
            seconds["ours"] *= max(errors["ours"] / errors[commit], 1) ** (1 / 8)
            assert blanks["ours"] <= blanks[commit] + 1e-4, "we answer fewer cells"
            verdict(f"{name}: {commit} over ours", seconds[commit] / seconds["ours"], target)


if __name__ == "__main__":
    main(*sys.argv[1:])
