"""When our compiler or linker fails, `kernel = "auto"` goes on with XLA."""

import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import sweep
from support import SMALL
from sweep.differentiable import host as point_solver
from sweep.engine.backends import cache, fused
from sweep.engine.executors.local import LocalExecutor
from sweep.engine.programs import Call
from sweep_kernels.compiler.backends import cpu
from sweep_kernels.compiler.frontend import translate
from sweep_kernels.compiler.graph import Untranslatable
from sweep_kernels.kernel import Kernel, Tuning

FAILURES = {
    "translating": (translate, "translate", Untranslatable("`novelty`")),
    "compiling": (cpu, "compile_for", KeyError("novelty")),
    "linking": (fused, "LinkedCode", RuntimeError("novelty\nand more")),
}


@pytest.fixture
def failing(monkeypatch):
    """Make a stage fail, and return the list of its calls. Only XLA's programs are left in the cache."""

    def fail(stage):
        module, name, error = FAILURES[stage]
        calls, fetch = [], cache.fetch

        def broken(*arguments):
            calls.append(stage)
            raise error

        def missed(recipe, activity):
            is_fused = recipe.identity[0] == "fused"
            return fetch(recipe._replace(identity=(stage, recipe.identity)) if is_fused else recipe, activity)

        monkeypatch.setattr(module, name, broken)
        monkeypatch.setattr(cache, "fetch", missed)
        return calls

    return fail


def sine(p, batched, broadcast):
    return {"sine": jax.numpy.sin(p["x"])}


@pytest.mark.parametrize("stage", FAILURES)
def test_a_kernel_runs_on_xla_with_one_notice(stage, failing, notices):
    attempts, x = failing(stage), np.linspace(0, 3, 5)
    call = Call.of(Kernel(functools.partial(sine), ("x",), Tuning(4, vectors=1)), {"x": x}, None, None)
    for runs in (1, 2):
        with LocalExecutor("cpu", 1) as executor:
            for _ in range(3):
                np.testing.assert_allclose(executor.runners[0].launch_all([call], 5)[0]["sine"], np.sin(x))
        assert len(attempts) == len(notices) == runs  # each run tries the program once
    assert "novelty" in notices[0] and "XLA" in notices[0] and "\n" not in notices[0]


def test_asking_for_fused_kernels_gives_an_error_that_names_the_way_out(failing):
    failing("translating")
    with pytest.raises(sweep.RunError, match=r'novelty.*kernel = "auto"'):
        sweep.run(SMALL, kernel="fused")


def test_a_users_model_falls_back_on_any_fault_of_the_translator(failing, monkeypatch, notices, quick_xla):
    monkeypatch.setitem(FAILURES, "translating", (translate, "translate", KeyError("novelty")))
    failing("translating")
    scenario = {"analysis": "stability", "model": lambda t, x, dx: -4 * x, "parameters": {"psi0": [1, 2]}}
    found = sweep.run(
        scenario | {"options": {"orbits": 0.25, "lyapunov": False}, "outputs": ["psi_final"]}, chunk_size=1
    )
    assert found.psi_final.values == pytest.approx([-1, -2], abs=1e-5) and len(notices) == 1


def test_the_differentiable_functions_fall_back_within_a_jax_program(failing, monkeypatch, notices, x64, quick_xla):
    both = jax.value_and_grad(lambda gamma: sweep.threshold(gamma=gamma, method="averaged").E_k)
    expected = np.array(both(-0.05))
    failing("translating")
    monkeypatch.setattr(point_solver, "_runner", functools.cache(point_solver._runner.__wrapped__))
    np.testing.assert_allclose(jax.jit(both)(-0.05), expected, rtol=1e-6)
    assert len(notices) == 1


def test_a_run_needs_no_llvm():
    scenario = {"analysis": "threshold", "parameters": {"gamma": -0.05}, "options": {"method": "averaged"}}
    script = f"""import gc, sys, sweep
gc.disable()
sys.modules["llvmlite"] = None
print(sweep.run({scenario!r}).E_k.item())"""
    unoptimised = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=unoptimised, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(0.0502799, abs=1e-7)
    assert done.stderr.count("Going on with XLA") == 1
