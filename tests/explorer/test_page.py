"""The explorer's page and server, without a browser."""

import json
import socket
import sys

import numpy as np
import pytest
import xarray
from zarr.storage import LocalStore

import sweep
from support import FORCES, SMALL, floquet, run, scipy_motion
from sweep.explorer import cells, views
from sweep.explorer.origin import Origin
from sweep.plots import motion
from sweep.results import datasets

SWING = {"var": ["psi_max"], "x": ["nu"], "y": ["gamma"]}  # opening there spares drawing another map first


def page_of(source, store=None, query=None):
    pytest.importorskip("panel")
    from sweep.explorer.page import Page

    page = Page(Origin.of(source)._replace(store=store), query=query)
    page.root = page.layout.get_root()
    return page


def test_without_the_extra_the_message_gives_the_command(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "panel", None)
    with pytest.raises(sweep.ScenarioError, match=r'pip install "\.\[explore\]"'):
        sweep.explore(store)


def test_a_port_in_use_is_refused_and_a_closed_one_is_free(store):
    explorer = sweep.explore(store)
    port = int(explorer.url.split(":")[2].strip("/"))
    with pytest.raises(sweep.ScenarioError, match=f"`port` = {port} cannot be used"):
        sweep.explore(store, port=port)
    assert explorer.url in explorer._repr_html_()
    explorer.close()
    socket.create_server(("127.0.0.1", port)).close()


def test_a_slider_reads_its_slice_alone(store, monkeypatch):
    page = page_of(store, "small.zarr", SWING)
    read, get = [], LocalStore.get
    monkeypatch.setattr(LocalStore, "get", lambda self, key, *a, **k: read.append(key) or get(self, key, *a, **k))
    page.hold("e", 2)
    assert {key.split("/")[0] for key in read} == {"psi_max", "status", "error_estimate", "slack"}
    assert {key.split("/")[2] for key in read} == {"2"}
    page.x.value = "gamma"
    assert page.view.shown == ("gamma", "nu")


def test_a_variable_with_a_further_dimension_reads_the_status_of_its_slice_alone(store, monkeypatch):
    data = sweep.open(store)
    data["curve"] = (("k", *data.status.dims), np.ones((2, *data.status.shape)))
    page = page_of(data)
    page.y.value = "gamma"
    read, get = [], LocalStore.get
    monkeypatch.setattr(LocalStore, "get", lambda self, key, *a, **k: read.append(key) or get(self, key, *a, **k))
    page.variable.value = "curve"
    page.hold("e", 2)
    assert {key.split("/")[2] for key in read if key.startswith("status")} == {"1", "2"}


def test_steps_within_and_across_chunks_show_their_own_slices(tmp_path, monkeypatch):
    values = np.random.default_rng(1).random((5, 4, 8, 9))
    xarray.Dataset({"x": (("a", "b", "c", "d"), values)}).to_netcdf(
        tmp_path / "x.nc", engine="h5netcdf", encoding={"x": {"chunksizes": (2, 3, 8, 9)}}
    )
    with xarray.open_dataset(tmp_path / "x.nc", engine="h5netcdf") as data:
        page, reads, loaded = page_of(data), [], datasets.loaded
        monkeypatch.setattr(datasets, "loaded", lambda *given: reads.append(1) or loaded(*given))
        for dim, index in (("a", 3), ("b", 0), ("a", 4), ("b", 3)):
            page.hold(dim, index)
            np.testing.assert_array_equal(page.slice.x, values[page.view.held["a"], page.view.held["b"]])
    assert len(reads) == 2


def test_a_page_holds_its_slice_and_not_the_chunks_around_it(store):
    page = page_of(store, query=SWING)
    for name, array in page.slice.data_vars.items():
        assert not np.shares_memory(array.values, page._recent.cells[name].values)


