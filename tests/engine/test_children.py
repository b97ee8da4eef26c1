"""The processes that a run starts import the run's own package, whatever lies in the working folder."""

import subprocess
import sys

import pytest

import sweep
from support import SMALL
from sweep.engine import children
from sweep.engine.backends import trial
from sweep.engine.executors import workers


@pytest.fixture
def cluttered(tmp_path, monkeypatch):
    for name in ("sweep", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the user was imported')")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("front", [[], [""]], ids=["script", "prompt"])
def test_a_child_imports_the_same_package(cluttered, monkeypatch, front):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setattr(sys, "path", [*front, *sys.path])
    command = children.command("import numpy, sweep; print(sweep.__file__)")
    assert subprocess.check_output(command, env=children.environment(), text=True).strip() == sweep.__file__


def test_a_gpus_trial_gets_as_far_as_reading_its_request(cluttered):
    child = subprocess.run(trial.COMMAND, input="", env=children.environment(), capture_output=True, text=True)
    assert "EOFError" in child.stderr


def test_local_workers_start(cluttered):
    with workers.local_cluster(1, "auto") as cluster, cluster.get_client() as client:
        assert client.submit(lambda: __import__("sweep").__file__).result() == sweep.__file__


def test_a_run_is_given_one_cluster_only():
    with pytest.raises(sweep.ScenarioError, match=r"`scheduler` = '127.0.0.1:0' and `client`.*only one"):
        sweep.run(SMALL, scheduler="127.0.0.1:0", client=object())
    with pytest.raises(sweep.ScenarioError, match=r"`workers` = 2 .* `client`.*only one"):
        sweep.run(SMALL, workers=2, client=object())
