import numpy as np
from scipy.integrate import quad
from scipy.optimize import root

from support import TAU, columns, run, words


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
            for start in random.normal(size=(60, 3))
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
