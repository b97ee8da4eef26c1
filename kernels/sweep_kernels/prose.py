"""Pieces of the sentences in which models and analyses describe themselves for a paper."""

from collections.abc import Iterable


def series(items: Iterable[str]) -> str:
    """Join items as in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: float, noun: str) -> str:
    """Give a number with its noun, as in "1 orbit" or "1,000 orbits"."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def sentences(*parts: str) -> str:
    """Join sentences, of which some may be empty."""
    return " ".join(filter(None, parts))
