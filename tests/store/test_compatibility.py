"""A store of any earlier release, finished or half finished, resumes in this one and in whatever comes after."""

import dataclasses
import json
import re
from importlib.metadata import version

import numpy as np
import pytest
import xarray
import zarr

import sweep
from released import FIRST, STORES, every_store, unpack
from released.make import SCENARIOS
from support import files, words
from sweep import runs
from sweep.engine import chunk
from sweep.storage.chunks import Store
from sweep.storage.locations import locate
from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.declarations import Option, Output, Parameter

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")

# Two releases may each err by the run's tolerance: for `stability` and `hysteresis`, in every orbit.
# Extremes, amplitudes and exponents of `stability` are taken from samples, and so depend on the step.
ALLOWED = {"stability": 1e-3, "hysteresis": 1e-3, "floquet": 1e-7, "attractor": 1e-3}
FINAL_STATE_ALLOWED = 2 * 6 * 1e-6
EXACT_METHODS_ALLOWED = 1e-9
# These tell of how an answer was found, which a release may improve.
OF_THE_METHOD = re.compile("error_estimate|.*_error|lyapunov_ripple|settling_orbits")


def edit_root(store, **changes):
    """Change JSON attributes of the root, each by a function of its value."""
    root = json.loads((store / "zarr.json").read_text())
    for key, change in changes.items():
        root["attributes"][key] = json.dumps(change(json.loads(root["attributes"][key])))
    (store / "zarr.json").write_text(json.dumps(root))


def older(name, state, folder, archive=FIRST):
    store = unpack(name, state, folder, archive)
    if not isinstance(SCENARIOS[name].get("model", ""), str) and sweep.info(store)["versions"]["jax"] != version("jax"):
        # Another JAX may lower the same function to another text. Under the same JAX the digest must not change.
        model = sweep.Scenario.load(SCENARIOS[name]).resolved["model"]
        edit_root(store, scenario=lambda old: old | {"model": old["model"] | {"function": model["function"]}})
    return store


def resume(scenario, store):
    """Run into a store without opening the results, and return how many points that took."""
    return runs.execute(sweep.Scenario.load(scenario), locate(store), runs.Settings())


def results_of(store):
    names = tuple(f"{name}/c" for name in Store(locate(store)).computed)
    return {key: data for key, data in files(store).items() if key.startswith(names)}


def assert_whole(store):
    summary = sweep.info(store, verify=True)
    assert summary["complete"] and summary["damaged"] == {}
    listing = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    assert listing == {path.parent.name: json.loads(path.read_text()) for path in store.glob("*/zarr.json")}
    listed = xarray.open_zarr(store).load()
    assert {path.name for path in store.iterdir()} == {*listed.variables, "zarr.json"}
    return listed


def test_every_kind_of_store_is_in_some_archive():
    assert {name for name, _ in STORES} == set(SCENARIOS)
    assert {scenario["analysis"] for scenario in SCENARIOS.values()} == set(ANALYSES)


@every_store
def test_a_finished_store_is_resumed_and_reused_without_computing(name, archive, tmp_path, monkeypatch):
    store, scenario = older(name, "finished", tmp_path, archive), sweep.Scenario.load(SCENARIOS[name])
    before = results_of(store)
    monkeypatch.setattr(chunk, "solve", lambda *task: pytest.fail("a finished cell was computed again"))
    assert resume(scenario, store) == 0 and results_of(store) == before
    expected = assert_whole(store)
    assert set(np.ravel(words(expected.status))) == {"ok"}
    found = sweep.run(scenario, tmp_path / "new.zarr", reuse=store)
    for key in expected.data_vars:
        np.testing.assert_array_equal(found[key], expected[key], err_msg=key)
    assert resume(scenario, tmp_path / "new.zarr") == 0


@every_store
def test_a_half_finished_store_is_completed(name, archive, tmp_path):
    store = older(name, "half", tmp_path, archive)
    before = results_of(store)
    unfinished = sweep.info(store)["status"]
    assert set(unfinished) == {"ok", "pending"} and resume(SCENARIOS[name], store) == unfinished["pending"]
    assert before.items() < results_of(store).items()
    found, expected = assert_whole(store), sweep.open(unpack(name, "finished", tmp_path, archive)).load()
    assert set(found.variables) == set(expected.variables)
    allowed = ALLOWED.get(found.attrs["analysis"], EXACT_METHODS_ALLOWED)
    for key in (key for key in expected.variables if not OF_THE_METHOD.fullmatch(key)):
        if expected[key].dtype.kind == "f":
            atol = FINAL_STATE_ALLOWED if key.endswith("_final") else allowed
            if key.endswith("_boundary"):
                atol = (found[f"{key}_error"] + expected[f"{key}_error"]).max().item()
            np.testing.assert_allclose(found[key], expected[key], rtol=1e-12, atol=atol, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], expected[key], err_msg=key)


