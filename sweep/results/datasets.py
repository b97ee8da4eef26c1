"""Taking back what users make of a result with xarray: masked, merged, sliced, or with variables added."""

import os
from typing import TypeAlias

import numpy as np

from sweep_kernels.analyses.stability.regimes import REGIMES
from sweep_kernels.declarations import YES_NO
from sweep_kernels.status import STATUS_WORDS, Status

from ..deferred import xarray
from ..errors import ScenarioError, shown
from ..storage import identity
from ..store import reading
from ..store.schema import flag_attributes, pure_number
from . import caveats, display, origins
from .flags import NO_ANSWER, flag_words

Source: TypeAlias = "str | os.PathLike[str] | xarray.Dataset | xarray.DataArray"

_CURRENT_WORDS = {"status": list(STATUS_WORDS), "regime": list(REGIMES)}
ASSUMED = "assumed"  # the attribute of a status that no run has given
_FLAG_KEYS = ("flag_values", "flag_meanings", "valid_range")


def _words(name: str, array: "xarray.DataArray") -> list[str]:
    """List a flag's words, with any that later releases have added.

    A merge keeps the attributes of its first part, which may be an older store with fewer words, or none at all.
    """
    words, current = flag_words(array), _CURRENT_WORDS.get(name, [])
    return current if current[: len(words)] == words else words


def _holds_codes(array: "xarray.DataArray", words: list[str], computed: bool) -> bool:
    """Say whether an array's values are the codes of these words.

    xarray hands a flag's attributes on to sums, means and comparisons, whose values are not its codes.
    """
    if array.dtype.kind not in "fiu":
        return False
    if computed and array.dtype == np.int8:
        return True
    answers = array.where(array != NO_ANSWER)
    if not (answers.isin(range(len(words))) | answers.isnull()).all():
        return False
    # Under a name of the user's, nothing but 0 and 1 may well be the share of cells that have one of the words.
    return computed or len(words) == 2 or bool((answers > 1).any())


def _with_sound_flags(name: str, array: "xarray.DataArray", computed: bool) -> "xarray.Variable":
    """Return the array as integer codes with their words, or else as plain numbers."""
    words = _words(name, array)
    attributes = {key: value for key, value in array.attrs.items() if key not in _FLAG_KEYS} | flag_attributes(words)
    if array.dtype.kind == "b":
        array, attributes = array.astype(np.int8), pure_number(name) | flag_attributes(YES_NO)
    elif not words:
        return array.variable
    elif name == "status" and array.dtype != np.int8:
        array = array.where(array.isin(range(len(words))), NO_ANSWER).astype(np.int8)
    elif not _holds_codes(array, words, computed):
        attributes = pure_number(name)
    elif array.dtype != np.int8:
        array = array.fillna(NO_ANSWER).astype(np.int8 if len(words) <= 128 else int)
    variable = array.variable.copy(deep=False)
    variable.attrs = attributes
    return variable


def as_dataset(source: object) -> "xarray.Dataset":
    """Return a store, a Dataset or a DataArray as a Dataset, with its flags as a store has them.

    Masked cells have the status −1. It stays lazy, except for flags that have been through xarray's arithmetic. The
    caller's object is not changed.
    """

    if isinstance(source, str | os.PathLike):
        source = reading.open(source)
    if isinstance(source, xarray.DataArray):
        source = source.to_dataset(name="value" if source.name in (None, *source.coords) else source.name)
    if not isinstance(source, xarray.Dataset) or not source.data_vars:
        raise ScenarioError(
            f"{shown(type(source).__name__)} holds no results; give a store's path, "
            "or a Dataset or DataArray made from one"
        )
    data = source.copy()
    if stacked := [name for name in data.dims if len(data.xindexes.get_all_coords(name, errors="ignore")) > 1]:
        data = data.reset_index(stacked)
    if "status" in data.coords and "status" not in data.dims:
        data = data.reset_coords("status")
    names = [str(name) for name in data.data_vars]
    if "analysis" not in data.attrs and (analysis := identity.likely_analysis(names)):
        data.attrs["analysis"] = analysis
    computed = {*_CURRENT_WORDS, *identity.own_variables(data.attrs, names)}
    if origins.borrows_pitch(first := origins.variables(data)[0]):
        for name, variable in data.variables.items():
            variable.attrs = origins.redescribed(str(name), variable.attrs, first)
    return data.assign({name: _with_sound_flags(name, data[name], name in computed) for name in names})


