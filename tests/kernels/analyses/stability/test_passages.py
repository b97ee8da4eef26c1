"""`v_escape` and `v_slack`, against heyoka's events, SciPy and a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ellipkinc

import sweep
from support import FORCES, TAU, check_cases, run, scipy_motion, words


def test_first_crossings_are_those_of_heyoka():
    check_cases("escape")


@pytest.mark.parametrize("orbits", [6, 0.9], ids=["fixed steps", "adaptive"])
def test_escape_from_any_well_agrees_with_scipy(orbits):
    random = np.random.default_rng(16)
    starts = {"psi0": random.uniform(-7, 7, 12), "dpsi0": random.choice([-1, 1], 12) * random.uniform(1.9, 3, 12)}
    p = {"e": 0.05, "gamma": -0.05, "nu": 1.7, **FORCES}
    found = run(points=starts, options={"orbits": orbits}, **p)
    for psi0, dpsi0, escape in zip(*starts.values(), found.v_escape.values, strict=True):
        motion, v = scipy_motion(TAU, psi0, dpsi0, **p), np.linspace(0, TAU, 2000)
        after = np.flatnonzero(np.cos(motion(v)[0]) * np.cos(psi0) < 0)[0]
        expected = brentq(lambda v, motion=motion: np.cos(motion(v)[0]), v[after - 1], v[after])
        assert escape == pytest.approx(expected, abs=1e-3)


def test_a_free_swing_goes_slack_where_the_closed_form_says():
    """From rest, T = (ψ' + 1)² + 3 cos²ψ − 1 with ψ'² = 3 (sin²ψ0 − sin²ψ), and the time is an elliptic integral."""
    psi0 = np.radians(75)
    tension = lambda psi: (1 - np.sqrt(3 * (np.sin(psi0) ** 2 - np.sin(psi) ** 2))) ** 2 + 3 * np.cos(psi) ** 2 - 1  # noqa: E731
    psi, m = brentq(tension, 1.0, psi0), np.sin(psi0) ** 2
    expected = (ellipkinc(np.pi / 2, m) - ellipkinc(np.arcsin(np.sin(psi) / np.sin(psi0)), m)) / np.sqrt(3)
    found = run(psi0=[0, 1, psi0], options={"orbits": 6})
    np.testing.assert_allclose(found.v_slack, [np.nan, np.nan, expected], atol=1e-3)
    assert np.isnan(found.v_escape).all() and words(found.status) == ["ok"] * 3
    assert "went_slack" not in words(found.regime)


def test_there_is_a_time_exactly_where_the_extremes_say_so():
    found = run(psi0=np.linspace(0, 1.5, 200), e=[0, 0.1], gamma=-0.02, nu=1.5, options={"orbits": 6}, **FORCES)
    assert 0 < np.isfinite(found.v_escape).sum() < found.v_escape.size
    assert (np.isfinite(found.v_escape) == (found.psi_max > np.pi / 2)).all()
    assert (np.isfinite(found.v_slack) == (found.slack == 1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["spatial", "tether", "pendulum"])
def test_every_model_escapes_when_the_closed_form_says(model):
    """From the bottom, θ'' = −ω² sin θ reaches the top after 2 K(m)/θ'0, with m = (2ω/θ'0)². A cable has θ = 2ψ."""
    rates = np.array([1.0, 2.5, 4.0])
    if model == "pendulum":
        pendulum = sweep.Model(lambda t, x, dx: -3 * jnp.sin(x), angle=True)
        found = run(model=pendulum, dpsi0=2 * rates, options={"orbits": 0.5})
    else:
        found = run(model=model, dpsi0=rates, options={"orbits": 0.5})
    expected = ellipkinc(np.pi / 2, 3 / rates[1:] ** 2) / rates[1:]
    np.testing.assert_allclose(found.v_escape, [np.nan, *expected], atol=1e-3)
