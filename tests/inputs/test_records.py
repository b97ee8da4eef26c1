"""A store's record of its scenario is a scenario."""

import json

import numpy as np
import pytest
import xarray

import sweep
from released import every_store, unpack
from released.make import SCENARIOS
from support import cli
from sweep import runs
from sweep.inputs import documents, records
from sweep.storage.chunks import Store
from sweep.storage.locations import locate

CRAFT = {"mass_lower": "14 kg", "mass_upper": "9 kg", "length": "1.5 km"}
ORBIT = {"perigee_height": "480 km", "apogee_height": "620 km"}
AWKWARD = {
    "degrees": {"parameters": {"psi0": {"start": "-70 deg", "stop": "70 deg", "num": 29}, "dpsi0": [0, 1]}},
    "milliradians": {"parameters": {"psi0": {"start": "1 mrad", "stop": "70 mrad", "num": 24, "spacing": "log"}}},
    "table": {"points": {"psi0 (deg)": [5, 10], "e": [0.1, 0.2], "name": ["calm", "7"]}},
    "physical table": {"points": {"perigee_height (km)": [400, 500]}, "orbit": {"apogee_height": "700 km"}},
    "physical range": {"spacecraft": CRAFT | {"length": {"start": "1 ft", "stop": "1 nmi", "num": 7}}, "orbit": ORBIT},
    "physical sample": {
        "orbit": {"apogee_height": "700 km"},
        "sample": {"num": 4, "perigee_height": ["4e5 m", "5e5 m"]},
    },
    "both kinds": {"spacecraft": CRAFT, "orbit": ORBIT, "parameters": {"gamma": -0.1, "B": 0.01, "f": 0.02}},
    "every force": {
        "model": "spatial",
        "spacecraft": CRAFT | {"area_upper": "1 m2", "charge_lower": "2 mC", "current": "3 mA", "damping_time": "2 h"},
        "orbit": ORBIT | {"inclination": {"start": "0 deg", "stop": "90 deg", "num": 8}},
    },
    "forces named at zero": {"spacecraft": CRAFT | {"current": "0 A", "area_upper": "0 m2"}, "orbit": ORBIT},
    "float32": {"options": {"precision": "float32", "orbits": 7, "v0": "10 deg"}, "outputs": ["psi_max"]},
}
DOCUMENTS = {
    **{name: name for name in documents.bundled()},
    **{f"kept {name}": each for name, each in SCENARIOS.items() if isinstance(each.get("model", ""), str)},
    **{name: {"analysis": "stability", **keys} for name, keys in AWKWARD.items()},
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_record_poses_the_same_sweep_to_the_last_bit(name):
    first = sweep.Scenario.load(DOCUMENTS[name])
    again = sweep.Scenario.load(json.dumps(first.record))
    assert list(again.sizes.items()) == list(first.sizes.items())
    assert again.problem.ranges == first.problem.ranges and again.options == first.options
    assert again.variables == first.variables
    for part in ("axes", "table", "labels"):
        np.testing.assert_equal(getattr(again.grid, part), getattr(first.grid, part))
    assert again.grid.sample == first.grid.sample and again.record == first.record


@every_store
def test_an_earlier_releases_record_resumes_its_store(name, archive, tmp_path):
    store = unpack(name, "finished", tmp_path, archive)
    kept = Store(locate(store))
    record = json.loads(kept.attrs["scenario"])
    if isinstance(record["model"], dict):
        with pytest.raises(sweep.ScenarioError, match="a store holds no code"):
            sweep.run(record)
        record["model"] = SCENARIOS[name]["model"]
        assert sweep.Scenario.load(record).sizes == sweep.Scenario.load(SCENARIOS[name]).sizes
        return
    if "points" in record:
        with pytest.raises(sweep.ScenarioError, match="only a digest of `points`"):
            sweep.run(record)
        record["points"] = {column: kept.values(column) for column in record["points"]}
    assert runs.execute(sweep.Scenario.load(record), kept.location, runs.Settings()) == 0


def test_a_stores_attribute_gives_the_same_results(store, tmp_path):
    kept = sweep.open(store).load()
    text = kept.attrs["scenario"]
    (tmp_path / "again.json").write_text(text)
    for source in (text, json.loads(text), tmp_path / "again.json"):
        xarray.testing.assert_equal(sweep.run(source), kept)
    assert cli("run", text, "-q", cwd=tmp_path).returncode == 0
    xarray.testing.assert_equal(sweep.open(tmp_path / "stability.zarr").load(), kept)


def test_a_record_can_be_changed_like_any_scenario(store):
    changed = sweep.Scenario.load(sweep.open(store).attrs["scenario"], {"e": 0.2, "orbits": 10})
    assert list(changed.sizes) == ["gamma", "nu"] and changed.options["orbits"] == 10


def test_a_long_table_is_left_out_of_the_record():
    scenario = sweep.Scenario("stability", points={"e": np.linspace(0, 0.1, records.MAX_TABLE_VALUES + 1)})
    assert len(json.dumps(scenario.record)) < 2000
    with pytest.raises(sweep.ScenarioError, match="only a digest of `points`"):
        sweep.Scenario.load(scenario.record)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"analysis": "floquet", "param', "not valid JSON"),
        ('{"a": ' * 100_000, "deeper than the limit"),
        ('{"analysis": "floquet", "parameters": {"e": 0.1, "e": 0.2}}', "'e' twice"),
        ('{"analysis": "floquet", "parameters": {"e": ' + "[" * 20 + "]" * 20 + "}}", "deeper than the limit"),
        ('{"analysis": "floquet", "parameters": {"e": NaN}}', "`e` = nan"),
        ('{"analysis": "floquet", "axes": [], "options": 3}', "options"),
        ('{"analysis": "floquet", "axes": [], "options": {"perod": 2}}', "did you mean `period`"),
        ('{"analysis": "floquet", "axes": [], "options": {}, "as_given": 3}', "as_given"),
    ],
    ids=lambda text: text[:70],
)
def test_a_spoilt_record_is_refused(text, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.Scenario.load(text)


def test_a_store_of_a_table_holds_enough_to_resume_or_repeat_it(tmp_path):
    scenario = {"analysis": "floquet", "points": {"e": [0.1, 0.4], "name": ["calm", "rough"]}}
    kept = sweep.run(scenario, tmp_path / "table.zarr").load()
    for out in (None, tmp_path / "table.zarr"):
        xarray.testing.assert_equal(sweep.run(kept.attrs["scenario"], out).load(), kept)
