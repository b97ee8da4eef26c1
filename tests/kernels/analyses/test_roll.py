"""Roll about a planar motion: in `floquet`, and on the steady motions of the main resonance."""

import numpy as np
import pytest
from scipy.integrate import odeint

import sweep
from support import TAU, check_cases, floquet, pitch, run, words


def test_reference_cases():
    found = check_cases("roll")
    assert words(found.roll_stable) == ["no"] * 4 + ["yes"] and set(words(found.stable)) == {"yes"}


def test_a_roll_grows_as_the_fourth_power_of_e():
    found = run("floquet", e=[0, 0.001, 0.01, 0.02, 0.1, 0.3])
    assert words(found.roll_stable) == ["undecided"] * 2 + ["no"] * 4
    np.testing.assert_allclose(found.roll_multiplier_max[2:4] - 1, 6.895 * found.e[2:4] ** 4, rtol=1e-3)
    misses = abs(found.roll_multiplier_max[4:] - [1.00068187290, 1.04850010454])
    assert (misses < found.roll_multiplier_error[4:]).all() and found.roll_multiplier_error.max() < 1e-7


def test_a_loose_tolerance_still_tells_a_growth_of_a_millionth():
    found = run("floquet", e=0.02, options={"tolerance": 1e-4})
    assert words(found.roll_stable) == "no" and found.roll_multiplier_max - 1 == pytest.approx(1.103e-6, rel=0.01)


def test_the_least_friction_cancels_the_growth():
    least = 6.895 * 0.03**4 / np.pi
    assert words(run("floquet", e=0.03, gamma=[-0.98 * least, -1.02 * least]).roll_stable) == ["no", "yes"]


def test_only_a_dumbbell_has_a_verdict_on_roll():
    found = run("floquet", e=0.1, gamma=-0.05, n2=[2.5, 3])
    assert words(found.roll_stable) == ["none", "yes"] and np.isnan(found.roll_multiplier_max[0])
    assert "roll_stable" not in run("floquet", e=0.1, n2=2.5)
    assert "roll_stable" not in run("threshold", gamma=-0.05, options={"method": "averaged"})


def test_oblateness_moves_the_roll_off_its_resonance():
    found = run("floquet", e=[0, 0.05], A=0.002)
    assert words(found.roll_stable) == ["yes", "yes"]
    np.testing.assert_allclose(found.roll_multiplier_max, 1, atol=1e-15)


@pytest.mark.slow
def test_a_small_roll_in_stability_grows_by_the_multiplier():
    periodic, orbits = floquet(e=0.3), 200
    start = {"e": 0.3, "dpsi0": periodic.dpsi_periodic.item(), "phi0": 1e-9}
    options = {"measure_orbits": 2, "tolerance": 1e-10, "lyapunov": False}
    early, late = (run(model="spatial", **start, options=options | {"orbits": n}) for n in (orbits, orbits + 50))
    growth = np.hypot(late.phi_final, late.dphi_final) / np.hypot(early.phi_final, early.dphi_final)
    assert growth ** (1 / 50) == pytest.approx(periodic.roll_multiplier_max.item(), abs=1e-6)


def scipy_roll_exponent(start, orbits=60, **p):
    """About the motion into which this start settles. Hill's equation is that of docs/explanation/model.md."""

    def field(v, y):
        k, angle = 1 + p["e"] * np.cos(v), y[2]
        stiffness = (y[1] + 1) ** 2 + 3 * np.cos(y[0]) ** 2 / k
        friction, (cosine, sine) = (2 * p["e"] * np.sin(v) + p["gamma"]) / k, (np.cos(angle), np.sin(angle))
        acceleration = friction * sine - stiffness * cosine / 2  # of the unit vector (φ, φ'/2)
        return *pitch(v, y[:2], **p), cosine * acceleration - 2 * sine**2, sine * (acceleration + 2 * cosine)

    v = np.linspace(orbits * TAU, 3 * orbits * TAU, 8001)
    logarithm = odeint(field, [*start, 0.3, 0], [0, *v], tfirst=True, rtol=1e-7, atol=1e-7, mxstep=10**6)[1:, 3]
    return np.average(np.diff(logarithm) / np.diff(v), weights=np.hanning(8000) ** 2)


