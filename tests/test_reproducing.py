"""A store's own scenario, run again or printed."""

import json
import shutil
import tomllib

import numpy as np
import pytest
import xarray
import yaml
import zarr
from click.testing import CliRunner

import sweep
from released import ARCHIVES, every_store, unpack
from released.make import SCENARIOS
from support import NASTY, ROOT, files
from sweep.cli.commands import cli
from sweep.inputs import records
from sweep.storage.layout import Layout
from sweep.storage.locations import locate
from sweep.store import opening

AVERAGED = {"analysis": "threshold", "options": {"method": "averaged"}}
TABLE = AVERAGED | {"points": {"gamma": [-0.1, -0.05], "name": ['a "b"\\\n', "ψ\x1b"]}, "plot": {"var": "nu_k"}}
CRAFT = {"mass_lower": "14 kg", "mass_upper": "20 lb", "length": {"start": "1 ft", "stop": "1 nmi", "num": 7}}
AWKWARD = {
    "degrees": {"parameters": {"psi0": {"start": "-70 deg", "stop": "70 deg", "num": 29}, "dpsi0": [0, 1e-30]}},
    "mixed units": {"parameters": {"psi0": ["10 deg", "0.3 rad", "1 mrad"]}, "title": NASTY},
    "table": {"points": {"psi0 (deg)": [5, 10], "e": [0.1, 0.2], "file": ["calm", "rough"]}},
    "spacecraft": {
        "orbit": {"perigee_height": ["480 km", "500.1 km"], "apogee_height": "620 km", "inclination": "180 deg"},
        "parameters": {"gamma": [-0.1, 0]},
        "spacecraft": CRAFT,
    },
    "sample": {"sample": {"num": 4, "seed": 3, "psi0": ["1 deg", "7 deg"]}, "options": {"precision": "float32"}},
}


def command(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False).stdout


def printed(store):
    return sweep.Scenario.load(tomllib.loads(command("info", store, "--scenario")))


def edit_record(store, **changes):
    root = json.loads((store / "zarr.json").read_text())
    record = json.loads(root["attributes"]["scenario"]) | changes
    root["attributes"]["scenario"] = json.dumps({key: value for key, value in record.items() if value is not None})
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.fixture
def table(tmp_path):
    sweep.run(TABLE, tmp_path / "table.zarr")
    return tmp_path / "table.zarr"


def test_a_store_runs_again_to_the_same_results_and_is_not_changed(store, tmp_path):
    before, kept = files(store), sweep.open(store).load()
    command("run", store, "-o", tmp_path / "again.zarr", "-q")
    (tmp_path / "again.toml").write_text(command("info", store, "--scenario"), "utf-8")
    for again in (sweep.open(tmp_path / "again.zarr").load(), sweep.run(store), sweep.run(tmp_path / "again.toml")):
        xarray.testing.assert_equal(again, kept)
        assert again.attrs["title"] == NASTY
    assert sweep.Scenario.load(store, {"e": 0.2}).sizes == {"gamma": 2, "nu": 7}
    assert files(store) == before


@pytest.mark.parametrize("name", AWKWARD)
def test_the_printed_scenario_poses_the_same_sweep_in_the_same_units(name, tmp_path):
    first = sweep.Scenario.load({"analysis": "stability", **AWKWARD[name]})
    shape = tuple(first.sizes.values())
    opening.create(locate(tmp_path), first, Layout(shape, shape, shape), "cpu")
    again = printed(tmp_path)
    assert list(again.sizes.items()) == list(first.sizes.items()) and again.resolved == first.resolved
    assert (again.title, again.grid.fixed, again.grid.sample) == (first.title, first.grid.fixed, first.grid.sample)
    assert first.typed_units.items() <= again.typed_units.items()
    for part in ("axes", "table", "labels"):
        np.testing.assert_equal(getattr(again.grid, part), getattr(first.grid, part))


@every_store
def test_a_store_of_an_earlier_release_gives_its_scenario(name, archive, tmp_path):
    store = unpack(name, "half", tmp_path, archive)
    if not isinstance(SCENARIOS[name].get("model", ""), str):
        for attempt in (lambda: sweep.run(store, tmp_path / "new.zarr"), lambda: printed(store)):
            with pytest.raises(sweep.ScenarioError, match="made from a Python function"):
                attempt()
        assert not (tmp_path / "new.zarr").exists()
        return
    again, original, kept = printed(store), sweep.Scenario.load(SCENARIOS[name]), sweep.open(store)
    assert list(again.sizes.items()) == list(original.sizes.items())
    assert (again.options, again.picture, again.variables) == (original.options, original.picture, original.variables)
    assert (again.grid.fixed, again.grid.sample) == (original.grid.fixed, original.grid.sample)
    for column, values in (again.grid.axes | again.grid.table | again.grid.labels).items():
        assert values.tolist() == kept[column].values.tolist()


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda each: each.name)
def test_an_earlier_releases_table_runs_again_with_a_notice(archive, tmp_path, notices):
    store = unpack("floquet", "finished", tmp_path, archive)
    np.testing.assert_allclose(sweep.run(store).trace, sweep.open(store).trace, rtol=1e-6)
    assert "holds cells from tether-sweep 0.1.0" in notices[0]


