import numpy as np
import pytest
import xarray
from numpy.polynomial.polynomial import polyfit
from scipy.integrate import odeint
from scipy.optimize import fsolve, minimize_scalar, root
from scipy.special import j1

import sweep
from support import TAU, check_cases, columns, pitch, run, scipy_monodromy, scipy_motion, threshold, words
from sweep_kernels.status import Status


def test_cells_without_a_steady_response_say_why():
    ramp = {"samples": 40, "orbits_per_sample": 6, "settle_orbits": 60}
    assert words(run("hysteresis", gamma=[0, 0.05], E=0.08, options=ramp).status) == ["undamped", "self_excited"]
    curves = run("response", gamma=-0.05, E=[0, 0.05], options={"method": "averaged", "samples": 5})
    assert curves.status.values.tolist() == [[Status.unforced] * 5, [Status.ok] * 5]


def landau_lifshitz(gamma, A=0, B=0):
    omega = np.sqrt(3 + 5 * A - B)
    return np.sqrt(4 * omega**2 * abs(gamma) ** 3 / (3 * 3**0.5 * ((3 + 5 * A) / 8 - B / 32) / (2 * omega)))


def test_threshold_reference_cases():
    check_cases("threshold")


def test_jumps_reference_cases():
    check_cases("jumps")


def test_full_tends_to_landau_and_lifshitz_for_either_sign_of_gamma():
    size = np.array([1e-2, 1e-3, 1e-4, 1e-8])
    law, allowed = landau_lifshitz(size, 0.002, 0.05), np.maximum(size, 1e-6)
    for sign in (-1, 1):
        found = threshold(points={"gamma": sign * size, "e": size}, A=0.002, B=0.05)
        np.testing.assert_array_less(abs(found.E_k / law - 1), allowed)
        # The law goes as |γ|^(3/2), and its first correction as |γ|^(5/2).
        np.testing.assert_array_less(abs(found.dE_k_dgamma / (1.5 * law / (sign * size)) - 1), 5 / 3 * allowed)


@pytest.mark.parametrize("gamma", [-0.3, -0.05, 0.05])
def test_the_cusp_on_a_circular_orbit_is_that_of_shooting(gamma):
    """There the motion is periodic, and at the cusp the force E(a) has neither slope nor curvature."""
    found = threshold(gamma=gamma)
    nu, step = found.nu_k.item(), 2e-3
    half = np.pi / nu
    t = half * np.arange(64) / 64

    def force(amplitude):
        def mismatch(unknowns):
            *start, E = unknowns
            motion = scipy_motion(half, *start, gamma=gamma, E=E, nu=nu)
            harmonic = 4 * abs(np.mean(motion(t)[0] * np.exp(-1j * nu * t)))
            return [*(motion(half) + start), harmonic - amplitude]  # half a period reverses the motion

        guess = [np.sign(gamma) * 0.43 * amplitude, 0.25 * amplitude * nu, found.E_k.item()]
        solved = root(mismatch, guess, tol=1e-11)
        assert abs(solved.fun).max() < 1e-11
        return solved.x[2]

    shifts = step * np.arange(-2, 3)
    value, slope, curvature = polyfit(shifts, [force(found.a_k.item() + shift) for shift in shifts], 4)[:3]
    assert found.E_k.item() == pytest.approx(value, abs=1e-7)
    np.testing.assert_allclose([slope, curvature], 0, atol=1e-6)


def test_without_friction_the_threshold_is_zero_at_the_floquet_frequency():
    found = threshold(e=[0, 0.1])
    np.testing.assert_allclose(found[["E_k", "a_k", "dE_k_dgamma"]].to_array(), 0, atol=1e-14)
    start = fsolve(lambda rate: scipy_motion(np.pi, 0, rate[0], e=0.1)(np.pi)[0], 0.1)[0]
    turn = np.arccos(np.trace(scipy_monodromy(TAU, [0, start], e=0.1)[1]) / 2) / TAU
    np.testing.assert_allclose(found.nu_k, [3**0.5, 2 - turn], atol=1e-7)


def test_nearly_every_threshold_in_the_usual_range_is_ok():
    random = np.random.default_rng(3)
    ranges = {"e": (0, 0.1), "gamma": (-0.1, -0.01), "A": (0, 0.002), "B": (0, 0.05)}
    assert (
        threshold(points={name: random.uniform(*ends, 600) for name, ends in ranges.items()}).status == 1
    ).mean() >= 0.99


@pytest.mark.slow
def test_error_estimates_hold_far_outside_it():
    random = np.random.default_rng(4)
    points = {
        "e": random.uniform(0, 0.4, 40),
        "gamma": -0.5 * random.uniform(0.1, 1, 40) ** 2,
        "B": random.uniform(0, 0.05, 40),
    }
    usual, finer = threshold(points=points), threshold(1e-10, points=points)
    both = (usual.status == 1) & (finer.status == 1)
    assert set(words(usual.status)) <= {
        "ok",
        "on_resonance",
        "unstable_libration",
        "gradient_not_converged",
        "not_converged",
    }
    # The series stops converging as e and the friction grow together, but never short of this.
    assert (usual.status == 1)[(usual.e < 0.13) & (usual.gamma > -0.25)].all()
    # For e > 0 only a finer series can judge the estimate. Shooting judges e = 0.
    assert both.sum() >= 0.7 * (usual.status == 1).sum()
    assert (abs(usual.E_k - finer.E_k) <= usual.error_estimate)[both].all()


