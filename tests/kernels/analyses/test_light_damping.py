"""`floquet` where friction is so light that a path bends sharply, or a resonance is very narrow."""

import tomllib

import numpy as np
import pytest

from oscillators import OSCILLATOR
from support import ROOT, TAU, run, scipy_monodromy, words


def test_the_family_is_followed_round_the_bend_of_a_broken_symmetry():
    """The state is that of a continuation with SciPy."""
    point = {"e": 0.62, "n2": 0.7, "gamma": -0.02}
    found = run("floquet", **point)
    state = [found.psi_periodic.item(), found.dpsi_periodic.item()]
    assert words(found.status) == "ok" and state == pytest.approx([0.764698, -0.874016], abs=1e-6)
    end, monodromy = scipy_monodromy(TAU, state, **point)
    assert end == pytest.approx(state, abs=1e-6)
    assert found.multiplier_real == pytest.approx(np.linalg.eigvals(monodromy).min(), abs=1e-6)


@pytest.mark.parametrize("gamma", [0, -0.02])
def test_the_bundled_chart_has_no_holes(gamma):
    chart = tomllib.loads((ROOT / "scenarios" / "floquet.toml").read_text())["parameters"]
    found = run("floquet", **chart, gamma=gamma)
    assert set(np.ravel(words(found.status))) == {"ok", "family_ended"}
    assert ((found.status == 1).astype(int).diff("e") <= 0).all()  # a family that has ended does not come back


@pytest.mark.parametrize("gamma", [-2e-3, -1e-4, -1e-6])
def test_neighbours_keep_to_one_family_however_light_the_friction(gamma):
    found = run("floquet", n2=np.linspace(0.5, 0.9, 21), e=np.linspace(0.55, 0.65, 21), gamma=gamma)
    assert set(np.ravel(words(found.status))) == {"ok"}
    assert (found.psi_periodic > 0).all()  # its mirror image is the nearest other family
    assert max(abs(found.psi_periodic.diff(axis)).max() for axis in ("n2", "e")) < 0.3


def test_a_sharp_resonance_is_not_degenerate():
    """At resonance the exact motion is (force/friction) sin t."""
    friction = np.array([1e-4, 1e-5, 1e-6])
    points = {"c": friction, "force": 0.1 * friction}
    found = run("floquet", OSCILLATOR, points, k=1.0)
    assert words(found.status) == ["ok"] * 3
    assert (np.hypot(found.psi_periodic, found.dpsi_periodic - 0.1) <= found.error_estimate).all()
    np.testing.assert_allclose(found.multiplier_max, np.exp(-np.pi * friction), rtol=0, atol=1e-8)


def test_a_motion_that_is_not_isolated_is_still_degenerate():
    """A free swing at the period sought, a resonance without friction, and a body without a spring."""
    points = {"c": [0, 0, 0.1], "force": [0, 0.1, 0], "k": [1, 1, 0]}
    found = run("floquet", OSCILLATOR, points, psi0=0.1)
    assert words(found.status) == ["degenerate"] * 3


def test_friction_is_brought_in_on_a_very_unstable_motion():
    """Just off such a path, as where the frictionless leg ends, the tangent is far from the path's own."""
    points = {"n2": [1.85324, 2.79927, 2.81794], "e": [0.499414, 0.494344, 0.593373], "gamma": [-0.007, -4e-5, -0.058]}
    found = run("floquet", points=points, options={"family": "minus"})
    assert words(found.status) == ["ok"] * 3
    for cell in (found.isel(point=i) for i in range(3)):
        state = [cell.psi_periodic.item(), cell.dpsi_periodic.item()]
        end, _ = scipy_monodromy(TAU, state, **{name: cell[name].item() for name in points})
        assert end == pytest.approx(state, abs=1e-6) and state[1] < 0
