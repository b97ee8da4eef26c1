"""Reading an orbit's size, shape and tilt from an orbit mean-elements message (CCSDS 502.0-B)."""

import functools
import math
import re

from ...errors import ScenarioError, shown
from ...spacecraft import physical
from ..quantities import split, to_float
from .omm_formats import Record, records
from .satellites import CatalogueEntry, MeanElements, catalogue_number
from .tle import SGP4_XP

_DEGREES = ("deg", "degree", "degrees", "°")
UNITS = {  # the standard allows one unit to a keyword, spelt as it comes first here
    "MEAN_MOTION": ("rev/day", "revs/day", "rev/d"),
    "SEMI_MAJOR_AXIS": ("km",),
    "ECCENTRICITY": ("n/a", "-", "1"),
    "INCLINATION": _DEGREES,
    "ARG_OF_PERICENTER": _DEGREES,
    "GM": ("km**3/s**2", "km^3/s^2", "km3/s2"),
}
AGREEMENT = 0.01  # theories of the Earth's orbits differ by a tenth of this in the axis, and far less in GM


def _number(values: dict[str, str], key: str, where: str) -> float:
    if key not in values:
        raise ScenarioError(f"{where} lacks {key}; add it, or give the heights and angles in [orbit]")
    given = f"{where} has {key} = {shown(values[key])}"
    # No element is valid both with a decimal comma and with a thousands separator, so a comma is safe to read.
    parts = split(values[key])
    if not parts or not math.isfinite(to_float(parts.digits)):
        raise ScenarioError(f"{given}, which is not a number; correct it")
    unit = parts.unit.strip("[] ").lower()
    if unit and unit not in UNITS[key]:
        fix = "remove the unit" if key == "ECCENTRICITY" else f"give it in {UNITS[key][0]}"
        raise ScenarioError(f"{given}, in a unit that an OMM does not use; {fix}")
    return to_float(parts.digits)


def _check_earth(values: dict[str, str], where: str) -> None:
    """Refuse an orbit of another body or frame. CelesTrak's JSON and CSV name no centre, and mean the Earth."""
    fix = "only orbits of the Earth can be read, so give `e` and the rest in [parameters]"
    if values.get("CENTER_NAME", "EARTH").upper() != "EARTH":
        raise ScenarioError(f"{where} has CENTER_NAME = {shown(values['CENTER_NAME'])}; {fix}")
    if "CENTER_NAME" not in values and "GM" in values:
        gravity = _number(values, "GM", where) * 1e9
        if gravity and not math.isclose(gravity, physical.MU, rel_tol=AGREEMENT):
            raise ScenarioError(f"{where} has GM = {shown(values['GM'])}, which is not the Earth's; {fix}")
    if "ECLIP" in values.get("REF_FRAME", "").upper():
        raise ScenarioError(
            f"{where} has REF_FRAME = {shown(values['REF_FRAME'])}, whose angles are not measured from the equator; "
            "give the elements in an equatorial frame, such as TEME or EME2000"
        )


def _is_kozai(values: dict[str, str]) -> bool:
    theory = values.get("MEAN_ELEMENT_THEORY", "SGP4").upper()
    return bool(re.search("S[GD]P|TLE", theory)) and "XP" not in theory and values.get("EPHEMERIS_TYPE") != SGP4_XP


def _size(values: dict[str, str], where: str) -> tuple[float, float | None]:
    """Return the semi-major axis, and Kozai's mean motion if that is what the message gives."""
    stated = _number(values, "SEMI_MAJOR_AXIS", where) * 1e3 if "SEMI_MAJOR_AXIS" in values else 0.0
    revolutions = _number(values, "MEAN_MOTION", where) if "MEAN_MOTION" in values else 0.0
    if not stated and not revolutions:  # some writers put 0 for the one that they leave out
        raise ScenarioError(f"{where} lacks both MEAN_MOTION and SEMI_MAJOR_AXIS; give one, above zero")
    if not revolutions:
        return stated, None
    axis = physical.semi_major_axis(revolutions)
    if stated and not math.isclose(stated, axis, rel_tol=AGREEMENT):
        raise ScenarioError(
            f"{where} has SEMI_MAJOR_AXIS = {stated / 1e3:g} km, but its MEAN_MOTION = {revolutions:g} rev/day "
            f"means {axis / 1e3:.0f} km; keep one"
        )
    if _is_kozai(values):
        return axis, revolutions / 720 * math.pi  # stores record the result to the last bit, so this order must stay
    return stated or axis, None


def _elements(record: Record, where: str) -> MeanElements:
    if record.fault:
        raise ScenarioError(f"{where} {record.fault}")
    _check_earth(record.values, where)
    axis, kozai_motion = _size(record.values, where)
    eccentricity = _number(record.values, "ECCENTRICITY", where)
    inclination, perigee = (_number(record.values, key, where) for key in ("INCLINATION", "ARG_OF_PERICENTER"))
    return MeanElements(axis, eccentricity, math.radians(inclination), math.radians(perigee), kozai_motion)


def satellites(text: str, where: str) -> list[CatalogueEntry]:
    messages = records(text, where)
    return [
        CatalogueEntry(
            name=record.values.get("OBJECT_NAME") or record.values.get("OBJECT_ID", ""),
            number=catalogue_number(record.values.get("NORAD_CAT_ID", "").removeprefix("+").removesuffix(".0")),
            epoch=record.values.get("EPOCH", ""),
            read=functools.partial(_elements, record, f"{where}, record {place}," if len(messages) > 1 else where),
        )
        for place, record in enumerate(messages, 1)
    ]
