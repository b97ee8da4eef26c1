"""The numbers that the page lists: a cell's results with their errors, and the fixed parameters."""

import math
from typing import NamedTuple

import numpy as np
import xarray

from sweep_kernels.physics.registry import catalogue
from sweep_kernels.status import Status

from ..results import caveats, datasets, digits, display, main_results, origins
from ..results.flags import flag_words
from ..results.partial_answers import own_status, part_statuses
from ..spacecraft import physical


class ResultRow(NamedTuple):
    name: str
    text: str
    meaning: str


def pairing(data: xarray.Dataset, name: str) -> main_results.Pairing | None:
    """Find a variable's own error, unless a user's arithmetic has changed one of the two and not the other."""
    if not (found := main_results.pairing(origins.presentation(data), name, [str(each) for each in data.data_vars])):
        return None
    units = {data[each].attrs.get("units") for each in found}
    if found.error == f"{found.of}_error" and len(units) > 1:
        return None
    # Arithmetic drops a variable's encoding.
    kinds = {(frozenset(data[each].dims), bool(data[each].encoding)) for each in (name, *found)}
    return found if len(kinds) == 1 else None


def _error(cell: xarray.Dataset, name: str) -> float:
    """Give the absolute error of a value, in its stored unit, or NaN if that is not known."""
    if not (found := pairing(cell, name)):
        return math.nan
    recorded = origins.recorded_options(cell).get("method")
    method = str(cell["method"].values) if "method" in cell.coords else recorded  # a user may have joined several
    if not main_results.errors_are_whole(method):
        return math.nan
    error, source = cell[found.error].item(), cell[found.of].item()
    return error if found.of == name else error * abs(cell[name].item() / source) if source else math.nan


def _text(cell: xarray.Dataset, array: xarray.DataArray) -> str:
    name = str(array.name)
    value, size, unit = array.item(), display.unit(array).size, display.printed_unit(array)
    if caveat := caveats.LABELS.get(caveats.masked_status(cell, name, cell.variables["status"]).values.item()):
        return f"none: it {caveat.partition(',')[0]}"
    if words := flag_words(array):
        return words[value].replace("_", " ") if 0 <= value < len(words) else "none"
    if math.isnan(value):
        return datasets.absence(cell, name)
    if main_results.is_error(name):
        return f"{digits.error_text(value / size)} {unit}".rstrip()
    error = _error(cell, name)
    is_a_sample = "final_error" in cell and np.isinf(cell.variables["final_error"].values).any()  # unpredictable
    if is_a_sample and math.isnan(error) and value % 1:
        return f"{digits.plain(value / size, digits.ROUGH_DIGITS)} {unit}".rstrip()
    return digits.with_error(value / size, error / size, unit)


def results(cell: xarray.Dataset) -> dict[str, list[ResultRow]]:
    """List a cell's results under their headings, the main ones first. A cell that is not ok lists only what holds."""
    if cell["status"].ndim:  # a curve, whose points each have their own
        return {}
    status, statuses = cell["status"].variable, ["status", *part_statuses(cell)]
    arrays = {str(name): array for name, array in cell.data_vars.items()}
    numbers = [name for name, array in arrays.items() if not array.ndim and array.dtype.kind in "fiu"]
    sound = [name for name in numbers if name not in statuses]
    if status != Status.ok:
        sound = [name for name in sound if own_status(cell, name, status) == Status.ok]
    if not sound or status == Status.ok:  # the parts would only repeat the cell's status
        statuses = ["status"]
    main, others, errors = main_results.grouped(origins.presentation(cell), sound)
    groups = {"Main results": [*statuses, *(main or others)], "Other results": main and others, "Errors": errors}
    return {
        heading: [ResultRow(name, _text(cell, arrays[name]), display.meaning(arrays[name])) for name in names]
        for heading, names in groups.items()
        if names
    }


def fixed_parameters(data: xarray.Dataset) -> tuple[list[str], list[str]]:
    """Name the parameters that are the same in every cell: those that were set, and those at their defaults."""
    declared = [*catalogue().values(), *physical.KEYS.values()]
    # The `e` or `gamma` of a user's equation is not ours.
    defaults = {each.name: each.default for each in declared} if origins.registered_model(data) else {}
    places = {each.name: place for place, each in enumerate(declared)}
    fixed = [str(name) for name, each in data.coords.items() if not each.ndim and each.notnull()]
    fixed.sort(key=lambda name: places.get(name, len(places)))
    usual = [name for name in fixed if name in defaults and data[name].item() == defaults[name]]
    return [name for name in fixed if name not in usual], usual