def test_the_colours_and_the_charts_follow_the_slice_and_the_cell(store):
    from bokeh.models import ColorBar, Plot

    page, found = page_of(store, query=SWING), sweep.open(store)
    page.click(2, -0.1)
    root = page.root
    page.hold("e", 2)
    page.click(1.7, -0.05)
    scale, swing = root.select_one({"type": ColorBar}).color_mapper, found.psi_max.sel(e=0.1)
    assert (scale.low, scale.high) == pytest.approx((swing.min().item(), swing.max().item()))
    (pitch,) = (plot.y_range for plot in root.select({"type": Plot}) if plot.title.text == "Trajectory")
    exact = scipy_motion(12 * np.pi, e=0.1, nu=1.7, gamma=-0.05, **FORCES)(np.linspace(0, 12 * np.pi, 6 * 48 + 1))[0]
    margin = 0.05 * np.ptp(exact)
    assert (pitch.start, pitch.end) == pytest.approx((exact.min() - margin, exact.max() + margin), abs=1e-6)


def test_a_click_finds_its_cell_on_uneven_unsorted_axes_and_the_command_draws_that_slice():
    found = run(e=[0.1, 0, 0.02], nu=[2, 1.4, 1.5], psi0=["10 deg", "5 deg"], options=SMALL["options"], **FORCES)
    page = page_of(found, query=SWING | {"y": ["e"]})
    assert page.view.shown == ("nu", "e")
    page.click(0.9, 2.1)  # the second of the sorted nu, and the third e
    assert (
        f"{np.degrees(found.psi_max.sel(nu=1.5, e=0.1)[1].item()):.6g} deg" in page.details.table.object
        and "= 5 deg" in page.details.table.object
    )
    call = page.view.command(None).replace("'view.png', ", "")
    drawn = eval(call, {"sweep": sweep, "ds": found}).axes[0].collections[0].get_array()
    np.testing.assert_array_equal(drawn, page.slice.psi_max)


def test_a_list_of_points_a_single_cell_and_a_slice_without_answers():
    points = {"e": [0, 0.1, 0.05], "nu": [1.5, 1.6, 1.9]}
    page = page_of(run(points=points, gamma=-0.1, options=SMALL["options"], **FORCES))
    page.x.value, page.y.value = "nu", "e"
    page.click(1.62, 0.09)
    assert "(nu) = 1.6" in page.details.table.object and len(page.details.charts) == 1
    found = sweep.run(SMALL)
    assert "<b>ok</b>" in page_of(found.isel(e=1, gamma=0, nu=0)).details.table.object
    assert "masked" in page_of(found.where(found.e > 1)).legend.object


def test_users_labels_are_text():
    values = xarray.DataArray(np.eye(3), dims=("a", "<i>"), attrs={"long_name": "$$x$$ {y} <b>"})
    page = page_of(values.expand_dims(case=["<u>one</u>", "<u>two</u>"]).to_dataset(name="<s>"))
    assert "&lt;u&gt;two" in page.sliders[0].object and "<s>" not in page.command.object
    from bokeh.models import ColorBar

    assert "$$" not in page.root.select_one({"type": ColorBar}).title


def test_the_chosen_cell_is_marked_and_follows_the_sliders_and_the_axes(store):
    page, found = page_of(store, query=SWING), sweep.open(store)
    root = page.root
    page.click(1.61, -0.04)
    assert root.select_one({"name": "marker"}).data == {"x": [pytest.approx(1.6)], "y": [pytest.approx(-0.05)]}
    page.hold("e", 2)
    swing = f"{found.psi_max.sel(e=0.1, gamma=-0.05, nu=1.6).item():.6g} rad"
    assert swing in page.details.table.object
    page.x.value = "e"
    assert page.view.held == {"nu": 2} and swing in page.details.table.object


def test_a_thinned_map_comes_back_whole_when_zoomed(monkeypatch):
    monkeypatch.setattr(views, "MAX_SIDE", 10)
    random = np.random.default_rng(2)
    a, b = random.permutation(35).astype(float), np.arange(8.0)
    page = page_of(xarray.Dataset({"x": (("a", "b"), 100 * a[:, None] + b)}, {"a": a, "b": b}))
    assert page.slice.a.values.tolist() == list(range(0, 35, 4)) and "one in 4" in page.legend.object
    page.zoom((12.2, 17.5), (2, 3))
    np.testing.assert_array_equal(page.slice.x, 100 * np.arange(12, 19) + b[:, None])
    page.click(13.3, 4.9)
    assert "<b>1305</b>" in page.details.table.object and "one in" not in page.legend.object
    page.zoom((-99, -90), (0, 7))
    assert page.slice.a.values.tolist() == [0, 1]
    page.zoom((-0.5, 34.5), (0, 7))
    assert page.view.zoom == {}


