"""Compiled programs, kept in memory and on disk.

JAX's own cache still traces the program in every process, which here takes longer than most small
runs. This one is keyed on a digest of what the program is made from, so a warm run neither traces nor imports diffrax.
"""

import contextlib
import functools
import gc
import platform
import threading
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from sweep_kernels.compiler.backends import processor
from sweep_kernels.digests import LIBRARIES, digest

from ... import release
from ...errors import log
from ..activity import Activity
from . import cache_files

Loaded = TypeVar("Loaded")

_loaded: dict[str, Any] = {}
_locks: dict[str, threading.Lock] = {}


class Recipe(NamedTuple, Generic[Loaded]):
    """How to make a program, and how to keep it.

    Attributes:
        identity: All that shapes the program, besides our source, the libraries and the processor.
        build: Compiles it.
        dump: Turns it into something that can be pickled.
        load: Undoes `dump`.
    """

    identity: object
    build: Callable[[], Loaded]
    dump: Callable[[Loaded], object]
    load: Callable[[Any], Loaded]


class _Entry(NamedTuple):
    """A program, or else why it could not be built. A transient key holds only while its `identity` lives."""

    identity: object
    program: Any = None
    failure: Exception | None = None


@functools.cache
def _versions() -> list[str]:
    source = release.digest_of(release.KERNELS, Path(__file__).parents[1])
    return [source, release.version(), platform.python_version(), *map(version, LIBRARIES)]


def _key_on_disk(identity: object) -> str | None:
    """Return the name of a program's file, or None if there is no telling what the program is made from."""
    try:  # a home folder may be shared by machines with different vector units
        key = digest((_versions(), processor.host(), identity))
    except Exception as error:  # llvmlite is missing or broken, and XLA has taken over
        log.debug("not caching: %s", error)
        return None
    return None if key.transient or release.source_has_changed() else key.text


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Pause Python's garbage collector. A trace makes so many objects that it would search the heap many times."""
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _kept(identity: object, queue: object, make: Callable[[], Loaded], activity: Activity) -> Loaded:
    """Make a program once. A failure, or a program without a lasting digest, is remembered for this run alone."""
    key, transient = digest(identity)

    def made() -> Loaded:
        with _locks.setdefault(digest(queue).text, threading.Lock()):
            if key not in _loaded and key not in activity.programs:
                try:
                    (activity.programs if transient else _loaded)[key] = _Entry(identity if transient else None, make())
                except Exception as failure:
                    activity.programs[key] = _Entry(identity, failure=failure)
            return known()

    def known() -> Loaded:
        entry = activity.programs.get(key) or _loaded[key]
        if entry.failure:
            raise entry.failure
        return entry.program

    return known() if key in _loaded or key in activity.programs else activity.in_background(made)


def remembered(identity: object, queue: object, build: Callable[[], Loaded], activity: Activity) -> Loaded:
    """Keep a program in memory only. Those of one `queue` are built in turn, to gain from JAX's own cache."""
    return _kept(identity, queue, activity.compiling()(_uncollected()(build)), activity)


def fetch(recipe: Recipe[Loaded], activity: Activity) -> Loaded:
    """Return a program from memory or from the disk, or else build it and keep it."""

    def load_or_build() -> Loaded:
        key = _key_on_disk(recipe.identity)
        folder = cache_files.private_folder(activity) if key else None
        if key and folder and (program := cache_files.read(folder, key, recipe.load)) is not None:
            return program
        with activity.compiling(), _uncollected():
            built = recipe.build()
        if key and folder and not release.source_has_changed():
            cache_files.write(folder, key, lambda: recipe.dump(built))
        return built

    return _kept(recipe.identity, recipe.identity, load_or_build, activity)