def test_the_roll_exponent_of_a_response_is_scipys():
    """Near ν = 2 the swing pumps the roll."""
    point = {"e": 0.2, "gamma": -0.06, "E": 0.5}
    curve = run("response", **point, options={"samples": 81, "span": 0.6})
    cells = curve.isel(branch=np.flatnonzero((curve.stable == 1) & (curve.nu > 1.85)))
    assert np.ptp(cells.roll_exponent.values) > 0.004
    for i in (cells.roll_exponent.values.argmin(), cells.roll_exponent.values.argmax()):
        cell = cells.isel(branch=i)
        expected = scipy_roll_exponent([0, 0], nu=cell.nu.item(), **point)
        assert abs(cell.roll_exponent - expected) < cell.roll_exponent_error < 0.01
        assert words(cell.roll_stable) == ("yes" if expected < 0 else "no")


def test_a_faint_response_rolls_as_the_libration_does():
    """As the friction goes, so does the response at the cusp. Positive friction reverses the time."""
    point = {"e": 0.15, "gamma": [-1e-4, 1e-4, -0.02, 0.02]}
    cusp, libration = run("threshold", **point), run("floquet", **point)
    expected = np.log(libration.roll_multiplier_max) / TAU
    assert (abs(cusp.roll_exponent - expected) < cusp.roll_exponent_error)[:2].all()
    assert words(cusp.roll_stable) == words(libration.roll_stable) == ["no", "no", "yes", "no"]


def test_jumps_give_the_worse_of_their_folds():
    point = {"e": 0.1, "gamma": -0.05, "E": 0.075}
    both, up, down = (run("jumps", **point, options={"folds": each}) for each in ("both", "up", "down"))
    assert both.roll_exponent == pytest.approx(max(up.roll_exponent.item(), down.roll_exponent.item()), abs=1e-9)
    assert words(both.roll_stable) == "yes" and words(run("jumps", gamma=-0.05, E=0.01).roll_stable) == "none"


def test_pictures_and_summaries_say_which_stability_they_mean(tmp_path, capsys):
    from sweep.cli.output import summary

    found = sweep.run({"analysis": "floquet", "parameters": {"e": [0.1, 0.3], "gamma": [-0.1, 0]}}, tmp_path / "a.zarr")
    assert [ax.get_title() for ax in sweep.plot(found).axes] == ["stability in the plane", "stability in roll"]
    summary("a.zarr", sweep.info(tmp_path / "a.zarr"))
    printed = capsys.readouterr().out
    assert "stability in the plane" in printed and "stability in roll" in printed


def test_an_inclination_from_pole_to_pole_counts_as_inclined():
    parameters = {"J": 0.1, "e": 0.1, "inclination": {"start": 0, "stop": "180 deg", "num": 5}}
    with pytest.raises(sweep.ScenarioError, match="a force out of the orbit's plane"):
        sweep.Scenario("floquet", model="spatial", parameters=parameters, options={"family": "plus"})
    with pytest.raises(sweep.ScenarioError, match="also yaws"):
        sweep.Scenario("floquet", model="spatial", parameters={"n2": 2})


@pytest.mark.parametrize(
    ("inclination", "judged"), [("0 deg", True), ("50 deg", False), (["0 deg", "90 deg", "180 deg"], False)]
)
def test_a_planar_model_withholds_its_verdict_where_a_real_current_leaves_the_plane(inclination, judged):
    spacecraft = {"mass_lower": "40 kg", "mass_upper": "10 kg", "length": "1 km", "current": "0.1 A"}
    orbit = {"perigee_height": "500 km", "apogee_height": "600 km", "inclination": inclination}
    scenario = sweep.Scenario.load({"analysis": "floquet", "spacecraft": spacecraft, "orbit": orbit})
    assert ("roll_stable" in [output.name for output in scenario.outputs]) == judged == (not scenario.notices)


@pytest.mark.slow
def test_a_constant_torque_is_not_conservative_out_of_the_plane():
    """An independent Runge-Kutta shooting gives a growth of 3.52e-6 an orbit."""
    found = run("floquet", "spatial", J=0.3, S=0.01, epsilon=0.4, options={"tolerance": 1e-5})
    assert found.stable == 0 and found.multiplier_max - 1 == pytest.approx(3.52e-6, rel=0.02)