def test_a_long_sample_shows_its_first_points(monkeypatch):
    monkeypatch.setattr(views, "MAX_POINTS", 16)
    sample = {"num": 64, "nu": [1, 2], "gamma": [-0.2, -0.1]}
    page = page_of(sweep.run({**SMALL, "parameters": {"e": [0, 0.1], **FORCES}, "sample": sample}))
    assert set(page.x.values) == {"nu", "gamma"} and "the first 16 of 64" in page.legend.object
    assert np.histogram(page.slice.nu, 4, (1, 2))[0].tolist() == [4] * 4


def test_the_hover_gives_the_variables_own_error(store):
    page, found = page_of(store), sweep.open(store).isel(gamma=1)
    for name, error in (("lyapunov", "lyapunov_error"), ("psi_final", "final_error"), ("psi_max", "error_estimate")):
        page.variable.value = name
        (shown,) = page._pipe.data.traverse(specs=[lambda layer: "error" in layer.vdims])
        np.testing.assert_allclose(np.sort(shown["error"]), np.sort(found[error].values, None), rtol=1e-6)


def test_the_causes_of_a_slice_differ_in_colour_and_a_flag_without_a_value_is_explained():
    status = np.int8([[1, 0, 5, 6], [1, 20, 21, 5]])
    flag = (("a", "b"), np.int8([[1, -1, -1, -1], [-1] * 4]), {"flag_meanings": "no yes"})
    page = page_of(xarray.Dataset({"x": flag, "status": (("a", "b"), status)}, {"a": [0.0, 1], "b": np.arange(4.0)}))
    from sweep.explorer import charts

    colours = charts.ColourScale.of(page.slice, "x")
    key = {text: colour for colour, text in charts.legend(page.slice, "x", colours)}
    assert len(set(key.values())) == len(key) == 7 and "no value in this case" in key
    under = charts.picture(page.slice, page.view, colours, np.zeros(status.shape, bool)).get(0)
    palette = under.opts.get("style", backend="bokeh").kwargs["cmap"]
    drawn = np.array(palette)[under.dimension_values("cause", flat=False)]
    for code, word in ((0, "pending"), (5, "no jump"), (6, "not converged"), (21, "on resonance")):
        assert set(drawn[page.slice.status.values == code]) == {key[word]}


def test_values_beyond_the_colour_bar_are_counted():
    values = np.linspace(1, 2, 400).reshape(20, 20)
    assert "colour bar" not in page_of(xarray.DataArray(values, dims=("a", "b"))).legend.object
    values[3, 3] = 50
    assert "run from 1 to 50" in page_of(xarray.DataArray(values, dims=("a", "b"))).legend.object


def test_a_motion_is_drawn_in_the_typed_unit_and_never_without_the_users_force():
    found = run(psi0=["10 deg", "5 deg"], gamma=-0.1, e=0.05, options=SMALL["options"], **FORCES)
    pitch, _, section = cells.charts(found, {"psi0": 1})
    assert pitch.lines[0].y[0] == pytest.approx(5) == section.lines[0].x[0] and pitch.y == r"pitch $\psi$ (deg)"
    force = sweep.WithForce("planar", lambda v, u, du, push=0.1: (0, push, 0))
    forced = sweep.Scenario("stability", model=force, parameters={"push": [0.1, 0.2]})
    with pytest.raises(sweep.ScenarioError, match="does not hold its equation"):
        cells.charts(found.assign_attrs(scenario=json.dumps(forced.resolved)), {"psi0": 1})


def test_a_store_that_another_run_has_replaced_is_not_shown_under_the_old_axes(tmp_path):
    store = tmp_path / "a.zarr"
    sweep.run(SMALL, store)
    page = page_of(store, "a.zarr")
    sweep.run({**SMALL, "parameters": SMALL["parameters"] | {"e": [0.2, 0.25, 0.3]}}, store, overwrite=True)
    page.variable.value = "psi_max"
    assert "reload the page" in page.problem.object and not page.plot.objects
    page.refresh()
    assert "reload the page" in page.problem.object


