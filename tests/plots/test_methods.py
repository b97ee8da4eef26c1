"""The three methods together, and the curves of the printed formulas."""

import numpy as np
import pytest
import xarray

import sweep
from support import run
from sweep.plots import described
from sweep.plots.methods import COLOURS
from sweep_kernels.status import Status

PUBLISHED = {"method": "published"}


def points(ax, method):
    every = np.vstack([line.get_xydata() for line in ax.lines if line.get_color() == COLOURS[method]])
    return every[np.isfinite(every).all(axis=1)].T


@pytest.fixture
def asked(monkeypatch):
    """The scenarios that a picture runs. A wedge's background is made up, since it takes a second to integrate."""
    scenarios = []

    def without_integrating(scenario):
        scenarios.append(scenario)
        if scenario["analysis"] != "stability":
            return sweep.run(scenario)
        flat = xarray.DataArray(1.0, {name: scenario["parameters"][name] for name in ("E", "nu")}, ("E", "nu"))
        return xarray.Dataset({"amplitude": flat, "status": flat.astype(np.int8)})

    monkeypatch.setattr(described, "run", without_integrating)
    return scenarios


def test_the_printed_curve_is_drawn_and_its_contradiction_explained():
    panels = sweep.plot(sweep.run("paper-2011-curves")).axes
    assert ["printed $E_k$ = 0.0513" in "".join(text.get_text() for text in ax.texts) for ax in panels] == [0, 1, 0]
    nu, a = points(panels[1], "published")
    np.testing.assert_allclose(a * np.hypot(2 * 3**0.5 * (3**0.5 - nu - a * a / 8), 0.05), 0.04, rtol=1e-6)
    assert abs(points(panels[1], "full")[1].max() - 0.04 / (0.05 * 1.7)) < 0.01  # E/(γν)


def test_the_printed_parametric_curve_follows_its_formula_in_the_detuning():
    found = run("parametric", n2=np.linspace(0.2, 0.4, 9), e=0.1, gamma=-0.02, options=PUBLISHED)
    delta, a = points(sweep.plot(found, kind="methods").axes[0], "published")
    np.testing.assert_allclose(np.abs(delta - a * a / 8), np.sqrt(0.1**2 - 4 * 0.02**2) / 2, rtol=1e-9)


def test_no_chord_leaves_the_computed_range_and_an_empty_curve_says_why():
    ax = sweep.plot(
        run("parametric", n2=np.linspace(0.15, 0.65, 9), e=[0.05, 0.5], gamma=-0.04, options=PUBLISHED)
    ).axes[0]
    assert min(line.get_xdata().min() for line in ax.lines) >= 0.15
    assert "no tongue below $e$ = 0.08" in ax.get_legend().get_texts()[0].get_text()


def test_a_real_spacecraft_is_compared_along_its_own_key_in_the_typed_unit():
    orbit = {"perigee_height": "500 km", "apogee_height": ["1500 km", "500 km", "1000 km"]}
    scenario = {"analysis": "threshold", "orbit": orbit, "parameters": {"gamma": [-0.05, -0.02]}}
    stored = sweep.run(scenario | {"options": PUBLISHED})
    averaged = sweep.run(scenario | {"options": {"method": "averaged"}}).E_k.sortby("apogee_height")
    figure = sweep.plot(stored, kind="methods", x="apogee_height", col="gamma")
    for ax, gamma in zip(figure.axes, (-0.05, -0.02), strict=True):
        np.testing.assert_allclose(points(ax, "averaged"), [[500, 1000, 1500], averaged.sel(gamma=gamma)], rtol=1e-6)
        assert ax.get_xlabel() == "apogee height (km)"
    assert "perigee height\u00a0=\u00a0500\u00a0km" in figure.get_suptitle() and "$A$" not in figure.get_suptitle()


