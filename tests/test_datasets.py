"""What users make of a result with xarray can be drawn, exported and traced, and is never misread."""

import csv
import json

import numpy as np
import pytest
import xarray
from matplotlib.colors import to_hex

import sweep
from released import unpack
from support import FORCES, SMALL, cli, files, words
from sweep.cli import output
from sweep.storage.chunks import Store

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")

MAP = {
    "analysis": "stability",
    "parameters": {"gamma": [-0.1, -0.05, 0.9], "nu": [1.4, 1.5, 1.6, 1.7], "e": 0.05, **FORCES},
    "options": {"orbits": 44, "measure_orbits": 20},
}
RUN = "run of 44 orbits, judged in a window of the last 20"


@pytest.fixture(scope="module")
def computed():
    found = sweep.run(MAP)
    assert words(found.status.isel(nu=0)) == ["ok", "ok", "runaway"]
    return found[["status", "regime", "slack", "psi_max", "lyapunov", "error_estimate"]]  # NetCDF is slow to write


@pytest.fixture
def ds(computed):
    return computed.copy(deep=True)


def rows(data, folder, **choices):
    sweep.export(data, folder / "out.csv", **choices)
    with (folder / "out.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def outer_merge(ds):
    parts = [ds.isel(gamma=[0], nu=[0, 1]), ds.isel(gamma=[1, 2], nu=[1, 2, 3])]
    return xarray.merge(parts, join="outer", compat="no_conflicts")


EDITS = {
    "masked": lambda ds: ds.where(ds.status == 1),
    "masked and dropped": lambda ds: ds.where(ds.status == 1, drop=True),
    "all masked": lambda ds: ds.where(ds.status == 99),
    "merged": outer_merge,
    "reversed and transposed": lambda ds: ds.isel(nu=slice(None, None, -1)).transpose(),
    "joined by label": lambda ds: xarray.concat([ds, ds], xarray.DataArray(["a", "b"], dims="run")),
    "joined without labels": lambda ds: xarray.concat([ds, ds], "run"),
    "without attributes": lambda ds: ds.where(ds.status == 1).drop_attrs(),
    "without scalars": lambda ds: ds.reset_coords(drop=True),
    "without status": lambda ds: ds[["psi_max", "regime"]],
    "status as a coordinate": lambda ds: ds.set_coords("status"),
    "as floats": lambda ds: ds.astype(float),
    "in dask": lambda ds: ds.chunk(nu=2).where(ds.status == 1),
    "with additions": lambda ds: ds.assign(
        wide=ds.psi_max > 0.2,
        worst=ds.psi_max.max("nu"),
        note=("gamma", ["a", "b", "=c"]),
        weights=("kind", np.uint8([1, 2])),
        day=np.datetime64("2020-01-01", "ns"),
    ).assign_attrs(checked=True, by=None, notes={"a": 1}, tags=["x", "y"]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_result_keeps_its_numbers_and_words(edit, ds, tmp_path):
    edited = EDITS[edit](ds)
    before = edited.copy(deep=True)

    kept = [row for row in rows(edited, tmp_path) if row["psi_max"]]
    assert {float(row["psi_max"]) for row in kept} == set(edited.psi_max.values[edited.psi_max.notnull()])
    for row in kept:
        cell = ds.sel(gamma=float(row["gamma"]), nu=float(row["nu"]))
        assert (float(row["psi_max"]), row["regime"]) == (cell.psi_max, words(cell.regime))
        assert row.get("status", "ok") == "ok"

    sweep.export(edited, tmp_path / "out.nc")
    np.testing.assert_array_equal(xarray.load_dataset(tmp_path / "out.nc").psi_max, edited.psi_max)

    drawn = sweep.plot(edited, x="nu", y="gamma", var="psi_max").axes[0].collections[0].get_array()
    plane = edited.psi_max.isel(run=0, missing_dims="ignore").sortby(["gamma", "nu"]).transpose("gamma", "nu")
    np.testing.assert_array_equal(drawn.filled(np.nan), plane)
    assert sweep.plot(edited).axes[0].has_data()

    level = ds.psi_max.isel(gamma=[0, 1]).mean().item()
    edge, whole = (sweep.boundary(data, "psi_max", level, x="nu", y="gamma") for data in (edited, ds))
    assert whole.sizes["vertex"] > 0
    if edit == "all masked":
        assert edge.sizes["vertex"] == 0
    elif edit == "merged":  # only a piece of the curve is left
        assert np.isclose(edge.nu.values[:, None], whole.nu.values, rtol=1e-12).any()
    else:
        xarray.testing.assert_allclose(edge.reset_coords(drop=True), whole)
    xarray.testing.assert_identical(edited, before)


SLICES = {
    "a line": lambda ds: ds.sel(gamma=-0.1),
    "a line of one": lambda ds: ds.sel(gamma=[-0.1]),
    "a cell": lambda ds: ds.isel(gamma=0, nu=1, drop=True),
    "stacked": lambda ds: ds.stack(cell=("gamma", "nu")).dropna("cell", subset=["psi_max"]),
    "picked": lambda ds: ds.isel(gamma=xarray.DataArray([0, 1], dims="z"), nu=xarray.DataArray([1, 2], dims="z")),
    "one array": lambda ds: ds.psi_max.sel(gamma=-0.1),
}


@pytest.mark.parametrize("cut", SLICES)
def test_a_slice_is_drawn_and_exported(cut, ds, tmp_path):
    part = SLICES[cut](ds)
    values = np.ravel(getattr(part, "psi_max", part)).tolist()
    assert [float(row["psi_max"]) for row in rows(part, tmp_path)] == values
    sweep.export(part, tmp_path / "out.nc")
    assert xarray.load_dataset(tmp_path / "out.nc").psi_max.values.ravel().tolist() == values
    ax = sweep.plot(part, var="psi_max").axes[0]
    assert np.ravel(ax.lines[0].get_ydata() if ax.lines else ax.collections[0].get_array()).tolist() == values
    with pytest.raises(sweep.ScenarioError, match="two axes"):
        sweep.boundary(part, "psi_max", 0.2)


def test_nothing_left_is_an_empty_file_or_a_message(ds, tmp_path):
    nothing = ds.where(ds.status == 99, drop=True)
    assert rows(nothing, tmp_path) == [] and "psi_max" in (tmp_path / "out.csv").read_text()
    sweep.export(nothing, tmp_path / "out.nc")
    assert xarray.load_dataset(tmp_path / "out.nc").psi_max.size == 0
    with pytest.raises(sweep.ScenarioError, match="no cells"):
        sweep.plot(nothing)


def test_a_level_that_is_never_crossed_gives_a_header(tmp_path):
    sweep.run(MAP, tmp_path / "map.zarr")
    done = cli("boundary", "map.zarr", "edge.csv", "--var", "psi_max", "--level", 100, cwd=tmp_path)
    assert done.returncode == 0 and "wrote 0 vertices" in done.stdout
    assert (tmp_path / "edge.csv").read_text().split() == ["nu,gamma,curve"]


def test_masked_cells_are_neither_pending_nor_failed(ds, tmp_path):
    masked = ds.where(ds.status == 1)
    assert legend(sweep.plot(masked)) == ["regular libration", "masked or absent"]
    assert {(row["status"], row["regime"]) for row in rows(masked, tmp_path)} == {("ok", "regular_libration"), ("", "")}


def test_numbers_that_inherit_a_flags_words_stay_numbers(ds, tmp_path):
    regular = ds.regime == 1
    derived = {"regular": regular, "share": regular.mean("nu"), "count": regular.sum("nu") * 9, "copy": ds.regime}
    edited = ds.assign({name: array.assign_attrs(ds.regime.attrs) for name, array in derived.items()})
    edited["copy"] = edited["copy"].where(ds.nu < 1.7, 4)
    first = rows(edited, tmp_path)[0]
    assert [first[name] for name in derived] == ["yes", "1.0", "36", "regular_libration"]
    assert sweep.plot(edited, var="share").axes[0].lines[0].get_ydata().tolist() == [1, 1, 0]


def test_cf_xarray_selects_by_a_flags_word(ds):
    import cf_xarray  # noqa: F401 - adds the accessor

    assert (ds.status.cf == "runaway").sum() == 4 and (ds.regime.cf == "regular_libration").sum() == 8


def test_netcdf_marks_a_flag_without_an_answer_as_invalid(ds, tmp_path):
    sweep.export(ds, tmp_path / "out.nc")
    found = xarray.load_dataset(tmp_path / "out.nc")
    xarray.testing.assert_equal(found, ds)
    assert found.attrs["Conventions"].startswith("CF-") and found.slack.min() == -1
    assert found.slack.valid_range.tolist() == [0, 1] and found.slack.valid_range.dtype == found.slack.dtype


def test_regimes_come_with_the_runs_length_and_window(ds, tmp_path, capsys):
    for data in (ds, ds.regime, ds.sel(gamma=-0.1), ds.where(ds.status == 1)):
        assert RUN in sweep.plot(data).axes[0].get_title()
    assert "window" not in sweep.plot(ds, var="psi_max").axes[0].get_title()
    assert sweep.boundary(ds, "regime", "regular_libration").attrs["measure_orbits"] == 20
    store = unpack("stability", "finished", tmp_path)
    output.summary("old", sweep.info(store))
    for text in (capsys.readouterr().out, sweep.plot(store).axes[0].get_title()):
        assert "run of 6 orbits, judged in a window of the last 3" in text


def test_each_word_of_a_regime_has_its_own_colour(ds):
    names = list(dict.fromkeys([*ds.regime.flag_meanings.split(), "unstable_rest", "yet_another"]))
    ds["regime"] = ds.regime.copy(data=np.arange(12, dtype=np.int8).reshape(3, 4) % len(names))
    ds.regime.attrs.update(flag_values=list(range(len(names))), flag_meanings=" ".join(names))
    figure = sweep.plot(ds.regime)
    assert legend(figure) == [name.replace("_", " ") for name in names]
    assert len({to_hex(patch.get_facecolor()) for patch in figure.axes[0].get_legend().get_patches()}) == len(names)


def test_shares_of_equilibria_add_up(tmp_path, capsys):
    store = unpack("equilibrium", "finished", tmp_path)
    output.summary("all", sweep.info(store))
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("stable"))
    shares = [float(word.strip("(%),")) for word in line.split() if "%" in word]
    assert sum(shares) == pytest.approx(100, abs=0.2)
    assert f"of the {sweep.open(store).equilibria.sum().item():.0f} along" in line


@pytest.mark.parametrize(
    ("name", "kind"), [("response", "curves"), ("hysteresis", "loop"), ("parametric", "tongue"), ("jumps", "wedge")]
)
def test_a_picture_names_the_outputs_that_it_lacks(name, kind, tmp_path):
    few = sweep.open(unpack(name, "finished", tmp_path))[["status", "error_estimate"]]
    with pytest.raises(sweep.ScenarioError, match=f"`{kind}` needs `.*include that in `outputs`"):
        sweep.plot(few, kind=kind)
    assert sweep.plot(few).axes[0].has_data()


@pytest.mark.parametrize(
    ("name", "variable"), [("response", "amplitude"), ("hysteresis", "amplitude_up"), ("parametric", "e_critical")]
)
def test_special_pictures_take_masked_results(name, variable, tmp_path):
    data = sweep.open(unpack(name, "half", tmp_path)).load()
    for kept in (data.status == 1, data[variable] > data[variable].mean(), data.status == 99):
        assert sweep.plot(data.where(kept)).axes[0].has_data()


def test_a_store_survives_a_variable_added_by_xarray(tmp_path):
    store = tmp_path / "small.zarr"
    whole = sweep.run(SMALL, store, chunk_size=25).load()
    (2 * whole.psi_max).rename("eta_max").to_zarr(store, mode="a")
    whole.regime.rename("verdict").to_zarr(store, mode="a")
    assert sweep.open(store).attrs == whole.attrs and sweep.info(store, verify=True)["damaged"] == {}
    (store / "status" / "c" / "0" / "0" / "1").unlink()
    sweep.run(SMALL, store)
    found = xarray.open_zarr(store).load()
    xarray.testing.assert_identical(found.drop_vars(["eta_max", "verdict"]), whole)
    np.testing.assert_array_equal(found.eta_max, 2 * whole.psi_max)
    before = files(store)
    with pytest.raises(sweep.ScenarioError, match="`eta_max`, which no run wrote"):
        sweep.run(SMALL, store, overwrite=True)
    assert files(store) == before


@pytest.mark.parametrize("edit", ["masked", "masked and dropped", "reversed and transposed"])
def test_an_edited_copy_on_disk_is_read_but_not_resumed(edit, ds, tmp_path, monkeypatch):
    store = tmp_path / "copy.zarr"
    EDITS[edit](ds).drop_encoding().to_zarr(store)
    before = files(store)
    assert json.loads(json.dumps(sweep.info(store)))["status"]["ok"] == 8
    assert RUN in sweep.plot(store).axes[0].get_title()
    monkeypatch.setattr(Store, "write", lambda *task: pytest.fail("a user's copy was written to"))
    with pytest.raises(sweep.ScenarioError, match="edited copy"):
        sweep.run(MAP, store)
    assert files(store) == before
