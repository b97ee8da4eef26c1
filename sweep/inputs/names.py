"""Matching the names that people type to the names that we declare."""

import unicodedata
from collections.abc import Collection, Mapping
from typing import TypeVar

from ..errors import ScenarioError, shown, unknown
from .text import plain

Value = TypeVar("Value")

_GREEK = str.maketrans({"γ": "gamma", "ν": "nu", "ψ": "psi", "φ": "phi", "σ": "sigma", "α": "alpha", "ε": "epsilon"})


def match(name: object, known: Collection[str]) -> str | None:
    """The known name that is meant, in any case, except that `e` and `E` are different parameters."""
    if not isinstance(name, str):
        return None
    if name in known:
        return name
    typed = "_".join(unicodedata.normalize("NFKC", plain(name)).replace("-", " ").split())
    if typed in known or typed in ("e", "E"):
        return typed if typed in known else None
    folded = typed.replace("Γ", "γ").translate(_GREEK).lower().replace("_", "")
    candidates = [other for other in known if other.lower().replace("_", "") == folded and folded != "e"]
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
    """The same table under the declared names, in the same order."""
    renamed: dict[str, Value] = {}
    for typed, value in given.items():
        name = choose(kind, typed, known)
        if name in renamed:
            raise ScenarioError(f"{kind} `{name}` is given twice, the second time as {shown(typed)}; keep one")
        renamed[name] = value
    return renamed
