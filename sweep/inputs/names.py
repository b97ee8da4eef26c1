"""Matching the names that people type to the names that we declare."""

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import TypeVar

from ..errors import ScenarioError, shown, unknown
from .text import plain

Value = TypeVar("Value")


@functools.lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    """Spell out a name's small Greek letters, and drop its capitals and underscores.

    Most Greek capitals look like Latin ones, and so they are not taken for the names of their letters.
    """

    def spelt(letter: re.Match[str]) -> str:
        return unicodedata.name(letter[0]).split()[-1].replace("LAMDA", "LAMBDA")

    return re.sub("[α-ωΓ]", spelt, name).lower().replace("_", "")


def match(name: object, known: Collection[str]) -> str | None:
    """Find the known name that is meant, in any letter case, except that `e` and `E` are different parameters."""
    if not isinstance(name, str):
        return None
    if name in known:
        return name
    typed = "_".join(unicodedata.normalize("NFKC", plain(name)).replace("-", " ").split())
    if typed in known or typed in ("e", "E"):
        return typed if typed in known else None
    folded = _folded(typed)
    candidates = [other for other in known if _folded(other) == folded and folded != "e"]
    return candidates[0] if len(candidates) == 1 else None


def choose(kind: str, name: object, known: Collection[str]) -> str:
    if (meant := match(name, known)) is None:
        raise unknown(kind, name, known)
    return meant


def table(value: object, section: str) -> Mapping[str, object]:
    if not isinstance(value, Mapping):
        raise ScenarioError(
            f"`{section}` = {shown(value)} must be a table; write [{section}] with `name = value` lines"
        )
    return value


def rekey(kind: str, given: Mapping[str, Value], known: Collection[str]) -> dict[str, Value]:
    """Return the same table under the declared names, in the same order."""
    renamed: dict[str, Value] = {}
    for typed, value in given.items():
        name = choose(kind, typed, known)
        if name in renamed:
            raise ScenarioError(f"{kind} `{name}` is given twice, the second time as {shown(typed)}; keep one")
        renamed[name] = value
    return renamed
