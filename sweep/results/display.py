"""Variables and values as people read them: in words, and in the units that were typed."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..inputs.quantities import UNITS
from .short_names import ABSENCES, SHORT_NAMES

if TYPE_CHECKING:
    import xarray

NEVER = "NaN if never"  # in the `long_name` of an event's time
TYPED_UNITS = "display_units"  # the attribute of a variable that is shown in another unit than it is stored in
_SHOWN_UNITS = UNITS | {"rad": UNITS["rad"] | {"orbits": 2 * np.pi}}
_ANOMALIES = ("anomaly at which", "period of the motion", "estimated error of `cycle_time`")  # openings of meanings
_ANGLES_OF_A_MOTION = ("psi", "phi", "psi_first", "psi_second")
ANGLE_RESULTS = frozenset(
    {"a_jump_down", "a_jump_up", "a_k", "amplitude", "amplitude_down", "amplitude_up", "amplitude_upper"}
    | {"centre_phi", "centre_phi_error", "centre_psi", "centre_psi_error", "section_phi", "section_psi"}
    | {"phi_eq", "phi_final", "phi_max", "phi_periodic", "period", "phase", "v_escape", "v_slack"}
    | {"cycle_time", "cycle_time_error"}
    | {"psi_eq", "psi_final", "psi_max", "psi_periodic", "psi_range", "psi_wrap"}
)
_PRINTED_UNITS = {"rad-1": "1/rad", "m2": "m²", "cm2": "cm²", "ft2": "ft²", "1": ""}
_GREEK = {"psi": "ψ", "phi": "φ", "nu": "ν", "eta": "η", "gamma": "γ", "mu": "μ", "sigma": "σ", "n2": "n²"}
_NAMED = {
    "lyapunov": "the Lyapunov exponent",
    "e_critical": "the critical eccentricity",
    "nu_jump_up": "the frequency of the jump up",
    "nu_jump_down": "the frequency of the fall",
    "nu_backbone": "the backbone's frequency",
    "nu_k": "ν_k",
    "E_k": "E_k",
    "a_k": "a_k",
    "frequency_low": "the lower frequency",
    "frequency_high": "the higher frequency",
    "multiplier_max": "the largest multiplier",
    "roll_multiplier_max": "the largest multiplier in roll",
    "roll_exponent": "the exponent of roll",
}


class Unit(NamedTuple):
    name: str  # as a scenario may spell it
    size: float  # in the store's unit

    @property
    def printed(self) -> str:
        return _PRINTED_UNITS.get(self.name, self.name)


def unit_of(attributes: Mapping[str, object], largest: float) -> Unit:
    """The unit that was typed. A length without that record, as from a file of elements, is in km if it is long."""
    stored = str(attributes.get("units", "1"))
    typed = str(attributes.get(TYPED_UNITS, "km" if stored == "m" and largest >= 1e3 else stored))
    known = _SHOWN_UNITS.get(stored, {})
    return Unit(typed, known[typed]) if typed in known else Unit(stored, 1.0)


def unit(coordinate: "xarray.DataArray") -> Unit:
    is_length = coordinate.attrs.get("units") == "m" and coordinate.name in coordinate.coords
    return unit_of(coordinate.attrs, np.fmax.reduce(coordinate.values.ravel(), initial=0) if is_length else 0)


def angle_unit(data: "xarray.Dataset") -> Unit:
    """Of the cable's angles: that in which its start was typed."""
    starts = (data[name] for name in ("psi0", "phi0") if name in data.coords)
    typed = (unit(start) for start in starts if start.attrs.get("units") == "rad" and TYPED_UNITS in start.attrs)
    return next(typed, Unit("rad", 1.0))


def _is_the_runs(data: "xarray.Dataset", name: str) -> bool:
    """Of a result that has a typed unit. A lone DataArray has no list of the run's variables, so its name decides."""
    if "computed_variables" in data.attrs:
        return name in data.attrs["computed_variables"].split()
    return name in ANGLE_RESULTS or name.endswith(("_boundary", "_boundary_error"))


