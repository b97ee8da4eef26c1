"""`attractor`, against SciPy, `floquet` and exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import sweep
from oscillators import OSCILLATOR, table
from support import FORCES, TAU, floquet, run, scipy_monodromy, scipy_motion, words


def attractor(options=None, model=None, points=None, **parameters):
    return run("attractor", model, points, options, **parameters)


def test_periods_of_a_seeded_sample_agree_with_scipy_and_floquet():
    random = np.random.default_rng(16)
    points = {"e": random.uniform(0.3, 0.5, 48), "psi0": random.uniform(-1, 1, 48), "dpsi0": random.uniform(-1, 2, 48)}
    found = attractor({"samples": 1, "max_orbits": 500}, points=points, gamma=-0.2)
    periodic = found.isel(point=np.flatnonzero(np.array(words(found.kind)) == "periodic"))
    assert periodic.sizes["point"] > 20 and len(np.unique(periodic.period)) > 1 and periodic.rotation_number.any()
    for i in np.concatenate([np.flatnonzero(periodic.period == each)[:3] for each in np.unique(periodic.period)]):
        cell = periodic.isel(point=i, sample=0)
        p, period, start = {"e": cell.e.item(), "gamma": -0.2}, int(cell.period), [cell.section_psi, cell.section_dpsi]
        start = [float(each) for each in start]
        section = scipy_motion(TAU * period, *start, **p)(TAU * np.arange(period + 1))
        gaps = np.hypot(np.sin(section[0] - start[0]), section[1] - start[1])
        assert gaps[period] < 1e-6 and (gaps[1:period] > 1e-4).all()
        assert cell.rotation_number == pytest.approx((section[0, -1] - start[0]) / (TAU * period), abs=1e-6)
        multiplier = np.abs(np.linalg.eigvals(scipy_monodromy(TAU * period, start, **p)[1])).max()
        assert abs(cell.lyapunov - np.log(multiplier) / (TAU * period)) < cell.lyapunov_error
        options = {"start": "guess", "period": period, "half_turns": round(2 * period * cell.rotation_number.item())}
        cycle = floquet(options, psi0=start[0], dpsi0=start[1], **p)
        assert words(cycle.stable) == "yes"
        assert abs(cycle.dpsi_periodic - start[1]) < cell.error_estimate + 1e-8


def test_the_start_reaches_the_cycle_by_the_time_stated():
    p = {"gamma": -0.2, "e": 0.2}
    found = attractor({"samples": 1}, psi0=1.0, **p)
    orbits = np.arange(30)
    gaps = np.abs(scipy_motion(TAU * 30, 1.0, **p)(TAU * orbits)[1] - found.section_dpsi.item())
    last_outside = orbits[gaps > 1e-3].max()
    assert last_outside - 1 <= found.settling_orbits <= 32


def test_rest_cycle_and_torus_of_a_forced_satellite():
    found = attractor(e=[0, 0.05], nu=[1.5, 2**0.5], gamma=-0.1, **FORCES)
    assert words(found.kind) == [["periodic", "periodic"], ["periodic", "quasiperiodic"]]
    np.testing.assert_array_equal(found.period, [[1, 1], [1, np.nan]])
    steady = run(e=[0, 0.05], nu=[1.5, 2**0.5], gamma=-0.1, options={"orbits": 400}, **FORCES)
    np.testing.assert_allclose(found.amplitude, steady.amplitude, rtol=1e-3)
    assert (abs(found.lyapunov + 0.05 / np.sqrt(1 - found.e**2)) < found.lyapunov_error).all()  # Liouville
    rest = attractor(psi0=[0, 0.5], gamma=[-20, -0.1])
    assert words(rest.kind) == [["rest"] * 2] * 2 and not rest.amplitude.any() and rest.period.isnull().all()


def test_a_torus_has_its_own_amplitude_beside_a_slow_beat():
    """With ν near 1 the orbit drives a larger swing than the force does. Linear theory gives the force's own."""
    nu, force, gamma = np.array([1.0101, 1.0203, 1.0507]), 0.02, -0.1
    found = attractor(e=0.02, gamma=gamma, E=force, nu=nu)
    assert words(found.kind) == ["quasiperiodic"] * 3
    np.testing.assert_allclose(found.amplitude, force / np.hypot(3 - nu**2, gamma * nu), rtol=0.02)


def test_a_transient_that_has_just_ended_is_not_chaotic():
    """Here chaos lasts for some hundred orbits, so in many cells it ends within the last round."""
    found = attractor({"max_orbits": 300, "samples": 256}, e=0.442, gamma=-0.1, psi0=np.linspace(-1.5, 1.5, 160))
    chaotic = np.array(words(found.kind)) == "chaotic"
    scattered = found.section_dpsi.isel(sample=slice(12)).std("sample").values > 1e-3
    assert 10 < chaotic.sum() < 150 and scattered[chaotic].all()


@pytest.mark.slow
def test_a_fast_start_is_not_taken_for_an_unbounded_motion():
    found = attractor({"max_rate": 5}, e=0.1, gamma=[-0.2, 0.2], dpsi0=[2, 8])
    assert words(found.status) == [["ok", "runaway"], ["ok", "ok"]]
    assert words(found.kind.sel(gamma=0.2)) == ["unbounded"] * 2
    fast = {"model": OSCILLATOR, "k": 2, "c": 0.5, "dpsi0": [1, 300]}
    assert words(attractor({"max_rate": 199}, **fast).status) == ["ok", "runaway"]
    assert words(attractor(**fast).kind) == ["rest", "rest"]


