"""The lock file."""

import errno

import filelock
import pytest

from sweep.storage import locking
from sweep.storage.locking import exclusive

pytestmark = pytest.mark.quick


def test_a_finished_run_leaves_no_lock_file(store):
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_a_refused_rival_leaves_the_lock_in_place(tmp_path):
    path = tmp_path / "a.lock"
    path.touch()  # as after a kill
    with exclusive(path) as first:
        with exclusive(path) as second:
            assert first and not second
        assert path.exists()
    assert not path.exists()


def test_a_lock_on_a_file_that_has_lost_its_name_does_not_count(tmp_path, monkeypatch):
    path, take, newcomer = tmp_path / "a.lock", locking._take, filelock.FileLock(tmp_path / "a.lock")

    def overtaken(descriptor):
        monkeypatch.undo()
        held = take(descriptor)
        path.unlink()
        newcomer.acquire(blocking=False)
        return held

    monkeypatch.setattr(locking, "_take", overtaken)
    with exclusive(path) as held:
        assert newcomer.is_locked and not held and path.exists()
    newcomer.release()


@pytest.mark.filterwarnings("ignore:.*flock")
def test_without_flock_the_lock_is_what_filelock_makes_of_it(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no flock")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    try:
        with filelock.FileLock(tmp_path / "plain.lock").acquire(blocking=False):
            pass
    except NotImplementedError:
        pytest.skip("this filelock has no fallback")
    with exclusive(tmp_path / "a.lock") as first, exclusive(tmp_path / "a.lock") as second:
        assert first and not second
    assert not list(tmp_path.iterdir())


def test_a_run_that_locks_with_filelock_is_kept_out(tmp_path):
    """As the first release does."""
    with exclusive(tmp_path / "a.lock"), pytest.raises(filelock.Timeout):
        filelock.FileLock(tmp_path / "a.lock").acquire(blocking=False)
