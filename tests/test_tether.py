"""Three dimensions, drag, sunlight, the slack cable, equilibria and real spacecraft."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import root

import sweep
from support import FORCES, OF_THE_INTEGRATOR, TAU, check_cases, columns, run, words

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3


@pytest.mark.parametrize("group", ["planar_drag_sun", "spatial", "slack", "equilibrium"])
def test_reference_cases(group):
    check_cases(group)


def test_spatial_reduces_to_planar_and_its_two_integrators_agree(launched):
    point = {"e": 0.08, "gamma": -0.03, "nu": 1.5, "psi0": 0.3, **FORCES}
    planar = run(**point, options={"orbits": 12})
    point |= {"model": "spatial", "phi0": [0, 0.4, 1.5]}
    launched.clear()
    tuned = run(**point, options={"orbits": 12, "measure_orbits": 6})
    assert set(launched) == {"march", "adaptive"}  # the last cell starts too near the pole for fixed steps
    launched.clear()
    adaptive = run(**point, options={"orbits": 12, "measure_orbits": 6 + 1e-9})
    assert set(launched) == {"adaptive"}
    for name in ("psi_final", "dpsi_final", "psi_max", "tension_min", "amplitude"):
        assert tuned[name][0] == pytest.approx(planar[name].item(), abs=1e-6 if "final" in name else 3e-4), name
    for name in set(tuned.data_vars) - OF_THE_INTEGRATOR:
        np.testing.assert_allclose(tuned[name], adaptive[name], atol=1e-5 if "final" in name else 1e-3, err_msg=name)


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


def averaged_force(B=0, f=0, S=0, epsilon=0, r_earth=0, inclination=0, **_):
    def light(v, i):
        n = np.cos(epsilon) * np.cos(v), -np.cos(epsilon) * np.sin(v), -np.sin(epsilon)
        return 0 if n[0] > 0 and 1 - n[0] ** 2 < r_earth**2 else -S * n[i]

    edge = np.arccos(min(np.sqrt(1 - r_earth**2) / np.cos(epsilon), 1))
    return np.array([-B * np.cos(inclination), -f, 0]) + [
        quad(light, edge, TAU - edge, (i,))[0] / TAU for i in range(3)
    ]


def test_every_equilibrium_is_found_with_its_frequencies():
    random = np.random.default_rng(2)
    rows = [
        {
            "A": 0.01,
            "B": random.normal(0, 1.5),
            "f": random.normal(0, 0.5) * (i % 2),
            "S": random.normal(0, 1) * (i % 3 > 0),
            "epsilon": 0.4,
            "r_earth": 0.8,
            "inclination": 0.5,
        }
        for i in range(12)
    ]
    found = run("equilibrium", points=columns(rows), options={"equilibria": "all"})
    for i, row in enumerate(rows):
        cell, force = found.isel(point=i), averaged_force(**row)

        def field(y, force=force):
            u, du = y[:3] / np.linalg.norm(y[:3]), y[3:]
            du = du - (du @ u) * u
            free = force + np.array([3.05 * u[0] + 2 * du[1], -2 * du[0], -u[2]])
            return np.r_[du, free - (free @ u) * u]

        solved = [
            root(lambda u: field(np.r_[u, 0, 0, 0])[3:] + (u @ u - 1) * u, start, tol=1e-13)
            for start in random.normal(size=(150, 3))
        ]
        expected = {
            tuple(result.x.round(6) + 0)
            for result in solved
            if abs(result.fun).max() < 1e-11 and result.x @ result.x > 0.5
        }
        assert cell.equilibria == len(expected)
        for j in range(len(expected)):
            psi, phi = cell.psi_eq[j].item(), cell.phi_eq[j].item()
            y = np.array([np.cos(phi) * np.cos(psi), np.cos(phi) * np.sin(psi), np.sin(phi), 0, 0, 0])
            assert abs(field(y)).max() < 1e-9
            roots = np.linalg.eigvals([(field(y + step) - field(y - step)) / 2e-6 for step in 1e-6 * np.eye(6)])
            assert (roots.real.max() > 1e-3) == (words(cell.stable)[j] == "no")
            if words(cell.stable)[j] != "no":
                np.testing.assert_allclose(
                    [cell.frequency_low[j], cell.frequency_high[j]], np.sort(roots.imag)[-2:], atol=1e-5
                )


def test_the_equilibrium_of_the_2013_paper():
    """In its sign of A the offset is −f/(3 − 5A − B), stable if 5A + B < 3."""
    their_A, B, f = 0.1, np.array([0.5, 2.4, 2.6]), 1e-6
    found = run("equilibrium", A=-their_A, B=B, f=f)
    np.testing.assert_allclose(found.psi_eq, -f / (3 - 5 * their_A - B), rtol=1e-6)
    assert words(found.stable) == ["yes", "yes", "no"]
    np.testing.assert_allclose(
        run("equilibrium")[["frequency_low", "frequency_high", "tension"]].to_array(), [3**0.5, 2, 3]
    )


@pytest.mark.parametrize(("inclination", "oblate"), [(0, True), (50, False)])
def test_two_separate_masses_in_si_units_agree(inclination, oblate, monkeypatch):
    """The model leaves the orbit unperturbed, so here the centre of mass feels only central gravity."""
    monkeypatch.setattr(
        "sweep.physical.J2", J2 * oblate
    )  # the model's oblateness is exact only within the equator's plane
    masses, charges, areas, length = np.array([30.0, 12.0]), np.array([2e-3, -3e-3]), np.array([0.3, 0.9]), 200.0
    alpha, tilt, argument, epsilon, roll = 1.0, np.radians(inclination), 0.7, 0.3 * (not oblate), 0.1 * (not oblate)
    spacecraft = {"length": "0.2 km"}
    for i, end in enumerate(("lower", "upper")):
        spacecraft |= {
            f"mass_{end}": f"{masses[i]} kg",
            f"charge_{end}": f"{charges[i] * 1e3} mC",
            f"area_{end}": f"{areas[i]} m^2",
        }
    orbit = {
        "perigee_height": "410 km",
        "apogee_height": "445 km",
        "inclination": tilt,
        "argument_of_perigee": argument,
    }
    ours = sweep.simulate(
        2, model="spatial", spacecraft=spacecraft, orbit=orbit, alpha=alpha, epsilon=epsilon, psi0=0.2, phi0=roll
    )
    assert min(abs(ours[name]) for name in ("B", "f", "S")) > 1e-3

    near, far = RADIUS + 410e3, RADIUS + 445e3
    e, p = (far - near) / (far + near), 2 * near * far / (near + far)
    north = np.array(
        [np.sin(tilt) * np.sin(argument), np.sin(tilt) * np.cos(argument), np.cos(tilt)]
    )  # x points to perigee
    ray = np.array([np.cos(epsilon) * np.cos(alpha), np.cos(epsilon) * np.sin(alpha), -np.sin(epsilon)])
    shares = np.array([-masses[1], masses[0]]) / masses.sum()

    def acceleration(i, r, velocity, lit):
        distance = np.linalg.norm(r)
        up, latitude = r / distance, r @ north / distance
        gravity = (
            -MU
            / distance**2
            * (up + 1.5 * J2 * oblate * (RADIUS / distance) ** 2 * ((1 - 5 * latitude**2) * up + 2 * latitude * north))
        )
        magnetic = 7.69e15 / distance**3 * (north - 3 * latitude * up)
        density = 3.725e-12 * np.exp(-(distance - RADIUS - 400e3) / 58.515e3)
        drag = -density / 2 * 2.2 * areas[i] * np.linalg.norm(velocity) * velocity
        return (
            gravity
            + (charges[i] * np.cross(velocity, magnetic) + drag + lit * 4.56e-6 * 1.3 * areas[i] * ray) / masses[i]
        )

    def forces(y):
        centre, speed, gap, closing = y.reshape(4, 3)
        lit = not (centre @ ray > 0 and np.linalg.norm(np.cross(centre, ray)) < RADIUS)
        lower, upper = (acceleration(i, centre + shares[i] * gap, speed + shares[i] * closing, lit) for i in range(2))
        return upper - lower, ((upper - lower) @ gap + closing @ closing) / length

    def field(v, y):
        (centre, speed, gap, closing), (difference, pull) = y.reshape(4, 3), forces(y)
        return (
            np.r_[speed, -MU * centre / np.linalg.norm(centre) ** 3, closing, difference - pull * gap / length]
            * (centre @ centre)
            / np.sqrt(MU * p)
        )

    speed, gap = (
        np.sqrt(MU / p) * (1 + e),
        length * np.array([np.cos(roll) * np.cos(0.2), np.cos(roll) * np.sin(0.2), np.sin(roll)]),
    )
    start = np.r_[near, 0, 0, 0, speed, 0, gap, np.cross([0, 0, speed / near], gap)]
    states = solve_ivp(field, (0, 2 * TAU), start, "DOP853", ours.v.values, rtol=1e-10, atol=1e-9).y
    np.testing.assert_allclose(ours.psi, np.unwrap(np.arctan2(states[7], states[6])) - ours.v, atol=2e-4)
    np.testing.assert_allclose(ours.phi, np.arcsin(states[8] / length), atol=2e-4)
    np.testing.assert_allclose(
        ours.tension_newtons, [forces(y)[1] * masses.prod() / masses.sum() for y in states.T], rtol=3e-4
    )
    assert ours.orbital_period == pytest.approx(TAU * np.sqrt(((near + far) / 2) ** 3 / MU) / 60)


def test_physical_values_can_be_axes_and_what_they_give_is_stored():
    spacecraft = {"mass_lower": "37.7 kg", "mass_upper": "10.8 kg", "length": ["2 km", "4 km"], "area_upper": "1 m2"}
    found = sweep.run(
        {
            "analysis": "equilibrium",
            "spacecraft": spacecraft,
            "orbit": {"perigee_height": "500 km", "apogee_height": "500 km"},
        }
    )
    assert found.length.values.tolist() == [2000, 4000] and found.A.ndim == 0
    assert found.f[0] == pytest.approx(2 * found.f[1].item()) and (found.psi_eq < 0).all()
    np.testing.assert_allclose(
        found.tension_newtons, 3 * 37.7 * 10.8 / 48.5 * found.length * MU / (RADIUS + 500e3) ** 3, rtol=5e-3
    )
    np.testing.assert_allclose(found.frequency_low_period, found.libration_period, rtol=1e-3)
