import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from scipy.integrate import solve_ivp

import sweep
from support import FORCES, OF_THE_INTEGRATOR, SMALL, TAU, check_cases, columns, pitch, run, scipy_motion, words
from sweep_kernels.analyses.stability.regimes import Circumstances, classify

MOTIONS = {
    "regular_libration": {"psi0": 0.5, "e": 0.02},
    "regular_rotation": {"dpsi0": 3, "e": 0.02},
    "chaotic_tumbling": {"e": 0.1, "n2": 0.89**2, "dpsi0": 0.1},  # Hyperion
    "chaotic_libration": {"n2": -3, "B": -2.5, "gamma": -0.15, "E": 0.25, "nu": 0.9, "psi0": 0.3},  # a double well
    "growing": {"psi0": 1e-3, "gamma": 0.005},
}


def with_forces(rows):
    """One more point with every force on, so that these tests share a compiled program."""
    return columns([*rows, FORCES])


@pytest.mark.quick
def test_reference_cases():
    check_cases("planar")


def test_random_points_meet_the_tolerance_and_their_estimates():
    random, count = np.random.default_rng(1), 150
    draw = lambda low, high, share=1.0: random.uniform(low, high, count) * (random.random(count) < share)  # noqa: E731
    points = {
        "e": draw(0, 0.95) ** 2,
        "gamma": draw(-0.2, 0.02, 0.6),
        "E": draw(0, 0.7, 0.7),
        "nu": np.exp(draw(-1, 4)),
        "A": draw(0, 0.01),
        "B": draw(-0.3, 0.3),
        "psi0": draw(-1, 1),
        "dpsi0": draw(-2.5, 2.5, 0.4) ** 3,
        "n2": 3 - draw(0, 3, 0.4),
    }
    found = run(points=points, options={"orbits": 1, "v0": 0.7})
    assert set(words(found.status)) == {"ok"}
    p = {name: values for name, values in points.items() if name not in ("psi0", "dpsi0")}
    v, start = np.linspace(0.7, 0.7 + TAU, 20001), np.r_[points["psi0"], points["dpsi0"]]
    field = lambda v, y: np.concatenate(pitch(v, y.reshape(2, count), **p))  # noqa: E731
    psi, rate = (
        solve_ivp(field, v[[0, -1]], start, "DOP853", v, rtol=1e-13, atol=1e-13)
        .y.T.reshape(-1, 2, count)
        .swapaxes(0, 1)
    )
    k, cosine = 1 + p["e"] * np.cos(v[:, None]), np.cos(psi)
    pull = k * (rate + 1) ** 2 + p["n2"] * cosine**2 - 1 + p["A"] * k**2 * (5 * cosine**2 - 1)
    tension = k**3 * (pull - p["B"] * (cosine + p["e"] * np.cos(psi + v[:, None])))
    assert found.psi_max.values == pytest.approx(abs(psi).max(axis=0), abs=2e-4)
    assert found.tension_min.values == pytest.approx(tension.min(axis=0), abs=3e-3, rel=1e-3)
    errors = np.maximum(abs(found.psi_final.values - psi[-1]), abs(found.dpsi_final.values - rate[-1]))
    # Near a saddle the motion magnifies an error within the orbit. `final_error` includes that; the tolerance does not.
    np.testing.assert_array_less(errors, found.final_error)
    assert max(errors) < 1e-5


def test_a_plain_adaptive_diffrax_solve_agrees(x64):
    def field(v, y, nu):
        k, s, c = 1 + 0.1 * jnp.cos(v), jnp.sin(y[0]), jnp.cos(y[0])
        torque = 0.2 * jnp.sin(v) * (y[1] + 1) - (3 + 0.005 * k * k) * s * c + 0.02 * (s + 0.1 * jnp.sin(y[0] + v))
        return jnp.stack([y[1], (torque - 0.05 * y[1] + 0.025 * jnp.sin(nu * v)) / k])

    def final(nu):
        control = diffrax.PIDController(1e-11, 1e-11)
        return diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0,
            6 * TAU,
            None,
            jnp.zeros(2),
            nu,
            stepsize_controller=control,
            max_steps=10**5,
        ).ys[0]

    found = sweep.run(SMALL).sel(e=0.1, gamma=-0.05)
    np.testing.assert_allclose(np.c_[found.psi_final, found.dpsi_final], jax.vmap(final)(found.nu.values), atol=1e-6)


@pytest.mark.parametrize("orbits", [4, 0.3, 2.71828])
def test_the_exact_rotation(orbits):
    e = np.array([0.02, 0.1, 0.2])
    found = run(points=with_forces([{"e": x, "n2": 6 * x, "dpsi0": 0.5} for x in e]), options={"orbits": orbits}).isel(
        point=slice(3)
    )
    np.testing.assert_allclose(found.psi_final, np.pi * orbits, atol=1e-4)
    np.testing.assert_allclose(found.rotation_number, 0.5, atol=1e-5)


def test_a_swing_goes_slack_from_65_905_degrees():
    found = run(
        points=with_forces([{"psi0": np.radians(degrees)} for degrees in (65.895, 65.915)]), options={"orbits": 4}
    )
    assert words(found.slack)[:2] == ["no", "yes"]
    assert found.tension_min[0] > 0 > found.tension_min[1]


