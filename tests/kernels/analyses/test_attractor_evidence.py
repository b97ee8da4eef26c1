"""`attractor` on motions that resemble another kind: each verdict needs evidence, and each number is measured."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from oscillators import OSCILLATOR, PENDULUM, table
from support import FORCES, TAU, run, scipy_motion, words


def settled(*rows, **options):
    return run("attractor", OSCILLATOR, table(rows, k=1, psi0=1), {"max_orbits": 1000} | options)


def test_bands_of_chaos_and_long_cycles_are_no_tori():
    forces = np.linspace(1.477, 1.483, 25)
    found = run("attractor", PENDULUM, c=0.5, torque=0, nu=2 / 3, force=forces, psi0=0.2)
    assert {"periodic", "chaotic"} <= set(words(found.kind)) <= {"periodic", "chaotic", "unsettled"}
    assert (found.lyapunov != 0).all() and (found.lyapunov_error > 0).all()
    assert (found.lyapunov.values[np.array(words(found.kind)) == "chaotic"] > 0).all()


def test_a_cycle_longer_than_max_period_is_unsettled_with_its_exponent():
    p = {"c": 0.5, "torque": 0, "nu": 2 / 3, "force": 1.47, "psi0": 0.2}
    cycle, cut = (run("attractor", PENDULUM, options={"max_period": most}, **p) for most in (32, 2))
    assert cycle.period == 4 and cycle.cycle_time == pytest.approx(12 * np.pi)
    assert words(cut.kind) == "unsettled" and np.isnan(cut.cycle_time)
    assert abs(cut.lyapunov - cycle.lyapunov) < cut.lyapunov_error < -cycle.lyapunov
    assert cut.rotation_number == pytest.approx(cycle.rotation_number.item(), rel=1e-3)


def test_rotations_near_a_locking_all_have_their_rate():
    torques, p = [0.47, 0.475, 0.525, 0.5288], {"c": 0.2, "force": 0.5, "nu": 2}
    found = run("attractor", PENDULUM, torque=torques, dpsi0=2, **p)
    assert words(found.kind)[:2] == ["periodic", "quasiperiodic"]
    assert abs(found.lyapunov[1]) <= found.lyapunov_error[1] and found.lyapunov[1] != 0

    def field(t, y):
        x, dx = np.split(y, 2)
        return np.concatenate([dx, np.array(torques) + 0.5 * np.sin(2 * t) - 0.2 * dx - np.sin(x)])

    times = np.pi * np.array([100, 500])
    x = solve_ivp(field, (0, times[1]), [0] * 4 + [2] * 4, "DOP853", times, rtol=1e-9, atol=1e-8).y[:4]
    np.testing.assert_allclose(found.rotation_number, np.diff(x).ravel() / np.diff(times), atol=1e-3)


def test_a_rotation_that_is_still_slowing_has_no_rate():
    found = run("attractor", PENDULUM, options={"max_orbits": 200}, c=1e-4, torque=0, force=0, nu=1, dpsi0=5)
    assert words(found.kind) == "unsettled" and np.isnan(found.rotation_number)


def test_an_unforced_rotation_takes_one_turn_in_its_period():
    found = run("attractor", PENDULUM, c=0.5, torque=[1.2, -1.2], force=0, nu=1)
    field = lambda t, y: (y[1], 1.2 - 0.5 * y[1] - np.sin(y[0]))  # noqa: E731
    turns = solve_ivp(
        field, (0, 90), [0, 0], "DOP853", None, True, lambda t, y: np.sin(y[0] / 2), rtol=1e-12, atol=1e-12
    )
    period = np.diff(turns.t_events[0])[-1]
    assert words(found.kind) == ["periodic"] * 2 and (abs(found.cycle_time - period) < 1e-7).all()
    np.testing.assert_allclose(found.rotation_number, [TAU / period, -TAU / period], rtol=1e-7)
    lap = np.linspace(90 - period, 90, 10_001)
    np.testing.assert_allclose(found.amplitude, np.ptp(turns.sol(lap)[0] - TAU * lap / period) / 2, rtol=1e-5)


@pytest.mark.parametrize(("mu", "size"), [(0.1, 1), (1, 1e-4), (10, 1)])
def test_a_limit_cycle_whose_force_is_zero_has_its_period_and_amplitude(mu, size):
    found = settled({"mu": mu, "size": size, "psi0": size}).isel(point=0)
    field = lambda t, y: (y[1], mu * (1 - y[0] ** 2) * y[1] - y[0])  # noqa: E731
    motion = solve_ivp(field, (0, 160), [2, 0], "DOP853", events=lambda t, y: y[1], rtol=1e-12, atol=1e-12)
    times, extremes = motion.t_events[0], motion.y_events[0][:, 0]
    assert words(found.kind) == "periodic" and np.isnan(found.period)
    assert abs(found.cycle_time - (times[-1] - times[-3])) < 3 * found.cycle_time_error < 1e-5
    assert found.amplitude == pytest.approx(size * abs(extremes[-1]), rel=1e-5)
    assert abs(found.lyapunov) < found.lyapunov_error


def test_the_period_in_time_is_the_least_one():
    found = settled(
        *({"c": 0.3, "second": 1, "w2": w} for w in (1, 2, 1.5, 22)), {"c": 0.3, "force": 1, "second": 1, "w2": 1.5}
    )
    assert found.period.values.tolist() == [1, 1, 2, 1, 2]
    np.testing.assert_allclose(found.cycle_time, TAU / np.array([1, 2, 1.5, 22, 0.5]))


def pulsed(t, x, dx, c=2.0, first=1.0, second=0.0, at=0.0, dying=0.0, nu=0.02):
    """A spring under two pulses in each period, and a force that dies away."""
    pulses = first * jnp.exp(300 * (jnp.sin(nu * t) - 1)) + second * jnp.exp(300 * (jnp.sin(nu * t - at) - 1))
    return pulses + dying * jnp.exp(-0.01 * t) * jnp.cos(nu * t) - x - c * dx


def test_a_rest_between_pulses_does_not_shorten_the_period():
    points = {"second": [0, 0.5, 1, 1], "at": [np.pi, np.pi, np.pi + 0.3, np.pi]}
    found = run("attractor", pulsed, points, {"max_orbits": 1000})
    np.testing.assert_allclose(found.cycle_time, TAU / 0.02 / np.array([1, 1, 1, 2]))


def test_a_dying_response_is_no_cycle():
    found = run("attractor", pulsed, None, {"max_orbits": 500}, first=0, dying=1, nu=1, c=0.2, psi0=0.3)
    assert words(found.kind) in ("rest", "unsettled")


def test_a_transient_that_ends_just_past_the_run_does_not_lend_chaos_its_centre():
    junction = {"force": 0.8, "nu": 0.66, "phase": np.pi / 2, "c": 0.2, "harmonic": 0.3}
    starts = {"psi0": np.linspace(-3, 3, 16), "dpsi0": np.linspace(-2, 2, 16)}
    found = run("attractor", PENDULUM, options={"max_orbits": 500}, **junction, **starts)
    chaotic = np.array(words(found.kind)) == "chaotic"
    assert chaotic.any() and not (found.centre_dpsi_error.values[chaotic] < 0.02).any()  # a cycle's do not scatter
    assert len(set(sweep.basins(found).basin.values[chaotic]) - {-1}) == 1


def test_two_frequencies_make_a_torus_only_where_both_act():
    spring = {"c": 0.3, "k": 3, "w2": 2**0.5}
    found = settled(spring | {"force": 1, "second": 1}, spring | {"force": 1}, spring | {"second": 1}, spring)
    assert words(found.kind) == ["quasiperiodic", "periodic", "unsettled", "rest"]
    assert (abs(found.lyapunov + 0.15) < 3 * found.lyapunov_error).all()
    assert found.amplitude[0] == pytest.approx(1 / np.hypot(2, 0.3), rel=1e-4)


def test_only_a_motion_that_goes_on_growing_is_unbounded():
    growing = [{"c": -0.1}, {"c": 0.5, "k": -1}, {"c": 0.1, "cubic": -1, "psi0": 2}]
    bounded = [{"c": 1, "k": 1e4, "psi0": 3}, {"c": 0.01, "force": 1e5}, {"mu": 0.2, "size": 1e7}]
    found = settled(*growing, *bounded, max_rate=199)
    assert words(found.status) == ["ok"] * 3 + ["runaway"] * 3
    assert words(found.kind)[:3] == ["unbounded"] * 3
    assert words(settled(*growing, *bounded).kind) == ["unbounded"] * 3 + ["rest", "periodic", "periodic"]


def test_a_force_that_is_slower_than_the_run_leaves_the_motion_unsettled():
    found = run("attractor", options={"max_orbits": 100}, e=[0, 0.05], gamma=-0.1, nu=1e-6, **FORCES)
    assert words(found.status) == ["ok"] * 2 and words(found.kind) == ["unsettled"] * 2
    np.testing.assert_allclose(found.lyapunov, -0.05, atol=0.01)


def test_a_cycle_of_the_satellite_returns_after_its_cycle_time():
    p = {"e": 0.05, "gamma": -0.1, "nu": 1.5, **FORCES}
    found = run("attractor", options={"samples": 1}, **p)
    start = [found.section_psi.item(), found.section_dpsi.item()]
    assert found.cycle_time == pytest.approx(2 * TAU)
    np.testing.assert_allclose(scipy_motion(2 * TAU, *start, **p)(found.cycle_time.item()), start, atol=1e-6)


@pytest.mark.parametrize("outputs", [None, ["regime"], ["psi_final"]])
def test_stability_finds_no_chaos_where_the_force_is_zero(outputs):
    """A start on the top of the well leaves it by rounding, and is stretched at each return."""
    parameters = {"c": 0, "torque": 0, "nu": 1, "force": [0, 0.3], "psi0": np.pi, "dpsi0": 1e-9}
    document = {"analysis": "stability", "model": PENDULUM, "parameters": parameters}
    adaptive = {"options": {"measure_orbits": 50 + 1e-9}}  # which compiles sooner for a new set of outputs
    found = sweep.run(document | ({"outputs": outputs} | adaptive if outputs else {}))
    assert words(found.status) == ["ok"] * 2
    if "regime" in found:
        assert [word.startswith("chaotic") for word in words(found.regime)] == [False, True]
