"""The fixed-step integrator under drag, sunlight and an inclined field, against SciPy on the vector equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support import TAU, run, words

ORBITS = 12
NORMAL = np.array([0.0, 0.0, 1.0])
# Friction keeps the motion from magnifying errors. Without a shadow nothing jumps, so fixed steps suit it.
PLANAR = {
    "e": [0.03, 0.15, 0.0],
    "gamma": [-0.05, -0.1, -0.02],
    "E": [0.05, 0.02, 0.1],
    "nu": [1.3, 2.7, 0.6],
    "A": [0.001, 0.01, 0.003],
    "B": [0.1, -0.2, 0.05],
    "n2": [3.0, 2.4, 3.0],
    "f": [0.1, -0.2, 0.3],
    "sigma": [60.0, 20.0, 0.0],
    "S": [0.05, 0.1, -0.08],
    "alpha": [0.7, -2.0, 3.0],
    "psi0": [0.2, -0.1, 0.4],
    "dpsi0": [0.0, 0.2, -0.1],
}
SPATIAL = PLANAR | {
    "epsilon": [0.4, -0.2, 1.0],
    "inclination": [0.9, 1.7, 0.3],
    "perigee": [0.5, 4.0, -1.0],
    "phi0": [0.1, -0.3, 0.0],
    "dphi0": [0.1, 0.0, -0.2],
}


def acceleration_and_tension(v, u, du, e, gamma, E, nu, A, B, n2, f, sigma, S, alpha, **out_of_plane):
    """Of the cable's direction u, in the orbiting frame. The product integrates angles instead."""
    tilt, epsilon = out_of_plane.get("inclination", 0), out_of_plane.get("epsilon", 0)
    k, radial, w = 1 + e * np.cos(v), e * np.sin(v), v + out_of_plane.get("perigee", 0)
    turned = np.array([-u[1], u[0], 0])
    inertial_rate = du + turned
    lorentz = [k * np.cos(tilt), -radial * np.cos(tilt), np.sin(tilt) * (radial * np.cos(w) + 2 * k * np.sin(w))]
    drag = np.hypot(k, radial) * np.exp(-sigma * (1 / k - 1 / (1 + e))) * np.array([radial, k, 0])
    ray = np.array([np.cos(epsilon) * np.cos(v - alpha), -np.cos(epsilon) * np.sin(v - alpha), -np.sin(epsilon)])
    force = u * [n2 - 1, -1, -1] + A * k**2 * u * [4, -1, -1] - B * np.array(lorentz) - (f * drag + S * ray) / k**3
    force += gamma * du + E / 2 * np.sin(nu * v) * turned
    pull = u @ force + k * inertial_rate @ inertial_rate
    frame = np.array([-2 * du[1] - u[0], 2 * du[0] - u[1], 0])
    return (2 * radial * inertial_rate + force - pull * u) / k - frame, k**3 * pull


def expected_outputs(psi0, dpsi0, phi0=0, dphi0=0, **p):
    u = np.array([np.cos(phi0) * np.cos(psi0), np.cos(phi0) * np.sin(psi0), np.sin(phi0)])
    northward = np.array([-np.sin(phi0) * np.cos(psi0), -np.sin(phi0) * np.sin(psi0), np.cos(phi0)])
    start = np.r_[u, dpsi0 * np.cross(NORMAL, u) + dphi0 * northward]

    def field(v, y):
        u = y[:3] / np.linalg.norm(y[:3])  # so that rounding cannot carry it off the sphere
        du = y[3:] - (y[3:] @ u) * u
        return np.r_[du, acceleration_and_tension(v, u, du, **p)[0]]

    v = np.linspace(0, ORBITS * TAU, 500 * ORBITS + 1)
    states = solve_ivp(field, v[[0, -1]], start, "DOP853", v, rtol=1e-12, atol=1e-12).y
    x, y, z, dx, dy, dz = states
    psi, phi = np.unwrap(np.arctan2(y, x)), np.arcsin(z)
    return {
        "psi_final": psi[-1],
        "dpsi_final": ((x * dy - y * dx) / (x * x + y * y))[-1],
        "phi_final": phi[-1],
        "dphi_final": dz[-1] / np.cos(phi[-1]),
        "psi_max": abs(psi).max(),
        "phi_max": abs(phi).max(),
        "tension_min": min(acceleration_and_tension(t, s[:3], s[3:], **p)[1] for t, s in zip(v, states.T, strict=True)),
    }


@pytest.mark.slow
@pytest.mark.parametrize(("model", "points"), [("planar", PLANAR), ("spatial", SPATIAL)], ids=["planar", "spatial"])
def test_every_smooth_force_agrees_with_scipy(model, points, launched):
    found = run(model=model, points=points, options={"orbits": ORBITS})
    assert set(launched) == {"summarise_fixed_step_run"} and set(words(found.status)) == {"ok"}
    for i in range(found.sizes["point"]):
        expected = expected_outputs(**{name: values[i] for name, values in points.items()})
        for name, value in expected.items():
            if model == "planar" and "phi" in name:
                continue
            # For the extrema, these are the manual's figures.
            allowed = {"psi_max": 2e-4, "phi_max": 2e-4, "tension_min": 3e-3}.get(name)
            allowed = allowed or min(found.final_error[i].item(), 1e-6 * ORBITS)
            assert found[name][i].item() == pytest.approx(value, abs=allowed), (name, i)
