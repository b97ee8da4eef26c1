"""Stores as earlier releases wrote them."""

import functools
import tarfile
from pathlib import Path

import pytest

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
FIRST = Path(__file__).parent / "39d8572.tar.xz"


@functools.cache
def _files_in(archive: Path) -> dict[str, bytes]:
    with tarfile.open(archive) as packed:
        return {entry.name: content.read() for entry in packed if (content := packed.extractfile(entry))}


def names_in(archive: Path) -> list[str]:
    """List an archive's stores. It lacks the kinds of store that later releases added."""
    return sorted({name.split("/")[1].removesuffix(".zarr") for name in _files_in(archive)})


STORES = [(name, archive) for archive in ARCHIVES for name in names_in(archive)]
every_store = pytest.mark.parametrize(("name", "archive"), STORES, ids=lambda each: getattr(each, "name", each))


def unpack(name: str, state: str, folder: Path, archive: Path = FIRST) -> Path:
    """Write out the store `name`, whose `state` is "finished" or "half", and return its path."""
    store = f"{state}/{name}.zarr/"
    for path, content in _files_in(archive).items():
        if path.startswith(store):
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
    return folder / store