def test_the_approximate_methods_are_their_formulas():
    gamma, A, B = -0.05, 0.002, 0.05
    published, averaged = (
        run("threshold", gamma=gamma, A=A, B=B, options={"method": method}) for method in ("published", "averaged")
    )
    assert published.E_k == pytest.approx(0.0513345, abs=1e-7)

    def force(a, nu):
        return a * np.hypot(2 * (3 + 5 * A) * j1(a) / a - 4 * B * j1(a / 2) / a - nu**2, gamma * nu)

    around = force(averaged.a_k.item() + np.array([-1e-4, 0, 1e-4]), averaged.nu_k.item())
    assert around[1] == pytest.approx(averaged.E_k.item(), rel=1e-11)
    assert abs(np.diff(around)).max() < 1e-11  # no slope and no curvature: a cusp


def test_cells_without_an_answer_name_the_cause():
    points = {"gamma": [-0.05, -0.05, 0, -0.05, -0.05], "E": [0.05, 0.5, 0.1, 0.1, 0.0504], "B": [0, 0, 0, 3.5, 0]}
    found = run("jumps", points=points)
    assert words(found.status) == ["no_jump", "left_libration", "undamped", "no_restoring_torque", "ok"]
    assert found.nu_jump_down[:4].isnull().all() and found.nu_jump_up[[0, 2, 3]].isnull().all()
    assert words(found.status_jump_up[1]) == "ok"
    assert 0 < found.nu_jump_up[4] - found.nu_jump_down[4] < 1e-5
    assert words(run("jumps", gamma=-0.05, E=0.2, options={"folds": "up"}).status) == "ok"


def test_the_cusp_and_the_folds_are_those_of_auto():
    """From AUTO-07p's continuation of the periodic motions."""
    cusp = threshold(1e-11, gamma=-0.05)
    assert [cusp.E_k.item(), cusp.nu_k.item()] == pytest.approx([0.050351690874, 1.6889350038], abs=2e-10)
    both = run("jumps", gamma=-0.05, E=0.08, options={"tolerance": 1e-10})
    assert [both.nu_jump_up.item(), both.nu_jump_down.item()] == pytest.approx([1.6645472993, 1.6274670250], abs=2e-10)
    alone = run("jumps", gamma=-0.05, E=0.08, options={"folds": "down"})
    assert "nu_jump_up" not in alone and alone.nu_jump_down.item() == pytest.approx(1.6274670250, abs=1e-7)


def test_the_stored_gradients_of_the_folds_agree_with_differences():
    point, step = {"e": 0.05, "gamma": -0.05, "E": 0.08}, 1e-5
    rows = [point] + [point | {name: point[name] + sign * step} for name in point for sign in (1, -1)]
    found = run("jumps", points=columns(rows), options={"gradients": list(point), "tolerance": 1e-9})
    for fold in ("nu_jump_up", "nu_jump_down"):
        after, before = found[fold].values[1:].reshape(-1, 2).T
        slopes = [found[f"d{fold}_d{name}"][0] for name in point]
        np.testing.assert_allclose(slopes, (after - before) / (2 * step), rtol=1e-5)


@pytest.mark.parametrize("method", ["averaged", "published"])
def test_the_approximate_response_curves_are_their_formulas(method):
    gamma, E = -0.05, 0.08
    curve = run("response", gamma=gamma, E=E, options={"method": method})
    assert set(words(curve.status)) == {"ok"} and np.ptp(curve.amplitude.values) > 0.5
    a, nu = curve.amplitude.values, curve.nu.values
    detuning = {
        "averaged": (6 * j1(a) / a - nu**2, gamma * nu),
        "published": (2 * 3**0.5 * (nu - 3**0.5 + a * a / 8), gamma),
    }
    np.testing.assert_allclose(a * np.hypot(*detuning[method]), E, rtol=1e-8)


def test_the_tension_at_a_fold_is_that_of_the_motion_there():
    found = run("jumps", gamma=-0.05, E=0.08)
    p = {"gamma": -0.05, "E": 0.08, "nu": found.nu_jump_down.item() + 1e-7}
    period = TAU / p["nu"]
    start = fsolve(lambda y: scipy_motion(period, *y, **p)(period) - y, [-found.a_jump_down.item() / 2, 0])
    psi, rate = scipy_motion(period, *start, **p)(np.linspace(0, period, 4000))
    assert found.tension_jump_down == pytest.approx(((rate + 1) ** 2 + 3 * np.cos(psi) ** 2 - 1).min(), abs=2e-3)