def test_resuming_gives_an_older_axis_its_decimals(tmp_path):
    store = older("stability", "finished", tmp_path)
    assert -0.009 not in sweep.open(store).gamma.values
    assert sweep.run(SCENARIOS["stability"], store).sel(gamma=-0.009).status == 1


@pytest.fixture
def later_release(monkeypatch):
    """`threshold` with a new parameter, two new options, a new output, other wording and a flag's new word."""
    now = ANALYSES["threshold"]

    def outputs(request):
        found = [dataclasses.replace(each, meaning=f"reworded {each.meaning}") for each in now.outputs(request)]
        found = [dataclasses.replace(each, flags=(*each.flags, "perhaps")) if each.flags else each for each in found]
        return [Output("novelty", "a new output"), *reversed(found)]

    later = dataclasses.replace(
        now,
        parameters=lambda model: [*now.parameters(model), Parameter("wind", 0.5, "a new parameter")],
        options=(
            *now.options,
            Option("limit", float | None, None, "a new option"),
            Option("margin", float, lambda options: 2 * options["tolerance"], "one that follows another"),
        ),
        outputs=outputs,
        solve=lambda job: now.solve(job) | {"novelty": np.ones(job.size), "slack": np.full(job.size, 2)},
    )
    monkeypatch.setitem(ANALYSES, "threshold", later)


def test_a_later_release_resumes_it_with_the_variables_it_has(later_release, tmp_path, caplog):
    store = older("threshold", "half", tmp_path)
    variables = set(sweep.open(store).variables)
    sweep.run(SCENARIOS["threshold"], store)
    found = assert_whole(store)
    assert set(found.variables) == variables and "lacks `nearest_resonance`, `novelty`" in caplog.text
    assert words(found.slack) == ["no", "no", "perhaps", "perhaps"] and found.slack.flag_values == [0, 1, 2]
    assert sweep.info(store)["flags"]["slack"] == {"no": 2, "perhaps": 2}


@pytest.mark.parametrize(("name", "default"), [("wind", 0.5), ("options.limit", None), ("options.margin", 2e-7)])
def test_what_a_store_does_not_record_was_at_its_default(name, default, later_release, tmp_path):
    store = older("threshold", "finished", tmp_path)
    with pytest.raises(sweep.ScenarioError, match=rf"{name}` is .* there and 3.0 here"):
        sweep.run(sweep.Scenario.load(SCENARIOS["threshold"], {name: 3}), store)
    assert (sweep.run(sweep.Scenario.load(SCENARIOS["threshold"], {name: default}), store).status == 1).all()


def test_a_users_variable_with_the_name_of_a_later_output_is_kept(later_release, tmp_path):
    store = older("threshold", "half", tmp_path)
    data = sweep.open(store).load()
    data[["E_k"]].rename(E_k="novelty").fillna(7).to_zarr(store, mode="a")
    assert sweep.run(SCENARIOS["threshold"], store).novelty.values[2:].tolist() == [7, 7]


def test_a_constant_that_has_changed_is_not_mixed_in(tmp_path):
    store = older("spacecraft", "half", tmp_path)
    zarr.open_array(store / "r_earth")[...] = 0.9
    before = files(store)
    with pytest.raises(sweep.ScenarioError, match="`r_earth` has other values"):
        sweep.run(SCENARIOS["spacecraft"], store)
    assert files(store) == before


def test_a_function_that_another_jax_recorded_is_refused_with_that_version(tmp_path):
    store = older("user", "half", tmp_path)
    edit_root(
        store,
        scenario=lambda old: old | {"model": old["model"] | {"function": "0" * 16}},
        versions=lambda old: old | {"jax": "0.9.9"},
    )
    with pytest.raises(sweep.ScenarioError, match=r"resume with jax==0\.9\.9"):
        sweep.run(SCENARIOS["user"], store)


def test_one_whose_attributes_xarray_wiped_is_read_but_never_written(tmp_path):
    store = older("stability", "half", tmp_path)
    (2 * sweep.open(store).psi_max).rename("eta_max").to_zarr(store, mode="a")
    before = files(store)
    summary = sweep.info(store, verify=True)
    assert (summary["analysis"], summary["status"], summary["damaged"]) == ("stability", {"pending": 50, "ok": 51}, {})
    assert "not recorded" in sweep.plot(store).axes[0].get_title()
    for overwrite in (False, True):
        with pytest.raises(sweep.ScenarioError, match="has lost the attributes"):
            sweep.run(SCENARIOS["stability"], store, overwrite=overwrite)
    assert files(store) == before


def test_once_resumed_it_survives_that(tmp_path):
    store = older("stability", "finished", tmp_path)
    (2 * sweep.run(SCENARIOS["stability"], store).psi_max).rename("eta_max").to_zarr(store, mode="a")
    assert "eta_max" in sweep.run(SCENARIOS["stability"], store)
