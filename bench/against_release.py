"""`tether`, `floquet` and `hysteresis` beside an earlier commit, on one core, with the store written.

Usage: python bench/against_release.py [COMMIT]. Each side runs in a process of its own, and they take turns.
The error is the 90th percentile against this checkout at a far tighter tolerance.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from standard import hardware, pin, verdict

ROOT = Path(__file__).parent.parent
CABLES = {"num": 16384, "e": [0, 0.05], "psi0": [1.2, 1.45], "phi0": [0, 0.2]}
CHART = {"n2": {"start": 0.003, "stop": 3, "num": 200}, "e": {"start": 0, "stop": 0.6, "num": 200}}
RAMPS = {"num": 64, "e": [0, 0.05], "gamma": [-0.06, -0.04], "E": [0.03, 0.1]}
JOBS = {  # the scenario, the variable compared, the tight tolerance, and the target
    "tether": (
        {"analysis": "stability", "model": "tether", "sample": CABLES, "options": {"orbits": 5, "lyapunov": False}},
        "phi_final",
        1e-11,
        4,
    ),
    "floquet": ({"analysis": "floquet", "parameters": CHART}, "trace", 1e-11, 2),
    "hysteresis": ({"analysis": "hysteresis", "sample": RAMPS}, "amplitude_up", 1e-10, 2),
}
SERVER = """
import json, sys, tempfile, time, sweep
for line in sys.stdin:
    scenario, variable = json.loads(line)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        values = sweep.run(scenario, folder + "/out.zarr")[variable].values
        print(json.dumps([time.perf_counter() - start, values.ravel().tolist()]), flush=True)
"""


def server(source):
    """A function from (scenario, variable) to the seconds and the values, as that source gives them."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "kernels")])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", SERVER], cwd=source, env=environment, **pipes)

    def ask(scenario, variable):
        print(json.dumps([scenario, variable]), file=process.stdin, flush=True)
        seconds, values = json.loads(process.stdout.readline())
        return seconds, np.array(values)

    return ask


def main(commit="39d8572"):
    pin(1)
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sides = {commit: server(Path(folder)), "ours": server(ROOT)}
        for name, (scenario, variable, tight, target) in JOBS.items():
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
