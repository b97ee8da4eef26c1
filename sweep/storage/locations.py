"""The places where a store can live: a folder, object storage or memory.

Zarr's own stores read every array. This layer adds what neither they nor fsspec offer under one interface:
a lock that dies with its holder, exclusive creation of the root, the free space, and errors with secrets removed. It
has its own `read` and `write` because Zarr's are asynchronous, and fsspec is installed only with the `s3` extra.
"""

import atexit
import contextlib
import copy
import errno
import functools
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import RunError, ScenarioError, log, shown
from . import locking

if TYPE_CHECKING:
    from s3fs import S3FileSystem
    from zarr.abc.buffer import Buffer
    from zarr.abc.store import Store as ZarrStore

ROOT = "zarr.json"
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
RESUME = "finished chunks are kept: mend that and run the same command again"
CLOSING_SECONDS = 2


def first_cause(error: BaseException) -> BaseException:
    """Take the first error out of a group, in which newer releases of Zarr wrap those of a shard's parts."""
    return first_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


class BadLocation(ScenarioError):
    """The error for storage that fails before any work is done, most likely because its location is wrong."""

    advice = "check the location"


@contextlib.contextmanager
def under_way() -> Iterator[None]:
    """Report a failure of the storage as the run's, since its location is by now known to be right."""
    try:
        yield
    except BadLocation as error:
        raise RunError(str(error).removesuffix(error.advice) + RESUME) from None


class Location(ABC):
    """A place that holds a store's files as keys and their bytes.

    A key is a path within the store, with forward slashes. `name` is how messages refer to the place.
    """

    name: str

    @abstractmethod
    def zarr_store(self, read_only: bool = False) -> "ZarrStore":
        """Return the same place as one of Zarr's stores, which refuses writes if it is `read_only`."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """Return the bytes of a key, or None if it is absent."""

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """Replace the bytes of a key by `data`, whole or not at all."""

    @abstractmethod
    def keys(self, prefix: str = "") -> Iterator[str]:
        """Yield every key in the folder `prefix`, which is empty or ends in a slash."""

    @abstractmethod
    def delete(self, keys: list[str]) -> None:
        """Delete the files that have these keys."""

    @abstractmethod
    def parent(self) -> "Location":
        """Return the place that contains this one."""

    def size(self, key: str) -> int:
        """Count the bytes of a key that is present."""
        return len(self.read(key) or b"")

    def free_bytes(self) -> float:
        """Count the bytes that can still be written here."""
        return float("inf")

    def used_bytes(self) -> int:
        """Count the bytes that replacing the store would give back."""
        return 0

    def claim(self, data: bytes) -> None:
        """Write `data` as the root of a new store. A place without a lock refuses if another run came first."""
        self.write(ROOT, data)

    def clear(self) -> None:
        """Delete all but the root, so that a half-deleted store is still known for ours."""
        self.delete([key for key in self.keys() if key != ROOT])

    def is_vacant(self) -> bool:
        """Tell whether a new store can be made here without replacing anything."""
        return all(key.startswith("zarr.") and key.endswith(".partial") for key in self.keys())

    def lock(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which no other run may write here, where the place can enforce that."""
        return contextlib.nullcontext()

    def tidy(self) -> None:  # noqa: B027 - only folders have anything to tidy
        """Remove what a killed writer left half-written. Only the holder of the lock may."""

    def describe(self, error: BaseException) -> str:
        """Say what went wrong in a failure of the storage, without any secret."""
        return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"

    @contextlib.contextmanager
    def reporting(self, doing: str, kind: type[RunError | ScenarioError] = RunError) -> Iterator[None]:
        """Turn whatever the storage raises into one message."""
        try:
            yield
        except (ScenarioError, RunError):
            raise
        except Exception as error:
            failure = f"cannot {doing} {self.name}: {self.describe(first_cause(error))}"
            if kind is RunError:
                raise RunError(f"{failure}; {RESUME}") from None
            raise BadLocation(f"{failure}; {BadLocation.advice}") from None

    def lies_with(self, other: "Location") -> bool:
        """Tell whether the two are one place, or one is inside the other."""
        first, second = (f"{getattr(each, 'path', each.name)}".rstrip("/") + "/" for each in (self, other))
        return first.startswith(second) or second.startswith(first)

    def __repr__(self) -> str:
        return f"<{self.name}>"


