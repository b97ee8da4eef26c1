"""The three librations of period 2π that meet near n2 = 1."""

import numpy as np
import pytest
from scipy.special import ellipk

import sweep
from support import TAU, floquet, scipy_monodromy, words

FAMILIES = ("minus", "vertical", "plus")


def test_they_are_the_three_roots_of_the_harmonic_balance():
    """ψ = a sin v gives (n2 − 1) a − n2 a³/2 = 2e."""
    rates = [floquet({"family": family}, n2=1.01, e=1e-4).dpsi_periodic.item() for family in FAMILIES]
    np.testing.assert_allclose(rates, np.sort(np.roots([-1.01 / 2, 0, 0.01, -2e-4])), rtol=0.01)


def test_on_a_circular_orbit_they_are_free_swings():
    for family, sign in (("minus", -1), ("plus", 1)):
        found = floquet({"family": family}, n2=[1.2, 2, 3])
        np.testing.assert_allclose(4 * ellipk(found.dpsi_periodic**2 / found.n2) / np.sqrt(found.n2), TAU, rtol=1e-8)
        assert (np.sign(found.dpsi_periodic) == sign).all()


def test_plus_ends_in_the_fold_of_the_vertical_and_minus_goes_on():
    minus, vertical, plus = (floquet({"family": each, "tolerance": 1e-8}, e=[0.445618, 0.44562]) for each in FAMILIES)
    assert words(plus.status) == words(vertical.status) == ["ok", "family_ended"] and (minus.status == 1).all()
    assert 0 < plus.dpsi_periodic[0] - vertical.dpsi_periodic[0] < 0.01
    assert words(floquet({"family": "plus"}, n2=[0.5, 1], e=0.1).status) == ["no_solution"] * 2


def test_minus_is_one_sheet_over_the_whole_chart():
    grid = {"n2": np.linspace(0.1, 3, 30), "e": np.linspace(0.02, 0.6, 30)}
    minus, vertical = (floquet({"family": each, "tolerance": 1e-8}, **grid) for each in FAMILIES[:2])
    assert (minus.status == 1).all() and (minus.dpsi_periodic.diff("n2") < 0).all()
    assert abs(minus.dpsi_periodic.diff("e")).max() < 0.15
    np.testing.assert_allclose(minus.dpsi_periodic[:9], vertical.dpsi_periodic[:9], atol=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "sign"), [("minus", -1), ("plus", 1)])
def test_friction_and_other_forces_are_brought_in_afterwards(family, sign):
    point = {"e": 0.1, "n2": 2.0, "gamma": -0.02, "A": 0.002, "B": 0.05}
    found = floquet({"family": family}, **point)
    start = [found.psi_periodic.item(), found.dpsi_periodic.item()]
    end, matrix = scipy_monodromy(TAU, start, **point)
    np.testing.assert_allclose([*end, np.trace(matrix)], [*start, found.trace], atol=1e-8)
    assert sign * start[1] > 0.8
    # So small an e cannot make up for the friction.
    assert words(floquet({"family": family}, **point | {"e": 0.001}).status) == "family_ended"


@pytest.mark.parametrize(
    ("options", "parameters", "named"),
    [({"period": 2}, {}, "`period`"), ({}, {"E": 0.1}, "`E`"), ({}, {"J": 0.1, "inclination": 1}, "out of the")],
)
def test_a_family_is_a_planar_libration_of_one_orbit(options, parameters, named):
    with pytest.raises(sweep.ScenarioError, match=f'`family` = "plus".*{named}'):
        sweep.Scenario("floquet", model="spatial", parameters=parameters, options=options | {"family": "plus"})