@pytest.mark.parametrize("e", [0, 0.05])
def test_the_response_curve_passes_both_folds_and_is_unstable_between_them(e):
    point = {"e": e, "gamma": -0.05, "E": 0.08}
    curve, folds = run("response", **point, options={"samples": 301}), run("jumps", **point)
    assert set(words(curve.status)) == {"ok"}
    backward = np.gradient(curve.nu) < 0
    assert (np.array(words(curve.stable))[backward][1:-1] == "no").all()
    assert np.mean((curve.stable == 0) == backward) > 0.99
    np.testing.assert_allclose(
        [curve.nu[backward].max(), curve.nu[backward].min()], [folds.nu_jump_up, folds.nu_jump_down], atol=1e-4
    )
    peak = curve.isel(branch=curve.amplitude.argmax("branch"))
    assert peak.nu == pytest.approx(peak.nu_backbone.item(), abs=2e-3) and peak.phase == pytest.approx(
        np.pi / 2, abs=0.1
    )

    cell = curve.isel(branch=220)
    v, nu = np.linspace(700, 1400, 4001), cell.nu.item()
    window = np.sin(np.pi * (v - 700) / 700) ** 4
    psi = odeint(lambda y, v: pitch(v, y, nu=nu, **point), [0, 0], [0, *v], rtol=1e-9, atol=1e-9, mxstep=10**6)[1:, 0]
    harmonic = 4j * (window * psi * np.exp(-1j * nu * v)).sum() / window.sum()
    assert harmonic == pytest.approx(cell.amplitude.item() * np.exp(-1j * cell.phase.item()), abs=1e-5)


def test_the_exponent_of_the_unstable_branch_is_its_floquet_exponent():
    curve = run("response", gamma=[-0.05, 0.05], E=0.08, options={"samples": 301})
    assert set(words(curve.stable.sel(gamma=0.05))) == {"no"}
    cell = curve.sel(gamma=-0.05).isel(branch=curve.exponent.sel(gamma=-0.05).argmax("branch"))
    p, a, lag = {"gamma": -0.05, "E": 0.08, "nu": cell.nu.item()}, cell.amplitude.item() / 2, cell.phase.item()
    period = TAU / p["nu"]
    start = fsolve(lambda y: scipy_motion(period, *y, **p)(period) - y, [-a * np.sin(lag), a * p["nu"] * np.cos(lag)])
    multiplier = abs(np.linalg.eigvals(scipy_monodromy(period, start, **p)[1])).max()
    assert cell.exponent == pytest.approx(np.log(multiplier) / period, abs=1e-6)


def test_published_folds_lie_on_the_printed_curve():
    found = run("jumps", gamma=-0.05, E=0.1, options={"method": "published"})
    lower = minimize_scalar(
        lambda a: a * a / 8 + np.sqrt(0.01 / a**2 - 0.0025) / (2 * 3**0.5), bounds=(0.1, 1), options={"xatol": 1e-10}
    )
    assert found.nu_jump_up == pytest.approx(3**0.5 - lower.fun, abs=1e-10)


def test_cells_without_a_threshold_name_the_cause():
    """AUTO-07p has the libration flip at e = 0.35332, stable again from 0.42735, and fold at 0.44562."""
    causes = threshold(e=[0.352, 0.355, 0.426, 0.429, 0.444, 0.447], gamma=-1e-3)
    assert words(causes.status)[1:3] == ["unstable_libration"] * 2 and words(causes.status)[-1] == "no_libration"
    assert set(np.array(words(causes.status))[[0, 3, 4]]) <= {"on_resonance", "not_converged"}
    assert words(threshold(e=0.25, gamma=-0.2).status) == "on_resonance"
    assert set(words(threshold(e=0.05, n2=0.25, gamma=[-0.01, 0.01]).status)) == {"unstable_libration"}


def test_a_sweep_in_which_no_cell_has_an_answer_is_blank():
    for analysis, given in (("threshold", {}), ("jumps", {"E": 0.1}), ("response", {"E": 0.1})):
        results = run(analysis, gamma=-0.05, B=4, **given)
        assert set(np.ravel(words(results.status))) == {"no_restoring_torque"} and results.tension_min.isnull().all()


def test_a_cell_does_not_depend_on_its_neighbours():
    gamma = np.random.default_rng(0).uniform(-0.08, -0.06, 23)
    together, alone = threshold(e=0.08, gamma=gamma), threshold(e=0.08, gamma=gamma[[7, 3]])
    xarray.testing.assert_equal(together.isel(gamma=[7, 3]), alone)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["threshold", "parametric"])
def test_xla_agrees(analysis):
    parameters = {"e": [0.02, 0.03], "gamma": -0.02}
    scenario = {"analysis": analysis, "parameters": parameters, "options": {"gradients": ["gamma"]}}
    ours, reference = (sweep.run(scenario, kernel=kernel) for kernel in ("fused", "xla"))
    assert (ours.status == 1).all()
    xarray.testing.assert_allclose(ours, reference, rtol=0, atol=1e-7)
