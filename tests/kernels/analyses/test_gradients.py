"""Gradients and their error estimates, against differences of values at a far tighter tolerance."""

import numpy as np
import pytest

import sweep
from support import run, threshold, words

NAMES = ("e", "gamma", "A", "B")


def differences(analysis, output, points, name, step):
    """Of fourth order, with their own error: the change from second order, and that of the values.

    Right beside a further resonance the tightest tolerance cannot be met, and the next is taken.
    """
    offsets = np.array([-2, -1, 1, 2])[:, None]
    moved = {key: np.ravel(values + offsets * step * (key == name)) for key, values in points.items()}
    results = run(analysis, points=moved, options={"tolerance": 1e-11})
    if results[output].isnull().any():
        results = results.fillna(run(analysis, points=moved, options={"tolerance": 1e-9}))
    far_left, left, right, far_right = results[output].values.reshape(4, -1)
    near, far = (right - left) / (2 * step), (far_right - far_left) / (4 * step)
    noise = results.error_estimate.values.reshape(4, -1).max(axis=0) + 1e-12
    return (4 * near - far) / 3, abs(near - far) / 10 + 1.5 * noise / step


@pytest.mark.slow
def test_across_the_ripple_at_five_thirds():
    random = np.random.default_rng(0)
    points = {"e": random.uniform(0.03, 0.09, 40), "A": random.uniform(0, 0.002, 40), "B": random.uniform(0, 0.05, 40)}
    wanted = random.choice([-1, 1], 40) * np.geomspace(2e-4, 1e-2, 40)
    points["gamma"] = np.full(40, -0.07)
    for _ in range(3):  # ν_k falls as √3 |γ|/2
        points["gamma"] += np.nan_to_num(5 / 3 + wanted - run("threshold", points=points).nu_k.values) / 0.85
    results = threshold(points=points)
    assert (results.status == 1).sum() >= 36
    near = results.where((results.status == 1) & (results.e > 0.05), drop=True)
    np.testing.assert_allclose(near.nearest_resonance, abs(near.nu_k - 5 / 3), atol=1e-12)
    for name in NAMES:
        expected, doubt = differences("threshold", "E_k", points, name, abs(wanted) / 100)
        slope, error = results[f"dE_k_d{name}"].values, results[f"dE_k_d{name}_error"].values
        judged = np.isfinite(slope + expected)
        assert judged.sum() >= 30 and np.median(doubt[judged]) < 1e-6
        assert (abs(slope - expected) <= error + doubt)[judged].all(), name
        assert (error <= 1e-5 * np.maximum(abs(slope), 1))[judged].all()
    trend = np.polyval(np.polyfit(results.gamma[-8:], results.dE_k_dgamma[-8:], 1), results.gamma)
    assert np.nanmax(abs(results.dE_k_dgamma - trend)) > 0.01, "the sample must reach into the ripple"


def test_a_resonance_that_the_first_tori_cannot_hold_is_not_missed():
    """Both of them agree there, on a slope that is wrong by 1e-2."""
    points = {"e": np.array([0.122]), "gamma": np.array([-0.054]), "n2": np.array([2.8])}
    for _ in range(4):
        points["n2"] += 3.2 * (1.60006 - run("threshold", points=points, options={"tolerance": 1e-4}).nu_k.values)
    results = threshold(points=points)
    expected, doubt = differences("threshold", "E_k", points, "gamma", 3e-6)
    assert results.nearest_resonance.item() == pytest.approx(6e-5, abs=1e-5)
    assert abs(results.dE_k_dgamma - expected) <= results.dE_k_dgamma_error + doubt < 1e-3
    assert abs(results.dE_k_dgamma + 1.3937) > 2e-3


def test_faint_friction_follows_the_three_halves_law():
    gamma = np.array([0, -1e-7, -1e-6, -2e-6, -1e-5])
    results = threshold(e=[0, 0.1, 0.2], gamma=gamma).transpose("e", "gamma")
    assert (results.status == 1).all()
    np.testing.assert_allclose(results.dE_k_dgamma * gamma, 1.5 * results.E_k, rtol=1e-4)
    circular, limit = results.sel(e=0, gamma=-1e-7), 8 / 3**0.5  # E_k over |γ|^(3/2), as γ → 0
    assert abs(circular.E_k - limit * 1e-7**1.5) <= circular.error_estimate
    assert abs(circular.dE_k_dgamma + 1.5 * limit * 1e-7**0.5) <= circular.dE_k_dgamma_error
    assert (results.dE_k_de_error <= 0.02 * results.E_k).all()


def test_no_resonance_bears_on_a_circular_orbit():
    assert threshold(gamma=-0.075).nearest_resonance == np.inf


@pytest.mark.parametrize(
    ("analysis", "outputs", "point"),
    [
        ("jumps", ["nu_jump_up", "nu_jump_down"], {"e": 0.05, "gamma": -0.05, "E": 0.075, "B": 0.01}),
        ("jumps", ["nu_jump_up"], {"e": 0.05, "gamma": 0.05, "E": -0.075}),
        ("parametric", ["e_critical"], {"gamma": -0.05, "A": 0.002, "B": 0.03}),
    ],
)
def test_the_other_analyses(analysis, outputs, point):
    points = {name: np.array([value]) for name, value in point.items()}
    results = run(analysis, points=points, options={"gradients": list(point)})
    for output in outputs:
        for name in point:
            expected, doubt = differences(analysis, output, points, name, 1e-5)
            gradient = f"d{output}_d{name}"
            assert abs(results[gradient] - expected) <= results[f"{gradient}_error"] + doubt < 1e-4, gradient


@pytest.mark.parametrize("method", ["averaged", "published"])
@pytest.mark.parametrize(("analysis", "output"), [("threshold", "E_k"), ("parametric", "e_critical")])
def test_the_approximate_methods(method, analysis, output):
    point = {"gamma": -0.05, "A": 0.002, "B": 0.03}
    results = run(analysis, **point, options={"method": method, "gradients": list(point)})
    for name, value in point.items():
        low, high = run(analysis, **point | {name: [value - 1e-6, value + 1e-6]}, options={"method": method})[output]
        assert results[f"d{output}_d{name}"] == pytest.approx((high - low).item() / 2e-6, abs=2e-7)


def test_a_cell_is_not_ok_while_a_gradient_misses_its_tolerance():
    point = {"e": 0.27, "gamma": -0.06}
    assert words(run("threshold", **point).status) == "ok"
    strict = run("threshold", **point, options={"gradients": ["e"], "gradient_tolerance": 1e-10})
    assert words(strict.status) == "gradient_not_converged" and strict.dE_k_de.isnull()


def test_a_tolerance_for_gradients_needs_gradients():
    with pytest.raises(sweep.ScenarioError, match=r"`gradient_tolerance` = 0\.001 has no effect without `gradients`"):
        run("threshold", gamma=-0.05, options={"gradient_tolerance": 1e-3})
