"""How long a new user waits for E_k and its gradient, with all the machine's cores.

Usage: python bench first_gradient [COMMIT]. Each time is that of a whole process, imports included.
With a commit, the bundled `threshold` and `jumps` are timed against that commit's too.
"""

import subprocess
import sys
import tempfile

from release import ROOT, checked_out, environment
from standard import best_time, hardware, verdict

DERIVATIVE = """
import jax, sweep
jax.config.update("jax_enable_x64", True)
print(jax.{}(lambda e, gamma: sweep.threshold(e=e, gamma=gamma).E_k, (0, 1))(0.05, -0.05))
"""


def seconds(arguments, cache, source=ROOT):
    settings = {"env": environment(source) | {"SWEEP_CACHE_DIR": cache}, "check": True, "capture_output": True}
    with tempfile.TemporaryDirectory() as folder:
        return best_time(lambda: subprocess.run([sys.executable, *arguments], cwd=folder, **settings), 1)[0]


def cold_then_warm(arguments, source=ROOT):
    with tempfile.TemporaryDirectory() as cache:
        return seconds(arguments, cache, source), seconds(arguments, cache, source)


def main(commit=None):
    print(hardware())
    rounds = [
        (seconds(["-c", "import jax, diffrax, xarray"], ""), *cold_then_warm(["-c", DERIVATIVE.format("grad")]))
        for _ in range(3)
    ]
    imports, cold, warm = map(min, zip(*rounds, strict=True))
    print(f"importing jax, diffrax and xarray: {imports:.2f} s")
    verdict(f"a first jax.grad with an empty cache ({cold:.2f} s) over that", cold / imports, 5, at_most=True)
    verdict(f"in the next process ({warm:.2f} s)", warm / imports, 2.5, at_most=True)
    cold, warm = cold_then_warm(["-c", DERIVATIVE.format("hessian")])
    print(f"jax.hessian: {cold:.2f} s and {warm:.2f} s, or {cold / imports:.3g} and {warm / imports:.3g}")
    if commit is None:
        return
    with checked_out(commit) as release:
        for name in ("threshold", "jumps"):
            times = []
            for source in (ROOT, release):
                with tempfile.TemporaryDirectory() as cache:
                    times.append(seconds(["-m", "sweep", "run", name], cache, source))
            label = f"the bundled `{name}` from cold ({times[0]:.1f} s) over {commit}'s ({times[1]:.1f} s)"
            verdict(label, times[0] / times[1], 0.5, at_most=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