def test_small_damped_motion_has_the_linear_exponent_and_amplitude():
    gamma, nu, E = np.array([-0.1, -0.04]), 1.3, 1e-3
    found = run(
        points=with_forces([{"gamma": g, "E": E, "nu": nu, "psi0": 0.01} for g in gamma]), options={"orbits": 200}
    ).isel(point=slice(2))
    np.testing.assert_allclose(found.lyapunov, gamma / 2, rtol=3e-3)
    np.testing.assert_allclose(found.amplitude, E / np.hypot(3 - nu**2, gamma * nu), rtol=1e-5)


def test_both_integrators_measure_alike(launched):
    point = {"e": 0.08, "gamma": -0.05, "nu": 1.6, "psi0": 0.3, **FORCES}
    # A window that no count of equal steps fits goes to the adaptive integrator.
    fixed, adaptive = (run(**point, options={"orbits": 30, "measure_orbits": window}) for window in (15, 15 + 1e-9))
    assert set(launched) == {"summarise_fixed_step_run", "summarise_adaptive_run"}
    for name in set(fixed.data_vars) - OF_THE_INTEGRATOR:
        assert fixed[name].item() == pytest.approx(adaptive[name].item(), abs=3e-4, nan_ok=True), name


def test_regimes_follow_from_the_stored_measurements(x64):
    found = run(points=with_forces(list(MOTIONS.values())))
    assert words(found.regime)[:-1] == list(MOTIONS)
    measurements = {name: found[name].values for name in found.data_vars}
    known = Circumstances("psi", np.pi / 2, orbits=100, window=50, e=found.e.values, gamma=found.gamma.values)
    assert np.array_equal(jax.jit(lambda: classify(measurements, known))(), found.regime)


def test_a_start_on_the_top_is_not_chaos_where_nothing_depends_on_time():
    assert "chaotic" not in words(run(psi0=np.pi / 2).regime)


def test_a_short_run_is_undecided():
    assert set(words(run(points=with_forces(list(MOTIONS.values())), options={"orbits": 3}).regime)) == {"undecided"}


def test_regular_motion_is_never_called_chaotic():
    """Without eccentricity or force the equation is integrable."""
    starts = [{"psi0": psi0, "dpsi0": rate} for psi0 in np.linspace(0, 1.5, 16) for rate in np.linspace(0, 3, 16)]
    regimes = words(run(points=with_forces(starts)).regime)
    assert not any("chaotic" in regime for regime in regimes)
    assert regimes.count("undecided") < 0.03 * len(regimes)


def test_a_bad_cell_costs_no_other():
    good = {"e": 0.1, "psi0": 0.2}
    found = run(
        points=with_forces([good, {"gamma": 0.5, "psi0": 0.1}, {"e": 0.999999, "psi0": 1}, {"nu": 1e6, "E": 1}]),
        options={"orbits": 20},
    )
    assert words(found.status) == ["ok", "runaway", "tolerance_not_met", "tolerance_not_met", "ok"]
    failed = found.where(found.status != 1, drop=True)
    assert failed.psi_final.isnull().all() and (failed.regime == -1).all() and (failed.slack == -1).all()
    assert found.psi_final[0] == run(points=with_forces([good]), options={"orbits": 20}).psi_final[0]


@pytest.mark.quick
def test_results_do_not_depend_on_chunks_threads_or_neighbours():
    whole = sweep.run(SMALL)
    xarray.testing.assert_identical(whole, sweep.run(SMALL, chunk_size=5, threads=1))
    alone = run(e=0.1, gamma=-0.05, nu=1.6, **FORCES, options=SMALL["options"])
    xarray.testing.assert_equal(whole.sel(e=0.1, gamma=-0.05, nu=1.6), alone)


@pytest.mark.slow
def test_float32_keeps_its_phase_over_ten_thousand_orbits():
    point = {"e": [0.03, 0.1], "gamma": -0.05, "nu": [1.4321, 1.9876], **FORCES}
    single, double = (
        run(**point, options={"orbits": 10_000, "precision": precision}) for precision in ("float32", "float64")
    )
    assert set(np.ravel(words(single.status))) == {"ok"}
    for name in ("psi_final", "dpsi_final", "amplitude", "lyapunov"):
        np.testing.assert_allclose(single[name], double[name], atol=2e-5)


def test_the_published_model_is_the_printed_one():
    e, A, B = 0.1, 0.01, 0.08

    def printed(v, y):
        k, s, c = 1 + e * np.cos(v), np.sin(y[0]), np.cos(y[0])
        return y[1], (
            2 * e * np.sin(v) * (y[1] + 1) - 3 * s * c - 5 * A * k * k * s * c + B * k * s - B * np.sin(v) * c
        ) / k

    found = sweep.simulate(3, model="published", e=e, A=A, B=B, psi0=0.2)
    v = found.v.values
    (psi, rate), k = scipy_motion(3 * TAU, 0.2, field=printed)(v), 1 + e * np.cos(v)
    tension = (
        k**4 * (rate + 1) ** 2 + k**3 * (3 * np.cos(psi) ** 2 - 1) - B * k**3 * (np.cos(psi) + e * np.cos(psi + v))
    )
    np.testing.assert_allclose(found.psi, psi, atol=1e-9)
    np.testing.assert_allclose(found.tension, tension - A * k**3 * (4 * np.cos(psi) ** 2 - np.sin(psi) ** 2), atol=1e-8)


def test_a_trajectory_that_fails_is_blank_from_there_on():
    found = sweep.simulate(20, gamma=0.5, psi0=0.1)
    assert words(found.status) == "runaway"
    assert np.isfinite(found.psi[:50]).all() and np.isnan(found.psi[-1])
