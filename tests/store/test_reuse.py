"""A run that takes cells from an earlier store equals a clean one."""

import shutil

import pytest

import sweep
from support import SMALL, cli, files
from sweep import runs
from sweep.storage.locations import MemoryLocation, locate


def changed(**parameters):
    return {**SMALL, "parameters": SMALL["parameters"] | parameters}


def computed(document, earlier):
    return runs.execute(sweep.Scenario.load(document), MemoryLocation(), runs.Settings(reuse=locate(earlier)))


FINER = changed(nu={"start": 1.4, "stop": 2, "num": 13})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("document", "new"),
    [
        (FINER, 36),
        (changed(e=[0.15, 0.1, 0.05]), 14),
        (changed(e=0.05, E=[0.05, 0.1]), 14),
        ({**SMALL, "parameters": dict(reversed(SMALL["parameters"].items())), "outputs": ["psi_max"]}, 0),
        (changed(e=0.05, gamma=-0.1, nu=1.4), 0),
        (changed(e=[0.2]), 14),
    ],
)
def test_it_equals_a_clean_run_and_computes_only_the_rest(store, document, new, monkeypatch):
    from sweep.engine import chunk

    before, clean, solved, solve = files(store), sweep.run(document), [], chunk.solve
    monkeypatch.setattr(chunk, "solve", lambda *given: solved.append(given[2]) or solve(*given))
    assert sweep.run(document, reuse=store, chunk_size=15).identical(clean)
    assert sum(solved) == new == computed(document, store) and files(store) == before


def test_damaged_chunks_are_computed_again(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    next(path for path in (copy / "psi_max" / "c").rglob("*") if path.is_file()).unlink()
    assert sweep.run(FINER, reuse=copy).identical(sweep.run(FINER)) and 36 < computed(FINER, copy) <= 40


def test_a_longer_sample_and_a_boundary(tmp_path):
    def attractors(num):
        keys = {"parameters": {"gamma": -0.2, "e": [0.1, 0.2]}, "options": {"samples": 2}}
        return {"analysis": "attractor", "sample": {"num": num, "psi0": [-1, 1]}, **keys}

    def boundary(*n2):
        parameters = {"e": [0.3, 0.4], "n2": list(n2)}
        return {"analysis": "floquet", "parameters": parameters, "locate": {"along": "e", "variable": "stable"}}

    for name, first, second, new in (("a", attractors(4), attractors(6), 4), ("b", boundary(3), boundary(2.9, 3), 1)):
        sweep.run(first, tmp_path / name)
        assert sweep.run(second, reuse=tmp_path / name).identical(sweep.run(second))
        assert computed(second, tmp_path / name) == new


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({**FINER, "options": {"orbits": 8}}, "`options.orbits` is 6.* there and 8"),
        ({**FINER, "model": "published"}, "`model` is .planar. there and .published. here"),
        (changed(A=0.002), "`parameters.A` is 0.001 there"),
    ],
)
def test_another_scenario_is_refused_with_the_difference(store, tmp_path, document, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.run(document, tmp_path / "new.zarr", reuse=store)
    assert not (tmp_path / "new.zarr").exists()


def test_the_earlier_store_cannot_be_the_output(store):
    before = files(store)
    with pytest.raises(sweep.ScenarioError, match="never changed"):
        sweep.run(FINER, store, reuse=store, overwrite=True)
    with pytest.raises(sweep.ScenarioError, match=r"different scenario.*--reuse"):
        sweep.run(FINER, store)
    assert files(store) == before


def test_the_command(tmp_path):
    (tmp_path / "s.toml").write_text('analysis = "floquet"\n[parameters]\ne = [0.1, 0.2]')
    sweep.run(tmp_path / "s.toml", tmp_path / "a.zarr")
    done = cli("run", "s.toml", "--set", "e=[0.1,0.15,0.2]", "--reuse", "a.zarr", cwd=tmp_path)
    assert "computed 1 points" in done.stdout and "2 were already done" in done.stdout


def test_a_sample_in_another_order_has_other_points_and_a_missing_output_has_a_way_round(tmp_path):
    spans = {"psi0": [0, 0.1], "dpsi0": [0, 0.2]}
    sweep.run(SMALL | {"sample": {"num": 2, **spans}, "outputs": ["psi_max"]}, tmp_path / "old.zarr")
    with pytest.raises(sweep.ScenarioError, match=r'outputs = \["psi_max"\](.|\n)*lists psi0, dpsi0 in that order'):
        sweep.run(SMALL | {"sample": {"num": 4, **dict(reversed(spans.items()))}}, reuse=tmp_path / "old.zarr")
