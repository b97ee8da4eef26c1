"""An orbit from a two-line element set or an OMM file (XML, CSV, JSON or KVN), through sgp4."""

import io
import json
from pathlib import Path
from typing import Any

from ..errors import ScenarioError, shown
from .text import decode, read_bytes

MAX_ELEMENTS_BYTES = 2**20


def _from_tle(text: str, where: str) -> Any:
    from sgp4.api import WGS72, Satrec
    from sgp4.earth_gravity import wgs72
    from sgp4.io import compute_checksum, twoline2rv

    lines = [line.strip() for line in text.split("\n") if line.strip()[:2] in ("1 ", "2 ")]
    if [line[0] for line in lines] != ["1", "2"]:
        raise ScenarioError(f"{where} has {len(lines)} element lines; give exactly one satellite's lines 1 and 2")
    for line in lines:
        if len(line) != 69 or not line.isascii():
            raise ScenarioError(
                f"{where} is damaged: line {line[0]} has {len(line)} characters, not 69 plain ones; copy it again"
            )
        if line[68] != str(compute_checksum(line)):
            raise ScenarioError(f"{where} is damaged: line {line[0]} fails its checksum; copy it again")
    try:
        twoline2rv(*lines, wgs72)  # unlike the fast reader, this one checks the layout
    except (ValueError, ArithmeticError, TypeError):
        raise ScenarioError(
            f"{where} is damaged: its columns or satellite numbers do not fit the format; copy it again"
        ) from None
    return Satrec.twoline2rv(*lines, WGS72)


def _omm_records(text: str) -> list[dict[str, Any]]:
    from sgp4 import omm

    if text.startswith("<"):
        return list(omm.parse_xml(io.StringIO(text)))
    if text.startswith(("[", "{")):
        parsed = json.loads(text)
        return parsed if isinstance(parsed, list) else [parsed]
    if "=" in text.split("\n")[0]:
        pairs = (line.split("=", 1) for line in text.split("\n") if "=" in line)
        return [{key.strip(): value.split("[")[0].strip() for key, value in pairs}]
    return list(omm.parse_csv(io.StringIO(text)))


def _from_omm(text: str, where: str) -> Any:
    from sgp4 import omm
    from sgp4.api import Satrec

    satellite = Satrec()
    try:
        records = _omm_records(text.strip())
        if len(records) == 1:
            epoch = records[0]["EPOCH"].rstrip("Z")
            omm.initialize(satellite, {**records[0], "EPOCH": epoch if "." in epoch else epoch + ".0"})
    except Exception as error:  # each of the four formats fails in its own way
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ScenarioError(f"{where} is not a readable OMM file: {problem}; download it again") from None
    if len(records) != 1:
        raise ScenarioError(f"{where} has {len(records)} records; give exactly one satellite's")
    return satellite


def read_elements(key: str, source: Any, folder: Path, earth_radius: float) -> dict[str, str]:
    """The [orbit] keys that these mean elements stand for. `source` is a file, or a TLE's own lines."""
    if isinstance(source, list) and all(isinstance(line, str) for line in source):
        source = "\n".join(source)
    if not isinstance(source, str | Path):
        raise ScenarioError(f"`orbit.{key}` = {shown(source)} must be the name of a file")
    if "\n" in str(source):
        text, where = str(source), f"`orbit.{key}`"
    else:
        text = decode(read_bytes(folder / source, MAX_ELEMENTS_BYTES), str(source))[0]
        where = f"`orbit.{key}` = {shown(str(source))}"
    satellite = (_from_tle if key == "tle" else _from_omm)(text, where)
    axis = satellite.a * satellite.radiusearthkm * 1e3
    if satellite.error or not axis * (1 - satellite.ecco) > earth_radius:
        raise ScenarioError(f"{where} describes no orbit with its perigee above the surface; check the elements")
    return {
        "perigee_height": f"{axis * (1 - satellite.ecco) - earth_radius!r} m",
        "apogee_height": f"{axis * (1 + satellite.ecco) - earth_radius!r} m",
        "inclination": f"{satellite.inclo!r} rad",
        "argument_of_perigee": f"{satellite.argpo!r} rad",
    }
