"""The path of a GPU, as far as a CPU can follow it."""

import jax
import numpy as np
import pytest

import sweep
from gpu_programs import CASES, traced_programs
from support import SMALL
from sweep.engine import chunk, xla
from sweep.engine.devices import DeviceRunner, find_devices
from sweep_kernels.analyses.registry import ANALYSES


def whole(scenario, worker):
    return chunk.compute(scenario, tuple(slice(0, length) for length in scenario.sizes.values()), worker)


def test_the_cases_for_a_gpu_cover_every_analysis():
    assert {case["analysis"] for case in CASES.values()} == set(ANALYSES)


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("stability", "stability, float32")])
@pytest.mark.slow
def test_every_analysis_lowers_for_cuda_without_a_host_callback(case, x64):
    traced = traced_programs(case, 64)
    assert traced
    for program in traced.values():
        assert "callback" not in program.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
def test_the_gpu_path_gives_the_same_numbers_on_a_cpu():
    """Parameters generated on the device, loops of fixed length, and widths from the device's memory."""
    document = {
        **SMALL,
        "parameters": SMALL["parameters"] | {"e": [0.01, 0.011, 0.012], "nu": [3.65, 3.7]},
        "options": {"orbits": 6, "lyapunov": False},
    }
    scenario, pretending = sweep.Scenario.load(document), DeviceRunner(find_devices("cpu")[0], 1)
    pretending.on_gpu = True
    found, expected = whole(scenario, pretending), sweep.run(document)
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name].values.ravel(), atol=1e-6, err_msg=name)


def test_batches_halve_when_memory_runs_out(monkeypatch):
    widths, compiled = [], xla.compiled

    def cramped(program, arguments, *more):
        widths.append(len(arguments[0]["f"]))
        if widths[-1] > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return compiled(program, arguments, *more)

    monkeypatch.setattr(xla, "compiled", cramped)
    found = sweep.run({"analysis": "equilibrium", "parameters": {"f": np.linspace(0, 0.01, 100)}})
    assert widths == [256, 128, 64]
    np.testing.assert_allclose(found.psi_eq, -np.arcsin(found.f / 3), atol=1e-14)


@pytest.mark.skipif(find_devices("auto")[0].platform != "cpu", reason="there is a GPU")
def test_asking_for_a_missing_gpu_is_an_error(tmp_path):
    with pytest.raises(sweep.ScenarioError, match=r"no GPU.*pip install"):
        sweep.run(SMALL, tmp_path / "out.zarr", device="gpu")
    assert not list(tmp_path.iterdir())
