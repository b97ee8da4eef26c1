"""The identity of this code.

Two checkouts may share a version number, so it is also known by a digest of its source.
"""

import functools
import hashlib
from pathlib import Path

import sweep_kernels

SOFTWARE = "tether-sweep"
PACKAGE, KERNELS = Path(__file__).parent, Path(sweep_kernels.__file__).parent


def version() -> str:
    """Return the installed version number."""
    import importlib.metadata

    return importlib.metadata.version(SOFTWARE)


def sources(folder: Path) -> list[Path]:
    """List the Python modules in a folder and below it."""
    # An editor's lock file may end in .py too, and be a link to nowhere.
    return sorted((path for path in folder.rglob("*.py") if path.stem.isidentifier()), key=Path.as_posix)


@functools.cache
def digest_of(*folders: Path) -> str:
    """Digest the source in these folders. It is the same wherever they are installed, and with any line ends."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sources(folder):
            digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def source_digest() -> str:
    """Return a short digest of all our source."""
    return digest_of(KERNELS, PACKAGE)[:12]


def _modified() -> dict[Path, float]:
    try:
        return {path: path.stat().st_mtime for folder in (KERNELS, PACKAGE) for path in sources(folder)}
    except OSError:  # an upgrade is under way
        return {}


_AT_IMPORT = _modified()


def source_has_changed() -> bool:
    """Return whether our files were edited or upgraded after `import sweep`, so that no digest describes what runs."""
    return _modified() != _AT_IMPORT
