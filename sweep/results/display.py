"""Variables and values as people read them: in words, and in the units that were typed."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..deferred import xarray
from ..inputs.quantities import UNITS
from ..store.schema import TYPED_UNITS
from . import origins
from .declared import by_name, declaration

_SHOWN_UNITS = UNITS | {"rad": UNITS["rad"] | {"orbits": 2 * np.pi}}
_PRINTED_UNITS = {"rad-1": "1/rad", "m2": "m²", "cm2": "cm²", "ft2": "ft²", "1": ""}
_LETTERS = "alpha gamma delta epsilon eta theta vartheta lambda mu nu pi rho sigma phi psi omega"
_GREEK = dict(zip(_LETTERS.split(), "αγδεηθϑλμνπρσφψω", strict=True)) | {"n2": "n²", "nu_k": "ν_k"}
_COMMANDS = _GREEK | {"mathrm": ""}  # of LaTeX
_MARKS = {"'": "′", "_0": "₀", "^2": "²", r"\,": " ", "{": "", "}": ""}


class ShownUnit(NamedTuple):
    name: str  # as a scenario may spell it
    size: float  # in the store's unit

    @property
    def printed(self) -> str:
        return _PRINTED_UNITS.get(self.name, self.name)


def unit_of(attributes: Mapping[str, object], largest: float) -> ShownUnit:
    """Return the unit that was typed.

    A length without that record, as from a file of elements, is in km if it is long.
    """
    stored = str(attributes.get("units", "1"))
    typed = str(attributes.get(TYPED_UNITS, "km" if stored == "m" and largest >= 1e3 else stored))
    known = _SHOWN_UNITS.get(stored, {})
    return ShownUnit(typed, known[typed]) if typed in known else ShownUnit(stored, 1.0)


def unit(coordinate: "xarray.DataArray") -> ShownUnit:
    is_length = coordinate.attrs.get("units") == "m" and coordinate.name in coordinate.coords
    return unit_of(coordinate.attrs, np.fmax.reduce(coordinate.values.ravel(), initial=0) if is_length else 0)


def angle_unit(data: "xarray.Dataset") -> ShownUnit:
    """Return the unit in which to show the model's angles, which is the one in which a start was typed."""
    starts = (data[name] for name in origins.start_names(data) if name in data.coords)
    typed = (unit(start) for start in starts if start.attrs.get("units") == "rad" and TYPED_UNITS in start.attrs)
    return next(typed, ShownUnit("rad", 1.0))


def _is_the_runs(data: "xarray.Dataset", name: str) -> bool:
    """Say whether the run computed this variable.

    A lone DataArray has no list of the run's variables, so its name decides.
    """
    if "computed_variables" in data.attrs:
        return name in data.attrs["computed_variables"].split()
    return declaration(data[name].attrs).name == name or name.endswith(("_boundary", "_boundary_error"))


def with_result_units(data: "xarray.Dataset") -> "xarray.Dataset":
    """Mark a run's angles to be shown as the start was typed, and its anomalies in orbits. Nothing is read.

    Arithmetic keeps a variable's attributes, but drops its encoding. One without that may already have been converted
    by the user, so it is shown as it is. So is one that the user has added to the store.
    """
    data, is_motion = data.copy(), origins.is_motion(data)
    added = {name for name in data.data_vars if not _is_the_runs(data, str(name))}
    untouched = {name for name, variable in data.variables.items() if variable.encoding and name not in added}
    for name, variable in data.variables.items():
        if not (is_motion or name in untouched):
            variable.attrs.pop(TYPED_UNITS, None)
    angles = angle_unit(data).name
    for name, array in data.data_vars.items():
        if array.attrs.get("units") == "rad" and name not in added and (is_motion or name in untouched):
            is_anomaly = declaration(array.attrs).is_time
            data.variables[name].attrs.setdefault(TYPED_UNITS, "orbits" if is_anomaly else angles)
    return data


def in_typed_units(data: "xarray.Dataset") -> "xarray.Dataset":
    """Convert the data to the units that were typed, for drawing only: the kernels do not take those.

    It reads what it converts.
    """
    converted = {}
    for name, variable in data.variables.items():
        if (name in data.coords or TYPED_UNITS in variable.attrs) and (typed := unit(data[name])).size != 1:
            converted[name] = (variable.dims, variable.values / typed.size, variable.attrs | {"units": typed.name})
    coordinates = {name: converted.pop(name) for name in data.coords if name in converted}
    return data.assign_coords(coordinates).assign(converted)


def is_scaled_tension(array: "xarray.DataArray") -> bool:
    return declaration(array.attrs).measures == "tension"


def printed_unit(array: "xarray.DataArray") -> str:
    return "m l μ/p³" if is_scaled_tension(array) else unit(array).printed


def quantity(coordinate: "xarray.DataArray", value: float, digits: int = 4) -> str:
    return f"{value / unit(coordinate).size:.{digits}g} {printed_unit(coordinate)}".rstrip()


def prose(text: str) -> str:
    """Write a declaration's meaning for a reader, with words and Greek letters in place of the names of variables."""

    def word(match: re.Match[str]) -> str:
        name = match[1]
        if gradient := re.fullmatch(r"d(\w+?)_d(\w+)", name):
            return f"the derivative of {prose(gradient[1])} by {prose(gradient[2])}"
        if name.endswith("_boundary"):
            return "the boundary"
        if name in _GREEK or name.endswith("_k"):
            return _GREEK.get(name, name)
        if ("_" in name or "`" in match[0]) and (known := by_name(name).label):
            return f"the {known}"
        return " ".join(_GREEK.get(part, part) for part in name.split("_"))

    return re.sub(r"`?(\w+)`?", word, text)


def plain(latex: str) -> str:
    """Write simple LaTeX, such as a symbol, as plain text."""
    latex = re.sub(r"\\([a-zA-Z]+)", lambda match: _COMMANDS.get(match[1], match[1]), latex)
    for mark, character in _MARKS.items():
        latex = latex.replace(mark, character)
    return latex


def first_clause(array: "xarray.DataArray") -> str:
    """Return the first clause of an array's description, for a reader. An array without one has only its name."""
    text = str(array.name if array.name == "status" else array.attrs.get("long_name") or array.name)
    return prose(re.split(r";|, (?!and)", text)[0])


def few_words(array: "xarray.DataArray") -> str:
    """Name a variable or a parameter for an axis. A located boundary goes by the name of its parameter."""
    label, clause, name = declaration(array.attrs).label, first_clause(array), str(array.name)
    if name.endswith("_boundary") and not label:
        parameter = by_name(name.removesuffix("_boundary"))
        opening = prose(parameter.meaning.partition(";")[0])
        return f"{parameter.label or opening} at the boundary" if clause.startswith(opening) else clause
    return label or clause


def meaning(array: "xarray.DataArray") -> str:
    """Say what a variable or a parameter is, for a title or a menu. Those have room for more than an axis's label."""
    label, clause = declaration(array.attrs).label, first_clause(array)
    return clause if clause.startswith(label) else label


def may_be_never(array: "xarray.DataArray") -> bool:
    """Say whether it is the time of an event, which a cell with an answer may not have had."""
    return declaration(array.attrs).may_be_never


def absence(array: "xarray.DataArray") -> str:
    """Say why a cell with an answer may have no number here."""
    declared = declaration(array.attrs)
    return declared.absent or ("never, within the run" if declared.may_be_never else "no value in this case")


def label(array: "xarray.DataArray") -> str:
    printed = printed_unit(array)
    return f"{meaning(array)} ({printed})" if printed else meaning(array)
