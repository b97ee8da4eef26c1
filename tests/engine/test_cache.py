"""Compiled programs are kept, told apart and mended."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import sweep
from support import SMALL, TAU
from sweep.engine import cache
from sweep_kernels.compiler import processor


def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch):
    from sweep.engine import cache

    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        monkeypatch.setattr(cache, "_loaded", {})
        assert sweep.run({"analysis": "equilibrium"}).tension.item() == pytest.approx(3, abs=1e-12)
        (entry,) = tmp_path.iterdir()
        assert entry.stat().st_size > 1000
        entry.write_bytes(entry.read_bytes()[:1000])


@pytest.mark.slow
def test_one_compilation_serves_other_values_sizes_and_lengths(tmp_path, monkeypatch):
    from sweep.engine import cache

    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    sweep.run(SMALL)
    other = {"e": np.linspace(0.01, 0.2, 300), "gamma": -0.2, "nu": 2.5, "E": 0.02, "A": 0.002, "B": 0.01}
    sweep.run({**SMALL, "parameters": other, "options": {"orbits": 9}}, chunk_size=70)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_warm_run_traces_nothing():
    sweep.run(SMALL)
    script = f"import sys, sweep; sweep.run({SMALL!r}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "sweep_kernels.compiler.native" in modules
    assert not {"diffrax", "sweep_kernels.compiler.translate", "sweep_kernels.analyses.stability.fixed_step"} & set(
        modules
    )


def test_the_cache_tells_processors_apart_and_mends_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))

    def final():
        monkeypatch.setattr(cache, "_loaded", {})
        return sweep.simulate(1, psi0=1e-6).psi[-1].item()

    expected = pytest.approx(1e-6 * np.cos(TAU * 3**0.5), rel=1e-6)
    assert final() == expected
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9] + bytes(9))
    assert final() == expected and entry.read_bytes() == whole
    other = processor.host()._replace(name="generic")
    monkeypatch.setattr(processor, "host", lambda: other)
    assert final() == expected and len(list(tmp_path.iterdir())) == 2


def test_a_changed_derivative_is_compiled_again():
    def with_slope(slope):
        spring = jax.custom_jvp(lambda x: -x)
        spring.defjvp(lambda primals, tangents: (-primals[0], slope * tangents[0]))
        scenario = {"analysis": "stability", "model": lambda t, x, dx: spring(x), "options": {"orbits": 0.9}}
        return sweep.run(scenario).lyapunov.item()

    assert with_slope(-1.0) == pytest.approx(0, abs=1e-3)
    assert with_slope(1.0) == pytest.approx(1, abs=1e-2)
