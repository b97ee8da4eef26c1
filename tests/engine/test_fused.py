"""The analyses on fused kernels, against XLA."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import sweep
from support import FORCES, SMALL, TAU, scipy_motion, words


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
OPTIMISED = ("published", "floquet")  # XLA compiles these as it does for a user, and the rest quickly


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_every_fused_analysis_agrees_with_xla(job, request):
    if job not in OPTIMISED:
        request.getfixturevalue("quick_xla")
    ours, reference = (sweep.run(JOBS[job], kernel=kernel) for kernel in ("fused", "xla"))
    assert (ours.status == 1).all()
    for name, values in reference.data_vars.items():
        # Both do the same arithmetic but for rounding. Extrema and exponents pass through float32.
        allowed = 1e-4 if job == "float32" else 1e-9 if re.search("final|periodic|trace|amplitude", name) else 2e-6
        np.testing.assert_allclose(ours[name], values, rtol=0, atol=allowed, err_msg=name)


def test_a_trajectory_agrees_with_xla(quick_xla):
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
    assert set(launched) == {"measure_scales", "period_mismatch", "fastest_feature", "summarise_fixed_step_run"}
    for i, (damping, force, nu) in enumerate(zip(*points.values(), strict=True)):

        def field(t, y, damping=damping, force=force, nu=nu):
            return y[1], -damping * y[1] - np.sin(y[0]) + force * np.cos(nu * t)

        motion = scipy_motion(8 * TAU, field=field)
        np.testing.assert_allclose([found.psi_final[i], found.dpsi_final[i]], motion(8 * TAU), rtol=0, atol=1e-6)
        assert found.psi_max[i] == pytest.approx(abs(motion(np.linspace(0, 8 * TAU, 50_000))[0]).max(), abs=2e-4)


def test_an_operation_that_cannot_be_translated_is_named_once_and_runs_on_xla(notices, launched, tmp_path, quick_xla):
    scenario = own(with_lgamma, orbits=0.9, lyapunov=False) | {"outputs": ["psi_final"]}
    found = sweep.run(scenario, chunk_size=1)
    assert [("`lgamma`" in message, "XLA" in message) for message in notices] == [(True, True)]
    assert words(found.status) == ["ok", "ok"] and not launched
    with pytest.raises(sweep.ScenarioError, match=r'`kernel` = "fused" cannot translate `lgamma`.*"auto"'):
        sweep.run(scenario, tmp_path / "out.zarr", kernel="fused")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"kernel": "llvm"}, "`kernel` 'llvm'.*fused"), ({"kernel": "fused", "device": "gpu"}, "sees no GPU")],
)
def test_a_bad_kernel_is_refused(settings, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.run(SMALL, **settings)


@pytest.mark.slow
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
