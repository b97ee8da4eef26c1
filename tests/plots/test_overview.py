"""Panels and reductions."""

import numpy as np
import pytest

import sweep
from support import FORCES, SMALL
from sweep.plots.maps import PARTIAL_LABEL


def test_panels_show_their_slices_on_one_scale(store):
    swing = sweep.open(store).psi_max
    *panels, _ = sweep.plot(store, var="psi_max", x="nu", y="gamma", col="e").axes
    for ax, e in zip(panels, swing.e.values, strict=True):
        np.testing.assert_array_equal(ax.collections[0].get_array(), swing.sel(e=e))
        assert ax.get_title().endswith(f"{e:g}")
        assert ax.collections[0].get_clim() == (swing.min().item(), swing.max().item())


def test_a_reduction_says_what_it_covers(store):
    found = sweep.open(store).load()
    found["status"][2, 0, 0] = 0
    ax = sweep.plot(found, var="psi_max", x="nu", y="gamma", reduce="greatest").axes[0]
    np.testing.assert_array_equal(ax.collections[0].get_array(), found.psi_max.where(found.status == 1).max("e"))
    assert "greatest over $e$" in ax.get_title() and ax.get_legend().get_texts()[0].get_text() == PARTIAL_LABEL
    line = sweep.plot(found, var="psi_max", x="nu", at={"e": 0}, reduce="mean").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), found.psi_max.sel(e=0).mean("gamma"))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"var": "regime", "reduce": "mean"}, "give the word"),
        ({"var": "psi_max", "reduce": "median"}, "least, greatest, mean"),
        ({"x": "nu", "row": "nu"}, "two different"),
        ({"x": "nu", "y": "e", "col": "gamma", "reduce": "ok", "var": "status"}, "no axis left"),
        ({"kind": "poincare", "col": "e"}, "no effect"),
    ],
)
def test_bad_overviews(store, choices, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.plot(store, **choices)


def test_a_scenario_chooses_its_picture():
    scenario = {**SMALL, "plot": {"var": "psi_max", "x": "e", "col": "gamma"}}
    assert len(sweep.plot(sweep.run(scenario)).axes) == 3
    assert sweep.Scenario.load(scenario).fingerprint == sweep.Scenario.load(SMALL).fingerprint
    assert "psi" in sweep.plot(sweep.run(sweep.Scenario.load(scenario, {"gamma": -0.1}))).axes[0].get_ylabel()
    with pytest.raises(sweep.ScenarioError, match="did you mean `psi_max`"):
        sweep.Scenario.load({**SMALL, "plot": {"var": "psimx"}})


def test_a_list_gets_panels_over_an_axis_on_one_scale():
    sample = {"num": 4, "nu": [1.5, 1.9], "gamma": [-0.1, -0.02]}
    found = sweep.run({**SMALL, "parameters": {"e": [0, 0.1], **FORCES}, "sample": sample})
    *panels, _ = sweep.plot(found, var="psi_max", x="nu", y="gamma", col="e").axes
    for ax, e in zip(panels, (0, 0.1), strict=True):
        np.testing.assert_array_equal(ax.collections[0].get_array(), found.psi_max.sel(e=e))
        assert ax.collections[0].get_clim() == (found.psi_max.min().item(), found.psi_max.max().item())
