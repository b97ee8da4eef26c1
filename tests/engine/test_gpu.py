"""The GPU's path from the scenario to the driver. Only the last step is replaced: the IR runs on the CPU."""

import ctypes.util
import json
import os
import shutil
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

import sweep
from engine_events import launches
from support import FORCES, SMALL, check_cases, run, threshold
from sweep import runs
from sweep.cli.commands import cli
from sweep.engine import discovery
from sweep.engine.activity import Activity
from sweep.engine.backends import cuda, fused, gpu, trial, xla
from sweep_kernels.compiler.backends import gpu as back_end
from sweep_kernels.compiler.backends import gpu_code

pytest.importorskip("cuda.bindings")
pytestmark = pytest.mark.skipif(
    ctypes.util.find_library("cuda") or not shutil.which("cc"), reason="needs a C compiler, and no real driver"
)
REAL_COMMAND = trial.COMMAND


@pytest.fixture(scope="module")
def code_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("code")


@pytest.fixture
def driver(monkeypatch, code_folder):
    """Every device is now an NVIDIA GPU."""
    import stand_in

    monkeypatch.setenv("STAND_IN_CODE", str(code_folder))
    monkeypatch.setattr(discovery, "is_accelerator", lambda device: True)
    monkeypatch.setattr(discovery, "cuda_ordinal", lambda device: device.id)
    monkeypatch.setattr(gpu_code, "TARGET", gpu_code.TARGET._replace(name="stand-in"))
    monkeypatch.setattr(back_end, "assembled", lambda text, target: text.encode())
    monkeypatch.setattr(trial, "COMMAND", [sys.executable, stand_in.__file__])
    monkeypatch.setattr(xla, "_start_jaxs_cache", lambda activity: None)
    stand_in.installed().reset()
    yield stand_in.installed()
    assert stand_in.installed().poisoned or not (stand_in.installed().memory or stand_in.installed().streams)
    cuda.opened.cache_clear()


@pytest.fixture
def untried(driver, monkeypatch):
    monkeypatch.setattr(gpu, "_faults", {})
    return driver


@pytest.fixture
def fallbacks(monkeypatch):
    """The calls that reach XLA. They are answered by the CPU's code, which spares a compilation."""
    calls, host = [], fused.CpuBackend(1, Activity())

    def compile(backend, call, chunk_points):
        calls.append(call)
        return host.compile(call, chunk_points)

    monkeypatch.setattr(xla.XlaBackend, "compile", compile)
    monkeypatch.setattr(xla.XlaBackend, "start", staticmethod(host.start))
    return calls


@pytest.fixture(scope="module")
def expected():
    """A module's fixture is made before the device is replaced."""
    return sweep.run(SMALL)


def assert_same(found, expected):
    for name, values in expected.data_vars.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-14, err_msg=name)


def test_a_sweep_is_the_cpus_and_pads_only_its_last_block(expected, untried, notices):
    found = sweep.run(SMALL)
    assert_same(found, expected)
    assert found.attrs["device"].startswith("gpu") and not notices
    assert sum(cells for cells, _ in untried.launches) >= 42
    assert all(0 <= threads - cells < 64 for cells, threads in untried.launches)
    assert list(gpu._faults.values()) == [None]


def test_one_compilation_serves_every_step_run_length_and_batch(driver, monkeypatch):
    sweep.run(SMALL)
    loaded = len(driver.kernels)
    monkeypatch.setattr(back_end, "compile_for", None)
    other = SMALL["parameters"] | {"nu": np.linspace(1, 9, 70)}
    sweep.run(SMALL | {"parameters": other, "options": {"orbits": 11}}, chunk_size=100)
    assert len(driver.kernels) == loaded


