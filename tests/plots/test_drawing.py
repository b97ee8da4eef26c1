"""Pictures."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from zarr.storage import LocalStore

import sweep
from support import FORCES, SMALL, threshold


def test_a_plot_names_its_slice_and_reads_no_other(store, monkeypatch):
    read, get = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *more, **named: read.append(key) or get(self, key, *more, **named)
    )
    figure = sweep.plot(store, x="nu", y="gamma", var="psi_max", at={"e": 0.099})
    monkeypatch.undo()
    ax = figure.axes[0]
    assert (
        "$e$\u00a0=\u00a00.1" in ax.get_title() and r"\nu" in ax.get_xlabel() and "(rad)" in figure.axes[1].get_ylabel()
    )
    np.testing.assert_array_equal(ax.collections[0].get_array(), sweep.open(store).psi_max.sel(e=0.1))
    assert {key.split("/")[2] for key in read if key.startswith("psi_max/c")} == {"2"}
    assert not any(key.startswith("lyapunov/") for key in read)


def test_failed_cells_are_not_coloured_as_results():
    found = sweep.run({**SMALL, "parameters": {"gamma": [-0.1, 0.9], "psi0": [0.1, 0.2], **FORCES}})
    ax = Figure().subplots()
    sweep.plot(found, x="psi0", y="gamma", ax=ax)
    assert ax.collections[0].get_array().mask.tolist() == [[False, False], [True, True]]
    assert "no result: runaway" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"var": "psimx"}, "did you mean `psi_max`"),
        ({"x": "B"}, "unknown axis"),
        ({"x": "e", "y": "e"}, "two different"),
        ({"at": {"e": 0.5}}, "outside the store"),
        ({"kind": "wedge"}, "unknown `kind`"),
        ({"out": "map.bmp"}, "must end in"),
    ],
)
def test_bad_choices_of_picture(store, choices, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.plot(store, **choices)


def test_pictures_of_single_motions(store):
    motion = sweep.simulate(30, e=0.1, psi0=0.2, **FORCES)
    angle, tension = sweep.plot(motion).axes
    np.testing.assert_array_equal(tension.lines[0].get_ydata(), motion.tension)
    np.testing.assert_allclose(
        sweep.plot(motion, kind="poincare").axes[0].lines[0].get_xdata(), motion.psi[::100], atol=1e-12
    )
    assert sweep.plot(store, kind="trajectory").axes[0].lines[0].get_ydata()[-1] == pytest.approx(
        sweep.open(store).psi_final[1, 1, 3].item(), abs=1e-6
    )
    assert len(sweep.plot(sweep.asymptotic(3, e=0.02, nu=1.2, **FORCES)).axes[0].lines) == 3 and len(angle.lines) == 1


def test_cells_on_a_ripple_are_marked_and_kept_out_of_the_colour_scale():
    found = threshold(e=[0.02, 0.05, 0.08], gamma=[-0.09, -0.066, -0.05, -0.04], A=0.001, B=0.02)
    rippled = found.nearest_resonance < 0.002
    assert 1 <= rippled.sum() <= 3
    found["dE_k_de"] = found.dE_k_de.where(~rippled, 100)
    figure = sweep.plot(found, var="dE_k_de", x="gamma", y="e")
    ax = figure.axes[0]
    assert ax.collections[0].get_clim()[1] < 0 and len(ax.lines[0].get_xdata()) == rippled.sum()
    assert "further resonance" in ax.get_legend().get_texts()[0].get_text()
    assert len(sweep.plot(found.drop_vars("nearest_resonance"), x="gamma", y="e").axes) == 2 * 5


@pytest.mark.slow
def test_a_planar_real_spacecraft_has_its_trajectory_drawn():
    orbit = {"perigee_height": "500 km", "apogee_height": "900 km"}
    found = sweep.run({"analysis": "stability", "orbit": orbit, "options": {"orbits": 2}})
    assert sweep.plot(found, kind="trajectory").axes[0].has_data()


def test_a_notebook_can_show_the_figure_without_pyplot(store):
    assert sweep.plot(store)._repr_png_().startswith(b"\x89PNG")
