"""Several devices, and Dask."""

import os
import subprocess
import sys
import threading
import time

import psutil
import pytest

import sweep
from support import FORCES, SMALL, files
from sweep.engine import cluster

LONG = {
    **SMALL,
    "parameters": {"e": [0, 0.1], "nu": {"start": 1.4, "stop": 2, "num": 600}, **FORCES},
    "options": {"orbits": 200},
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    store = tmp_path_factory.mktemp("clean") / "out.zarr"
    sweep.run(LONG, store, chunk_size=50)
    return files(store)


@pytest.mark.slow
def test_several_devices_each_get_chunks_and_give_the_same_store(tmp_path, clean):
    script = f"""
import sweep, sweep.engine.chunk as chunk
used, compute = set(), chunk.compute
chunk.compute = lambda scenario, box, worker: used.add(worker.device.id) or compute(scenario, box, worker)
sweep.run({LONG!r}, "out.zarr", chunk_size=50, device="cpu")
print(sorted(used))"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "[0, 1]\n", done.stderr
    assert files(tmp_path / "out.zarr") == clean


@pytest.mark.slow
def test_a_local_cluster_stays_on_loopback_and_gives_the_same_store(tmp_path, clean, monkeypatch):
    addresses, run = set(), cluster.ClusterExecutor.run

    def listening(self, *arguments):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        addresses.update(c.laddr.ip for process in family for c in process.net_connections() if c.status == "LISTEN")
        return run(self, *arguments)

    monkeypatch.setattr(cluster.ClusterExecutor, "run", listening)
    sweep.run(LONG, tmp_path / "out.zarr", chunk_size=50, workers=2, device="cpu")
    assert addresses == {"127.0.0.1"}
    assert files(tmp_path / "out.zarr") == clean


def test_each_worker_gets_a_gpu_of_its_own():
    assert cluster.worker_environments(2, ["3", "5"]) == [{"CUDA_VISIBLE_DEVICES": "3"}, {"CUDA_VISIBLE_DEVICES": "5"}]
    with pytest.raises(sweep.ScenarioError, match="each worker takes one"):
        cluster.worker_environments(3, ["0"])


def test_a_killed_worker_loses_nothing_and_few_tasks_are_in_flight(tmp_path, clean, client):
    victim, in_flight, store = next(iter(client.run(os.getpid).values())), [], tmp_path / "out.zarr"

    def kill():
        deadline = time.monotonic() + 200
        while len(list(store.glob("status/c/*/*"))) < 4 and time.monotonic() < deadline:
            in_flight.append(len(client.cluster.scheduler.tasks))
            time.sleep(0.01)
        psutil.Process(victim).kill()

    killer = threading.Thread(target=kill)
    killer.start()
    sweep.run(LONG, store, chunk_size=50, scheduler=client.scheduler.address)
    killer.join()
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values() and 0 < max(in_flight) < 12
    sweep.run(LONG, store)  # only to sweep up what the victim left half-written
    assert files(store) == clean


def test_mismatched_versions_and_unseen_stores_are_found_first(tmp_path, client, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "version", lambda name: "0.0.1")
        with pytest.raises(sweep.ScenarioError, match=r"this process has 0\.0\.1"):
            sweep.run(SMALL, tmp_path / "out.zarr", client=client)
    with monkeypatch.context() as patch:
        patch.setattr("sweep.store.backends.LocalBackend.write", lambda *_: None)  # as if the workers had another disk
        with pytest.raises(sweep.ScenarioError, match="cannot see"):
            sweep.run(SMALL, tmp_path / "out.zarr", client=client)
    assert not list(tmp_path.iterdir())
