"""The threshold of a real spacecraft: its units, and its gradients with physical inputs."""

import numpy as np
import pytest

import sweep

CRAFT = {
    "mass_lower": 40,
    "mass_upper": 10,
    "length": 1000,
    "area_upper": 1,
    "charge_upper": 1e-3,
    "damping_time": 36000,
}
ORBIT = {"perigee_height": 4e5, "apogee_height": 9e5, "inclination": 0.5}
UNITS = {"mass": "kg", "length": "m", "area": "m2", "charge": "C", "damping": "s", "inclination": "rad"}


def scenario(analysis="threshold", options=None, parameters=None, **changes):
    def written(section):
        unit = {name: UNITS.get(name.partition("_")[0], "m") for name in section}
        return {name: f"{changes.get(name, value)!r} {unit[name]}" for name, value in section.items()}

    sections = {"spacecraft": written(CRAFT), "orbit": written(ORBIT), "parameters": parameters or {}}
    return {"analysis": analysis, **sections, "options": options or {}}


def test_the_threshold_comes_in_newton_metres_and_its_frequency_in_minutes():
    results = sweep.run(scenario())
    near, far = 6378137 + 4e5, 6378137 + 9e5
    p, period = 2 * near * far / (near + far), 2 * np.pi * np.sqrt(((near + far) / 2) ** 3 / 3.986004418e14)
    assert results.E_k_newton_metres == pytest.approx(8 * 1000**2 * 3.986004418e14 / p**3 * results.E_k.item() / 2)
    assert results.nu_k_period == pytest.approx(period / 60 / results.nu_k.item())
    assert (results.E_k_newton_metres.units, results.nu_k_period.units) == ("N m", "min")


def test_a_small_swing_falls_by_e_in_the_damping_time(notices):
    craft = {"mass_lower": "1 kg", "mass_upper": "1 kg", "length": "1 km", "damping_time": "5 h"}
    motion = sweep.simulate(
        8, spacecraft=craft, orbit={"perigee_height": "500 km", "apogee_height": "500 km"}, psi0=1e-3
    )
    hours, size = motion.v / (2 * np.pi) * motion.orbital_period / 60, np.hypot(motion.psi, motion.dpsi / 3**0.5)
    assert np.polyfit(hours, np.log(size), 1)[0] == pytest.approx(-1 / 5, rel=2e-3)
    assert not sweep.Scenario.load(scenario(inclination=0)).notices


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analysis", "parameters", "outputs"),
    [("threshold", {}, ["E_k", "E_k_newton_metres"]), ("jumps", {"E": 0.07}, ["nu_jump_up", "nu_jump_down_period"])],
)
def test_gradients_with_every_input_agree_with_differences(analysis, parameters, outputs):
    """400 km is where two layers of the atmosphere meet, so the differences look upward."""
    inputs = CRAFT | ORBIT
    results = sweep.run(scenario(analysis, {"gradients": list(inputs)}, parameters))
    unmoved = sweep.run(scenario(analysis, {"tolerance": 2e-9}, parameters))
    for key, value in inputs.items():
        steps = value * (1 + 1e-3 * np.arange(3))
        moved = [sweep.run(scenario(analysis, {"tolerance": 2e-9}, parameters, **{key: float(x)})) for x in steps[1:]]
        for output in outputs:
            slope = np.gradient([each[output].item() for each in (unmoved, *moved)], steps, edge_order=2)[0]
            gradient = results[f"d{output}_d{key}"]
            doubt = 1e-5 * abs(slope) + 3e-7 * results[output].item() / value
            assert abs(gradient - slope) <= results[f"{gradient.name}_error"] + doubt, gradient.name
    assert results[f"d{outputs[0]}_darea_upper"].units == "m-2" and f"d{outputs[0]}_df" not in results


def test_they_resume_and_mix_with_dimensionless_ones(tmp_path):
    document = scenario(options={"gradients": ["Length", "gamma"], "method": "averaged"})
    document["outputs"] = ["dE_k_dlength", "dE_k_dgamma"]
    del document["spacecraft"]["area_upper"]  # averaging knows no drag
    first = sweep.run(document, tmp_path / "out.zarr").load()
    assert set(first.data_vars) == {"status", "dE_k_dlength", "dE_k_dgamma"}
    assert sweep.run(document, tmp_path / "out.zarr").load().identical(first)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (
            {"analysis": "threshold", "options": {"gradients": ["length"]}},
            r"`length`, on which nothing.*\[spacecraft\]",
        ),
        (scenario(options={"gradients": ["argument_of_perigee", "lenght"]}), "lenght"),
        (scenario(parameters={"gamma": -0.1}), "`gamma` is given in .* and physically by `spacecraft.damping_time`"),
        (scenario(damping_time=0), "`damping_time` = '0 s' is out of range"),
    ],
)
def test_bad_input_is_named(document, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.Scenario.load(document)


@pytest.mark.slow
def test_a_height_also_acts_through_the_shadow_of_a_sunlight_that_is_given_directly():
    def at(height, **options):
        orbit = {"perigee_height": [f"{each} m" for each in np.atleast_1d(height)], "apogee_height": "900 km"}
        parameters = {"gamma": -0.03, "S": 0.05, "alpha": 1}
        return sweep.run({"analysis": "threshold", "orbit": orbit, "parameters": parameters, "options": options})

    expected = at([4.9e5, 5.1e5], tolerance=2e-9).E_k.diff("perigee_height").item() / 2e4
    assert at(5e5, gradients=["perigee_height"]).dE_k_dperigee_height.item() == pytest.approx(expected, rel=2e-3)
