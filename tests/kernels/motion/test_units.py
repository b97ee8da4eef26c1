"""The results for a user's equation do not depend on its units of time and of x."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from oscillators import OSCILLATOR
from support import TAU, run, words

# The powers of the unit of x, and of the unit of time, in each result.
POWERS = {
    **dict.fromkeys(["psi", "psi_final", "psi_max", "psi_range", "amplitude", "psi_periodic"], (1, 0)),
    **dict.fromkeys(["dpsi", "dpsi_final", "dpsi_periodic"], (1, -1)),
    **dict.fromkeys(["lyapunov", "lyapunov_whole"], (0, -1)),
    **dict.fromkeys(["multiplier_max", "trace"], (0, 0)),
    "cycle_time": (0, 1),
}
VERDICTS = ("status", "regime", "kind", "stable")
# Columns: stiffness, cubic stiffness, friction, van der Pol's friction, force, frequency, pumping, x, rate.
MOTIONS = {
    "periodic": (1, 0.5, 0.2, 0, 0.3, 0.7, 0, 0, 0),
    "doubled": (-1, 1, 0.3, 0, 0.285, 1.2, 0, 1, 0),
    "chaotic": (0, 1, 0.05, 0, 7.5, 1, 0, 3, 0),
    "linear": (2, 0, 0.1, 0, 0.5, 3, 0, 0.1, 0.3),
    "dying": (1, 1, 0.1, 0, 0, 1, 0, 0.5, 0),
    "self-excited": (1, 0, 0, 1, 0, 1, 0, 0.01, 0),
    "pumped": (1, 0, 0.01, 0, 0, 2, 0.5, 1e-3, 0),
    "at rest": (1, 1, 0.1, 0, 0, 2, 0.1, 0, 0),
}
RANDOM = np.random.default_rng(24)
# Each unit of time has two units of x, which share a run.
FACTORS = [
    ((1e-6, 1e6), 1e-6),
    ((1e-6, 1e6), 1e6),
    *((each[:2], each[2]) for each in 10 ** RANDOM.uniform(-6, 6, (2, 3))),
]


def points(size, time):
    table = dict(zip(["k", "cubic", "c", "mu", "force", "w", "pump", "psi0", "dpsi0"], np.array([*MOTIONS.values()]).T))  # noqa: B905
    scaled = {"w": table["w"] / time, "psi0": table["psi0"] * size, "dpsi0": table["dpsi0"] * size / time}
    return table | scaled | {"size": np.full(len(MOTIONS), size), "time": np.full(len(MOTIONS), time)}


def swept(analysis, sizes, time):
    options = {"stability": {"orbits": 100 * time}, "attractor": {"max_orbits": 600 * time}, "floquet": {}}[analysis]
    tables = [points(size, time) for size in sizes]
    found = run(
        analysis, OSCILLATOR, {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}, options
    )
    return [
        found.isel(point=cells).drop_vars("point", errors="ignore")
        for cells in np.arange(found.sizes["point"]).reshape(len(sizes), -1)
    ]


def assert_rescaled(found, reference, size, time, compared=True):
    for name in set(VERDICTS) & set(reference.data_vars):
        assert words(found[name]) == words(reference[name]), (name, size, time)
    for name in set(POWERS) & set(reference.data_vars):
        back = found[name] / (size ** POWERS[name][0] * time ** POWERS[name][1])
        tolerance = 1e-4 if name in ("psi_max", "psi_range", "amplitude", "lyapunov", "lyapunov_whole") else 1e-5
        np.testing.assert_allclose(back.where(compared), reference[name].where(compared), 0, tolerance, err_msg=name)


EXPECTED = {
    "stability": (
        "regime",
        "regular_libration " * 2 + "chaotic_libration " + "regular_libration " * 3 + "none regular_libration",
    ),
    "attractor": ("kind", "periodic periodic chaotic periodic rest periodic unbounded rest"),
    "floquet": ("stable", "yes no none yes yes no no yes"),
}


@pytest.mark.parametrize("analysis", list(EXPECTED))
def test_rescaling_time_or_x_rescales_the_results_and_changes_no_verdict(analysis):
    (reference,), (verdict, expected) = swept(analysis, [1.0], 1.0), EXPECTED[analysis]
    assert words(reference[verdict]) == expected.split()
    predictable = np.array([name != "chaotic" for name in MOTIONS])
    for sizes, time in FACTORS:
        for size, found in zip(sizes, swept(analysis, sizes, time), strict=True):
            assert_rescaled(found, reference, size, time, predictable)


def test_rescaling_rescales_a_trajectory():
    def simulated(size, time):
        point = {name: values[0] for name, values in points(size, time).items()}
        return sweep.simulate(3 * time, model=OSCILLATOR, samples_per_orbit=10 / time, **point).drop_vars("v")

    reference = simulated(1.0, 1.0)
    for sizes, time in FACTORS:
        for size in sizes:
            assert_rescaled(simulated(size, time), reference, size, time)


def test_a_beam_at_fifty_hertz_settles_with_its_time_in_seconds():
    w, stiffness, cubic, friction, force = TAU * 50, 4.4896e5, 3.3672e5, 6.37, 1.1593e5
    beam = {"k": stiffness, "cubic": cubic, "c": friction, "force": force, "w": w}
    found = run("attractor", OSCILLATOR, **beam)
    assert words(found.kind) == "periodic" and found.period == 1

    def field(t, y):
        return y[1], force * np.cos(w * t) - stiffness * y[0] - cubic * y[0] ** 3 - friction * y[1]

    cycle = run("floquet", OSCILLATOR, **beam)
    start = [cycle.psi_periodic.item(), cycle.dpsi_periodic.item()]
    lap = solve_ivp(field, (0, 0.02), start, "DOP853", np.linspace(0, 0.02, 4001), rtol=1e-11, atol=1e-11).y
    np.testing.assert_allclose(lap[:, -1], start, rtol=1e-6)
    assert found.psi_range.item() == pytest.approx(np.ptp(lap[0]), abs=1e-5)


def test_a_bubble_that_rings_far_faster_than_its_drive_has_its_cycle():
    def radius(t, x, dx, xp=jnp):
        pressure = 127.83 * x**-3.99 - 98.47 - 70.58 * xp.sin(t) - (29.36 + 0.7149 * dx) / x
        return (pressure - 1.5 * dx * dx) / x

    def lap(y, count=1):
        field = lambda t, y: [y[1], radius(t, *y, np)]  # noqa: E731
        return solve_ivp(field, (0, TAU * count), y, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]

    found = run("floquet", lambda t, x, dx: radius(t, x, dx), psi0=1)
    assert words(found.status) == "ok"
    cycle = np.array([found.psi_periodic.item(), found.dpsi_periodic.item()])
    np.testing.assert_allclose(lap(cycle), cycle, atol=1e-7)
    matrix = [(lap(cycle + step) - lap(cycle - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert found.multiplier_max.item() == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), abs=1e-4)


def test_a_tiny_start_near_an_unstable_rest_reaches_its_cycle():
    cycle = {name: values[list(MOTIONS).index("self-excited")] for name, values in points(1.0, 1.0).items()}
    found = run("stability", OSCILLATOR, **cycle | {"psi0": [1e-2, 1e-12]})
    np.testing.assert_allclose(found.psi_range, 2 * 2.00862, atol=1e-4)  # van der Pol's amplitude at μ = 1


def test_a_spinning_angle_sets_its_own_pace():
    model = sweep.Model(lambda t, x, dx, k: -k * jnp.sin(x), angle=True)
    found = run("stability", model, k=[0, 1e-8, 1e-4, 1e-2, 1], dpsi0=3, options={"measure_orbits": 50 + 1e-9})
    assert set(words(found.regime)) == {"regular_rotation"}


def test_a_late_pulse_that_no_sample_meets_is_followed_in_any_unit():
    def struck(t, x, dx, size):
        return size * jnp.exp(-(((t - 200.3) / 0.002) ** 2)) / (0.002 * np.pi**0.5) - x

    found = run("stability", struck, size=[1e-9, 1e-6, 1, 1e6], options={"orbits": 40, "lyapunov": False})
    np.testing.assert_allclose(found.psi_final / found["size"], np.exp(-1e-6) * np.sin(40 * TAU - 200.3), atol=1e-5)


def test_a_small_swing_about_a_distant_rest_has_its_amplitude():
    found = run("attractor", lambda t, x, dx: 100 - x - 0.1 * dx + 1e-7 * jnp.cos(t), psi0=100)
    assert found.amplitude.item() == pytest.approx(1e-6, rel=1e-4)


def test_a_max_rate_that_is_given_is_in_the_users_units():
    point = {name: values[0] for name, values in points(1e3, 1e-2).items()}
    fastest = abs(sweep.simulate(0.05, model=OSCILLATOR, samples_per_orbit=2e4, **point).dpsi).max().item()
    statuses = [
        sweep.simulate(0.05, model=OSCILLATOR, max_rate=share * fastest, **point).status for share in (0.98, 1.02)
    ]
    assert [words(each) for each in statuses] == ["runaway", "ok"]


def test_a_run_far_too_long_for_its_equation_is_not_begun(notices):
    found = run("stability", OSCILLATOR, points(1.0, 1e-9))
    assert set(words(found.status)) == {"tolerance_not_met"}
    assert any("`orbits` = 100" in notice for notice in notices)
