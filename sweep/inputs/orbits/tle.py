"""Reading two-line element sets, with or without a line for the name."""

import functools
import math
import re

from ...errors import ScenarioError
from ...spacecraft import physical
from ..text import plain
from .satellites import CatalogueEntry, MeanElements, catalogue_number

LINE_LENGTH = 69
NAME_LENGTH = 24
SGP4_XP = "4"  # the ephemeris type whose mean motion is Brouwer's, not Kozai's

# Number, inclination, node, eccentricity, argument of perigee, mean anomaly and mean motion.
_SECOND_LINE = re.compile(
    r"2 .{5} [ 0-9+]{3}\.[ 0-9]{4} .{8} [ 0-9]{7} [ 0-9+-]{3}\.[ 0-9]{4} .{8} [ 0-9]{2}\.[ 0-9]{8}"
)


def _line_number(line: str) -> str | None:
    """Tell which element line this is, if it is one. A name may begin with a digit too, but is short."""
    if line[:2] in ("1 ", "2 ") and (len(line) > NAME_LENGTH or catalogue_number(line[2:7]) is not None):
        return line[0]
    return None


def _check_line(line: str, damaged: str) -> None:
    from sgp4.io import compute_checksum

    # More columns may follow, but a single further digit is more likely one typed into the line.
    if len(line) < LINE_LENGTH or re.fullmatch("[0-9]", line[LINE_LENGTH:]) or not line[:LINE_LENGTH].isascii():
        raise ScenarioError(
            f"{damaged} line {line[0]} has {len(line)} characters, not {LINE_LENGTH} plain ones; copy it again"
        )
    if line[LINE_LENGTH - 1] != str(compute_checksum(line)):
        raise ScenarioError(f"{damaged} line {line[0]} fails its checksum; copy it again")


def _elements(lines: list[str], where: str) -> MeanElements:
    damaged = f"{where} is damaged:"
    if len(lines) < 2:
        raise ScenarioError(f"{damaged} line {lines[0][0]} stands alone; give both line 1 and line 2")
    for line in lines:
        _check_line(line, damaged)
    first, second = lines
    if first[2:7].lstrip(" 0") != second[2:7].lstrip(" 0"):
        raise ScenarioError(f"{damaged} lines 1 and 2 have different satellite numbers; copy it again")
    misfit = ScenarioError(f"{damaged} the columns of line 2 do not fit the format; copy it again")
    if not _SECOND_LINE.match(second):
        raise misfit
    try:
        inclination, perigee, revolutions = float(second[8:16]), float(second[34:42]), float(second[52:63])
    except ValueError:
        raise misfit from None
    # Stores record these numbers to the last bit, so the order of the arithmetic must stay.
    axis, eccentricity = physical.semi_major_axis(revolutions), float("0." + second[26:33].replace(" ", "0"))
    kozai_motion = None if first[62] == SGP4_XP else revolutions / (1440 / (2 * math.pi))
    return MeanElements(axis, eccentricity, math.radians(inclination), math.radians(perigee), kozai_motion)


def satellites(text: str, where: str) -> list[CatalogueEntry]:
    sets: list[tuple[str, int, list[str]]] = []  # each one's name, the number of its first line, and its lines
    name, previous = "", None
    for place, raw in enumerate(plain(text).split("\n"), 1):
        line = raw.strip()
        if not line or line.startswith("#"):
            continue
        current = _line_number(line)
        if current is None:
            name = line.removeprefix("0 ").strip()
        elif (previous, current) == ("1", "2"):
            sets[-1][2].append(line)
        else:
            sets.append((name, place, [line]))
            name = ""
        previous = current
    if len(sets) > 1 and all(len(lines) == 1 for _, _, lines in sets):
        raise ScenarioError(f"{where} is damaged: no line 1 is followed by its line 2; copy it again")
    return [
        CatalogueEntry(
            name=name,
            number=catalogue_number(lines[0][2:7]),
            epoch=lines[0][18:32].strip(),
            read=functools.partial(_elements, lines, f"{where}, from line {place}," if len(sets) > 1 else where),
        )
        for name, place, lines in sets
    ]
