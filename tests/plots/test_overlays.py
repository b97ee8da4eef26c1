"""A second result laid over a map."""

import numpy as np
import pytest
from click.testing import CliRunner

import sweep
from support import SMALL, run
from sweep.cli.commands import cli

SYSTEM = {"e": 0.05, "gamma": -0.05, "A": 0.001, "B": 0.02}
FORCES, FRICTIONS = [0.02, 0.06, 0.08, 0.1], [-0.07, -0.05, -0.03]
CRAFT = {"mass_lower": "100 kg", "mass_upper": "50 kg"}


def averaged(analysis, **changes):
    return run(analysis, options={"method": "averaged"}, **SYSTEM | changes)


def curves(figure, panel=0):
    return {line.get_label(): line.get_xydata() for line in figure.axes[panel].lines}


@pytest.fixture(scope="module")
def swing():
    return run(options=SMALL["options"], **SYSTEM | {"E": FORCES, "nu": [1.5, 1.6, 1.7, 1.8], "gamma": FRICTIONS})


def test_the_jumps_and_the_cusp_lie_where_they_were_computed(swing):
    jumps, cusp = averaged("jumps", E=FORCES[::-1]), averaged("threshold")
    figure = sweep.plot(swing, x="nu", y="E", var="psi_max", overlay=[jumps, cusp])
    lines = curves(figure)
    np.testing.assert_array_equal(lines["jump up (averaged)"], np.c_[jumps.nu_jump_up, jumps.E][::-1])
    assert np.isnan(lines["jump down (averaged)"][0, 0])  # below the threshold
    assert lines["$E_k$ (averaged)"][:, 1].tolist() == [cusp.E_k.item()] * 2
    assert lines["cusp (averaged)"].tolist() == [[cusp.nu_k.item(), cusp.E_k.item()]]
    assert figure.axes[0].get_xlim() == pytest.approx((1.45, 1.85))
    turned = curves(sweep.plot(swing, x="E", y="nu", var="psi_max", overlay=jumps))
    np.testing.assert_array_equal(turned["jump up (averaged)"], lines["jump up (averaged)"][:, ::-1])


def test_each_panel_gets_its_own_slice_of_the_overlay(swing):
    cusps = averaged("threshold", gamma=[-0.09, *FRICTIONS])
    figure = sweep.plot(swing, x="nu", y="E", col="gamma", overlay=cusps)
    assert [curves(figure, i)["$E_k$ (averaged)"][0, 1] for i in range(3)] == cusps.E_k.values[1:].tolist()
    line = curves(sweep.plot(swing, x="gamma", y="E", overlay=cusps))["$E_k$ (averaged)"]
    np.testing.assert_array_equal(line, np.c_[cusps.gamma, cusps.E_k])


def test_a_map_at_one_force_gets_the_curve_on_which_that_is_critical(store):
    cusps = averaged("threshold", e=[0, 0.1], gamma={"start": -0.1, "stop": -0.03, "num": 71})
    [line] = curves(sweep.plot(store, x="gamma", y="e", overlay=cusps)).values()
    assert averaged("threshold", gamma=line[0, 0]).E_k.item() == pytest.approx(SMALL["parameters"]["E"], rel=1e-3)


def test_a_located_boundary_is_drawn_in_the_maps_units():
    def scenario(lengths):
        orbit = {"perigee_height": ["500 km", "900 km"], "apogee_height": "900 km"}
        craft = CRAFT | {"length": lengths, "damping_time": "5 h"}
        return {"analysis": "threshold", "spacecraft": craft, "orbit": orbit, "options": {"method": "averaged"}}

    chart = sweep.run(scenario(["1 km", "2 km", "3 km"]))
    [torque] = (name for name in chart.data_vars if name.startswith("E_k_"))
    search = {"along": "length", "variable": torque, "level": float(chart[torque].isel(length=1).mean())}
    edge = sweep.run(scenario(["1000 m", "3000 m"]) | {"locate": search})
    [line] = curves(sweep.plot(chart, x="perigee_height", y="length", overlay=edge)).values()
    np.testing.assert_allclose(line, np.c_[[500, 900], edge.length_boundary / 1000])
    assert np.isfinite(line).all()
    heavier = scenario(["1 km", "3 km"])
    heavier["spacecraft"]["mass_upper"] = "51 kg"
    with pytest.raises(sweep.ScenarioError, match="`mass_upper` the map has 51 kg, and the overlay has 50 kg"):
        sweep.plot(sweep.run(heavier), x="perigee_height", y="length", overlay=edge)


