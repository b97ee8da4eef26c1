import numpy as np
import pytest
from scipy.integrate import odeint

from support import TAU, columns, floquet, pitch, run, words


def test_no_motion_is_born_at_a_missing_edge():
    found = run("parametric", e=0.3, gamma=-0.02)
    assert (words(found.edges), words(found.stable_upper)) == ("lower_only", "absent")


def test_the_tongue_its_tip_and_its_edges():
    points = {"e": [0.02, 0.001, 0.05, 0.3, 0.5, 0.01], "gamma": [0, -1e-4, -0.02, -0.03, -0.05, -0.05]}
    found = run("parametric", points=points)
    assert words(found.edges) == ["both"] * 3 + ["lower_only"] * 2 + ["closed"]
    np.testing.assert_allclose([found.n2_lower[0], found.n2_upper[0]], [0.2432205, 0.2583020], atol=1e-7)
    assert found.e_critical[1] == pytest.approx(4e-4 / 3, rel=1e-6)
    # On an edge, and at the tip, a multiplier of the periodic libration is −1.
    edges = {"e": [0.05, 0.05, 0.3, 0.5, found.e_critical[5]], "gamma": [-0.02, -0.02, -0.03, -0.05, -0.05]}
    edges["n2"] = [found.n2_upper[2], *found.n2_lower[2:5], found.n2_critical[5]]
    np.testing.assert_allclose(floquet(points=edges, A=1e-30, B=1e-30).multiplier_real, -1, atol=1e-6)


def test_the_steady_amplitude_is_what_the_motion_settles_to():
    found = run("parametric", e=0.1, gamma=-0.03, n2=[0.2, 0.28, 0.33])
    assert words(found.excited) == ["no", "yes", "no"]
    assert words(found.stable) == ["absent", "yes", "yes"] and words(found.stable_upper) == ["absent", "absent", "no"]
    v = TAU * (200 + np.arange(256) / 128)
    point, accuracy = {"e": 0.1, "gamma": -0.03, "n2": 0.28}, {"rtol": 1e-10, "atol": 1e-10, "mxstep": 10**6}
    psi = odeint(lambda y, v: pitch(v, y, **point), [0.1, -0.2], [0, *v], **accuracy)[1:, 0]
    assert found.amplitude[1] == pytest.approx(4 * abs(np.mean(psi * np.exp(-0.5j * v))), abs=1e-6)


def test_the_approximate_tongues():
    point = {"e": 0.002, "gamma": -0.001, "A": 0.01, "B": 0.2, "n2": 0.402}
    full, averaged = (run("parametric", **point, options={"method": method}) for method in ("full", "averaged"))
    for name, allowed in (
        ("n2_lower", 2e-5),
        ("n2_upper", 2e-5),
        ("e_critical", 1e-7),
        ("amplitude", 2e-3),
        ("amplitude_upper", 2e-3),
    ):
        assert averaged[name] == pytest.approx(full[name].item(), abs=allowed), name
    published = run("parametric", e=0.1, gamma=-0.03, options={"method": "published"})
    np.testing.assert_allclose(
        [published.e_critical, published.n2_lower, published.amplitude], [0.06, 0.46**2, 0.32**0.5]
    )


@pytest.mark.slow
def test_the_stored_gradients_of_the_critical_eccentricity_agree_with_differences():
    point, step = {"gamma": -0.05, "A": 0.01, "B": 0.1}, 2e-5
    rows = [point] + [point | {name: point[name] + sign * step} for name in point for sign in (1, -1)]
    found = run("parametric", points=columns(rows), e=0.1, options={"gradients": list(point), "tolerance": 1e-9})
    after, before = found.e_critical.values[1:].reshape(-1, 2).T
    slopes = [found[f"de_critical_d{name}"][0] for name in point]
    np.testing.assert_allclose(slopes, (after - before) / (2 * step), rtol=0, atol=1e-6)
