"""The cache's folder and its entries. Loading a program runs it, so nobody but the user may be able to write either."""

import contextlib
import hashlib
import os
import pickle
import stat
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, TypeVar

import platformdirs

from ...errors import log
from ..activity import POLL_SECONDS, Activity

KEPT_PROGRAMS = 400
CHECKSUM_BYTES = 32
PATIENCE_SECONDS = 120  # for another process to compile a program; it may have been suspended
Loaded = TypeVar("Loaded")


def cache_folder() -> Path:
    """Return the folder in which compiled programs are kept."""
    return Path(os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("tether-sweep"))


def _is_own_group(number: int) -> bool:
    """Return whether a group is the user's private one, which on many systems may write to all that the user makes."""
    import grp
    import pwd

    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
    except KeyError:
        return False
    return number == user.pw_gid and {group.gr_name, *group.gr_mem} == {user.pw_name}


def _others_can_write(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # whose modes say nothing of other users
        return False
    if status.st_uid not in (os.geteuid(), 0) or status.st_mode & stat.S_IWOTH:
        return True
    return bool(status.st_mode & stat.S_IWGRP) and not _is_own_group(status.st_gid)


def private_folder(activity: Activity, within: str = "") -> Path | None:
    """Return the cache's folder, or one `within` it, making it if need be. Return None if it must not be used."""
    for folder in (cache_folder(), cache_folder() / within):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            is_shared = _others_can_write(folder.stat())
        except OSError as error:  # having no cache only costs time
            log.debug("not using %s: %s", folder, error)
            return None
        if is_shared:
            activity.warn_once(
                f"other users can write to the cache {folder}, and loading a program from it would run their code, so "
                "it is not used and everything is compiled again; set SWEEP_CACHE_DIR to a folder of your own, or "
                "empty this one and make it private with `chmod 700`"
            )
            return None
    return folder


def _is_held_elsewhere(descriptor: int) -> bool:
    """Try to lock an open file, and return whether another process has the lock."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike `flock`, a forked child does not keep it
    except (BlockingIOError, PermissionError):
        return True
    return False


@contextlib.contextmanager
def locked(folder: Path, key: str, stop: threading.Event) -> Iterator[None]:
    """Hold an entry's lock within the block, so that other processes wait for the program and do not compile it too.

    The lock only saves work, so the block runs without it if there are no locks here or its holder takes too long.
    The system releases the lock of a process that is killed.
    """
    path, deadline = folder / f"{key}.lock", time.monotonic() + PATIENCE_SECONDS
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
            while _is_held_elsewhere(descriptor) and time.monotonic() < deadline:
                if stop.wait(POLL_SECONDS):
                    raise CancelledError
        try:
            yield
        finally:
            stack.close()
            with contextlib.suppress(OSError):
                path.unlink()


def _checksum(key: str, data: bytes) -> bytes:
    """Hash an entry with its key, so that an entry under another's name does not pass."""
    return hashlib.sha256(key.encode() + data).digest()


def read(folder: Path, key: str, load: Callable[[Any], Loaded]) -> Loaded | None:
    """Load an entry, or return None if there is no sound one."""
    path = folder / f"{key}.program"
    try:
        with path.open("rb") as file:
            if _others_can_write(os.fstat(file.fileno())):
                return None
            checksum, data = file.read(CHECKSUM_BYTES), file.read()
        if checksum != _checksum(key, data):
            return None
        program = load(pickle.loads(data))
    except Exception as error:  # whatever is wrong with an entry, compiling again mends it
        log.debug("not using %s: %s", path, error)
        return None
    with contextlib.suppress(OSError):  # the folder may be read-only
        os.utime(path)
    return program


def write(folder: Path, key: str, dump: Callable[[], object]) -> None:
    """Keep an entry, and remove those that have gone unused for longest."""
    try:
        data = pickle.dumps(dump())
        partial = folder / f"{uuid.uuid4().hex}.program"
        partial.touch(mode=0o644, exist_ok=False)
        partial.write_bytes(_checksum(key, data) + data)
        partial.replace(folder / f"{key}.program")
        for old in sorted(folder.glob("*.program"), key=os.path.getmtime)[:-KEPT_PROGRAMS]:
            old.unlink()
    except Exception as error:  # a cache that cannot be written only costs time
        log.debug("not caching %s: %s", key, error)