def test_the_curves_of_another_map(swing):
    edge = sweep.boundary(swing, "psi_max", level := float(swing.psi_max.median()), x="nu", y="E")
    line = curves(sweep.plot(swing, x="nu", y="E", overlay=edge))[f"largest pitch = {level:g} rad"]
    np.testing.assert_array_equal(line[np.isfinite(line[:, 0])], np.c_[edge.nu, edge.E])
    with pytest.raises(sweep.ScenarioError, match=r"`gamma` the map has -0\.07"):
        sweep.plot(swing, x="nu", y="E", at={"gamma": -0.07}, overlay=edge)


def test_an_overlay_with_nothing_to_show_says_so(swing):
    legend = sweep.plot(swing, x="nu", y="E", overlay=averaged("jumps", E=[0.01, 0.02])).axes[0].get_legend()
    assert "jump up (averaged) (none in this range)" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(
    ("overlay", "choices", "message"),
    [
        ({"B": 0}, {}, "`B` the map has 0.02, and the overlay has 0"),
        ({"gamma": [-0.06, -0.04]}, {}, "`gamma` the map has -0.05, and the overlay has values from"),
        ({}, {"reduce": "mean", "var": "psi_max"}, "`gamma` the map has values from"),
        ({}, {"x": "gamma"}, "sweep `gamma` in it too"),
        ({"gamma": FRICTIONS}, {"x": "gamma", "y": "nu"}, "make `E` one of the map's axes"),
        ({}, {"kind": "trajectory"}, "needs a map"),
        ({}, {"y": None, "at": {"E": 0.1, "gamma": -0.05}}, "two axes"),
    ],
)
def test_an_overlay_for_other_parameters_is_refused(swing, overlay, choices, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.plot(swing, overlay=averaged("threshold", **overlay), **{"x": "nu", "y": "E"} | choices)


def test_an_overlay_of_another_kind_is_refused(swing):
    cusp = averaged("threshold")
    for overlay, message in (
        (swing, "holds no jump frequency"),
        (3, "`overlay`: 'int' holds no results"),
        (cusp.assign(E_k=cusp.E_k.assign_attrs(units="N m")), "cannot be converted"),
        (cusp.drop_vars("B"), "`B` the map has 0.02, and the overlay has none"),
        (cusp.assign_attrs(scenario='{"model": {"function": "0"}}'), "different equations"),
    ):
        with pytest.raises(sweep.ScenarioError, match=message):
            sweep.plot(swing, x="nu", y="E", overlay=overlay)


def test_the_command_takes_a_store(store, tmp_path):
    scenario = {"parameters": SYSTEM | {"e": [0, 0.1], "E": 0.05}, "options": {"method": "averaged"}}
    sweep.run({"analysis": "jumps", **scenario}, tmp_path / "jumps.zarr")
    flags = ["--x", "nu", "--y", "e", "--overlay", str(tmp_path / "jumps.zarr"), "-o", str(tmp_path / "map.svg")]
    assert CliRunner().invoke(cli, ["plot", str(store), *flags]).exit_code == 0
    assert "jump down" in (tmp_path / "map.svg").read_text("utf-8")


def test_curves_with_one_label_each_get_an_entry_with_the_levels_unit(swing):
    one = swing.sel(gamma=-0.05)
    contour = sweep.boundary(one, "psi_max", 0.25)
    figure = sweep.plot(one, x="nu", y="E", var="psi_max", overlay=[contour, contour])
    assert [label.rpartition("= ")[2] for label in curves(figure)] == ["0.25 rad (1)", "0.25 rad (2)"]


def test_a_map_that_was_reduced_over_a_parameter_takes_no_curve_for_one_value_of_it():
    reduced = run(options=SMALL["options"], **SYSTEM | {"E": FORCES, "nu": [1.6, 1.7], "e": [0.1, 0.2]})
    with pytest.raises(sweep.ScenarioError, match="for `e` the map has a reduction"):
        sweep.plot(
            reduced.psi_max.max("e", keep_attrs=True).to_dataset().assign_attrs(reduced.attrs),
            overlay=averaged("threshold", e=0),
        )


def test_a_boundary_of_another_run_gets_a_notice_and_so_does_a_bare_tolerance(notices):
    parameters = SYSTEM | {"E": FORCES[1:], "gamma": FRICTIONS[1:]}
    located = {"analysis": "jumps", "parameters": parameters, "options": {"method": "averaged"}}
    located["locate"] = {"along": "E", "variable": "a_jump_down", "level": 0.9}
    edge = sweep.run(sweep.Scenario.load(located, {"folds": "down", "locate.tolerance": 1e-3}))
    assert not notices
    [label] = curves(sweep.plot(averaged("jumps", **parameters), x="gamma", y="E", var="a_jump_down", overlay=edge))
    assert "= 0.9 rad" in label and len(notices) == 1 and "the option `folds` = 'down'" in notices[0]
    located |= {"locate": located["locate"] | {"tolerance": 1e-3}, "options": {}}
    sweep.Scenario.load(located, {"tolerance": 1e-9})
    assert "`options.tolerance`" in notices[-1]
