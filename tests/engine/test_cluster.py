"""Several devices, and Dask."""

import contextlib
import os
import subprocess
import sys
import threading
import time

import distributed
import psutil
import pytest

import sweep
from support import FORCES, SMALL, files
from sweep.engine.executors import callbacks, cluster, workers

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
    assert workers.worker_environments(2, ["3", "5"]) == [{"CUDA_VISIBLE_DEVICES": "3"}, {"CUDA_VISIBLE_DEVICES": "5"}]
    with pytest.raises(sweep.ScenarioError, match="each worker takes one"):
        workers.worker_environments(3, ["0"])


@pytest.mark.slow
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


@pytest.fixture
def in_process():
    """A cluster whose workers are threads, so that they come and go quickly."""
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, scheduler_port=0, **options) as local:
        yield local


def after_two_chunks(action, monkeypatch):
    run = cluster.ClusterExecutor.run

    def interfering(executor, *arguments):
        waiting = [action]
        for report in run(executor, *arguments):
            yield report
            if report.points >= 100 and waiting:
                waiting.pop()()

    monkeypatch.setattr(cluster, "REPORT_SECONDS", 0.01)
    monkeypatch.setattr(cluster.ClusterExecutor, "run", interfering)


def test_a_run_that_loses_every_worker_says_so_ends_and_resumes(tmp_path, clean, in_process, notices, monkeypatch):
    after_two_chunks(lambda: in_process.scale(0), monkeypatch)
    store, settings = tmp_path / "out.zarr", {"scheduler": in_process.scheduler_address, "chunk_size": 50}
    with pytest.raises(sweep.RunError, match=r"no worker for 0\.5 s; finished chunks are kept"):
        sweep.run(LONG, store, worker_timeout=0.5, **settings)
    assert "waiting up to 0.5 s" in notices[-1] and 0 < len(list(store.glob("status/c/*/*"))) < 24
    with pytest.raises(sweep.RunError, match="no worker for 0 s"):  # nor does it wait for ever for its first
        sweep.run(LONG, store, worker_timeout=0, **settings)
    sweep.run(LONG, store)
    assert files(store) == clean


def test_a_worker_that_joins_in_time_takes_over(tmp_path, clean, in_process, notices, monkeypatch):
    def replace_it():
        while not notices:
            time.sleep(0.01)
        in_process.scale(1)

    after_two_chunks(
        lambda: (in_process.scale(0), threading.Thread(target=replace_it, daemon=True).start()), monkeypatch
    )
    sweep.run(LONG, tmp_path / "out.zarr", scheduler=in_process.scheduler_address, chunk_size=50, worker_timeout=60)
    assert "has joined" in notices[-1] and files(tmp_path / "out.zarr") == clean


def test_a_worker_is_checked_once_for_all_its_chunks(in_process, monkeypatch):
    checks = []
    monkeypatch.setattr(callbacks, "check_agrees", lambda *arguments: checks.append(arguments))
    found = sweep.run(SMALL, scheduler=in_process.scheduler_address, chunk_size=10)
    assert (found.status > 0).all() and len(checks) == 1


def test_a_scheduler_that_dies_ends_the_run(tmp_path, in_process, monkeypatch):
    after_two_chunks(in_process.close, monkeypatch)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with pytest.raises(sweep.RunError, match="finished chunks are kept"):
        sweep.run(LONG, tmp_path / "out.zarr", scheduler=in_process.scheduler_address, chunk_size=50, worker_timeout=1)


@pytest.mark.slow
def test_a_workers_variables_are_set_before_it_imports_the_users_script(tmp_path):
    (tmp_path / "script.py").write_text("""
import os
from sweep.engine.executors import workers

if __name__ == "__main__":
    workers._gpus = lambda device: ["3", "5"]
    with workers.local_cluster(2, "auto"):
        assert "CUDA_VISIBLE_DEVICES" not in os.environ
else:
    print(os.environ["CUDA_VISIBLE_DEVICES"], flush=True)
""")
    environment = {name: value for name, value in os.environ.items() if name != "CUDA_VISIBLE_DEVICES"}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert sorted(done.stdout.split()) == ["3", "5"] and not done.returncode, done.stderr


def test_workers_on_one_machine_share_out_its_gpus_and_a_dead_ones_is_taken_again(tmp_path):
    script = "from sweep.engine.executors.workers import least_used; print(least_used(3), flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with contextlib.ExitStack() as stack:

        def joined():
            worker = stack.enter_context(subprocess.Popen([sys.executable, "-c", script], **pipes))
            stack.callback(worker.kill)
            return worker, int(worker.stdout.readline())

        first = [joined() for _ in range(4)]
        assert [gpu for _, gpu in first] == [0, 1, 2, 0]
        first[2][0].kill()
        first[2][0].wait()
        assert joined()[1] == 2