@pytest.mark.slow
@pytest.mark.parametrize("group", ["planar", "planar_drag_sun", "spatial", "slack", "threshold", "jumps", "floquet"])
def test_the_reference_cases(group, driver, notices, monkeypatch):
    monkeypatch.setattr(gpu, "FEWEST_WITH_LONG_ARRAYS", 0)
    monkeypatch.setattr(trial, "run", lambda ordinal, *more: cuda.opened(ordinal).run(*more[:3], cuda.Watch()))
    check_cases(group)
    assert driver.launches and not any("XLA" in notice for notice in notices)


@pytest.mark.slow
def test_a_users_equation_with_a_switch_and_a_large_angle(driver, notices):
    import jax.numpy as jnp

    model = sweep.Model(lambda t, x, dx, k=1.0: -k * jnp.sign(x) * jnp.sin(1e12 + 0 * x) / np.sin(1e12))
    found = run(model=model, k=[0.5, 2], psi0=1, options={"orbits": 2 / np.pi, "lyapunov": False})
    np.testing.assert_allclose(found.psi_final, [-1, 1], atol=1e-5)  # the period is 4 √(2/k)
    assert driver.launches and not notices


@pytest.mark.slow
def test_the_torus_fills_the_gpu_and_leaves_its_few_hard_cells_to_the_host(driver, monkeypatch):
    monkeypatch.setattr(gpu, "FEWEST_WITH_LONG_ARRAYS", 32)
    grid = {"e": np.linspace(0.01, 0.1, 8), "gamma": np.linspace(-0.1, -0.02, 8)}
    with launches() as calls:
        found = threshold(**grid)
    assert min(cells for cells, _ in driver.launches) >= 32 > min(call.cells for call in calls)
    monkeypatch.undo()
    assert_same(found, threshold(**grid))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("cuModuleLoadData:CUDA_ERROR_UNSUPPORTED_PTX_VERSION", "UNSUPPORTED_PTX_VERSION in cuModuleLoadData"),
        ("cuStreamQuery:CUDA_ERROR_ILLEGAL_ADDRESS", "ILLEGAL_ADDRESS"),
        ("wrong", "disagrees with the CPU in 44 of 300 cells"),
        pytest.param("cuLaunchKernel:CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES", "OUT_OF_RESOURCES", marks=pytest.mark.slow),
        pytest.param("cuMemAllocAsync:CUDA_ERROR_NOT_SUPPORTED", "NOT_SUPPORTED", marks=pytest.mark.slow),
        pytest.param("crash", "exit code 139", marks=pytest.mark.slow),
        pytest.param("hang", "did not end", marks=pytest.mark.slow),
        ("no driver", "in cuInit"),
    ],
)
def test_a_kernel_that_fails_its_trial_is_reported_once_and_never_launched(
    fault, message, expected, untried, fallbacks, notices, monkeypatch
):
    monkeypatch.setenv("STAND_IN_FAULT", fault)
    if fault == "hang":
        monkeypatch.setattr(gpu, "TRIAL_SECONDS", 3)
        monkeypatch.setattr(gpu, "TRIAL_SLOWNESS", 0)
    if fault == "no driver":
        monkeypatch.setattr(trial, "COMMAND", REAL_COMMAND)
    assert_same(sweep.run(SMALL, chunk_size=10), expected)
    (notice,) = notices
    assert message in notice and "Going on with XLA" in notice
    assert fallbacks and not untried.launches and not untried.poisoned
    with pytest.raises(sweep.RunError, match=message):
        sweep.run(SMALL, kernel="fused")


@pytest.mark.slow
def test_xla_itself_takes_over(untried, notices, monkeypatch, quick_xla):
    monkeypatch.setenv("STAND_IN_FAULT", "wrong")
    found = run(e=0.1, n2=0.6, dpsi0=0.5, options={"orbits": 0.9, "lyapunov": False})
    assert len(notices) == 1 and not untried.launches
    assert found.psi_final == pytest.approx(0.9 * np.pi, abs=1e-6)  # ψ = v/2


