"""Choosing a device, and XLA's path on it."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import sweep
from gpu_programs import CASES, calls_of
from support import SMALL
from sweep import runs
from sweep.engine import chunk, discovery
from sweep.engine.backends import cache, xla
from sweep.engine.devices import find_devices
from sweep_kernels.analyses.registry import ANALYSES

RESTS = {"analysis": "equilibrium", "parameters": {"f": np.linspace(0, 0.01, 100)}}


def python(*arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    result = subprocess.run([sys.executable, *arguments], env=inherited | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


def test_the_cases_for_a_gpu_cover_every_analysis():
    assert {case["analysis"] for case in CASES.values()} == set(ANALYSES)


@pytest.mark.parametrize("case", [case for case in CASES if case != "stability" and "float32" not in case])
@pytest.mark.slow
def test_every_analysis_lowers_for_cuda_without_a_host_callback(case, x64):
    calls = calls_of(CASES[case])
    assert calls
    for call in calls.values():
        traced = xla.jitted(call.program, "cuda").trace(call.part(np.zeros(64, int)).batched, call.broadcast)
        assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError], ids=["at first", "once it has been called"])
def test_batches_halve_when_memory_runs_out(kind, monkeypatch):
    widths, compiled = [], xla.compiled

    def cramped(program, arguments, *more):
        def exhausted(*arguments):
            raise kind("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1073741824 bytes.")

        widths.append(len(arguments[0]["f"]))
        return exhausted if widths[-1] > 64 else compiled(program, arguments, *more)

    monkeypatch.setattr(xla, "compiled", cramped)
    found = sweep.run(RESTS)
    assert widths == [256, 128, 64]
    np.testing.assert_allclose(found.psi_eq, -np.arcsin(found.f / 3), atol=1e-14)


def test_another_accelerator_runs_on_xla_through_jaxs_own_cache(monkeypatch, launched, quick_xla):
    started = []
    monkeypatch.setattr(discovery, "is_accelerator", lambda device: True)
    monkeypatch.setattr(xla, "_start_jaxs_cache", lambda activity: started.append(True))
    monkeypatch.setattr(cache, "fetch", None)
    found = sweep.run({"analysis": "threshold", "parameters": {"gamma": -0.05}, "options": {"method": "averaged"}})
    assert found.E_k == pytest.approx(0.0502799, abs=1e-7) and started and not launched
    with pytest.raises(sweep.ScenarioError, match="runs on CPUs and NVIDIA's GPUs"):
        sweep.run(SMALL, kernel="fused")


FAILING_CUDA = """
import multiprocessing, sys
import jax, sweep
from jax._src import hardware_utils, xla_bridge
from sweep.engine.devices import find_devices

def start():
    raise RuntimeError("cuInit(0) failed: CUDA_ERROR_SYSTEM_DRIVER_MISMATCH")

def discover():
    try:
        start()
    except RuntimeError:
        xla_bridge.logger.exception("Jax plugin configuration error: Exception when calling %s", "xla_cuda12")

def choose_devices(failure):
    hardware_utils.has_visible_nvidia_gpu = lambda: True
    if failure == "in its plugin":
        xla_bridge.discover_pjrt_plugins = discover
    else:
        xla_bridge.register_backend_factory("cuda", start, priority=300, fail_quietly=failure == "quietly")
    assert find_devices("cpu")[0].platform == find_devices("auto")[0].platform == "cpu"
    try:
        find_devices("gpu")
    except sweep.ScenarioError as error:
        print(error)

if __name__ == "__main__":  # JAX has not started, so a fork is safe, and spares importing it again
    for failure in ("loudly", "quietly", "in its plugin"):
        child = multiprocessing.Process(target=choose_devices, args=(failure,))
        child.start()
        child.join()
        assert child.exitcode == 0, failure
        for stream in (sys.stdout, sys.stderr):
            print("(end)", file=stream, flush=True)
"""


@pytest.mark.skipif(find_devices("auto")[0].platform != "cpu", reason="there is a GPU")
def test_if_cuda_fails_to_start_cpu_works_auto_says_so_and_gpu_gives_the_cause(tmp_path):
    (tmp_path / "failing.py").write_text(FAILING_CUDA)
    result = python(tmp_path / "failing.py")
    printed, logged = (text.split("(end)")[:-1] for text in (result.stdout, result.stderr))
    assert ["DRIVER_MISMATCH" in text for text in printed] == [True] * 3
    assert [text.count("running on the CPU, because") for text in logged] == [1] * 3


@pytest.mark.slow
def test_a_cached_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    script = """
import jax.numpy as jnp, sweep
def spring(t, x, dx, k=1.0):
    return -jnp.linalg.solve(jnp.diag(jnp.array([1.0, 1 + x * x])), jnp.array([k * x, 0.0]))[0]
options = {"orbits": 0.5, "lyapunov": False}
scenario = sweep.Scenario("stability", model=sweep.Model(spring), parameters={"psi0": 1}, options=options)
print(sweep.run(scenario).psi_final.item())
"""
    for _ in range(2):
        assert float(python("-c", script, SWEEP_CACHE_DIR=str(tmp_path)).stdout) == pytest.approx(-1, abs=1e-5)


def test_a_dry_run_never_times_a_compilation(monkeypatch):
    """Here every sample of a new size meets a new kernel, which takes an hour."""
    clock, sizes = [0.0], set()

    def solve(scenario, columns, size, runner):
        clock[0] += 1e-5 * size
        if size not in sizes:
            with runner.activity.compiling():
                clock[0] += 3600
            sizes.add(size)

    monkeypatch.setattr(chunk, "solve", solve)
    monkeypatch.setattr(runs.time, "perf_counter", lambda: clock[0])
    assert runs.estimate(sweep.Scenario.load("atlas"), runs.Settings("cpu")).seconds == pytest.approx(10.164)


@pytest.mark.skipif(find_devices("auto")[0].platform != "cpu", reason="there is a GPU")
def test_asking_for_a_missing_gpu_is_an_error(tmp_path):
    with pytest.raises(sweep.ScenarioError, match=r"no GPU.*pip install"):
        sweep.run(SMALL, tmp_path / "out.zarr", device="gpu")
    assert not list(tmp_path.iterdir())