def test_an_axis_that_changes_no_parameter_is_refused():
    found = run("threshold", gamma=[-0.05, -0.02], options=PUBLISHED).expand_dims(copy=[1.0, 2.0])
    with pytest.raises(sweep.ScenarioError, match="--at copy=VALUE"):
        sweep.plot(found, kind="methods", col="copy")


@pytest.mark.parametrize(("forces", "explained"), [([0.045, 0.06], True), ([0.01, 0.06], False)])
def test_the_printed_jumps_say_where_their_curve_already_folds(forces, explained):
    ax = sweep.plot(run("jumps", E=forces, e=0.05, gamma=-0.05, options=PUBLISHED), kind="methods").axes[0]
    assert any("The printed curve folds" in text.get_text() for text in ax.texts) == explained


def test_a_wedge_without_jumps_says_why_and_shows_the_cusp():
    ax = sweep.plot(run("jumps", E=[0.01, 0.02], gamma=-0.05, options={"method": "averaged"})).axes[0]
    assert any("No jumps" in text.get_text() for text in ax.texts) and ax.get_ylim()[1] > 0.0503


def test_a_wedges_cusp_and_background_feel_every_force_of_its_folds(asked):
    system = {"gamma": -0.05, "J": 0.5, "options": {"method": "averaged"}}
    ax = sweep.plot(run("jumps", E=[0.06, 0.08], **system)).axes[0]
    cusp = run("threshold", **system)
    assert abs(cusp.nu_k - run("threshold", **system | {"J": 0}).nu_k) > 0.01
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[cusp.nu_k, cusp.E_k]])
    assert {each["analysis"]: each["parameters"]["J"] for each in asked} == {"threshold": 0.5, "stability": 0.5}


@pytest.mark.parametrize("at", [{}, {"n2": 0.2}])
def test_a_tongues_edges_are_no_family_over_n2(at):
    found = run("parametric", e=[0.05, 0.1, 0.15], n2=[0.2, 0.25, 0.3], gamma=-0.02, options=PUBLISHED)
    ax = sweep.plot(found, at=at).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["critical eccentricity"]
    assert len(ax.lines) == 2


@pytest.mark.parametrize(("lacking", "other"), [("upper", "lower"), ("lower", "upper")])
def test_a_tongue_says_where_it_lacks_an_edge_and_draws_the_other(lacking, other):
    found = run("parametric", e=[0.05, 0.1, 0.15], gamma=-0.02, options=PUBLISHED).load()
    found[f"n2_{lacking}"][1:] = np.nan
    ax = sweep.plot(found).axes[0]
    assert [text.get_text() for text in ax.texts] == [f"no {lacking} edge found at $e$ = 0.1 to 0.15"]
    assert np.isin(found[f"n2_{other}"], ax.lines[0].get_xdata()).all()


def test_a_wedge_whose_cusp_has_no_answer_says_why(asked, monkeypatch):
    def without_a_cusp(scenario, run=described.run):
        found = run(scenario)
        if scenario["analysis"] != "threshold":
            return found
        return found.assign(status=found.status.copy(data=np.int8(Status.on_resonance)), E_k=np.nan, nu_k=np.nan)

    monkeypatch.setattr(described, "run", without_a_cusp)
    ax = sweep.plot(run("jumps", E=[0.06, 0.08], gamma=-0.05, options={"method": "averaged"})).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts() if "cusp" in text.get_text()] == [
        "no cusp: on resonance"
    ]


def test_a_wedge_with_pending_forces_does_not_deny_their_jumps(asked):
    found = run("jumps", E=[0.01, 0.02], gamma=-0.05, options={"method": "averaged"}).load()
    found["status"][1] = 0
    assert "No result for 1 of 2 values of $E$: pending." in [
        text.get_text() for text in sweep.plot(found).axes[0].texts
    ]


def test_an_axis_that_the_curves_cannot_follow_is_refused():
    with pytest.raises(sweep.ScenarioError, match="`x` = 'e' has no effect"):
        sweep.plot(run("response", E=[0.04, 0.08], e=[0, 0.1], options=PUBLISHED), kind="methods", x="e", col="E")
