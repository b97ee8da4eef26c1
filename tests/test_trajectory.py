"""What `simulate` tells its user, and how its result is drawn."""

import numpy as np
import pytest

import sweep

CRAFT = {
    "spacecraft": {"mass_lower": "14 kg", "mass_upper": "9 kg", "length": "1.5 km"},
    "orbit": {"perigee_height": "480 km", "apogee_height": "620 km"},
}


@pytest.mark.parametrize(("model", "panels"), [("planar", 2), ("spatial", 2), ("tether", 3)])
def test_a_real_spacecrafts_motion_is_drawn_with_its_cables_length(model, panels):
    motion = sweep.simulate(1, model=model, psi0=0.1, **CRAFT)
    figure = sweep.plot(motion)
    axes, title = figure.axes, figure.get_suptitle().replace("\u00a0", " ")
    assert len(axes) == panels and "length = 1.5 km" in title
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), motion.tension_newtons)
    assert motion["cable_length" if model == "tether" else "length"].item() == 1500


@pytest.mark.parametrize("name", ["length", "phi", "psi_first"])
def test_a_users_parameter_is_not_taken_for_a_curve(name):
    motion = sweep.simulate(1, psi0=0.1)
    axes = sweep.plot(motion.assign_coords({name: 2.0})).axes
    assert [len(panel.lines) for panel in axes] == [len(panel.lines) for panel in sweep.plot(motion).axes]


def test_simulating_a_rigid_body_in_three_dimensions_gives_a_notice(notices):
    sweep.simulate(1, model="spatial", n2=2, phi0=0.1, **CRAFT)
    assert len(notices) == 1 and "`n2` = 2 describes a rigid body, which also yaws" in notices[0]


@pytest.mark.parametrize("analysis", ["stability", "attractor", "equilibrium"])
@pytest.mark.parametrize(
    ("keys", "yaws"),
    [
        ({"parameters": {"n2": [2, 3]}}, True),
        ({"points": {"n2": [3, 2.5]}}, True),
        ({"sample": {"num": 4, "n2": [1, 3]}}, True),
        ({"parameters": {"n2": 3}}, False),
    ],
)
def test_every_sweep_of_a_rigid_body_in_three_dimensions_has_that_notice(analysis, keys, yaws):
    if analysis == "attractor":
        keys = keys | {"parameters": keys.get("parameters", {}) | {"gamma": -0.1}}
    assert ("also yaws" in "".join(sweep.Scenario(analysis, model="spatial", **keys).notices)) == yaws


def test_a_rigid_body_in_the_plane_needs_no_notice():
    assert not sweep.Scenario("stability", parameters={"n2": 2}).notices


def test_a_trajectory_of_many_samples_runs_fused(launched):
    motion = sweep.simulate(100, psi0=1e-6)
    assert launched == ["sample_motion"]
    np.testing.assert_allclose(motion.psi, 1e-6 * np.cos(3**0.5 * motion.v), atol=1e-9)
