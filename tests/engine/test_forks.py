"""A pool that forks after JAX has started."""

import multiprocessing
import subprocess
import sys

import pytest

from support import TAU, scipy_motion

pytestmark = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")

SCRIPT = """
import multiprocessing
import jax, jax.numpy as jnp, sweep

jax.config.update("jax_enable_x64", True)
CALLS = [
    lambda: sweep.simulate(1, psi0=0.1).psi.values[-1],
    lambda: sweep.run({"analysis": "equilibrium"}),
    lambda: sweep.simulate(1, kernel="xla"),
    lambda: sweep.threshold(gamma=-0.1),
    lambda: sweep.run({"analysis": "stability", "model": lambda t, x, dx: jnp.cos(t) - 2 * x}),
    lambda: sweep.run({"analysis": "floquet", "model": sweep.WithForce("planar", lambda v, u, du: jnp.cos(v) * du)}),
]

def attempt(index):
    try:
        return CALLS[index]()
    except sweep.RunError as error:
        return error

jnp.ones(3).sum()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(attempt, range(len(CALLS))).get(300), sep="\\n")
"""


def test_fused_kernels_run_and_whatever_would_hang_is_refused():
    fused, *others = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert float(fused) == pytest.approx(scipy_motion(TAU, 0.1)(TAU)[0], abs=1e-8)
    assert len(others) == 5 and all('get_context("spawn")' in message for message in others)