class FolderLocation(Location):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name, self.path = os.fspath(path), Path(path).expanduser().resolve()

    def zarr_store(self, read_only: bool = False) -> "ZarrStore":
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=read_only)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{uuid.uuid4().hex}.partial")
        partial.write_bytes(data)
        partial.replace(target)

    def keys(self, prefix: str = "") -> Iterator[str]:
        for folder, _, files in os.walk(self.path / prefix):
            base = Path(folder).relative_to(self.path)
            yield from ((base / file).as_posix() for file in files)

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            (self.path / key).unlink(missing_ok=True)

    def size(self, key: str) -> int:
        return (self.path / key).stat().st_size

    def parent(self) -> Location:
        return FolderLocation(self.path.parent)

    def clear(self) -> None:
        for entry in self.path.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            elif entry.name != ROOT:
                entry.unlink()

    def is_vacant(self) -> bool:
        if not self.path.is_dir():
            return not self.path.exists()
        return all(entry.match("zarr.*.partial") for entry in self.path.iterdir())

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(folder for folder in (self.path, *self.path.parents) if folder.exists())).free

    def used_bytes(self) -> int:
        return sum((self.path / key).lstat().st_size for key in self.keys())

    def tidy(self) -> None:
        self.delete([key for key in self.keys() if key.endswith(".partial")])

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the lock file beside the folder. The system frees it if we die, so a killed run blocks no other."""
        with contextlib.ExitStack() as stack:
            with self.reporting("write beside", ScenarioError):
                held = stack.enter_context(locking.exclusive(self.path.with_name(self.path.name + ".lock")))
            if not held:
                raise ScenarioError(f"another run is writing {self.name}; wait for it to end, or choose another output")
            yield


class MemoryLocation(Location):
    name = "memory"

    def __init__(self) -> None:
        self.content: dict[str, Buffer] = {}

    def zarr_store(self, read_only: bool = False) -> "ZarrStore":
        from zarr.storage import MemoryStore

        return MemoryStore(self.content, read_only=read_only)

    def read(self, key: str) -> bytes | None:
        return self.content[key].to_bytes() if key in self.content else None

    def write(self, key: str, data: bytes) -> None:
        from zarr.buffer.cpu import Buffer

        self.content[key] = Buffer.from_bytes(data)

    def keys(self, prefix: str = "") -> Iterator[str]:
        return (key for key in list(self.content) if key.startswith(prefix))

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            self.content.pop(key, None)

    def parent(self) -> Location:
        return MemoryLocation()

    def free_bytes(self) -> float:
        if not hasattr(os, "sysconf"):
            return super().free_bytes()
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2  # the result is copied out of the store


class S3Location(Location):
    """A place in S3-compatible storage. It has no lock, since only runs that write the same bytes are let in."""

    def __init__(self, url: str, options: Mapping[str, object]) -> None:
        # A key may hold `#` or `[`, so this is no URL for a parser.
        scheme, _, path = url.rstrip("/").partition("://")
        bucket, _, key = path.partition("/")
        if "@" in url or "?" in url or ":" in bucket:
            raise ScenarioError(
                "the store's URL must be plain s3://bucket/path; "
                "give credentials and the endpoint in the AWS_* variables"
            )
        if scheme.lower() != "s3" or not bucket or not key.strip("/"):
            raise ScenarioError(f"the store {shown(url)} is not supported; give a folder, or s3://bucket/path")
        self.name, self.path, self._options = url.rstrip("/"), path, {"use_listings_cache": False, **options}

    @property
    def _files(self) -> "S3FileSystem":
        try:
            import s3fs
        except ImportError:
            raise ScenarioError(f'{self.name} needs s3fs; in the checkout, run: pip install ".[s3]"') from None
        return s3fs.S3FileSystem(**self._options)

    def zarr_store(self, read_only: bool = False) -> "ZarrStore":
        from zarr.storage import FsspecStore

        files = type(self._files)(**{**self._options, "asynchronous": True})
        _close_at_exit(files)
        return FsspecStore(files, read_only, self.path)

    def read(self, key: str) -> bytes | None:
        try:
            return self._files.cat_file(f"{self.path}/{key}")
        except FileNotFoundError:
            return None

    def write(self, key: str, data: bytes) -> None:
        self._files.pipe_file(f"{self.path}/{key}", data)

    def size(self, key: str) -> int:
        return self._files.size(f"{self.path}/{key}")

    def parent(self) -> Location:
        parent = copy.copy(self)
        parent.path = self.path.rpartition("/")[0]
        return parent

    def _create(self, data: bytes) -> None:
        try:
            self._files.pipe_file(f"{self.path}/{ROOT}", data, mode="create")
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.EINVAL):  # as s3fs reports NotImplemented and InvalidArgument
                raise
            log.warning(f"the server has no conditional writes, so do not start two new runs into {self.name} at once")
            if self.read(ROOT) is None:
                self.write(ROOT, data)
        if self.read(ROOT) != data:  # another server ignores the condition
            raise FileExistsError

    def claim(self, data: bytes) -> None:
        try:
            self._create(data)
        except FileExistsError:
            raise ScenarioError(
                f"another run has just created {self.name}; run again to resume it, or choose another output"
            ) from None
        except FileNotFoundError:
            raise ScenarioError(f"the bucket of {self.name} does not exist; create it first") from None

    def keys(self, prefix: str = "") -> Iterator[str]:
        return (key[len(self.path) + 1 :] for key in self._files.find(f"{self.path}/{prefix}"))

    def delete(self, keys: list[str]) -> None:
        paths = [f"{self.path}/{key}" for key in keys]
        if any(character in path for path in paths for character in "[*?"):  # `rm` would take them for patterns
            for path in paths:
                self._files.rm_file(path)
        elif paths:
            self._files.rm(paths)

    def describe(self, error: BaseException) -> str:
        text = super().describe(error)
        for secret in (*_strings(self._options), *(os.environ.get(name, "") for name in _SECRET_VARIABLES)):
            text = text.replace(secret, "***") if len(secret) > 3 else text
        return text


@functools.cache
def _close_at_exit(files: "S3FileSystem") -> None:
    """Close an asynchronous file system's session as Python exits. s3fs leaves it open, and aiohttp complains."""
    from zarr.core.sync import sync

    @atexit.register
    def close_in_zarrs_loop() -> None:
        with contextlib.suppress(Exception):  # it may never have connected
            sync(files.s3.close(), timeout=CLOSING_SECONDS)


def _strings(value: object) -> list[str]:
    if isinstance(value, Mapping):
        return [text for inner in value.values() for text in _strings(inner)]
    return [value] if isinstance(value, str) else []


def locate(store: object, storage_options: Mapping[str, object] | None = None) -> Location:
    """Return the place that a path or a URL names."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store) or "\0" in os.fspath(store):
        raise ScenarioError(f"the store {shown(store)} must be a path or an s3:// URL")
    if isinstance(store, str) and "://" in store and not store.startswith("file://"):
        return S3Location(store, storage_options or {})
    return FolderLocation(os.fspath(store).removeprefix("file://"))
