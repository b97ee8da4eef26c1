"""The store's format, and that nothing is lost to kills, full disks, damage or a second run."""

import errno
import json
import random
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest
import xarray
import zarr

import sweep
from support import COMMAND, FEW_ARRAYS, FORCES, ROOT, SMALL, cli, files, words
from sweep.storage import layout, locations
from sweep.storage.chunks import Store
from sweep.storage.locations import FolderLocation

LONG = """analysis = "stability"
[parameters]
e = { start = 0, stop = 0.1, num = 12 }
nu = { start = 1.4, stop = 2, num = 200 }
gamma = -0.05
E = 0.05
A = 0.001
B = 0.02
[options]
orbits = 200
"""
RUN = ("run", "long.toml", "-o", "out.zarr", "--chunk-size", 100)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The files of an undisturbed run of LONG."""
    folder = tmp_path_factory.mktemp("clean")
    (folder / "long.toml").write_text(LONG)
    assert cli(*RUN, cwd=folder).returncode == 0
    return files(folder / "out.zarr")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "long.toml").write_text(LONG)
    return tmp_path


@pytest.fixture(scope="module")
def two_chunks(tmp_path_factory):
    path = tmp_path_factory.mktemp("two_chunks") / "small.zarr"
    sweep.run(SMALL, path, chunk_size=25)
    return path


@pytest.fixture
def store(two_chunks, tmp_path):
    return shutil.copytree(two_chunks, tmp_path / "small.zarr")


def start(folder, until):
    """The command, once some file exists beyond those that already do."""
    before = len(list(folder.glob(until)))
    process = subprocess.Popen(
        [*COMMAND, *map(str, RUN)], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    deadline = time.monotonic() + 120
    while len(list(folder.glob(until))) == before and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)
    return process


@pytest.mark.quick
def test_plain_xarray_reads_it_without_warnings_or_this_package(store):
    script = f"import sys, xarray; print(xarray.open_zarr({str(store)!r}).load().psi_max.shape, 'sweep' in sys.modules)"
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("(3, 2, 7) False\n", "")
    found = xarray.open_zarr(store)
    assert all({"long_name", "units"} <= set(array.attrs) for array in found.variables.values())
    assert found.status.dtype == np.int8 and found.status.flag_meanings.split()[:2] == ["pending", "ok"]
    assert found.E.ndim == 0 and "E" in found.coords and found.E == 0.05
    assert {"format_version", "versions", "device", "precision"} <= set(found.attrs)
    assert json.loads(found.attrs["scenario"])["options"]["measure_orbits"] == 3


def test_it_opens_where_file_names_ignore_case(store, tmp_path):
    for name in ("e", "E"):
        shutil.copytree(store / name, tmp_path / "merged", dirs_exist_ok=True)
    expected = sweep.open(store).load()
    for name in ("e", "E"):
        shutil.copytree(tmp_path / "merged", store / name, dirs_exist_ok=True)
    xarray.testing.assert_identical(xarray.open_zarr(store).load(), expected)


def test_a_store_of_format_1_opens_whole_and_resumes(tmp_path):
    zipfile.ZipFile(ROOT / "tests" / "format-1.zarr.zip").extractall(tmp_path / "old.zarr")
    assert sweep.info(tmp_path / "old.zarr", verify=True)["damaged"] == {}
    (tmp_path / "old.zarr" / "status" / "c" / "0" / "0" / "0").unlink()
    old, new = sweep.run(SMALL, tmp_path / "old.zarr"), sweep.run(SMALL)
    xarray.testing.assert_allclose(
        old.drop_vars("error_estimate"), new[list(old.data_vars)].drop_vars(["error_estimate", "J"]), atol=1e-3
    )


def test_points_labels_and_samples_become_coordinates(tmp_path):
    points = {"name": ["=1+1", "zwölf"], "e": [0.1, 0.2]}
    found = sweep.run({**SMALL, "parameters": FORCES, "points": points}, tmp_path / "points.zarr")
    assert found.name.values.tolist() == points["name"] and found.e.dims == found.psi_max.dims == ("point",)
    sampled = {**SMALL, "parameters": FORCES, "sample": {"num": 50, "seed": 3, "e": [0, 0.1], "psi0": [0, "20 deg"]}}
    found = sweep.run(sampled, chunk_size=7)
    xarray.testing.assert_identical(found, sweep.run(sampled))
    assert (found.psi_max >= found.psi0).all() and len(set(found.e.values)) == 50


def test_only_the_chosen_outputs_are_stored():
    found = sweep.run({**SMALL, "outputs": ["psi_max"]})
    xarray.testing.assert_equal(found, sweep.run(SMALL)[["psi_max", "status"]])
    assert sweep.plot(found).axes[0].has_data()


def test_a_different_scenario_is_refused_with_the_difference(store):
    before = files(store)
    with pytest.raises(sweep.ScenarioError, match=r"`options.orbits` is 6.0 there and 7.0 here"):
        sweep.run({**SMALL, "options": {"orbits": 7}}, store)
    assert files(store) == before
    assert sweep.run({**SMALL, "parameters": FORCES}, store, overwrite=True).psi_max.shape == ()


@pytest.mark.parametrize("kind", ["folder", "file", "other zarr"])
def test_overwrite_deletes_only_our_stores(kind, tmp_path):
    target = tmp_path / "out" / "precious"
    target.parent.mkdir()
    if kind == "other zarr":
        zarr.create_group(target).create_array("x", shape=(1,), dtype=float)
    else:
        (target if kind == "file" else (target.mkdir() or target / "thesis.tex")).write_text("years of work")
    before = files(target.parent)
    with pytest.raises(sweep.ScenarioError, match="will not delete"):
        sweep.run(SMALL, target, overwrite=True)
    assert files(target.parent) == before


def test_too_little_disk_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(locations.FolderLocation, "free_bytes", lambda self: 100)
    with pytest.raises(sweep.ScenarioError, match="free"):
        sweep.run(SMALL, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module", params=["chunks", "shards"])
def sound(request, tmp_path_factory):
    """A store to copy and harm."""
    path = tmp_path_factory.mktemp("sound") / "out.zarr"
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "shards":
            patch.setattr(layout, "SHARD_FROM", 4)
            patch.setattr(layout, "READ_POINTS", 2)
        assert bool(sweep.run(FEW_ARRAYS, path, chunk_size=4).status.encoding["shards"]) == (request.param == "shards")
    return path


def test_errors_that_zarr_raises_in_a_group_keep_their_meaning(store, monkeypatch):
    def raising(error):
        def read(array, box):
            raise ExceptionGroup("of a shard's parts", [error])

        monkeypatch.setattr(zarr.Array, "__getitem__", read)

    opened = Store(locations.locate(store))
    raising(ValueError("the checksum is wrong"))
    assert set(opened.scan_chunks(verify=True).damaged.values()) == {"damaged"}
    raising(OSError(errno.EIO, "the disk has failed"))
    with pytest.raises(sweep.RunError, match="the disk has failed"):
        opened.scan_chunks(verify=True)


@pytest.mark.slow
@pytest.mark.quick
@pytest.mark.parametrize("variable", ["E_k", "status", "e"])
@pytest.mark.parametrize("harm", ["delete", "empty", "truncate", "flip"])
def test_damage_is_found_and_repaired(harm, variable, sound, tmp_path):
    store = shutil.copytree(sound, tmp_path / "out.zarr")
    before = files(store)
    key = max(key for key in before if key.startswith(f"{variable}/c"))
    data = before[key]
    if harm == "delete":
        (store / key).unlink()
    else:
        (store / key).write_bytes(
            {"empty": b"", "truncate": data[: len(data) // 2], "flip": data[:18] + bytes([data[18] ^ 1]) + data[19:]}[
                harm
            ]
        )
    assert sweep.info(store, verify=True)["damaged"] == {key: "missing" if harm == "delete" else "damaged"}
    sweep.run(FEW_ARRAYS, store)
    assert files(store) == before


def test_resuming_without_verifying_leaves_finished_chunks_alone(store):
    (store / "psi_max" / "c" / "0" / "0" / "1").write_bytes(b"harmed")
    before = files(store)
    arguments = ("run", json.dumps(SMALL), "-o", store, "--no-verify", "--quiet")  # a summary would read every chunk
    assert cli(*arguments, cwd=store.parent).returncode == 0 and files(store) == before


def test_large_chunks_work_in_memory_too(monkeypatch):
    expected = sweep.run(SMALL)
    monkeypatch.setattr(layout, "SHARD_FROM", 4)
    monkeypatch.setattr(layout, "READ_POINTS", 4)
    found = sweep.run(SMALL, chunk_size=25)
    assert found.status.encoding["shards"]
    xarray.testing.assert_identical(found, expected)


@pytest.mark.parametrize("key", ["psi_max/zarr.json", "nu/zarr.json", "status/run.json"])
def test_damaged_metadata_is_written_again(store, key):
    before = files(store)
    (store / key).write_bytes(before[key][:20])
    sweep.run(SMALL, store)
    assert files(store) == before


def test_resuming_computes_only_what_is_pending(store, monkeypatch):
    written, write = [], Store.write
    monkeypatch.setattr(Store, "write", lambda self, index, *more: written.append(index) or write(self, index, *more))
    (store / "status" / "c" / "0" / "0" / "1").unlink()
    partial = sweep.info(store)
    assert not partial["complete"] and partial["status"]["pending"] > 0
    assert "pending" in np.ravel(words(sweep.open(store).status))
    sweep.run(SMALL, store, chunk_size=3)
    assert written == [1]


@pytest.mark.slow
def test_a_run_killed_at_random_moments_ends_as_a_clean_one(folder, clean):
    chance = random.Random(0)
    for until in ("out.zarr/zarr.json", "out.zarr/*/c/*/*", "out.zarr/status/c/*/*", "out.zarr/*/c/*/*"):
        process = start(folder, until)
        time.sleep(chance.uniform(0, 0.1))
        process.kill()
        process.communicate()
    assert not sweep.info(folder / "out.zarr")["complete"]
    assert cli(*RUN, cwd=folder).returncode == 0
    assert files(folder / "out.zarr") == clean


@pytest.mark.slow
def test_a_second_run_is_refused_while_readers_are_not_and_ctrl_c_resumes(folder, clean):
    process = start(folder, "out.zarr/status/c/*/*")
    process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(sweep.ScenarioError, match="another run is writing"):
            sweep.run(folder / "long.toml", folder / "out.zarr", overwrite=True)
        assert sweep.info(folder / "out.zarr")["status"]["pending"] > 0
        assert "pending" in [
            text.get_text() for text in sweep.plot(folder / "out.zarr").axes[0].get_legend().get_texts()
        ]
    finally:
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGCONT)
    assert "same command resumes" in process.communicate()[1] and process.returncode == 130
    assert "already done" in cli(*RUN, cwd=folder).stdout
    assert files(folder / "out.zarr") == clean


@pytest.mark.slow
def test_a_full_disk_ends_the_run_with_a_message_and_loses_nothing(folder, clean, monkeypatch):
    room, write = iter(range(200)), FolderLocation.write

    def filling(self, key, data):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, key, data)

    with monkeypatch.context() as patch:
        patch.setattr(FolderLocation, "write", filling)
        with pytest.raises(sweep.RunError, match="No space left"):
            sweep.run(folder / "long.toml", folder / "out.zarr", chunk_size=100)
    # The system's own refusal, in the middle of a file.
    limited = "import resource, sweep.cli; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); sweep.cli.main()"
    refused = subprocess.run(
        [sys.executable, "-c", limited, *map(str, RUN)], cwd=folder, capture_output=True, text=True
    )
    assert refused.returncode == 1 and "File too large" in refused.stderr and "Traceback" not in refused.stderr
    assert 0 < sweep.info(folder / "out.zarr")["status"]["ok"] < 2400
    assert cli(*RUN, cwd=folder).returncode == 0
    assert files(folder / "out.zarr") == clean


def test_a_writer_that_outlives_its_store_is_stopped(store):
    stale = Store(locations.FolderLocation(store), writable=True)
    sweep.run({**SMALL, "options": {"orbits": 4}}, store, overwrite=True)
    with pytest.raises(sweep.RunError, match="was replaced"):
        stale.write(0, {})
