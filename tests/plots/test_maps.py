"""Maps and lines of synthetic results."""

import numpy as np
import pytest
import xarray
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import sweep
from sweep.plots import style
from sweep.plots.maps import causes_in
from sweep.plots.motion import sampling
from sweep.results.caveats import RIPPLE, RIPPLE_LABEL
from sweep.results.datasets import as_dataset
from sweep.results.influence import influences
from sweep_kernels.status import Status

pytestmark = pytest.mark.quick


@pytest.fixture
def rippled():
    """Values from 1 to 2, but for a spike on a resonance, and another in a cell that is still pending."""
    trend = np.linspace(1, 2, 100).reshape(10, 10)
    spiked, distance, status = trend.copy(), np.full((10, 10), 2 * RIPPLE), np.ones((10, 10), np.int8)
    spiked[3, 4:6], distance[3, 4:6], status[3, 5], distance[:, 0] = -500, RIPPLE / 2, 0, np.inf
    variables = {"E_k": trend, "dE_k_de": spiked, "dE_k_de_error": abs(spiked), "nearest_resonance": distance}
    return xarray.Dataset(
        {name: (("e", "gamma"), values) for name, values in (variables | {"status": status}).items()},
        {"e": np.arange(10) / 100, "gamma": np.arange(-10, 0) / 100},
        {"analysis": "threshold"},
    )


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", ["dE_k_de", "dE_k_de_error"])
def test_a_ripple_is_marked_and_sets_no_scale(rippled, name):
    ax = sweep.plot(rippled, var=name, x="gamma", y="e").axes[0]
    assert ax.collections[0].get_clim() == pytest.approx((1, 2)) and RIPPLE_LABEL in legend(ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[-0.06, 0.03]])
    ax = sweep.plot(rippled, var=name, at={"e": 0.03}).axes[0]
    low, high = ax.get_ylim()
    assert 1.2 < low < high < 1.5 and RIPPLE_LABEL in legend(ax)
    assert ax.lines[1].get_ydata().tolist() == [low if name == "dE_k_de" else high]


def test_the_default_picture_has_the_threshold_and_its_gradients_alone(rippled):
    threshold, gradient, *bars = sweep.plot(rippled).axes
    assert len(bars) == 2 and not threshold.lines and len(gradient.lines) == 1


@pytest.mark.parametrize("at", [{}, {"e": 0}, {"gamma": -0.1}])
def test_an_infinite_distance_is_named(rippled, at):
    assert "no further resonance" in legend(sweep.plot(rippled, var="nearest_resonance", at=at).axes[0])


@pytest.mark.parametrize(("how", "marked"), [("least", [0.03]), ("mean", [0.03]), ("greatest", [])])
def test_a_reduction_marks_what_rests_on_a_ripple(rippled, how, marked):
    ax = sweep.plot(rippled, var="dE_k_de", x="e", reduce=how).axes[0]
    rings = [x for line in ax.lines if line.get_markerfacecolor() == "white" for x in line.get_xdata()]
    assert rings == pytest.approx(marked) and ax.get_ylim()[0] > 0.5
    assert influences(as_dataset(rippled), "dE_k_de")["e"]["alone"] > 0.9  # as in the trend


def test_an_infinite_extreme_that_leaves_out_cells_is_hatched_too(rippled):
    def pixels(status):
        data = rippled.expand_dims(B=[0, 0.1]).copy(deep=True)
        data["status"][1, :, 0] = status
        figure = sweep.plot(data, var="nearest_resonance", x="gamma", y="e", reduce="greatest")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        (left, low), (right, high) = figure.axes[0].transData.transform([(-0.103, 0.01), (-0.097, 0.08)]).astype(int)
        return np.asarray(canvas.buffer_rgba())[::-1][low:high, left:right, :3]

    assert (pixels(status=1) == np.round(255 * np.array(to_rgb(style.CREAM)))).all()
    assert (pixels(status=2).max(axis=-1) < 200).mean() > 0.01


def test_a_users_title_does_not_hide_which_question_a_verdict_answers():
    flag = {"flag_meanings": "none oscillatory", "long_name": "instability in pitch and roll"}
    data = xarray.Dataset(
        {"instability": (("e", "J"), np.eye(2, dtype=np.int8), flag)},
        {"e": [0, 0.1], "J": [0, 0.1]},
        {"analysis": "floquet", "title": "Mine"},
    )
    figure = sweep.plot(data, var="instability")
    words = " ".join(text.get_text() for text in figure.findobj(Text))
    assert "Mine" in words and flag["long_name"] in words


def with_statuses(status):
    dims = ("B", "e", "E")
    return xarray.Dataset(
        {"x": (dims, np.ones(np.shape(status))), "status": (dims, np.int8(status))},
        {dim: np.arange(size) / 10 for dim, size in zip(dims, np.shape(status), strict=True)},
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_cause_wears_the_legends_swatch_in_every_panel(order):
    status = [[[1, 1], [1, Status.left_libration]], [[1, Status.no_jump], [1, Status.left_libration]]][::order]
    figure = sweep.plot(with_statuses(status), var="x", x="E", y="e", col="B")
    (key,) = figure.legends
    swatches = {text.get_text(): patch for text, patch in zip(key.get_texts(), key.get_patches(), strict=True)}
    assert len({patch.get_facecolor() for patch in swatches.values()}) == 2
    for ax in figure.axes[:2]:
        drawn = ax.collections[-1].get_facecolor()[0]
        np.testing.assert_allclose(drawn, swatches["no result: left libration"].get_facecolor())


def test_no_two_causes_look_alike():
    causes = causes_in(as_dataset(with_statuses([[list(Status)]]))["status"])
    assert len({(each.grey, each.hatch) for each in causes}) == len(Status) - 1
    assert len({(each.grey, each.marker) for each in causes}) == len(Status) - 1


def test_panels_of_a_constant_all_read_as_that_constant():
    *panels, bar = sweep.plot(with_statuses(np.ones((3, 2, 2))), var="x", x="E", y="e", col="B").axes
    low, high = bar.get_ylim()
    for ax in panels:
        assert low + ax.collections[0].norm(1.0) * (high - low) == pytest.approx(1)


@pytest.mark.parametrize("at", [{"B": 0}, {"B": 0, "e": 0}])
def test_a_flag_that_a_finished_cell_lacks_is_explained(at):
    data = with_statuses(np.ones((1, 2, 2)))
    data["roll_stable"] = data.status.copy(data=np.int8([[[1, -1], [0, -1]]]))
    data["roll_stable"].attrs = {"flag_meanings": "no yes", "long_name": "stability in roll; whether it dies out"}
    assert any("no verdict on roll" in text for text in legend(sweep.plot(data, var="roll_stable", at=at).axes[0]))


def test_a_point_whose_parameters_are_pending_has_no_trajectory():
    with pytest.raises(sweep.ScenarioError, match="no `nu` yet"):
        sampling(xarray.Dataset(coords={"nu": np.nan, "E": 0.1}), 100)
