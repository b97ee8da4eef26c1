"""The satellites that an orbit file lists, and the choice of one."""

import difflib
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...errors import ScenarioError, shown
from ..text import plain

NAMES_SHOWN = 5


@dataclass(frozen=True)
class MeanElements:
    """An orbit's mean elements, with `axis` in metres and angles in radians.

    `kozai_motion`, in radians a minute, is set where SGP4 must refine `axis`.
    """

    axis: float
    eccentricity: float
    inclination: float
    argument_of_perigee: float
    kozai_motion: float | None = None


@dataclass(frozen=True)
class CatalogueEntry:
    """One satellite of a file. Only `read` checks its elements, so that one bad entry does not spoil a catalogue."""

    name: str
    number: int | None
    epoch: str
    read: Callable[[], MeanElements]

    def __str__(self) -> str:
        if self.number is None:
            return shown(self.name) if self.name else "one with no name"
        return f"{shown(self.name)} ({self.number})" if self.name else str(self.number)


def catalogue_number(text: str) -> int | None:
    """Read a catalogue number from digits, or from Alpha-5, in which A0001 is 100001."""
    from sgp4.alpha5 import from_alpha5

    text = text.strip().upper()
    return from_alpha5(text) if re.fullmatch(r"[0-9]{1,18}|[A-HJ-NP-Z][0-9]{4}", text) else None


def _folded(name: str) -> str:
    return " ".join(plain(name).casefold().split())


def _first(entries: Sequence[object]) -> str:
    return ", ".join(map(str, entries[:NAMES_SHOWN])) + (", ..." if len(entries) > NAMES_SHOWN else "")


def choose(listed: Sequence[CatalogueEntry], wanted: object, where: str) -> CatalogueEntry:
    """Find the entry with the name or catalogue number `wanted`, or the only entry if that is None."""
    if wanted is None:
        if len(listed) == 1:
            return listed[0]
        raise ScenarioError(
            f"{where} has {len(listed):,} records: {_first(listed)}; "
            "choose one with `satellite` in [orbit], by name or catalogue number"
        )
    key = f"`orbit.satellite` = {shown(wanted)}"
    if isinstance(wanted, bool) or not isinstance(wanted, str | numbers.Integral) or not _folded(str(wanted)):
        raise ScenarioError(f'{key} must be one name or catalogue number, such as "ISS (ZARYA)" or 25544')
    name, number = _folded(str(wanted)), catalogue_number(str(wanted))
    matches = [each for each in listed if _folded(each.name) == name or (number is not None and each.number == number)]
    if not matches:
        close = difflib.get_close_matches(name, {_folded(entry.name) for entry in listed}, NAMES_SHOWN)
        similar = [entry for entry in listed if name in _folded(entry.name) or _folded(entry.name) in close]
        raise ScenarioError(
            f"{key} is not in {where}; give a whole name or a catalogue number, such as: {_first(similar or listed)}"
        )
    if len({entry.number for entry in matches}) > 1:
        raise ScenarioError(
            f"{key} fits {len(matches):,} records of {where}: {_first(matches)}; give its catalogue number"
        )
    # Lists that were joined together repeat their common entries, which is harmless.
    if len({entry.read() for entry in matches}) > 1:
        epochs = _first([shown(entry.epoch) for entry in matches])
        raise ScenarioError(
            f"{key} fits {len(matches):,} differing records of {where}, with the epochs {epochs}; keep one in the file"
        )
    return matches[0]
