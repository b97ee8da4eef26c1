"""The lock file beside a store's folder, which is there only while a run holds it, or after a run was killed."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


def _still_names(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _has_flock(folder: Path) -> bool:
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


def _take(descriptor: int) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # the second is how some shared file systems say that it is held
        return False
    return True


@contextlib.contextmanager
def exclusive(path: Path) -> Iterator[bool]:
    """Try to take the lock, and yield whether it is now held. The system frees it when its holder dies.

    The holder removes the file before it lets go. A rival that had opened the file by then would lock one that no
    longer has a name. So each run starts again if the name has moved on from the file that it locked. filelock cannot
    do this for us: some of its versions remove the name on release, when it may already be a rival's.
    """
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    if not _has_flock(path.parent):  # filelock then has other means, which need it to create and remove the file itself
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(Timeout):
                stack.enter_context((lock := FileLock(path)).acquire(blocking=False))
            yield lock.is_locked
        return
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            if not _take(descriptor):
                yield False
                return
            if _still_names(path, descriptor):
                try:
                    yield True
                finally:
                    with contextlib.suppress(OSError):  # it may be another user's
                        path.unlink()
                return
        finally:
            os.close(descriptor)
