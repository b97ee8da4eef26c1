"""Compiled programs are kept, told apart and mended."""

import errno
import gc
import os
import subprocess
import sys
from concurrent.futures import CancelledError

import numpy as np
import pytest

import sweep
from support import SMALL, TAU
from sweep import release
from sweep.engine.activity import Activity
from sweep.engine.backends import cache, cache_files
from sweep_kernels.compiler.backends import processor


def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        monkeypatch.setattr(cache, "_loaded", {})
        assert sweep.run({"analysis": "equilibrium"}).tension.item() == pytest.approx(3, abs=1e-12)
        (entry,) = tmp_path.iterdir()
        assert entry.stat().st_size > 1000
        entry.write_bytes(entry.read_bytes()[:1000])


@pytest.mark.slow
def test_one_compilation_serves_other_values_sizes_and_lengths(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    sweep.run(SMALL)
    other = {"e": np.linspace(0.01, 0.2, 300), "gamma": -0.2, "nu": 2.5, "E": 0.02, "A": 0.002, "B": 0.01}
    sweep.run({**SMALL, "parameters": other, "options": {"orbits": 9}}, chunk_size=70)
    assert len(list(tmp_path.iterdir())) == 1


def test_the_cache_tells_processors_apart_and_mends_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))

    def final():
        monkeypatch.setattr(cache, "_loaded", {})
        return sweep.simulate(1, psi0=1e-6).psi[-1].item()

    expected = pytest.approx(1e-6 * np.cos(TAU * 3**0.5), rel=1e-6)
    assert final() == expected
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9] + bytes(9))
    assert final() == expected and entry.read_bytes() == whole
    other = processor.host()._replace(name="generic")
    monkeypatch.setattr(processor, "host", lambda: other)
    assert final() == expected and len(list(tmp_path.iterdir())) == 2


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Fetch a stand-in for a program as a new process would. It is `built` only if the disk does not serve."""
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path / "cache"))

    def fetch(identity, built, activity=None):
        monkeypatch.setattr(cache, "_loaded", {})
        return cache.fetch(cache.Recipe("toy", identity, lambda: built, str, str), activity or Activity())

    return fetch


posix = pytest.mark.skipif(sys.platform == "win32", reason="needs file modes")


@posix
def test_a_folder_that_others_can_write_to_is_neither_read_nor_written(fetch, tmp_path, notices):
    assert fetch("one", "planted") == fetch("one", "mine") == "planted" and not notices
    (tmp_path / "cache").chmod(0o777)
    run = Activity()
    assert fetch("one", "mine", run) == fetch("two", "mine", run) == "mine"
    assert len(list((tmp_path / "cache").iterdir())) == 1
    assert len(notices) == 1 and "SWEEP_CACHE_DIR" in notices[0] and str(tmp_path) in notices[0]


@posix
def test_a_group_may_write_only_if_the_user_is_alone_in_it(fetch, tmp_path, monkeypatch):
    fetch("one", "planted")
    (tmp_path / "cache").chmod(0o770)
    for is_alone, expected in ((True, "planted"), (False, "mine")):
        monkeypatch.setattr(cache_files, "_is_own_group", lambda group, is_alone=is_alone: is_alone)
        assert fetch("one", "mine") == expected


@posix
def test_an_entry_that_others_can_write_is_replaced_whatever_the_umask(fetch, tmp_path):
    umask = os.umask(0)
    try:
        fetch("one", "planted")
        (entry,) = (tmp_path / "cache").iterdir()
        entry.chmod(0o666)
        assert fetch("one", "mine") == fetch("one", "another") == "mine"
    finally:
        os.umask(umask)


def test_an_entry_under_the_name_of_another_is_not_loaded(fetch, tmp_path):
    fetch("one", "first")
    (first,) = (tmp_path / "cache").iterdir()
    fetch("two", "second")
    (second,) = set((tmp_path / "cache").iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert fetch("two", "second") == "second"


def test_the_entries_of_another_release_are_not_loaded(fetch, monkeypatch):
    fetch("one", "old")
    monkeypatch.setattr(release, "version", lambda: "99")
    monkeypatch.setattr(cache, "_versions", cache._versions.__wrapped__)
    assert fetch("one", "new") == "new"


def test_the_disk_is_not_used_once_our_source_has_changed_under_the_process(fetch, tmp_path, monkeypatch):
    fetch("one", "old")
    monkeypatch.setattr(release, "_AT_IMPORT", dict.fromkeys(release._AT_IMPORT, 0.0))
    assert fetch("one", "new") == fetch("two", "new") == "new"
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_what_has_no_lasting_digest_is_kept_for_one_run(fetch, tmp_path):
    def foreign(): ...

    run = Activity()
    assert fetch(foreign, "first", run) == fetch(foreign, "second", run) == "first"
    assert not cache._loaded and fetch(foreign, "second") == "second"
    assert not list(tmp_path.rglob("*.program"))


def test_the_garbage_collector_pauses_for_a_compilation_only():
    def failing():
        raise ValueError(gc.isenabled())

    with pytest.raises(ValueError, match="False"):
        cache.fetch(cache.Recipe("toy", failing, failing, str, str), Activity())
    assert gc.isenabled()


HOLDER = """
from sweep.engine.activity import Activity
from sweep.engine.backends import cache
cache.fetch(cache.Recipe("toy", "one", lambda: input("building\\n"), str, str), Activity())
"""


@pytest.fixture
def holder(fetch):
    """Another process, which is building the program "one". It finishes with the line that it is sent."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as process:
        assert process.stdout.readline() == "building\n"
        yield process
        process.kill()


def once_it_waits(action, monkeypatch):
    """Call `action` when this process first finds a lock taken."""
    actions, is_held = [action], cache_files._is_held_elsewhere

    def trying(descriptor):
        if (held := is_held(descriptor)) and actions:
            actions.pop()()
        return held

    monkeypatch.setattr(cache_files, "_is_held_elsewhere", trying)
    return actions


def test_a_program_that_another_process_is_building_is_waited_for(fetch, holder, monkeypatch, tmp_path):
    assert fetch("two", "mine") == "mine"
    once_it_waits(lambda: holder.communicate("theirs\n"), monkeypatch)
    assert fetch("one", "mine") == "theirs"
    assert {path.suffix for path in (tmp_path / "cache").iterdir()} == {".program"}


def test_a_wait_for_another_process_ends_at_a_stop_and_when_that_process_is_killed(fetch, holder, monkeypatch):
    run = Activity()
    once_it_waits(run.stop.set, monkeypatch)
    with pytest.raises(CancelledError):
        fetch("one", "stopped", run)
    not_done = once_it_waits(holder.kill, monkeypatch)
    assert fetch("one", "mine") == fetch("one", "another") == "mine" and not not_done


def test_a_process_that_never_finishes_is_not_waited_for(fetch, holder, monkeypatch):
    monkeypatch.setattr(cache_files, "PATIENCE_SECONDS", 0.2)
    assert fetch("one", "mine") == "mine" and holder.poll() is None


@posix
def test_a_file_system_without_locks_still_keeps_programs(fetch, monkeypatch):
    def refusing(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", refusing)
    assert fetch("one", "first") == fetch("one", "second") == "first"
