"""The resonances and periodic motions of a satellite with drag, sunlight and the Earth's shadow."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from support import TAU, columns, floquet, pitch, run, words

ENVIRONMENT = {"e": 0.04, "f": 0.05, "sigma": 120, "S": 0.03, "alpha": 1.0, "r_earth": 0.9}


def sharp_forces(v, lit, e, f, sigma, S, alpha):
    k, climb = 1 + e * np.cos(v), e * np.sin(v)
    drag = f * np.hypot(k, climb) * np.exp(-sigma * (1 / k - 1 / (1 + e)))
    return k, (-drag * climb - S * lit * np.cos(v - alpha)) / k**3, (-drag * k + S * lit * np.sin(v - alpha)) / k**3


def shadow(e, alpha, r_earth):
    def edge(side):
        return alpha + side * brentq(lambda x: np.sin(x) - r_earth * (1 + e * np.cos(alpha + side * x)), 0, np.pi / 2)

    return np.array([edge(-1), edge(1)])


def steady_harmonic(nu, gamma, E, e, f, sigma, S, alpha, r_earth):
    """The complex amplitude of η at ν, and the least tension, from SciPy, which stops at each edge of the shadow."""

    def forces(v, lit):
        return sharp_forces(v, lit, e, f, sigma, S, alpha)

    def field(v, y, lit):
        k, radial, forward = forces(v, lit)
        return y[1], pitch(v, y, e, gamma, E, nu)[1] + (forward * np.cos(y[0]) - radial * np.sin(y[0])) / k

    edges = np.ravel(shadow(e, alpha, r_earth) + TAU * np.arange(120)[:, None])
    v = np.linspace(edges[80], edges[-1], 40001)[:-1]
    state, psi, tension = [0, 0], [], []
    for i in range(len(edges) - 1):
        part = solve_ivp(
            field, edges[i : i + 2], state, "DOP853", args=(i % 2,), rtol=1e-10, atol=1e-11, dense_output=True
        )
        state, at = part.y[:, -1], v[(edges[i] <= v) & (v < edges[i + 1])]
        if at.size:
            (angle, rate), (k, radial, forward) = part.sol(at), forces(at, i % 2)
            along = 3 * np.cos(angle) ** 2 - 1 + radial * np.cos(angle) + forward * np.sin(angle)
            psi, tension = [*psi, *angle], [*tension, *(k**3 * (k * (rate + 1) ** 2 + along))]
    window = np.sin(np.linspace(0, np.pi, len(v))) ** 6
    return 4j * (window * psi * np.exp(-1j * nu * v)).sum() / window.sum(), min(tension)


@pytest.mark.slow
def test_a_point_of_the_response_is_scipys_steady_motion():
    point = {"gamma": -0.15, "E": 0.1, **ENVIRONMENT}
    cell = run("response", **point, options={"samples": 5, "tolerance": 1e-7}).isel(branch=2)
    harmonic, tension = steady_harmonic(cell.nu.item(), **point)
    assert harmonic == pytest.approx(cell.amplitude.item() * np.exp(-1j * cell.phase.item()), abs=3e-7)
    assert cell.tension_min == pytest.approx(tension, abs=0.02)
    assert cell.exponent == pytest.approx(-0.075 / np.sqrt(1 - 0.04**2), abs=0.04) and words(cell.stable) == "yes"
    without = run("response", gamma=-0.15, E=0.1, e=0.04, options={"samples": 5}).isel(branch=2)
    assert abs(without.nu - cell.nu) > 1e-3


@pytest.mark.slow
def test_the_estimate_holds_for_short_pulses_and_narrow_shadows():
    random = np.random.default_rng(0)
    points = {
        "e": random.uniform(0, 0.15, 24),
        "gamma": random.uniform(-0.06, -0.02, 24),
        "alpha": random.uniform(0, 6, 24),
    }
    points |= {
        "f": random.uniform(-0.1, 0.1, 24),
        "sigma": random.uniform(0, 200, 24),
        "S": random.uniform(-0.03, 0.03, 24),
    }
    points["r_earth"] = random.uniform(0.05, 0.85, 24)
    loose, tight = (run("threshold", points=points, options={"tolerance": each}) for each in (1e-5, 2e-8))
    both = (loose.status == 1) & (tight.status == 1)
    assert both.sum() >= 18 and (abs(loose.E_k - tight.E_k) <= loose.error_estimate + tight.error_estimate)[both].all()


def test_self_excitation_is_the_time_reverse_with_the_drag_and_the_sun_reversed():
    excited = run("threshold", gamma=0.05, **ENVIRONMENT)
    mirrored = run("threshold", gamma=-0.05, **ENVIRONMENT | {"f": -0.05, "alpha": -1.0})
    assert excited.E_k == pytest.approx(mirrored.E_k.item(), abs=1e-10)
    assert abs(excited.E_k - run("threshold", gamma=-0.05, **ENVIRONMENT).E_k) > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"e": 0.0}, {"e": 0.0, "S": 0.0}], ids=["eccentric", "circular", "steady"])
def test_gradients_with_each_parameter_agree_with_differences(changes):
    point, step = {"gamma": -0.05, **ENVIRONMENT, **changes}, 2e-4
    results = run("threshold", **point, options={"gradients": list(point)})
    for name, value in point.items():
        # One-sided, since e ≥ 0. The air's density changes with σe, so a step in e must be small against 1/σ.
        values = value + step * np.arange(3) * {"sigma": 100, "e": 0.25}.get(name, 1)
        moved = run("threshold", **point | {name: values}, options={"tolerance": 2e-9 if changes else 2e-8})
        slope = np.gradient(moved.E_k.values, values, edge_order=2)[0]
        assert results[f"dE_k_d{name}"] == pytest.approx(slope, abs=2e-5), name


def test_the_printed_formulas_refuse_them_and_averaging_takes_their_means():
    with pytest.raises(sweep.ScenarioError, match=r'method = "published" knows nothing of `f`.*"full"'):
        run("threshold", gamma=-0.05, f=0.1, options={"method": "published"})
    full, averaged = (
        run("threshold", gamma=-0.01, f=[0, 0.3], options={"method": each}) for each in ("full", "averaged")
    )
    assert averaged.nu_k.diff("f").item() == pytest.approx(full.nu_k.diff("f").item(), rel=0.03)


@pytest.mark.slow
def test_the_experiment_jumps_at_their_folds_as_the_ramp_slows():
    point = {"gamma": -0.05, "E": 0.075, **ENVIRONMENT}
    folds, lags = run("jumps", **point), []
    for orbits in (5, 40):
        ramp = run("hysteresis", **point, options={"nu_min": 1.6, "nu_max": 1.7, "orbits_per_sample": orbits})
        lags.append(np.array([ramp.nu_jump_up - folds.nu_jump_up, folds.nu_jump_down - ramp.nu_jump_down]))
    # The delay at a fold goes as the rate to the 2/3, which extrapolates to a ramp of no speed.
    assert (lags[1] > 0).all() and (abs(lags[1] - (lags[0] - lags[1]) / 3) < 2e-4).all()
    plain = run("jumps", gamma=-0.05, E=0.075, e=0.04)
    assert abs(plain.nu_jump_up - folds.nu_jump_up) > 8e-4


def scipy_orbits(state, orbits, gamma, e, f, sigma, S, alpha, r_earth, E=0, nu=1):
    """The state after whole orbits. It may be complex, for a derivative."""

    def field(v, y, lit):
        k, radial, forward = sharp_forces(v, lit, e, f, sigma, S, alpha)
        return y[1], pitch(v, y, e, gamma, E, nu)[1] + (forward * np.cos(y[0]) - radial * np.sin(y[0])) / k

    dusk, dawn = shadow(e, alpha, r_earth)
    edges = np.ravel(np.array([dusk, dawn]) + TAU * np.arange(-1, orbits + 1)[:, None])
    stops = np.unique([0, *edges[(edges > 0) & (edges < TAU * orbits)], TAU * orbits])
    for first, last in itertools.pairwise(stops):
        lit = ((first + last) / 2 - dusk) % TAU >= dawn - dusk
        state = solve_ivp(field, (first, last), state, "DOP853", args=(lit,), rtol=1e-12, atol=1e-13).y[:, -1]
    return state


PERIODIC = {
    "a shadow": {},
    "a shadow over perigee": {"alpha": 0.1},
    "an edge on perigee": {"e": 0.0, "alpha": np.arcsin(0.9)},
    "a narrow shadow": {"r_earth": 0.001, "S": 0.5},
    "no shadow": {"r_earth": 0.0},
    "a short pulse": {"e": 0.3, "sigma": 3000, "f": 2.0, "r_earth": 0.7},
    "a force on a circular orbit": {"e": 0.0, "E": 0.05, "nu": 2.5},
}


@pytest.mark.slow
def test_floquet_finds_scipys_periodic_motion_and_multipliers():
    rows = [{"gamma": -0.02, "E": 0.0, "nu": 1.0, **ENVIRONMENT, **changes} for changes in PERIODIC.values()]
    found = run("floquet", points=columns(rows))
    assert set(words(found.status)) == {"ok"}
    for i, (case, row) in enumerate(zip(PERIODIC, rows, strict=True)):
        cell = found.isel(point=i)
        start, orbits = np.array([cell.psi_periodic, cell.dpsi_periodic]), 2 if row["E"] else 1
        ends = np.array([scipy_orbits(start + 1e-30j * unit, orbits, **row) for unit in np.eye(2)])
        assert cell.period == pytest.approx(TAU * orbits), case
        assert abs(ends[0].real - start).max() < 4 * cell.error_estimate + 1e-11, case
        assert abs(np.trace(ends.imag) / 1e-30 - cell.trace) < 4 * cell.error_estimate + 1e-11, case


@pytest.mark.slow
def test_sunlight_brings_the_orbits_frequency_to_a_circular_orbit():
    found = run("floquet", E=0.05, nu=2**0.5, f=0.05, S=[0, 0.03], r_earth=0.9)
    assert words(found.status) == ["ok", "incommensurate"]
    with pytest.raises(sweep.ScenarioError, match="is no ratio"):
        run("floquet", E=0.05, nu=2**0.5, S=0.03)


@pytest.mark.slow
def test_a_ramps_cells_do_not_depend_on_each_others_shadows_and_pulses():
    options = {"samples": 8, "orbits_per_sample": 4, "settle_orbits": 8}
    point = {"gamma": -0.3, "E": 0.1, **ENVIRONMENT}
    mixed = run("hysteresis", **point | {"r_earth": [0, 0.9], "sigma": [120, 20000]}, options=options)
    alone = run("hysteresis", **point, options=options)
    assert (mixed.status == 1).all()
    np.testing.assert_allclose(mixed.amplitude_up.sel(r_earth=0.9, sigma=120), alone.amplitude_up, atol=1e-12)
    tight = run("hysteresis", **point | {"sigma": 20000}, options=options | {"tolerance": 1e-7})
    np.testing.assert_allclose(mixed.amplitude_up.sel(r_earth=0.9, sigma=20000), tight.amplitude_up, atol=1e-5)


def scipy_period(start, orbits, e, f, sigma, S, alpha, r_earth, **others):
    """The end of the motion, and its Jacobian by a complex step. SciPy stops at each edge of the shadow."""

    def field(v, y, lit):
        k, climb, (psi, rate) = 1 + e * np.cos(v), e * np.sin(v), y.reshape(2, 2)
        drag = f * np.hypot(k, climb) * np.exp(-sigma * (1 / k - 1 / (1 + e)))
        torque = drag * (climb * np.sin(psi) - k * np.cos(psi)) + S * lit * np.sin(v - alpha + psi)
        return np.r_[rate, pitch(v, (psi, rate), e, **others)[1] + torque / k**4]

    def depth(v):
        return r_earth * (1 + e * np.cos(v)) - abs(np.sin(v - alpha))

    edges = np.array([brentq(depth, alpha, alpha + side * np.pi / 2, xtol=1e-15) % TAU for side in (-1, 1)])
    stops = np.sort([*TAU * np.arange(orbits + 1), *np.ravel(edges + TAU * np.arange(orbits)[:, None])])
    y = (np.array(start)[:, None] + 1e-30j * np.eye(2)).ravel()
    for span in np.c_[stops[:-1], stops[1:]]:
        lit = depth(span.mean()) < 0 or np.cos(span.mean() - alpha) < 0
        y = solve_ivp(field, span, y, "DOP853", args=(lit,), rtol=1e-13, atol=1e-14, max_step=0.1).y[:, -1]
    return y.reshape(2, 2)[:, 0].real, y.reshape(2, 2).imag / 1e-30


@pytest.mark.parametrize("tolerance", [1e-5, 1e-10])
def test_the_periodic_libration_is_scipys_within_its_estimate(tolerance):
    random = np.random.default_rng(1)
    bounds = {"e": (0, 0.3), "gamma": (-0.1, 0), "f": (-0.3, 0.3), "sigma": (0, 400), "S": (-0.1, 0.1)}
    bounds |= {"alpha": (-7, 7), "r_earth": (0.001, 0.75)}
    points = {name: random.uniform(*ends, 10) for name, ends in bounds.items()}
    points["e"][0], points["gamma"][1], points["alpha"][2] = 0, 0, 0
    points |= {"E": np.r_[0.05, 0.05, np.zeros(8)], "nu": np.full(10, 2.5)}
    found = floquet({"tolerance": tolerance}, points=points)
    assert set(words(found.status)) == {"ok"}
    np.testing.assert_allclose(found.period, np.r_[2, 2, np.ones(8)] * TAU)
    for i, error in enumerate(found.error_estimate.values):
        start = np.array([found.psi_periodic[i], found.dpsi_periodic[i]])
        end, matrix = scipy_period(start, 2 if i < 2 else 1, **{name: each[i] for name, each in points.items()})
        assert abs(np.linalg.solve(matrix - np.eye(2), end - start)).max() < error + 1e-12
        assert found.trace[i] == pytest.approx(np.trace(matrix), abs=2 * error * max(abs(matrix).max(), 1) + 1e-12)


def test_the_threshold_learns_that_their_libration_has_ended():
    point = {"gamma": -0.01, **ENVIRONMENT, "n2": 1.05}
    assert words(floquet(**point).status) == "family_ended"
    assert words(run("threshold", **point).status) == "no_libration"