def with_result_units(data: "xarray.Dataset") -> "xarray.Dataset":
    """Marks a run's angles to be shown as the start was typed, and its anomalies in orbits. Nothing is read.

    Arithmetic keeps a variable's attributes, but drops its encoding. One without that may already have been converted
    by the user, so it is shown as it is. So is one that the user has added to the store.
    """
    data, is_motion = data.copy(), data.attrs.get("analysis") == "trajectory"
    added = {name for name in data.data_vars if not _is_the_runs(data, str(name))}
    untouched = {name for name, variable in data.variables.items() if variable.encoding and name not in added}
    for name, variable in data.variables.items():
        if not (is_motion or name in untouched):
            variable.attrs.pop(TYPED_UNITS, None)
    angles = angle_unit(data).name
    for name, array in data.data_vars.items():
        if array.attrs.get("units") == "rad" and name in (_ANGLES_OF_A_MOTION if is_motion else untouched):
            is_anomaly = str(array.attrs.get("long_name")).startswith(_ANOMALIES)
            data.variables[name].attrs.setdefault(TYPED_UNITS, "orbits" if is_anomaly else angles)
    return data


def in_typed_units(data: "xarray.Dataset") -> "xarray.Dataset":
    """For drawing only: the parameters no longer have the values that the kernels take. It reads what it converts."""
    converted = {}
    for name, variable in data.variables.items():
        if (name in data.coords or TYPED_UNITS in variable.attrs) and (typed := unit(data[name])).size != 1:
            converted[name] = (variable.dims, variable.values / typed.size, variable.attrs | {"units": typed.name})
    coordinates = {name: converted.pop(name) for name in data.coords if name in converted}
    return data.assign_coords(coordinates).assign(converted)


def is_scaled_tension(array: "xarray.DataArray") -> bool:
    return "in m l mu" in str(array.attrs.get("long_name"))


def printed_unit(array: "xarray.DataArray") -> str:
    return "m l μ/p³" if is_scaled_tension(array) else unit(array).printed


def quantity(coordinate: "xarray.DataArray", value: float, digits: int = 4) -> str:
    return f"{value / unit(coordinate).size:.{digits}g} {printed_unit(coordinate)}".rstrip()


def prose(text: str) -> str:
    """A declaration's meaning, without the names of variables."""

    def word(match: re.Match[str]) -> str:
        name = match[1]
        if gradient := re.fullmatch(r"d(\w+?)_d(\w+)", name):
            return f"the derivative of {prose(gradient[1])} by {prose(gradient[2])}"
        if name.endswith("_boundary"):
            return "the boundary"
        return _GREEK.get(name) or _NAMED.get(name) or " ".join(_GREEK.get(part, part) for part in name.split("_"))

    return re.sub(r"`?(\w+)`?", word, text)


def short_name(array: "xarray.DataArray") -> str | None:
    text = str(array.attrs.get("long_name"))
    found = next((short for opening, short in SHORT_NAMES.items() if text.startswith(opening)), None)
    return f"{found} at the boundary" if found and is_boundary(array) else found


def is_boundary(array: "xarray.DataArray") -> bool:
    """Of [locate]. Its meaning opens as its parameter's does."""
    return re.search(r" at which \w+ first (changes|crosses .+)$", str(array.attrs.get("long_name"))) is not None


def meaning(array: "xarray.DataArray") -> str:
    """What a variable or a parameter is, in a few words."""
    text = str(array.name if array.name == "status" else array.attrs.get("long_name") or array.name)
    return short_name(array) or prose(re.split(r";|, (?!and)", text)[0])


def may_be_never(array: "xarray.DataArray") -> bool:
    """Whether it is the time of an event, which a cell with an answer may not have had."""
    return NEVER in str(array.attrs.get("long_name"))


def absence(array: "xarray.DataArray") -> str:
    """Why a cell with an answer may have no number here."""
    text = str(array.attrs.get("long_name", ""))
    return next((words for phrase, words in ABSENCES.items() if phrase in text), "no value in this case")


def label(array: "xarray.DataArray") -> str:
    printed = printed_unit(array)
    return f"{meaning(array)} ({printed})" if printed else meaning(array)