def test_the_pending_points_of_a_sample_and_a_chosen_cell_appear_once_written(tmp_path):
    store, sample = tmp_path / "a.zarr", {"num": 8, "nu": [1, 2], "gamma": [-0.2, -0.1]}
    found = sweep.run({**SMALL, "parameters": {"e": 0.1, **FORCES}, "sample": sample}, store, chunk_size=4).load()
    unwritten = {path: path.read_bytes() for path in store.glob("*/c/1")}
    for path in unwritten:
        path.unlink()
    page = page_of(store, "a.zarr")
    page.variable.value = "psi_max"
    assert page.slice.nu[4:].isnull().all()
    page.details.show(page.view.data, {"point": 6})
    assert page.details.is_pending
    for path, content in unwritten.items():
        path.write_bytes(content)
    page.refresh()
    np.testing.assert_array_equal([page.slice.nu, page.slice.psi_max], [found.nu, found.psi_max])
    page.details.show(page.view.data, {"point": 6})
    assert f"{found.psi_max[6].item():.6g}" in page.details.table.object and not page.details.is_pending


def test_a_zoom_keeps_its_plot_when_the_values_suit_another_scale(monkeypatch):
    monkeypatch.setattr(views, "MAX_SIDE", 10)
    values = np.linspace(-1, 1, 35)[:, None] + np.zeros(8)
    page = page_of(xarray.DataArray(values, dims=("a", "b"), name="dE_k_de"))
    (plot,) = page.plot
    page.zoom((28, 33), (0, 7))
    assert page.plot[0] is plot and page.slice.dE_k_de.min() > 0


def test_a_fast_force_is_not_aliased_and_the_runs_limit_on_the_rate_holds():
    found = run(nu=[48, 1.5], e=0, gamma=-0.1, dpsi0=[0, 1], options=SMALL["options"], **FORCES)
    (pitch,) = cells.charts(found, {"nu": 0, "dpsi0": 0})[0].lines
    exact = scipy_motion(2 * np.pi, nu=48, gamma=-0.1, **FORCES)
    between = np.linspace(0, 1, 997)
    np.testing.assert_allclose(np.interp(between, pitch.x, pitch.y), exact(2 * np.pi * between)[0], atol=1e-6)
    limited = run(nu=1.5, e=0.1, gamma=[0.5, 0.6], options=SMALL["options"] | {"max_rate": 5}, **FORCES)
    assert "stopped" in cells.charts(limited, {"gamma": 0})[0].reason


def test_no_chart_is_computed_for_runs_that_a_user_has_joined_or_cut():
    methods = ("published", "averaged")
    parts = [run("threshold", gamma=[-0.05, -0.02], options={"method": method}) for method in methods]
    joined = xarray.concat([part[["E_k", "status"]] for part in parts], xarray.Variable("method", list(methods)))
    assert "published" not in page_of(joined).layout[0].object
    with pytest.raises(sweep.ScenarioError, match="along `method` may differ"):
        cells.charts(joined, {"method": 1, "gamma": 0})
    curves = run("response", E=[0.04, 0.08], options={"method": "published"})
    with pytest.raises(sweep.ScenarioError, match="needs `branch`"):
        cells.charts(curves.isel(branch=0), {"E": 0})


def test_a_pending_tongue_is_not_said_to_have_no_swing():
    found = run("parametric", n2=[0.1, 0.15, 0.25], e=0.1, gamma=-0.02, options={"method": "published"}).load()
    for name, blank in (("status", 0), ("amplitude", np.nan), ("amplitude_upper", np.nan)):
        found[name][1:] = blank
    (chart,) = cells.charts(found, {"n2": 0})
    assert chart.reason == "in part pending"


