import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support import TAU

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3


@pytest.mark.slow
@pytest.mark.parametrize(("inclination", "oblate", "current"), [(0, True, 0), (50, False, 0), (50, False, 0.8)])
def test_two_separate_masses_in_si_units_agree(inclination, oblate, current, monkeypatch):
    """The model leaves the orbit unperturbed, so here the centre of mass feels only central gravity."""
    monkeypatch.setattr(
        "sweep.spacecraft.physical.J2", J2 * oblate
    )  # the model's oblateness is exact only within the equator's plane
    masses, charges, areas, length = np.array([30.0, 12.0]), np.array([2e-3, -3e-3]), np.array([0.3, 0.9]), 200.0
    alpha, tilt, argument, epsilon, roll = 1.0, np.radians(inclination), 0.7, 0.3 * (not oblate), 0.1 * (not oblate)
    spacecraft = {"length": "0.2 km", "current": f"{current} A"}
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
    assert min(abs(ours[name]) for name in ("B", "f", "S")) > 1e-3 and 0.4 * current <= ours.J

    near, far = RADIUS + 410e3, RADIUS + 445e3
    e, p = (far - near) / (far + near), 2 * near * far / (near + far)
    north = np.array(
        [np.sin(tilt) * np.sin(argument), np.sin(tilt) * np.cos(argument), np.cos(tilt)]
    )  # x points to perigee
    ray = np.array([np.cos(epsilon) * np.cos(alpha), np.cos(epsilon) * np.sin(alpha), -np.sin(epsilon)])
    shares = np.array([-masses[1], masses[0]]) / masses.sum()

    def acceleration(i, r, velocity, lit, gap):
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
        electric = np.cross(
            charges[i] * velocity + current * gap / 2, magnetic
        )  # each end bears half the cable's force
        return gravity + (electric + drag + lit * 4.56e-6 * 1.3 * areas[i] * ray) / masses[i]

    def forces(y):
        centre, speed, gap, closing = y.reshape(4, 3)
        lit = not (centre @ ray > 0 and np.linalg.norm(np.cross(centre, ray)) < RADIUS)
        lower, upper = (
            acceleration(i, centre + shares[i] * gap, speed + shares[i] * closing, lit, gap) for i in range(2)
        )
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
