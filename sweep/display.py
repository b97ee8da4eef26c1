"""Variables and values as people read them: in words, and in the units that were typed."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .inputs.quantities import UNITS

if TYPE_CHECKING:
    import xarray

TYPED_UNITS = "display_units"  # the attribute of a coordinate that was typed with a unit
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
    known = UNITS.get(stored, {})
    return Unit(typed, known[typed]) if typed in known else Unit(stored, 1.0)


def unit(coordinate: "xarray.DataArray") -> Unit:
    is_length = coordinate.attrs.get("units") == "m"
    return unit_of(coordinate.attrs, np.fmax.reduce(coordinate.values.ravel(), initial=0) if is_length else 0)


def in_typed_units(data: "xarray.Dataset") -> "xarray.Dataset":
    """For drawing only: the parameters no longer have the values that the kernels take."""
    converted = {}
    for name, coordinate in data.coords.items():
        if (typed := unit(coordinate)).size != 1:
            attributes = coordinate.attrs | {"units": typed.name}
            converted[name] = (coordinate.dims, coordinate.values / typed.size, attributes)
    return data.assign_coords(converted)


def printed_unit(array: "xarray.DataArray") -> str:
    return "m l μ/p³" if "in m l mu" in str(array.attrs.get("long_name")) else unit(array).printed


def quantity(coordinate: "xarray.DataArray", value: float, digits: int = 4) -> str:
    return f"{value / unit(coordinate).size:.{digits}g} {printed_unit(coordinate)}".rstrip()


def prose(text: str) -> str:
    """A declaration's meaning, without the names of variables."""

    def word(match: re.Match[str]) -> str:
        name = match[1]
        if gradient := re.fullmatch(r"d(\w+?)_d(\w+)", name):
            return f"the derivative of {prose(gradient[1])} by {prose(gradient[2])}"
        return _GREEK.get(name) or _NAMED.get(name) or name.replace("_", " ")

    return re.sub(r"`?(\w+)`?", word, text)


def meaning(array: "xarray.DataArray") -> str:
    """The first clause of what a variable or a parameter means."""
    text = str(array.name if array.name == "status" else array.attrs.get("long_name") or array.name)
    return prose(re.split(r";|, (?!and)", text)[0])


def absence(array: "xarray.DataArray") -> str:
    """Why a cell with an answer may have no number here."""
    reason = re.search(r"NaN (without|if|where|unless) [^;]+", str(array.attrs.get("long_name", "")))
    return f"no value ({prose(reason[0])})" if reason else "no value in this case"


def label(array: "xarray.DataArray") -> str:
    printed = printed_unit(array)
    return f"{meaning(array)} ({printed})" if printed else meaning(array)