def test_a_gpu_that_admits_one_process_has_its_trial_in_that_one(expected, untried, notices, monkeypatch):
    refusing = ["env", "STAND_IN_FAULT=cuDevicePrimaryCtxRetain:CUDA_ERROR_DEVICE_UNAVAILABLE", *trial.COMMAND]
    monkeypatch.setattr(trial, "COMMAND", refusing)
    assert_same(sweep.run(SMALL), expected)
    assert untried.launches[0][0] == gpu.TRIAL_CELLS and not notices


def test_a_launch_that_fails_later_is_done_again_by_xla(expected, driver, fallbacks, notices, monkeypatch):
    sweep.run(SMALL)
    monkeypatch.setattr(gpu, "_faults", dict(gpu._faults))
    monkeypatch.setenv("STAND_IN_FAULT", "cuLaunchKernel:CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES")
    assert_same(sweep.run(SMALL), expected)
    assert fallbacks and len(notices) == 1


def test_launches_shrink_until_they_fit(driver, notices):
    document = SMALL | {"parameters": SMALL["parameters"] | {"nu": np.linspace(1.4, 2, 200)}}
    expected = sweep.run(document)
    driver.reset(capacity=40_000)
    assert_same(sweep.run(document), expected)
    assert len(notices) == 1 and "ran out of memory" in notices[0]
    assert 20 < max(cells for cells, _ in driver.launches) < 200
    driver.reset()
    sweep.run(document)
    assert max(cells for cells, _ in driver.launches) > 200


def test_a_trial_of_one_cell_does_not_vouch_for_a_sweep(untried, notices, fallbacks, monkeypatch):
    run(**FORCES, options=SMALL["options"])
    monkeypatch.setenv("STAND_IN_FAULT", "wrong")
    sweep.run(SMALL)
    assert "disagrees" in notices[0] and fallbacks


def test_a_long_launch_reports_progress_and_stops_at_ctrl_c(driver, monkeypatch):
    long = SMALL["parameters"] | {"nu": np.linspace(1.4, 2, 200)}
    sweep.run(SMALL | {"parameters": long})  # so that the trial is over
    seen, report = [], Activity.report

    def interrupting(activity):
        seen.append(found := report(activity))
        if found.points > 0:
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(Activity, "report", interrupting)
    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        sweep.run(SMALL | {"parameters": long, "options": {"orbits": 10**6}}, chunk_size=1200)
    while driver.streams and time.monotonic() < start + 120:  # left alone, it would take half an hour
        time.sleep(0.01)
    assert not driver.streams and 0 < seen[-1].points < 600


def test_a_gpu_gets_larger_chunks():
    scenario = sweep.Scenario.load(SMALL | {"parameters": {name: np.linspace(0, 0.1, 500) for name in ("e", "A", "B")}})
    on_cpu, on_gpu = (runs.plan(scenario, on_gpu=on_gpu).points(0) for on_gpu in (False, True))
    assert on_cpu <= 2**17 and on_gpu > 2**18
    assert (
        runs.plan(sweep.Scenario("threshold", sample={"num": 10**5, "gamma": [-0.1, -0.01]}), on_gpu=True).points(0)
        >= 25_000
    )


@pytest.mark.slow
def test_the_doctor_reports_each_path(driver, monkeypatch, quick_xla):
    from sweep.cli import doctor

    monkeypatch.setattr(doctor, "_throughput", lambda runner: 1e6)
    monkeypatch.setattr(doctor, "CHECKS", doctor.CHECKS[1:])
    monkeypatch.setattr(gpu, "_faults", {})
    monkeypatch.setenv("STAND_IN_FAULT", "wrong")
    result = CliRunner().invoke(cli, ["doctor", "--json"])
    report = json.loads(result.stdout)
    verdicts = [(finding["kernel"], finding["passed"]) for finding in report["findings"]]
    assert verdicts == [("fused", False), *[("xla", True)] * 2] and result.exit_code == 1
    assert "disagrees" in report["findings"][0]["detail"] and report["devices"][0]["driver"] == 12090
    assert "cuda-bindings" in report["versions"] and str(os.path.expanduser("~")) not in result.stdout
