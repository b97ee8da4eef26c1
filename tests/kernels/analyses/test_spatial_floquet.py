"""Periodic motions in three dimensions, against Newton's law for the cable's direction as a vector."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from support import TAU, check_cases, run, words
from sweep_kernels.motion.multipliers import INSTABILITIES, spectrum
from sweep_kernels.physics.registry import catalogue

STATE = ("psi_periodic", "phi_periodic", "dpsi_periodic", "dphi_periodic")


def crossing(x, y, z):
    """Return the matrix of the cross product with this vector, which is far quicker than `np.cross`."""
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


Z = crossing(0, 0, 1)


def scipy_period(start, period=TAU, extra=lambda v, u, du: 0, rtol=1e-13, **given):
    """The end of the motion, and its Jacobian by a complex step. For the equations, see docs/explanation/model.md."""
    p = {name: each.default for name, each in catalogue().items()} | given
    e, (sin_i, cos_i) = p["e"], (np.sin(p["inclination"]), np.cos(p["inclination"]))

    def ray(v):
        turned = v - p["alpha"]
        return np.array([np.cos(turned), -np.sin(turned), -np.tan(p["epsilon"])]) * np.cos(p["epsilon"])

    def gate(v):
        return np.sqrt(1 - (p["r_earth"] * (1 + e * np.cos(v))) ** 2) - np.cos(p["epsilon"]) * np.cos(v - p["alpha"])

    def field(v, y, lit):
        (u, du), k, climb, w = y.reshape(2, 3, 4), 1 + e * np.cos(v), e * np.sin(v), v + p["perigee"]
        turned, b = Z @ u, np.array([-2 * sin_i * np.sin(w), sin_i * np.cos(w), cos_i])
        drag = p["f"] * np.hypot(k, climb) * np.exp(-p["sigma"] * (1 / k - 1 / (1 + e))) / k**3
        uniform = -drag * np.array([climb, k, 0]) - p["S"] * lit * ray(v) / k**3 - p["B"] * crossing(climb, k, 0) @ b
        G = (np.array([[2], [-1], [-1]]) + p["A"] * k * k * np.array([[4], [-1], [-1]])) * u + uniform[:, None]
        G = G + p["gamma"] * du + p["E"] / 2 * np.sin(p["nu"] * v) * turned - p["J"] * crossing(*b) @ u
        G, W = G + extra(v, u, du), du + turned
        T = (u * G).sum(axis=0) + k * (W * W).sum(axis=0)
        return np.ravel([du, (2 * climb * W + G - T * u) / k - Z @ (2 * du + turned)])

    grid = np.linspace(0, period, 4001)
    edges = [brentq(gate, *grid[i : i + 2], xtol=1e-15) for i in np.flatnonzero(np.diff(gate(grid) > 0))]
    psi, phi, dpsi, dphi = np.array(start)[:, None] + 1e-30j * np.eye(4)
    u = np.array([np.cos(phi) * np.cos(psi), np.cos(phi) * np.sin(psi), np.sin(phi)])
    north = np.array([-np.sin(phi) * np.cos(psi), -np.sin(phi) * np.sin(psi), np.cos(phi)])
    y = np.ravel([u, dpsi * (Z @ u) + dphi * north])
    for span in itertools.pairwise([0, *edges, period]):
        y = solve_ivp(field, span, y, "DOP853", args=(gate(np.mean(span)) > 0,), rtol=rtol, atol=rtol / 10).y[:, -1]
    (x, y, z), (dx, dy, dz) = y.reshape(2, 3, 4)
    end = np.array([np.arctan(y / x), np.arcsin(z), (x * dy - y * dx) / (1 - z * z), dz / np.sqrt(1 - z * z)])
    return end[:, 0].real, end.imag / 1e-30


def check_against_scipy(found, points, **more):
    for i in range(found.sizes["point"]):
        cell = found.isel(point=i)
        start = np.array([cell[name] for name in STATE])
        end, matrix = scipy_period(
            start, cell.period.item(), **{name: each[i] for name, each in points.items()}, **more
        )
        assert abs(end - start).max() < 10 * cell.error_estimate + 1e-11
        if (smallest := np.linalg.svd(matrix - np.eye(4))[1][-1]) > 1e-3:
            assert abs(np.linalg.solve(matrix - np.eye(4), end - start)).max() < cell.error_estimate + 1e-12 / smallest
        ours = cell.multipliers_real.values + 1j * cell.multipliers_imag.values
        assert (abs(ours[:, None] - np.linalg.eigvals(matrix)).min(axis=1) < cell.multipliers_error + 1e-11).all()


@pytest.mark.slow
def test_reference_cases_and_liouvilles_formula():
    found = check_cases("current")
    np.testing.assert_allclose(found.determinant, np.exp(2 * TAU * found.gamma), atol=1e-8)
    assert words(found.stable) == ["no"] * 3 + ["yes", "no"]
    assert words(found.instability) == ["torus"] * 3 + ["none", "fold"]


def test_a_small_current_grows_as_its_cube():
    found = run("floquet", "spatial", J=[0.002, 0.025, 0.05], inclination=[0.4, 1.0, 1.3])
    law = np.pi / 9 * found.J**3 * np.cos(found.inclination) * np.sin(found.inclination) ** 2
    np.testing.assert_allclose((found.multiplier_max - 1)[1:], law[1:], rtol=3e-3)
    assert set(np.ravel(words(found.stable[1:]))) == {"no"} and law[1].min() < 1e-6
    assert "yes" not in words(found.stable[0]), "a growth of 1e-9 may be undecided, but is never stability"


def test_a_motion_in_the_plane_has_the_planar_multipliers_and_the_rolls():
    point = {"e": [0, 0.1, 0.39], "gamma": [0, -0.05]}
    spatial, planar = run("floquet", "spatial", **point), run("floquet", **point)
    both = np.maximum(planar.multiplier_max, planar.roll_multiplier_max)
    np.testing.assert_allclose(spatial.multiplier_max, both, atol=1e-7)
    assert words(spatial.instability) == [["undecided", "none"], ["fold", "none"], ["flip", "flip"]]
    assert {"flip", "fold"} < set(words(spatial.multipliers_kind.sel(e=0.39, gamma=0)))


def test_just_before_its_fold_the_libration_is_stable_in_roll_too():
    points = {"e": [0.42, 0.435]}
    found = run("floquet", "spatial", points)
    assert words(found.stable) == ["no", "yes"]
    check_against_scipy(found, points)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-5, 1e-9])
def test_every_force_at_once_agrees_with_scipy_within_the_estimates(tolerance):
    random = np.random.default_rng(2)
    bounds = {"e": (0, 0.2), "gamma": (-0.05, 0.01), "A": (0, 0.002), "B": (-0.2, 0.2), "J": (-0.6, 0.6)}
    bounds |= {"f": (-0.2, 0.2), "sigma": (0, 200), "S": (-0.1, 0.1), "alpha": (-7, 7), "epsilon": (-1.2, 1.2)}
    bounds |= {"r_earth": (0.3, 0.8), "inclination": (0, np.pi), "perigee": (0, 6)}
    points = {name: random.uniform(*ends, 14) for name, ends in bounds.items()}
    points |= {"E": np.r_[0.05, np.zeros(13)], "nu": np.full(14, 2.5)}
    points["gamma"][1:4], points["J"][2:4], points["epsilon"][4], points["r_earth"][5] = 0, 0, 0, 0
    points["e"][6], points["S"][6], points["inclination"][7], points["epsilon"][7] = 0, 0, 0, 0
    found = run("floquet", "spatial", points, {"tolerance": tolerance})
    solved = np.flatnonzero(found.status == 1)
    assert len(solved) >= 11 and set(words(found.status)) <= {"ok", "family_ended"}
    found = found.isel(point=solved)
    check_against_scipy(found, {name: each[solved] for name, each in points.items()})
    liouville = np.exp(2 * found.gamma * found.period / np.sqrt(1 - found.e**2))
    np.testing.assert_allclose(found.determinant, liouville, atol=10 * tolerance)


@pytest.mark.slow
def test_the_family_is_the_one_that_friction_leaves():
    """With e and J, several motions lie close together. SciPy follows the documented path in short steps."""
    point = {"e": 0.1, "J": 0.3, "inclination": 0.8}
    found, state = run("floquet", "spatial", **point), np.zeros(4)
    for share in 1 - np.linspace(1, 0, 16)[1:] ** 2:
        on_the_way = {"e": 0.1 * share, "J": 0.3 * share, "gamma": 0.1 * (share - 1), "inclination": 0.8}
        for _ in range(3):
            end, matrix = scipy_period(state, rtol=1e-13 if share == 1 else 1e-7, **on_the_way)
            state = state - np.linalg.solve(matrix - np.eye(4), end - state)
    np.testing.assert_allclose([found[name] for name in STATE], state, atol=1e-7)
    assert (
        found.branch_points == 0
        and words(run("floquet", "spatial", **point | {"J": 1, "e": 0.3}).status) == "family_ended"
    )


@pytest.mark.slow
def test_the_lorentz_force_alone_drives_a_roll():
    points = {"B": [0.01, 0.6], "inclination": [1.0, 1.0]}
    found = run("floquet", "spatial", points)
    assert words(found.status) == ["ok", "ok"]
    assert found.dphi_periodic[0] == pytest.approx(-2 / 3 * 0.01 * np.sin(1), rel=0.01)
    check_against_scipy(found, points)


def rotation(angle, size=1.0):
    return size * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


@pytest.mark.parametrize(
    ("block", "conservative", "stable", "kind"),
    [
        (rotation(1), True, 1, "none"),
        (rotation(1), False, 2, "undecided"),
        (rotation(2), True, 2, "undecided"),  # it meets the other pair
        (rotation(1, 1 + 1e-6), False, 0, "torus"),
        (np.diag([1 + 1e-6, 1 - 1e-6]), True, 0, "fold"),
        (np.diag([-1 - 1e-6, -1 + 1e-6]), True, 0, "flip"),
        (np.array([[1, 1], [0, 1]]), True, 2, "undecided"),
        (np.array([[2, 1], [0, 2]]), False, 0, "undecided"),
    ],
)
def test_a_verdict_needs_more_than_the_error(block, conservative, stable, kind):
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    matrix = mixing @ np.block([[block, np.zeros((2, 2))], [np.zeros((2, 2)), rotation(2)]]) @ mixing.T
    with np.errstate(all="ignore"):
        found = spectrum(matrix[..., None], np.array([1e-9]), np.array([conservative]))
    assert (found.stable[0], INSTABILITIES[found.instability[0]]) == (stable, kind)


@pytest.mark.slow
def test_a_current_in_the_plane_is_a_steady_torque():
    rest = -np.arcsin(0.4) / 2
    assert run("floquet", J=0.6).psi_periodic == pytest.approx(rest, abs=1e-8)
    assert words(run("floquet", J=1.6, gamma=-0.1).status) == "family_ended"
    np.testing.assert_allclose(sweep.simulate(1, J=0.6, psi0=rest).psi, rest, atol=1e-9)


@pytest.mark.slow
def test_a_current_shifts_the_main_resonance():
    cusp = run("threshold", gamma=-1e-4, J=[0.299, 0.3, 0.301], options={"gradients": ["J"]})
    np.testing.assert_allclose(cusp.nu_k, (9 - 4 * cusp.J**2) ** 0.25, atol=2e-4)
    assert cusp.dE_k_dJ[1] == pytest.approx((cusp.E_k[2] - cusp.E_k[0]).item() / 0.002, rel=1e-3)
    point = {"gamma": -0.05, "E": 0.075, "J": 0.2}
    folds = run("jumps", **point)
    ramps = [
        run("hysteresis", **point, options={"nu_min": 1.58, "nu_max": 1.68, "orbits_per_sample": n}) for n in (5, 40)
    ]
    for name in ("nu_jump_up", "nu_jump_down"):  # the delay at a fold goes as the rate to the 2/3
        assert (4 * ramps[1][name] - ramps[0][name]) / 3 == pytest.approx(folds[name].item(), abs=2e-4)


@pytest.mark.parametrize(
    ("analysis", "model", "message"),
    [
        ("stability", "tether", r'taut cable\) is not in the `tether` model.*"spatial"'),
        ("equilibrium", "spatial", "a current has none"),
        ("parametric", "planar", "a current tilts the cable"),
    ],
)
def test_a_current_is_refused_where_it_has_no_place(analysis, model, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.Scenario(analysis, model=model, parameters={"J": 0.1})
    spacecraft = {"mass_lower": "90 kg", "mass_upper": "10 kg", "length": "1 km", "current": "200 mA"}
    orbit = {"perigee_height": "500 km", "apogee_height": "500 km"}
    with pytest.raises(sweep.ScenarioError, match=r"\|J\| = 0.171.*remove `current`"):
        sweep.Scenario(analysis, model=model, spacecraft=spacecraft, orbit=orbit)