def with_constants_read(data: "xarray.Dataset") -> "xarray.Dataset":
    """Read the fixed parameters into memory. Each is a file, which every slice would otherwise read again."""
    return data.assign_coords({name: each.variable.compute() for name, each in data.coords.items() if not each.ndim})


def with_status(data: "xarray.Dataset") -> "xarray.Dataset":
    """Add a `status` if the data has none. Without a `status`, every value that is there counts as a result."""
    if "status" in data:
        return data
    widest = max(data.data_vars.values(), key=lambda array: array.ndim)
    everywhere = np.broadcast_to(np.int8(Status.ok), widest.shape)
    return data.assign(status=(widest.dims, everywhere, flag_attributes(_CURRENT_WORDS["status"]) | {ASSUMED: 1}))


def about(data: "xarray.Dataset", name: str) -> "xarray.Dataset":
    """Give the data a `status` that fits this variable, which a user may have reduced or given a new dimension."""
    from .broadcasting import repeated  # which imports xarray

    if "status" not in data or not set(data["status"].dims) <= set(data[name].dims):
        return with_status(data[[name]])  # no one cell's status speaks for, say, a mean over cells
    if further := {dim: size for dim, size in data[name].sizes.items() if dim not in data["status"].dims}:
        data = data.assign(status=repeated(data["status"].variable, further))
    return data


def is_blank(array: "xarray.DataArray") -> "xarray.DataArray":
    return array == NO_ANSWER if flag_words(array) else array.isnull()


def valueless(data: "xarray.Dataset", name: str) -> np.ndarray:
    """Mark the cells that have an answer, in which this variable has no part."""
    return (is_blank(data[name]) & (data["status"] == Status.ok)).values


def absence(data: "xarray.Dataset", name: str) -> str:
    """Say why a cell has no number. Without a run's status, it may as well have failed or be pending."""
    return "no value" if ASSUMED in data["status"].attrs else display.absence(data[name])


def run_lengths(data: "xarray.Dataset", name: str) -> dict[str, float]:
    """Return the length of a regime's run and window.

    A regime under another name may have been merged in from another run, so only its own attributes count.
    """
    return reading.run_lengths(data[name].attrs, data.attrs if name == "regime" else {})


def loaded(data: "xarray.Dataset", name: str, *more: str) -> "xarray.Dataset":
    """Read what a picture of one variable needs. The status also masks the cells that have a caveat."""
    # A run writes the status last. Read first, it cannot vouch for values that were not there yet.
    status = caveats.masked_status(data, name, data["status"].variable.compute())
    overlay = "slack" if name == "regime" else "nearest_resonance" if caveats.GRADIENT.fullmatch(name) else name
    kept = [other for other in dict.fromkeys((name, "status", overlay, caveats.RIPPLED, *more)) if other in data]
    return data[kept].assign(status=status).compute()


def answers(data: "xarray.Dataset", name: str) -> np.ndarray:
    """Return a variable's values, blank wherever the status is not ok. A chunk that is being written is not yet ok."""
    variable = data.variables[name]
    is_ok = data.variables["status"].set_dims(variable.sizes).values == Status.ok
    return np.where(is_ok, variable.values, NO_ANSWER if flag_words(variable) else np.nan)


def results(data: "xarray.Dataset", name: str) -> "xarray.DataArray":
    """Return the `answers` with the variable's coordinates and attributes."""
    return data[name].copy(deep=False, data=answers(data, name))
