import numpy as np
import pytest

import sweep
from support import FORCES, OF_THE_INTEGRATOR, check_cases, run, words


@pytest.mark.parametrize("group", ["planar_drag_sun", "spatial", "slack", "equilibrium"])
def test_reference_cases(group):
    check_cases(group)


def test_spatial_reduces_to_planar_and_its_two_integrators_agree(launched):
    point = {"e": 0.08, "gamma": -0.03, "nu": 1.5, "psi0": 0.3, **FORCES}
    planar = run(**point, options={"orbits": 12})
    point |= {"model": "spatial", "phi0": [0, 0.4, 1.5]}
    launched.clear()
    fixed = run(**point, options={"orbits": 12, "measure_orbits": 6})
    assert set(launched) == {
        "summarise_fixed_step_run",
        "summarise_adaptive_run",
    }  # the last cell starts too near the pole for fixed steps
    launched.clear()
    adaptive = run(**point, options={"orbits": 12, "measure_orbits": 6 + 1e-9})
    assert set(launched) == {"summarise_adaptive_run"}
    for name in ("psi_final", "dpsi_final", "psi_max", "tension_min", "amplitude"):
        assert fixed[name][0] == pytest.approx(planar[name].item(), abs=1e-6 if "final" in name else 3e-4), name
    for name in set(fixed.data_vars) - OF_THE_INTEGRATOR:
        np.testing.assert_allclose(fixed[name], adaptive[name], atol=1e-5 if "final" in name else 1e-3, err_msg=name)


def test_small_oscillations_have_the_frequencies_root_three_and_two():
    found = sweep.simulate(10, model="spatial", psi0=1e-5, phi0=1e-5, tolerance=1e-13)
    np.testing.assert_allclose(found.psi, 1e-5 * np.cos(3**0.5 * found.v), atol=1e-9)
    np.testing.assert_allclose(found.phi, 1e-5 * np.cos(2 * found.v), atol=1e-9)


def test_the_pole_is_no_singularity():
    found = sweep.simulate(2, model="spatial", phi0="90 deg", dphi0=0.5)
    assert words(found.status) == "ok" and np.isfinite(found.psi).all()
    assert np.ptp(found.jacobi.values) < 1e-9


def test_the_jacobi_integral_holds_for_a_hundred_orbits():
    found = sweep.simulate(
        100, model="spatial", samples_per_orbit=10, tolerance=1e-12, psi0=0.6, phi0=0.5, A=0.002, B=0.1, f=0.05
    )
    assert np.ptp(found.jacobi.values) < 1e-9


def test_the_jacobi_integral_never_rises_at_an_impact():
    found = sweep.simulate(30, model="tether", psi0=1.4, phi0=0.2)
    changes = np.diff(found.jacobi)
    assert changes.max() < 1e-9 and changes.min() < -0.05
    assert found.length.max() < 1 + 1e-9 and found.length.min() < 0.9 and found.tension.min() >= -1e-9


def test_impacts_settle_and_have_no_lyapunov_exponent():
    degrees = [30, 65.9, 65.906, 65.95, 66.5, 70, 80, 89]
    found = run(model="tether", psi0=np.radians(degrees), options={"orbits": 50})
    assert set(words(found.status)) == {"ok"}
    assert words(found.slack) == ["no"] * 2 + ["yes"] * 6
    slack = found.slack.values == 1
    assert (np.isnan(found.lyapunov) == slack).all() and (np.isfinite(found.v_slack) == slack).all()
    assert set(np.array(words(found.regime))[slack]) == {"went_slack"}
    assert (found.length_final > 0.9999).all()  # taut, or in the last and faintest of the flights
    assert (found.impacts[4:] >= 1).all() and found.impacts.max() < 200


def test_a_horizontal_cable_at_rest_is_no_failure():
    """It is an unstable equilibrium without tension, so rounding decides whether and when it goes slack."""
    found = run(model="tether", psi0=np.pi / 2, options={"orbits": 50})
    assert words(found.status) == "ok" and found.length_final < 1 + 1e-9
    assert found.tension_min.item() == pytest.approx(0, abs=1e-9)
