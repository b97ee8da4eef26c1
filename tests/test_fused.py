"""The analyses on fused kernels: against XLA, in the cache, and while a user waits."""

import os
import pty
import re
import select
import signal
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import sweep
from support import COMMAND, FORCES, SMALL, TAU, cli, scipy_motion, words
from sweep import progress
from sweep.engine import cache
from sweep.engine.activity import Activity, ChunkProgress, Report
from sweep_kernels.compiler import processor


def pendulum(t, x, dx, damping=0.3, force=0.4, nu=0.8):
    return -damping * dx - jnp.sin(x) + force * jnp.cos(nu * t)


def with_a_table(t, x, dx, damping=0.3):
    return -damping * dx - jnp.interp(x, jnp.linspace(-2, 2, 5), jnp.array([-3, -1, 0, 1, 3.0])) + 0.2 * jnp.cos(t)


def with_lgamma(t, x, dx, damping=0.3):
    return -damping * dx - jax.scipy.special.gammaln(3 + x) + 0.7 + 0.2 * jnp.cos(t)


def stability(model="planar", options=None, **parameters):
    parameters = {"e": [0.02, 0.1], "gamma": -0.1, "nu": 1.3, **FORCES, **parameters}
    return {
        "analysis": "stability",
        "model": model,
        "parameters": parameters,
        "options": {"orbits": 10, **(options or {})},
    }


def own(function, analysis="stability", **options):
    return {"analysis": analysis, "model": function, "parameters": {"damping": [0.2, 0.3]}, "options": options}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


RAMP = {"samples": 40, "orbits_per_sample": 6, "settle_orbits": 60}
JOBS = {
    "planar, both integrators": stability(e=[0.02, 0.1, 0.8], gamma=-1),
    "published": stability("published", {"lyapunov": False}),
    "float32": stability(options={"precision": "float32", "lyapunov": False}, e=[0.1, 0.8], gamma=-1),
    "spatial": stability("spatial", {"lyapunov": False}, phi0=0.1),
    "tether": stability("tether", {"orbits": 2}, psi0=[0.2, 1.4], phi0=0.1, S=0.02, r_earth=0.8),
    "floquet": {"analysis": "floquet", "parameters": {"e": [0.1, 0.3], "gamma": -0.02}},
    "hysteresis": {"analysis": "hysteresis", "parameters": {"gamma": -0.05, "E": [0.02, 0.08]}, "options": RAMP},
    "a user's smooth equation": own(pendulum, orbits=10),
    "a user's table": own(with_a_table, orbits=3),
    "a user's floquet": own(pendulum, "floquet") | {"parameters": {"damping": [0.3, 0.5]}},
}
QUICK_JOBS = ("tether", "floquet", "hysteresis", "a user's table")


@pytest.mark.parametrize("job", [job if job in QUICK_JOBS else slow(job) for job in JOBS])
def test_every_fused_analysis_agrees_with_xla(job):
    ours, reference = (sweep.run(JOBS[job], kernel=kernel) for kernel in ("fused", "xla"))
    assert (ours.status == 1).all()
    for name, values in reference.data_vars.items():
        # Both do the same arithmetic but for rounding. Extrema and exponents pass through float32.
        allowed = 1e-4 if job == "float32" else 1e-9 if re.search("final|periodic|trace|amplitude", name) else 2e-6
        np.testing.assert_allclose(ours[name], values, rtol=0, atol=allowed, err_msg=name)


def test_a_trajectory_agrees_with_xla():
    point = {"model": "tether", "e": 0.05, "psi0": 1.4, "phi0": 0.1}
    ours, reference = (sweep.simulate(2, kernel=kernel, **point) for kernel in ("fused", "xla"))
    assert ours.length.min() < 0.99
    xarray.testing.assert_allclose(ours, reference, rtol=0, atol=1e-8)


def test_a_users_parameter_may_be_called_kernel():
    found = sweep.simulate(1, model=lambda t, x, dx, kernel: -kernel * x, kernel=4, psi0=1)
    np.testing.assert_allclose(found.psi, np.cos(2 * found.v), atol=1e-9)


def test_a_users_smooth_equation_takes_fixed_steps_and_meets_the_tolerance(launched):
    random = np.random.default_rng(0)
    points = {
        "damping": random.uniform(0.2, 3, 12),
        "force": random.uniform(0, 0.6, 12),
        "nu": random.uniform(0.3, 6, 12),
    }
    found = sweep.run({"analysis": "stability", "model": pendulum, "points": points, "options": {"orbits": 8}})
    assert set(launched) == {"probe", "march"}
    for i, (damping, force, nu) in enumerate(zip(*points.values(), strict=True)):

        def field(t, y, damping=damping, force=force, nu=nu):
            return y[1], -damping * y[1] - np.sin(y[0]) + force * np.cos(nu * t)

        motion = scipy_motion(8 * TAU, field=field)
        np.testing.assert_allclose([found.psi_final[i], found.dpsi_final[i]], motion(8 * TAU), rtol=0, atol=1e-6)
        assert found.psi_max[i] == pytest.approx(abs(motion(np.linspace(0, 8 * TAU, 50_000))[0]).max(), abs=2e-4)


