"""The explorer's URL, its list of fixed parameters, and its marks on slack cells."""

from urllib.parse import parse_qs

import numpy as np
import pytest
import xarray
from matplotlib.path import Path

import sweep
from support import FORCES, SMALL, run
from sweep.explorer.origin import Origin
from sweep.results import caveats


def opened(source, query=""):
    pytest.importorskip("panel")
    from sweep.explorer.page import Page

    page = Page(Origin.of(source), query=parse_qs(query))
    return page, page.layout.get_root()


def grid(a=(0.1, 0.2, 1 / 3)):
    coordinates = {"case": ["x & y=1", "ü"], "a": list(a), "b": [3, 1, 2], "c": [0.0, 1e-30]}
    values = np.arange(12.0 * len(a)).reshape(2, -1, 3, 2)
    return xarray.Dataset({name: (list(coordinates), values) for name in ("p", "q")}, coordinates)


def test_a_link_brings_back_the_view_the_zoom_and_the_cell():
    page, _ = opened(grid())
    page.variable.value, page.x.value, page.y.value = "q", "b", "a"
    page.hold("case", 0)
    page.hold("c", 0)
    page.click(1, 2)
    page.zoom((0.7, 2), (1, 2.2))
    assert page.command.tags == [page.query] and "zoom=0.7,2,1,2.2" in page.query
    again, _ = opened(grid(), page.query)
    assert (again.query, again.command.object) == (page.query, page.command.object) and not again.link.object
    assert again.details.table.object == page.details.table.object and "<b>14</b>" in again.details.table.object

    grown, _ = opened(grid((0, 0.1, 0.2, 1 / 3)), page.query)
    assert "a = 0.333333" in grown.details.table.object
    changed, _ = opened(grid((0.1, 0.2, 0.3)), page.query)
    assert "Click a cell" in changed.details.table.object and "a=0.3333" in changed.link.object
    assert changed.view.shown == ("b", "a")


def test_a_link_names_a_point_of_a_list_and_an_angle_in_its_typed_unit():
    parameters = {"psi0": ["10 deg", "5 deg"], "gamma": -0.1, **FORCES}
    found = sweep.run({**SMALL, "parameters": parameters, "sample": {"num": 4, "e": [0, 0.1], "nu": [1, 2]}})
    query = "var=psi_max&x=nu&y=e&at=psi0=10+deg&cell=point=2"
    page, _ = opened(found, query)
    assert page.query == query and f"(nu) = {found.isel(point=2, psi0=0).nu.item():.6g}" in page.details.table.object
    assert "psi0=10 rad" in opened(found, query.replace("deg", "rad"))[0].link.object


@pytest.mark.parametrize(
    "query",
    [
        "var=<b>&x=case&y=nowhere",
        "x=a&y=a",
        "x=(none)&y=(none)",
        "at=a&at==&at=c=nan&at=b=inf&cell=a=1e999&cell=case=0",
        "cell=a=0.1",
        "zoom=1,0,0,1",
        "zoom=nan,1,0,1e308",
        "zoom=1,2",
        "unknown=1&var=" + "p" * 5000,
    ],
    ids=lambda query: query[:30],
)
def test_a_bad_link_gives_a_plot_and_no_cell(query):
    page, _ = opened(grid(), query)
    assert page.plot.objects and not page.problem.object and "Click a cell" in page.details.table.object
    assert "zoom" not in page.query and "<b>" not in page.link.object and len(page.link.object) < 400


def test_the_fixed_parameters_are_listed_in_their_typed_units():
    page, _ = opened(run(e=[0, 0.1], psi0="10 deg", gamma=-0.1, options=SMALL["options"], **FORCES))
    chosen, usual = page.fixed.object.replace("&nbsp;", " ").split("At their defaults")
    assert "(gamma) = -0.1" in chosen and "(psi0) = 10 deg" in chosen and "n2 = 3" in usual and "(e)" not in chosen


def test_the_hatching_covers_the_slack_cells_and_no_others():
    slack = np.random.default_rng(0).random((2, 5, 7)) < [[[0.5]], [[0]]]
    tension = (("k", "a", "b"), np.where(slack, -1.0, 1.0))
    page, root = opened(xarray.Dataset({"tension_min": tension}), "x=b&y=a&at=k=0")
    marks = root.select_one({"name": "slack"})
    rectangles = [Path(corners[:4]) for corners in np.c_[marks.data["x"], marks.data["y"]].reshape(-1, 5, 2)]
    covered = [[any(each.contains_point((b, a)) for each in rectangles) for b in range(7)] for a in range(5)]
    assert covered == slack[0].tolist() and "slack" in page.legend.object
    page.hold("k", 1)
    assert not len(root.select_one({"name": "slack"}).data["x"]) and "slack" not in page.legend.object


def test_slack_points_are_crossed_whichever_output_was_kept_but_not_those_of_a_rigid_body():
    found = run(psi0=[0.2, 1.1, 1.3, 1.4], e=0.01, gamma=-0.01, options=SMALL["options"], **FORCES).load()
    assert found.slack.values.tolist() == [0, 0, 1, 1]
    _, root = opened(found, "var=tension_min")
    marks = root.select_one({"name": "slack"}).data
    np.testing.assert_allclose([marks["x"], marks["y"]], [found.psi0[2:], found.tension_min[2:]], rtol=1e-6)
    for witness in ("slack", "v_slack", "tension_min"):
        assert caveats.goes_slack(found[["psi_max", "status", witness]], "psi_max").tolist() == [0, 0, 1, 1]
    varied = found.assign_coords(n2=("psi0", [3, 3, 2, 3]))
    assert caveats.goes_slack(varied, "psi_max").tolist() == [0, 0, 0, 1]
    found.status[3] = 0
    assert caveats.goes_slack(found, "psi_max").tolist() == [0, 0, 1, 0]
