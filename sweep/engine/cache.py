"""Compiled programs, kept in memory and on disk.

JAX's own cache still traces the program in every process, which here takes longer than most small
runs. This one is keyed on our source, so a warm run neither traces nor imports diffrax.
"""

import functools
import hashlib
import os
import pickle
import platform
import threading
import uuid
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import platformdirs

import sweep_kernels
from sweep_kernels.compiler import processor

from ..errors import log
from .activity import Activity

KEPT_PROGRAMS = 400
SHAPING_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "llvmlite", "numpy", "scipy")
Loaded = TypeVar("Loaded")

_loaded: dict[str, Any] = {}
_locks: dict[str, threading.Lock] = {}


class Recipe(NamedTuple, Generic[Loaded]):
    """`identity` has, in its repr, all that shapes the program besides our source, the libraries and the processor."""

    identity: object
    build: Callable[[], Loaded]
    dump: Callable[[Loaded], object]
    load: Callable[[Any], Loaded]


def cache_folder() -> Path:
    """Loading a program runs it, so the folder is the user's own."""
    return Path(os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("tether-sweep"))


@functools.cache
def source_digest() -> str:
    """Of the kernels, and of the engine that compiles them."""
    sources = [*sorted(Path(sweep_kernels.__file__).parent.rglob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@functools.cache
def _versions() -> list[str]:
    return [source_digest(), platform.python_version(), *map(version, SHAPING_LIBRARIES)]


def _read(path: Path, load: Callable[[Any], Loaded]) -> Loaded | None:
    try:
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() != data[:32]:
            return None
        program = load(pickle.loads(data[32:]))
    except Exception as error:  # whatever is wrong with an entry, compiling again mends it
        log.debug("not using %s: %s", path, error)
        return None
    try:
        os.utime(path)
    except OSError as error:
        log.debug("not marking %s as used: %s", path, error)
    return program


def _write(path: Path, dump: Callable[[], object]) -> None:
    try:
        data = pickle.dumps(dump())
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = path.with_name(f"{uuid.uuid4().hex}.program")
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(path)
        for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-KEPT_PROGRAMS]:
            old.unlink()
    except Exception as error:  # a cache that cannot be written only costs time
        log.debug("not caching %s: %s", path, error)


def remembered(identity: object, queue: object, build: Callable[[], Loaded], activity: Activity) -> Loaded:
    """Kept in memory only. Those with one `queue` are built in turn, so that each gains from another cache."""
    key = repr(identity)

    def built() -> Loaded:
        with _locks.setdefault(repr(queue), threading.Lock()):
            if key not in _loaded:
                with activity.compiling():
                    _loaded[key] = build()
            return _loaded[key]

    return _loaded[key] if key in _loaded else activity.in_background(built)


def fetch(recipe: Recipe[Loaded], activity: Activity) -> Loaded:
    # A home folder may be shared by machines with different vector units.
    key = hashlib.sha256(repr((_versions(), processor.host(), recipe.identity)).encode()).hexdigest()

    def load_or_build() -> Loaded:
        with _locks.setdefault(key, threading.Lock()):
            if key not in _loaded:
                path = cache_folder() / f"{key}.program"
                if (program := _read(path, recipe.load)) is None:
                    with activity.compiling():
                        program = built = recipe.build()
                    _write(path, lambda: recipe.dump(built))
                _loaded[key] = program
            return _loaded[key]

    return _loaded[key] if key in _loaded else activity.in_background(load_or_build)