def test_an_operation_that_cannot_be_translated_is_named_once_and_runs_on_xla(notices, launched, tmp_path):
    scenario = own(with_lgamma, orbits=0.9, lyapunov=False)
    found = sweep.run(scenario, chunk_size=1)
    assert [("`lgamma`" in message, "XLA" in message) for message in notices] == [(True, True)]
    assert words(found.status) == ["ok", "ok"] and not launched
    with pytest.raises(sweep.ScenarioError, match=r'`kernel` = "fused" cannot translate `lgamma`.*"auto"'):
        sweep.run(scenario, tmp_path / "out.zarr", kernel="fused")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"kernel": "llvm"}, "`kernel` 'llvm'.*fused"), ({"kernel": "fused", "device": "gpu"}, "runs on CPUs")],
)
def test_a_bad_kernel_is_refused(settings, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.run(SMALL, **settings)


@pytest.mark.parametrize("job", ["planar, both integrators", "tether", "floquet", "a user's smooth equation"])
def test_a_cell_does_not_depend_on_its_neighbours_the_chunks_or_the_threads(job):
    scenario = JOBS[job]
    name = "damping" if "damping" in scenario["parameters"] else "e"
    values = np.random.default_rng(0).uniform(0.01, 0.2 if job == "tether" else 0.85, 41).tolist()

    def run(values, **settings):
        return sweep.run({**scenario, "parameters": {**scenario["parameters"], name: values}}, **settings).sortby(name)

    together = run(values, threads=3)
    xarray.testing.assert_equal(together, run(values[::-1], chunk_size=7, threads=1))
    xarray.testing.assert_equal(together.sel({name: values[:1]}), run(values[:1]))


def test_a_warm_run_traces_nothing():
    sweep.run(SMALL)
    script = f"import sys, sweep; sweep.run({SMALL!r}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "sweep_kernels.compiler.native" in modules
    assert not {"diffrax", "sweep_kernels.compiler.translate", "sweep_kernels.programs.march"} & set(modules)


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


def test_progress_never_falls_or_overshoots_when_cells_are_redone():
    chunk, seen = ChunkProgress(10), []
    for cells in (np.arange(6), np.arange(4, 10), np.arange(4, 6), np.arange(10)):
        fraction = [0.0]
        chunk.begin(cells, 0.9, lambda fraction=fraction: fraction[0])
        for fraction[0] in (0, 0.5, 1):
            seen.append(chunk.points)
    assert seen == sorted(seen) and seen[1] == pytest.approx(2.7) and 9.9 < seen[-1] < 10


def test_a_log_says_when_it_is_compiling_and_for_how_long(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    activity = Activity()
    with progress.display(True, 200, 20) as show:
        with activity.compiling():
            show(activity.report())
        show(Report(0, 7.2))
        show(Report(30, activity.report().compiling_seconds))
    lines = capsys.readouterr().err.splitlines()
    assert lines[:3] == ["10.0% done, compiling, 0 s so far", "10.0% done, compiling, 7 s so far", "25.0% done"]


LONG = {**SMALL, "options": {"orbits": 1_000_000}}


def test_an_interrupt_ends_the_kernels_of_a_million_orbits(monkeypatch):
    def interrupting(self):
        if sum(chunk.points for chunk in self._chunks) > 0:
            raise KeyboardInterrupt
        return Report()

    monkeypatch.setattr(Activity, "report", interrupting)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        sweep.run({**LONG, "parameters": {**SMALL["parameters"], "e": 0.9, "gamma": -1}})  # hours of work
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("sweep"):
            thread.join(60)
            assert not thread.is_alive()


def test_a_terminal_shows_compiling_then_progress_within_one_cell_and_ctrl_c_ends_it(tmp_path):
    (tmp_path / "long.toml").write_text(
        'analysis = "stability"\n[parameters]\ne = 0.9\ngamma = -1\n[options]\norbits = 1000000\nlyapunov = false\n'
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"SWEEP_CACHE_DIR": str(tmp_path / "cache"), "TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen([*COMMAND, "run", "long.toml"], cwd=tmp_path, stderr=terminal, env=environment)
    shown, deadline = "", time.monotonic() + 200
    try:
        while len(set(re.findall(r"\d+\.\d%", shown))) < 3 and time.monotonic() < deadline:
            if select.select([screen], [], [], 1)[0]:
                shown += os.read(screen, 10_000).decode(errors="replace")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
        os.close(screen), os.close(terminal)
    assert re.search(r"compiling, \d+ s so far", shown) and len(set(re.findall(r"\d+\.\d%", shown))) >= 3


def test_the_command_takes_a_kernel(tmp_path):
    done = cli("run", "floquet", "--set", "n2=2", "--set", "e=0.1", "--kernel", "fused", cwd=tmp_path)
    assert done.returncode == 0 and "ok 1 (100%)" in done.stdout
