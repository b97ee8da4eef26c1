"""Writing a single output file, whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from .errors import RunError, ScenarioError, shown

PICTURES = (".png", ".pdf", ".svg")


def check_target(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    """Return the path of an output file, or refuse one that has the wrong suffix or no folder."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise ScenarioError(f"the file {shown(str(path))} must end in {', '.join(suffixes)}")
    if not target.parent.is_dir() or target.is_dir():
        raise ScenarioError(f"cannot write {shown(str(path))}: its folder does not exist, or it is one; check the path")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of `path` only once it is complete."""
    target = check_target(path, suffixes)
    partial = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        raise RunError(f"cannot write {target}: {error.strerror or error}; mend that and try again") from None
    finally:
        partial.unlink(missing_ok=True)