def test_a_long_table_is_taken_from_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "MAX_TABLE_VALUES", 1)
    kept = sweep.run(TABLE, store := tmp_path / "long.zarr").load()
    xarray.testing.assert_identical(sweep.run(store).name, kept.name)
    assert printed(store).grid.labels["name"].tolist() == TABLE["points"]["name"]
    assert printed(store).picture == TABLE["plot"]
    zarr.open_array(store / "gamma")[0] = -0.2
    with pytest.raises(sweep.ScenarioError, match=r"does not describe its own sweep: `points\.gamma`"):
        sweep.run(store)
    shutil.rmtree(store / "gamma" / "c")
    with pytest.raises(sweep.ScenarioError, match="lost the values of 'gamma'"):
        sweep.run(store)


def test_the_original_is_never_the_output(table, monkeypatch):
    before = files(table)
    monkeypatch.chdir(table.parent)
    for out in (table, "./table.zarr/", table / "inner.zarr", table.parent):
        with pytest.raises(sweep.ScenarioError, match="would change"):
            sweep.run("table.zarr", out, overwrite=True)
    with pytest.raises(sweep.ScenarioError, match="name a new one"):
        command("run", "table.zarr", "--overwrite")
    assert files(table) == before


def test_a_bundled_name_wins_over_a_folder(table, monkeypatch):
    monkeypatch.chdir(table.rename(table.with_name("jumps")).parent)
    assert (sweep.Scenario.load("jumps").analysis, sweep.Scenario.load("./jumps").analysis) == ("jumps", "threshold")


@pytest.mark.parametrize(
    "changes",
    [
        {"points": "mine.csv"},
        {"points": {"file": "mine.csv"}},
        {"points": None, "Points": {"FILE": "mine.csv"}},
        {"points": {"file": "2 values, sha256 0"}, "as_given": {"points": {"file": "mine.csv"}}},
        {"orbit": {"tle": "mine.csv"}},
        {"Orbit": {"OMM": "mine.csv"}},
    ],
    ids=str,
)
def test_a_record_cannot_make_a_run_read_a_file(table, changes, monkeypatch):
    monkeypatch.chdir(table.parent)
    (table.parent / "mine.csv").write_text("gamma\n-0.1\n")
    edit_record(table, **changes)
    for source in (table, sweep.open(table).attrs["scenario"]):
        with pytest.raises(sweep.ScenarioError, match="may not name a file"):
            sweep.run(source)


@pytest.mark.parametrize(
    "changes",
    [{"axes": None, "points": "mine.csv"}, {"model": "os.system"}, {"model": None}, {"options": 3}, {"as_given": 3}],
    ids=str,
)
def test_a_spoilt_record_is_refused(table, changes):
    edit_record(table, **changes)
    with pytest.raises(sweep.ScenarioError):
        sweep.run(table)


def test_a_folder_that_is_no_store_and_flags_that_clash(table, tmp_path):
    with pytest.raises(sweep.ScenarioError, match="not a tether-sweep store"):
        sweep.run(tmp_path)
    with pytest.raises(sweep.ScenarioError, match="`--scenario` prints nothing else"):
        command("info", table, "--scenario", "--json")


def test_the_citation_names_this_release_and_no_person():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert (citation["title"], citation["version"]) == (project["name"], project["version"])
    assert {"cff-version", "message"} <= set(citation) and [list(each) for each in citation["authors"]] == [["name"]]


@pytest.mark.parametrize("change", [{"zarr_format": 2}, {"codecs": [{"name": "numcodecs.pickle"}]}])
def test_a_store_with_an_array_that_could_be_a_pickle_is_refused(change, tmp_path):
    store = tmp_path / "s.zarr"
    sweep.run({"analysis": "threshold", "parameters": {"gamma": -0.05}, "options": {"method": "averaged"}}, store)
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["e"] |= change
    (store / "zarr.json").write_text(json.dumps(root))
    for read in (sweep.open, sweep.info, sweep.run):
        with pytest.raises(sweep.ScenarioError, match="could run code"):
            read(store)