def test_a_trajectory_says_when_it_need_not_match_the_stored_values():
    found = run(e=[0.01, 0.6], gamma=-0.001, nu=1.5, options={"orbits": 40}, **FORCES).load()

    paths = [motion.rerun(found.isel(e=index)) for index in (0, 1)]

    def warns(data, paths=paths):
        return [bool(motion.discrepancy(path, data.isel(e=index))) for index, path in enumerate(paths)]

    assert ["stored" in cells.charts(found, {"e": index})[0].reason for index in (0, 1)] == [False, True]
    titles = [sweep.plot(found, kind="trajectory", at={"e": e}).get_suptitle() for e in found.e.values]
    assert ["stored" in title for title in titles] == [False, True]
    assert warns(found) == warns(found.drop_vars("psi_final")) == [False, True]
    assert warns(found.assign(psi_final=np.degrees(found.psi_final))) == [False, True]
    assert warns(found.assign(psi_final=found.psi_final.expand_dims(run=2))) == [False, True]
    assert warns(found.assign(final_error=found.final_error + np.inf)) == [True, True]
    assert warns(found.assign(status=found.status.copy(data=np.int8([1, 3])))) == [False, False]
    bare = found.drop_vars("final_error").isel(e=[0, 0])
    assert warns(bare.assign(psi_final=bare.psi_final + np.array([0, 1])), paths[:1] * 2) == [False, True]
    assert warns(bare.drop_vars("psi_final"), paths[:1] * 2) == [True, True]


@pytest.mark.slow
def test_an_attractors_cell_shows_its_settled_motion():
    found = run("attractor", e=[0.1, 0.2], gamma=-0.2, psi0=0.5, options={"samples": 2})
    pitch, _, section = (chart.lines[0] for chart in cells.charts(found, {"e": 1}))
    np.testing.assert_allclose(section.x, found.section_psi[1, 0].item(), atol=1e-4)
    assert np.ptp(pitch.y) == pytest.approx(found.psi_range[1].item(), rel=0.01)


@pytest.mark.slow
def test_a_periodic_cell_repeats_and_a_threshold_has_a_curve_that_just_fails_to_fold():
    pitch, _, section = (chart.lines[0] for chart in cells.charts(floquet(e=[0.1, 0.2]), {"e": 0}))
    assert np.ptp(pitch.y) > 0.1 and np.ptp(section.x) < 1e-6
    found = run("threshold", gamma=[-0.05, -0.03], options={"method": "averaged"})
    ((stable, unstable),) = (chart.lines for chart in cells.charts(found, {"gamma": 0}))
    steps = np.diff(stable.x) / np.abs(np.diff(np.fmax(stable.y, unstable.y)))
    assert -1e-6 < steps.min() < 1e-3


def test_a_variable_with_a_further_dimension_follows_the_run(tmp_path):
    path, values = tmp_path / "x.nc", np.arange(6.0).reshape(2, 3)

    def write(status):
        variables = {"x": (("a", "b"), values), "status": ("a", np.int8(status))}
        xarray.Dataset(variables, {"a": [0.0, 1], "b": [0.0, 1, 2]}).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
        (tmp_path / "new.nc").replace(path)

    pytest.importorskip("panel")
    from sweep.explorer.page import Page

    write([1, 0])
    page = Page(Origin(lambda: datasets.as_dataset(xarray.open_dataset(path, engine="h5netcdf")), "x.nc", dict))
    page.variable.value = "x"
    assert (page.slice.status == 0).any()
    write([1, 1])
    page.refresh()
    assert (page.slice.status == 1).all()


def test_a_storage_fault_in_a_refresh_is_shown_without_its_text(monkeypatch):
    page = page_of(xarray.Dataset({"x": ("a", [1.0, 2]), "status": ("a", np.int8([1, 0]))}, {"a": [0.0, 1]}), "x.zarr")

    def failing(data):
        raise OSError("a signed address")

    monkeypatch.setattr(datasets, "with_constants_read", failing)
    page.refresh()
    assert "OSError" in page.problem.object and "signed" not in page.problem.object
    monkeypatch.undo()
    page.refresh()
    assert not page.problem.object


def test_a_refresh_reads_a_fixed_parameter_that_was_not_yet_written():
    data = xarray.Dataset({"x": ("a", [1.0, 2]), "status": ("a", np.int8([1, 0]))}, {"a": [0.0, 1], "gamma": np.nan})
    page = page_of(data, "x.zarr")
    data.coords["gamma"] = -0.1
    page.refresh()
    assert page.view.data.gamma == -0.1


def test_the_store_stays_the_same_when_the_working_folder_changes(store, tmp_path, monkeypatch):
    monkeypatch.chdir(store.parent)
    origin = Origin.of(store.name)
    monkeypatch.chdir(tmp_path)
    assert origin.reopen().attrs["fingerprint"] == origin.root()["attributes"]["fingerprint"]
