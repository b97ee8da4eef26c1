"""Several devices, the GPU path, Dask and object storage. Every server here is our own, on loopback."""

import json
import logging
import os
import subprocess
import sys
import threading
import time

import distributed
import jax
import numpy as np
import psutil
import pytest
import xarray

import sweep
from gpu_programs import CASES, traced_programs
from support import FORCES, SMALL, files
from sweep.engine import chunk, cluster, xla
from sweep.engine.devices import Worker, find_devices
from sweep.store import layout
from sweep_kernels.analyses.registry import ANALYSES

LONG = {
    **SMALL,
    "parameters": {"e": [0, 0.1], "nu": {"start": 1.4, "stop": 2, "num": 600}, **FORCES},
    "options": {"orbits": 200},
}
SECRET = "not-a-real-secret-7f3a"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    store = tmp_path_factory.mktemp("clean") / "out.zarr"
    sweep.run(LONG, store, chunk_size=50)
    return files(store)


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    with distributed.LocalCluster(**settings) as local, distributed.Client(local, set_as_default=False) as client:
        yield client


def whole(scenario, worker):
    return chunk.compute(scenario, tuple(slice(0, length) for length in scenario.sizes.values()), worker)


def test_the_cases_for_a_gpu_cover_every_analysis():
    assert {case["analysis"] for case in CASES.values()} == set(ANALYSES)


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("stability", "stability, float32")])
@pytest.mark.slow
def test_every_analysis_lowers_for_cuda_without_a_host_callback(case, x64):
    traced = traced_programs(case, 64)
    assert traced
    for program in traced.values():
        assert "callback" not in program.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
def test_the_gpu_path_gives_the_same_numbers_on_a_cpu():
    """Parameters generated on the device, loops of fixed length, and widths from the device's memory."""
    document = {
        **SMALL,
        "parameters": SMALL["parameters"] | {"e": [0.01, 0.011, 0.012], "nu": [3.65, 3.7]},
        "options": {"orbits": 6, "lyapunov": False},
    }
    scenario, pretending = sweep.Scenario.load(document), Worker(find_devices("cpu")[0], 1)
    pretending.on_gpu = True
    found, expected = whole(scenario, pretending), sweep.run(document)
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name].values.ravel(), atol=1e-6, err_msg=name)


def test_batches_halve_when_memory_runs_out(monkeypatch):
    widths, compiled = [], xla.compiled

    def cramped(program, arguments, *more):
        widths.append(len(arguments[0]["f"]))
        if widths[-1] > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return compiled(program, arguments, *more)

    monkeypatch.setattr(xla, "compiled", cramped)
    found = sweep.run({"analysis": "equilibrium", "parameters": {"f": np.linspace(0, 0.01, 100)}})
    assert widths == [256, 128, 64]
    np.testing.assert_allclose(found.psi_eq, -np.arcsin(found.f / 3), atol=1e-14)


@pytest.mark.skipif(find_devices("auto")[0].platform != "cpu", reason="there is a GPU")
def test_asking_for_a_missing_gpu_is_an_error(tmp_path):
    with pytest.raises(sweep.ScenarioError, match=r"no GPU.*pip install"):
        sweep.run(SMALL, tmp_path / "out.zarr", device="gpu")
    assert not list(tmp_path.iterdir())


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


@pytest.fixture
def bucket(monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {"key": "tester", "secret": SECRET, "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}"}
    objects = s3fs.S3FileSystem(**options, use_listings_cache=False)
    objects.mkdir("atlases")
    yield objects, options
    objects.rm("atlases", recursive=True)
    server.stop()


def test_large_tasks_work_in_object_storage(bucket, monkeypatch):
    expected = sweep.run(SMALL)
    monkeypatch.setattr(layout, "SHARD_FROM", 4)
    monkeypatch.setattr(layout, "READ_POINTS", 4)
    found = sweep.run(SMALL, "s3://atlases/sharded.zarr", chunk_size=25, storage_options=bucket[1])
    assert found.status.encoding["shards"]
    xarray.testing.assert_identical(found.load(), expected)


def test_object_storage_is_written_repaired_and_read_without_leaking_credentials(bucket, client, caplog, capfd):
    (objects, options), url = bucket, "s3://atlases/small.zarr"
    caplog.set_level(logging.DEBUG, "sweep")
    sweep.run(SMALL, url, chunk_size=25, storage_options=options, client=client)
    before = objects.cat(objects.find("atlases"))
    objects.rm("atlases/small.zarr/psi_max/c/0/0/0")
    assert sweep.info(url, verify=True, storage_options=options)["damaged"] == {"psi_max/c/0/0/0": "missing"}
    xarray.testing.assert_identical(sweep.run(SMALL, url, storage_options=options).load(), sweep.run(SMALL))
    assert objects.cat(objects.find("atlases")) == before
    with pytest.raises(sweep.ScenarioError, match="different scenario"):
        sweep.run(LONG, url, storage_options=options)
    assert (
        json.loads(
            sweep.run({**SMALL, "options": {"orbits": 4}}, url, overwrite=True, storage_options=options).attrs[
                "scenario"
            ]
        )["options"]["orbits"]
        == 4
    )
    for bad, message in (
        ("s3://absent/x.zarr", "does not exist"),
        (f"s3://tester:{SECRET}@atlases/x.zarr", "must be plain"),
    ):
        with pytest.raises(sweep.ScenarioError, match=message) as refusal:
            sweep.run(SMALL, bad, storage_options=options)
        assert SECRET not in str(refusal.value)
    assert SECRET not in caplog.text + "".join(capfd.readouterr()) + str(before)
