"""Turning `tle`, `omm` and `satellite` in [orbit] into the heights and angles that they stand for."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from ...errors import ScenarioError, shown
from ...spacecraft.physical import EARTH_RADIUS
from .. import names
from ..text import decode, read_bytes
from . import omm, tle
from .satellites import MeanElements, choose

MAX_ELEMENTS_BYTES = 128 * 2**20
READERS = {"tle": tle.satellites, "omm": omm.satellites}
FILE_KEYS = (*READERS, "satellite")
_EXPECTED = {
    "tle": "lines that begin with 1 and 2; for KVN, XML, JSON or CSV, use `omm`",
    "omm": "KVN, XML, JSON or CSV with keywords such as ECCENTRICITY; for two-line elements, use `tle`",
}


def _text(key: str, source: object, folder: Path) -> tuple[str, str]:
    """Return the elements' text, and its name for messages. `source` is a file's name, its text or its lines."""
    if isinstance(source, list | tuple) and all(isinstance(line, str) for line in source):
        source = "\n".join(source)
    if not isinstance(source, str | Path):
        raise ScenarioError(f"`orbit.{key}` = {shown(source)} must be the name of a file")
    source = str(source)
    path = folder / (os.path.expanduser(source) if source.startswith("~/") else source)
    if "\n" in source or (source.startswith(("<", "{", "[{")) and not os.path.isfile(path)):
        return "\n".join(source.lstrip("\ufeff").splitlines()), f"`orbit.{key}`"
    data = read_bytes(path, MAX_ELEMENTS_BYTES, "keep only the satellites that you need")
    return decode(data, source)[0], f"`orbit.{key}` = {shown(source)}"


def _brouwer_axis(elements: MeanElements) -> float:
    """Compute SGP4's own semi-major axis. It depends on neither the epoch, the drag, the node nor the anomaly."""
    from sgp4.api import WGS72, Satrec

    model = Satrec()
    shape = (elements.eccentricity, elements.argument_of_perigee, elements.inclination)
    model.sgp4init(WGS72, "i", 0, 0.0, 0.0, 0.0, 0.0, *shape, 0.0, elements.kozai_motion, 0.0)
    return float(model.a * model.radiusearthkm * 1e3)


def _heights_and_angles(elements: MeanElements, where: str) -> dict[str, str]:
    axis, e = elements.axis, elements.eccentricity
    if not 0 <= e < 1:
        raise ScenarioError(f"{where} has the eccentricity {e:g}, outside [0, 1); check the elements")
    if not 0 <= elements.inclination <= math.pi:
        raise ScenarioError(
            f"{where} has the inclination {math.degrees(elements.inclination):g} deg, outside [0, 180]; "
            "check the elements"
        )
    # SGP4's correction is a series that means nothing for an orbit deep inside the Earth.
    if elements.kozai_motion is not None and EARTH_RADIUS / 2 < axis * (1 - e) < math.inf:
        axis = _brouwer_axis(elements)
    if not EARTH_RADIUS < axis * (1 - e) < math.inf:
        raise ScenarioError(
            f"{where} describes no orbit with its perigee above the surface: the semi-major axis is "
            f"{axis / 1e3:g} km and the eccentricity {e:g}; check the elements"
        )
    return {
        "perigee_height": f"{axis * (1 - e) - EARTH_RADIUS!r} m",
        "apogee_height": f"{axis * (1 + e) - EARTH_RADIUS!r} m",
        "inclination": f"{elements.inclination!r} rad",
        "argument_of_perigee": f"{elements.argument_of_perigee!r} rad",
    }


def with_elements(orbit: Mapping[str, object], folder: Path) -> dict[str, object]:
    """Replace the keys of [orbit] that name a file and a satellite by that satellite's orbit."""
    others = {key: value for key, value in orbit.items() if not names.match(key, FILE_KEYS)}
    given = names.rekey("key in [orbit]", {key: orbit[key] for key in orbit if key not in others}, FILE_KEYS)
    wanted = given.pop("satellite", None)
    if not given:
        if wanted is not None:
            raise ScenarioError(
                f'`orbit.satellite` = {shown(wanted)} chooses from a file; add tle = "FILE" or omm = "FILE"'
            )
        return others
    if len(given) > 1:
        raise ScenarioError("`orbit.omm` is also given by `orbit.tle`; keep one")
    [(kind, source)] = given.items()
    text, where = _text(kind, source, folder)
    listed = READERS[kind](text, where)
    if not listed:
        raise ScenarioError(f"{where}, starting {shown(text[:60])}, holds no mean elements. It needs {_EXPECTED[kind]}")
    derived = _heights_and_angles(choose(listed, wanted, where).read(), where)
    if clash := [key for key in others if names.match(key, derived)]:
        raise ScenarioError(f"`orbit.{clash[0]}` is also given by `orbit.{kind}`; keep one")
    return {**others, **derived}
