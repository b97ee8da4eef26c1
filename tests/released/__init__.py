"""Stores as earlier releases wrote them."""

import tarfile
from pathlib import Path

import pytest

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
FIRST = Path(__file__).parent / "39d8572.tar.xz"


def names_in(archive: Path) -> list[str]:
    """The names of its stores. An archive lacks the kinds of store that later releases added."""
    with tarfile.open(archive) as packed:
        return sorted({Path(entry).parts[1].removesuffix(".zarr") for entry in packed.getnames()})


STORES = [(name, archive) for archive in ARCHIVES for name in names_in(archive)]
every_store = pytest.mark.parametrize(("name", "archive"), STORES, ids=lambda each: getattr(each, "name", each))


def unpack(name: str, state: str, folder: Path, archive: Path = FIRST) -> Path:
    """`state` is "finished" or "half"."""
    store = f"{state}/{name}.zarr/"
    with tarfile.open(archive) as packed:
        for entry in packed:
            if entry.name.startswith(store) and (content := packed.extractfile(entry)):
                (folder / entry.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / entry.name).write_bytes(content.read())
    return folder / store
