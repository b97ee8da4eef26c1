"""The package's exceptions, and the wording that their messages share."""

import difflib
import logging
from collections.abc import Iterable
from typing import Any

log = logging.getLogger("sweep")


class ScenarioError(ValueError):
    """Bad input. The message names the key, the value and the fix, and nothing has been written."""


class RunError(RuntimeError):
    """A sound run could not go on: a full disk, a damaged store, a lost cluster. Finished chunks are kept."""


def shown(value: Any) -> str:
    """A user's value for a message: quoted, short, and free of control characters."""
    text = repr(value.item() if getattr(value, "shape", None) == () else value)
    return text if len(text) <= 80 else text[:77] + "..."


def printable(text: str) -> str:
    """Users' text without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def unknown(kind: str, name: Any, known: Iterable[str]) -> ScenarioError:
    known = list(known)
    near = difflib.get_close_matches(str(name), known, 1, 0.5) or difflib.get_close_matches(
        str(name).lower(), known, 1, 0.5
    )
    hint = f"did you mean `{near[0]}`? " if near else ""
    return ScenarioError(f"unknown {kind} {shown(name)}; {hint}Choose from: {', '.join(known) or 'none'}")