def test_a_cell_does_not_depend_on_its_neighbours():
    document = {"analysis": "attractor", "parameters": {"e": [0.3, 0.42, 0.55], "psi0": [0, 1], "gamma": -0.2}}
    document["options"] = {"samples": 4, "max_orbits": 200}
    assert sweep.run(document).equals(sweep.run(document, chunk_size=1))


def test_slow_convergence_at_a_flip_never_gives_a_wrong_period():
    """Mathieu's rest loses its stability to period 2 at a q that SciPy finds. A force makes that rest a cycle."""

    def field(t, y, q):
        x, dx = np.split(y, 2)
        return np.concatenate([dx, -0.2 * dx - (0.25 + q * np.cos(t)) * x - x**3 + 0.01 * np.cos(t)])

    def misses(unknowns):
        """Return what a start lacks of being a cycle with the multiplier −1. The Jacobian is by a complex step."""
        start, q = unknowns[:2], unknowns[2]
        nudged = (start[:, None] + 1e-30j * np.eye(2)).ravel()
        end = solve_ivp(field, (0, TAU), nudged, "DOP853", args=[q], rtol=1e-13, atol=1e-13).y[:, -1].reshape(2, 2)
        return *(end[:, 0].real - start), np.linalg.det(end.imag / 1e-30 + np.eye(2))

    offsets = np.array([-1e-2, -1e-3, -1e-4, -1e-5, -1e-6, 0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2])
    q = fsolve(misses, [0, 0, 0.2], xtol=1e-10)[2] + offsets
    found = attractor({"max_orbits": 1000}, OSCILLATOR, pump=q, psi0=[0.002, 0.3], c=0.2, k=0.25, cubic=1, force=0.01)
    right = found.period.values == np.where(offsets > 0, 2, 1)[:, None]
    unsettled = np.array(words(found.kind)) == "unsettled"
    assert (right | unsettled).all() and right[[0, -1]].all() and unsettled[5].all()


def test_every_kind_in_a_users_equation():
    rows = {
        "rest": {"c": 0.5, "k": 1},
        "periodic": {"c": 0.5, "k": 2, "force": 1},
        "chaotic": {"c": 0.05, "cubic": 1, "force": 7.5},  # Ueda's
        "quasiperiodic": {"mu": 0.5, "k": 2, "force": 0.1},
        "unbounded": {"c": 0.5, "k": -1},
        "unsettled": {"c": 1e-4, "k": 2},
    }
    found = attractor({"max_orbits": 1000}, OSCILLATOR, table(rows.values()), psi0=1)
    assert words(found.kind) == list(rows)
    assert found.amplitude[1] == pytest.approx(1 / np.hypot(1, 0.5), abs=1e-6)
    assert found.lyapunov[2] == pytest.approx(0.10, abs=0.02)
    assert words(attractor({"max_orbits": 64}, OSCILLATOR, k=-1, c=0.5).kind) == "unsettled"  # balanced on a saddle


@pytest.mark.slow
def test_a_limit_cycle_without_a_forcing_is_periodic():
    found = attractor(model=lambda t, x, dx: (1 - x**2) * dx - x, psi0=[0.1, 3])
    assert words(found.kind) == ["periodic"] * 2 and found.period.isnull().all()
    swing = np.ptp(
        scipy_motion(60, 2, field=lambda t, y: (y[1], (1 - y[0] ** 2) * y[1] - y[0]))(np.linspace(40, 60, 9999))[0]
    )
    np.testing.assert_allclose(found.psi_range, swing, atol=1e-3)
    assert sweep.basins(found).fraction.values.tolist() == [1]


@pytest.mark.slow
def test_a_cable_settles_as_a_rod_does_unless_it_goes_slack():
    p = {"gamma": -0.2, "e": 0.1, "psi0": [0.1, 1.5]}
    cable, planar = attractor(model="tether", phi0=0.1, **p), attractor(**p)
    assert words(cable.status) == ["ok", "went_slack"] and cable.period[0] == 1
    assert cable.centre_dpsi[0] == pytest.approx(planar.centre_dpsi[0].item(), abs=1e-6)
    assert abs(cable.centre_phi[0]) < 1e-6


def test_without_friction_the_user_is_pointed_to_stability():
    with pytest.raises(sweep.ScenarioError, match=r"`gamma` = 0.*stability"):
        sweep.Scenario("attractor", parameters={"e": 0.1})
    assert words(attractor(e=0.1, gamma=[0, -0.2]).status) == ["undamped", "ok"]
    assert words(attractor(model=OSCILLATOR, k=2, force=1, c=[0, 0.5]).status) == ["undamped", "ok"]


@pytest.mark.slow
def test_a_steady_rotation_is_no_part_of_the_amplitude():
    """The magnetic force makes the period of the 3:2 rotation even, and ν = 1.5 is then a harmonic."""
    point = {"e": 0.1, "n2": 0.15, "gamma": -0.002, "B": 0.01, "nu": 1.5, "dpsi0": 0.3}
    found = run("attractor", **point)
    assert found.rotation_number == pytest.approx(0.5) and found.period % 2 == 0 and found.amplitude < 0.05
