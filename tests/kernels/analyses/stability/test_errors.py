import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support import FORCES, TAU, columns, pitch, run, scipy_motion, slow_among, words
from sweep_kernels.numerics import gauss_jackson
from sweep_kernels.physics.models import calibration

ADAPTIVE = {"orbits": 100, "measure_orbits": 50 + 1e-9}  # a window that no count of equal steps fits
INTEGRATORS = pytest.mark.parametrize("options", [{}, ADAPTIVE], ids=["fixed step", "adaptive"])


def cells(rows, model=None, **options):
    """With one more point that has every force on, so that these tests share their programs."""
    return run(model=model, points=columns([*rows, FORCES]), options=options).isel(point=slice(-1))


def largest_root(stiffness, friction):
    return np.sqrt(np.maximum(friction**2 / 4 - stiffness, 0)) - friction / 2


@INTEGRATORS
@pytest.mark.parametrize("model", slow_among(["planar", "published", "spatial", "tether"], "published", "spatial"))
def test_the_exponent_at_rest_and_after_decay_is_the_linear_one(model, options):
    gammas = [-0.05, -0.3, -0.5, -1, -2, -(12**0.5), -5, -10, *-np.random.default_rng(0).uniform(0.05, 5, 12)]
    found = cells([{"gamma": gamma, "psi0": start} for gamma in gammas for start in (0, 0.1)], model, **options)
    error = abs(found.lyapunov - largest_root(3, -found.gamma))
    assert set(words(found.regime)) == {"regular_libration"}
    assert (error <= 1.01 * found.lyapunov_error).all() and found.lyapunov_error.max() < 0.02


@INTEGRATORS
def test_the_exponent_and_the_state_of_moving_cells_are_scipys(options):
    random = np.random.default_rng(2)
    ranges = {"e": (0, 0.3), "E": (0, 0.3), "nu": (0.5, 9), "psi0": (-0.5, 0.5)}
    rows = [{name: random.uniform(*ends) for name, ends in ranges.items()} for _ in range(6)]
    rows = [row | {"gamma": gamma} for row, gamma in zip(rows, (0, -0.02, -0.2, -1, -2.5, -8), strict=True)]
    found = cells(rows, orbits=4, measure_orbits=2 + (1e-9 if options else 0))
    for i, row in enumerate(rows):
        p = {name: value for name, value in row.items() if name != "psi0"}

        def field(v, y, p=p):
            """The tangent is kept at its length, and its growth is integrated beside it."""
            moved = np.array(pitch(v, y[:2] + 1e-30j * y[2:4], **p))
            change = moved.imag * 1e30
            growth = (3 * y[2] * change[0] + y[3] * change[1]) / (3 * y[2] ** 2 + y[3] ** 2)
            return [*moved.real, *(change - growth * y[2:4]), growth]

        start = [row["psi0"], 0, 0.6 / 3**0.5, 0.8, 0]
        middle, end = solve_ivp(field, (0, 4 * TAU), start, "DOP853", [2 * TAU, 4 * TAU], rtol=1e-12, atol=1e-12).y.T
        assert found.lyapunov[i] == pytest.approx((end[4] - middle[4]) / (2 * TAU), abs=2e-5)
        assert abs(np.r_[found.psi_final[i], found.dpsi_final[i]] - end[:2]).max() < found.final_error[i] < 1e-2


def test_a_chaotic_cell_says_that_its_final_state_is_a_sample():
    found = cells([{"e": 0.1, "n2": 0.89**2, "dpsi0": 0.1}, {"e": 0.1, "gamma": -0.05}, {"n2": -1}])
    assert words(found.regime) == ["chaotic_tumbling", "regular_libration", "unstable_rest"]
    assert np.isinf(found.final_error[0]) and found.final_error[1:].max() < 1e-4
    assert 0.05 < found.lyapunov_error[0] / found.lyapunov[0] < 1
    assert found.lyapunov[2] == pytest.approx(1, abs=1e-5)


def test_the_multistep_method_is_stable_wherever_it_is_used():
    """Its spurious roots must lie inside the two that stand for the motion. One step is linear in the history."""
    identity = np.eye(gauss_jackson.HISTORY_LENGTH + 2)
    x, rate, guess = (gauss_jackson.weights(derivative, 1) for derivative in range(3))
    x, rate, guess = (np.array([w.second_sum, w.first_sum, *w.accelerations]) for w in (x, rate, guess))
    correctors = [gauss_jackson.weights(derivative, 0) for derivative in (0, 1)]
    gains = [corrector.first_sum + corrector.accelerations[-1] for corrector in correctors]
    for friction in np.geomspace(0.001, 100, 40):
        h = TAU / calibration.stable_steps(1.0, friction)
        newest = guess + (-h * h * x - h * friction * rate - guess) / (1 + h * h * gains[0] + h * friction * gains[1])
        roots = list(np.linalg.eigvals([identity[0] + identity[1], identity[1] + newest, *identity[3:], newest]))
        true_roots = np.exp(h * np.roots([1, friction, 1]))
        for true in true_roots:
            assert abs(roots.pop(np.argmin(abs(roots - true))) - true) < 1e-3
        assert max(map(abs, roots)) < abs(true_roots).max()


@INTEGRATORS
def test_a_passing_rate_is_a_runaway_in_both_integrators(options):
    rows = [{"dpsi0": 1, "gamma": -0.1}, {"psi0": 0.4, "gamma": -0.1}, {"dpsi0": 0.4, "gamma": -0.1}]
    assert words(cells(rows, **options, max_rate=0.5).status) == ["runaway", "runaway", "ok"]


@pytest.mark.slow
@INTEGRATORS
def test_a_motion_that_has_died_away_off_the_vertical_neither_grows_nor_decays(options):
    found = run(gamma=-1, f=0.3, psi0=0.5, options=options)
    assert found.psi_final == pytest.approx(-np.arcsin(0.1), abs=1e-7)
    assert words(found.regime) == "regular_libration" and abs(found.swing_growth) < 0.02


@pytest.mark.slow
def test_max_step_bounds_a_satellites_step_too():
    exact = scipy_motion(2 * TAU, 0.2, e=0.1, **FORCES)(2 * TAU)

    def error(**options):
        found = run(e=0.1, psi0=0.2, **FORCES, options={"orbits": 2, "tolerance": 1e-2, "lyapunov": False, **options})
        return abs([found.psi_final, found.dpsi_final] - exact).max()

    for window in (1, 1 + 1e-9):
        assert error(measure_orbits=window, max_step=0.03) < min(error(measure_orbits=window) / 10, 1e-7)
    with pytest.raises(sweep.ScenarioError, match=r"`max_step` = 1e-12.*or more"):
        run(options={"max_step": 1e-12})


def test_simulate_has_a_default_tolerance_in_float32():
    found = sweep.simulate(2, precision="float32", psi0=1e-3)
    np.testing.assert_allclose(found.psi, 1e-3 * np.cos(3**0.5 * found.v), atol=1e-7)
