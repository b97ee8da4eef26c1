"""The cache of compiled programs, in memory and on disk.

JAX's own cache still traces the program in every process, which here takes longer than most small
runs. This one is keyed on a digest of what the program is made from, so a warm run neither traces nor imports diffrax.
"""

import functools
import gc
import platform
import threading
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, Generic, NamedTuple, TypeVar

from sweep_kernels.compiler.backends import processor
from sweep_kernels.digests import LIBRARIES, digest

from ... import release
from ...errors import log
from ..activity import Activity, events
from . import cache_files, sources

Loaded = TypeVar("Loaded")

_loaded: dict[str, Any] = {}
_locks: dict[str, threading.Lock] = {}


class Recipe(NamedTuple, Generic[Loaded]):
    """A description of how to make a program, and how to keep it.

    Attributes:
        name: The kernel's name, for the debug log.
        identity: All that shapes the program, besides our source, the libraries and the processor.
        build: Compiles it.
        dump: Turns it into something that can be pickled.
        load: Undoes `dump`.
    """

    name: str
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
    return [release.version(), platform.python_version(), *map(version, LIBRARIES)]


def _key_on_disk(identity: object) -> str | None:
    """Return the name of a program's file, or None if there is no telling what the program is made from."""
    own = digest(identity)
    try:  # a home folder may be shared by machines with different vector units
        key = digest((_versions(), processor.host(), sources.digest_of(own.modules), own.text))
    except Exception as error:  # llvmlite is missing or broken, and XLA has taken over
        log.debug("not caching: %s", error)
        return None
    return None if own.transient or release.source_has_changed() else key.text


def _built(recipe: Recipe[Loaded], activity: Activity) -> Loaded:
    """Compile a program, with Python's garbage collector paused. It would search the heap many times during a trace."""
    start = time.monotonic()
    if was_collecting := gc.isenabled():
        gc.disable()
    try:
        with activity.compiling():
            program = recipe.build()
    finally:
        if was_collecting:
            gc.enable()
    seconds = time.monotonic() - start
    events.debug("compiled %s in %.1f s", recipe.name, seconds, extra={"compiled": (recipe.name, seconds)})
    return program


def _kept(identity: object, queue: object, make: Callable[[], Loaded], activity: Activity) -> Loaded:
    """Make a program once. A failure, or a program without a lasting digest, is remembered for this run alone."""
    key, transient, _ = digest(identity)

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


def remembered(recipe: Recipe[Loaded], queue: object, activity: Activity) -> Loaded:
    """Keep a program in memory only. Those of one `queue` are built in turn, to gain from JAX's own cache."""
    return _kept(recipe.identity, queue, lambda: _built(recipe, activity), activity)


def fetch(recipe: Recipe[Loaded], activity: Activity) -> Loaded:
    """Return a program from memory or from the disk, or else build it and keep it."""

    def load_or_build() -> Loaded:
        key = _key_on_disk(recipe.identity)
        if not key or not (folder := cache_files.private_folder(activity)):
            return _built(recipe, activity)
        if (program := cache_files.read(folder, key, recipe.load)) is not None:
            return program
        with activity.compiling(), cache_files.locked(folder, key, activity.stop):
            if (program := cache_files.read(folder, key, recipe.load)) is not None:  # another process has built it
                return program
            built = _built(recipe, activity)
            if not release.source_has_changed():
                cache_files.write(folder, key, lambda: recipe.dump(built))
            return built

    return _kept(recipe.identity, recipe.identity, load_or_build, activity)
