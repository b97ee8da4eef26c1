"""Results as CSV, Excel and NetCDF files, written piece by piece.

xarray's `to_netcdf` loads each variable whole unless Dask is installed, and `to_dataframe` loads them all. A store may
be far larger than memory and Dask is optional, so the writers here copy one block at a time.
"""

import csv
import json
import math
import os
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray

from ..errors import ScenarioError, shown
from ..files import replacing
from ..inputs import tracers
from ..storage.layout import boxes
from . import datasets, selection, spreadsheets
from .flags import flag_words

if TYPE_CHECKING:
    import h5netcdf

CSV_BLOCK, NETCDF_BLOCK = 2**17, 2**21  # values of one variable in memory at a time
CONVENTIONS = "CF-1.10"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Half a surrogate pair, which Python makes of a byte that it could not decode, has no UTF-8. HDF5 ends text at a NUL.
_UNWRITABLE = {"CSV": re.compile("[\ud800-\udfff]"), "NetCDF": re.compile("[\0\ud800-\udfff]")}


def _blocks(sizes: Mapping[Hashable, int], limit: int) -> Iterator[dict[Hashable, slice]]:
    """Yield boxes of at most `limit` cells that follow one another in row order."""
    shape = list(sizes.values())
    edges = [max(limit // max(math.prod(shape[axis + 1 :]), 1), 1) for axis in range(len(shape))]
    return (dict(zip(sizes, box, strict=True)) for box in boxes(shape, edges))


def _writable(text: str, file_format: str, where: str) -> str:
    """Return the text, unless the format cannot hold it. `where` says which text it is."""
    if found := _UNWRITABLE[file_format].search(text):
        raise ScenarioError(
            f"{file_format} cannot hold the character {shown(found[0])} in {where}, {shown(text)}; remove it from "
            "the Dataset that sweep.open gives and export that, or write a .xlsx file, which spells it out"
        )
    return text


def _as_text(text: str) -> str:
    """Write a label for CSV, with an apostrophe before anything that looks like a formula.

    A spreadsheet would run a cell that looks like a formula.
    """
    _writable(text, "CSV", "a label or a name")
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _labels(values: np.ndarray) -> np.ndarray:
    """Turn labels into text, which is empty where one is missing.

    Masking and merging leave NaN or None among labels.
    """
    texts = [str(value) if value is not None and value == value else "" for value in values.ravel()]
    return np.array(texts, object).reshape(values.shape)


def _cells(array: xarray.Variable, for_csv: bool) -> np.ndarray:
    """Write each value as a table has it. Flags are words. CSV has nothing for NaN, and a workbook takes numbers."""
    values, as_text = array.values.ravel(), _as_text if for_csv else str
    if words := flag_words(array) if values.dtype.kind == "i" else []:
        return np.array([*map(as_text, words), ""], object)[values]
    if values.dtype.kind not in "fiu":
        return np.array([as_text(text) for text in _labels(values)], object)
    return np.array([repr(each) if each == each else "" for each in values.tolist()] if for_csv else values, object)


def _table_sizes(data: xarray.Dataset) -> dict[Hashable, int]:
    sizes = dict(max(data.data_vars.values(), key=lambda array: array.ndim).sizes)
    return sizes | {name: length for name, length in data.sizes.items() if name not in sizes}


def _columns(data: xarray.Dataset) -> list[str]:
    """List the axes and whatever else differs between rows, then the results, and last the fixed parameters."""
    axes = [name for name in _table_sizes(data) if name in data.coords]
    others = sorted((name for name in data.coords if name not in axes), key=lambda name: -data[name].ndim)
    varying, fixed = ([name for name in others if bool(data[name].ndim) == varies] for varies in (True, False))
    return [str(name) for name in (*axes, *varying, *data.data_vars, *fixed)]


def _rows(data: xarray.Dataset, for_csv: bool) -> Iterator[Sequence[object]]:
    columns = _columns(data)
    for box in _blocks(_table_sizes(data), CSV_BLOCK):
        shape = {name: part.stop - part.start for name, part in box.items()}
        parts = (data.variables[name].isel(box, missing_dims="ignore") for name in columns)
        cells = (xarray.Variable(part.dims, _cells(part, for_csv).reshape(part.shape), fastpath=True) for part in parts)
        yield from zip(*(column.set_dims(shape).values.ravel() for column in cells), strict=True)


def _write_csv(data: xarray.Dataset, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, _columns(data)))
        writer.writerows(_rows(data, for_csv=True))


def _write_workbook(data: xarray.Dataset, path: Path) -> None:
    spreadsheets.check_rows({str(name): length for name, length in _table_sizes(data).items()})
    spreadsheets.write(data, _columns(data), _rows(data, for_csv=False), path)


def _attribute(value: object) -> object:
    """Convert an attribute to what NetCDF can hold.

    NetCDF holds text and lists of numbers. Anything else that a user has attached goes as JSON.
    """
    if isinstance(value, str):
        return value
    items = value if isinstance(value, list | tuple) else np.atleast_1d(np.asarray(value)).tolist()
    if items and all(type(item) in (int, float) or isinstance(item, np.number) for item in items):
        return value
    return json.dumps(value.tolist() if isinstance(value, np.ndarray | np.generic) else value, default=str)


def _netcdf_name(name: Hashable) -> str:
    """Check the name of a variable or a dimension, which HDF5 reads as a path."""
    if not isinstance(name, str) or name in ("", ".") or "/" in name:
        raise ScenarioError(f"NetCDF cannot hold the name {shown(name)}, which must be text without a /; rename it")
    return _writable(name, "NetCDF", "a name")


def _attach(target: "h5netcdf.File | h5netcdf.Variable", attributes: Mapping[str, object]) -> None:
    for key, value in attributes.items():
        _writable(key, "NetCDF", "the name of an attribute")
        if isinstance(value, str):
            value = _writable(str(value), "NetCDF", f"the attribute {shown(key)}")
        try:
            target.attrs[key] = value
        except (AttributeError, RuntimeError):  # the name is reserved, or empty
            raise ScenarioError(f"NetCDF cannot hold an attribute named {shown(key)}; rename or remove it") from None


def _netcdf_attributes(data: xarray.Dataset, name: str, array: xarray.Variable) -> dict[str, object]:
    attributes = {str(key): _attribute(value) for key, value in array.attrs.items() if key != "_FillValue"}
    if "flag_values" in attributes and array.dtype.kind in "fiu":
        codes = np.atleast_1d(np.array(array.attrs["flag_values"], array.dtype))
        attributes |= {"flag_values": codes, "valid_range": np.array([codes.min(), codes.max()])}
    if "status" not in data and attributes.get("ancillary_variables") == "status":
        del attributes["ancillary_variables"]
    attributes.pop("coordinates", None)
    if name in data.data_vars and (others := [str(other) for other in data[name].coords if other not in data.dims]):
        attributes["coordinates"] = " ".join(others)
    return attributes


def _storable(name: str, array: xarray.Variable) -> xarray.Variable:

    if array.dtype.kind == "c":
        raise ScenarioError(f"NetCDF cannot hold `{name}`, which is complex; drop it, or keep its two parts")
    if array.dtype.kind in "bmM":
        return xarray.conventions.encode_cf_variable(array.to_base_variable())
    return array


def _write_netcdf(data: xarray.Dataset, path: Path) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "w") as file:
        _attach(file, {"Conventions": CONVENTIONS} | {str(key): _attribute(v) for key, v in data.attrs.items()})
        file.dimensions = {_netcdf_name(name): length for name, length in data.sizes.items()}
        for name, variable in data.variables.items():
            array = _storable(str(name), variable)
            text = array.dtype.kind in "OTUS"
            fill = np.nan if array.dtype.kind == "f" and name not in data.dims else None  # CF: axes have no gaps
            dtype = h5py.string_dtype() if text else array.dtype
            target = file.create_variable(_netcdf_name(name), array.dims, dtype, fillvalue=fill)
            _attach(target, _netcdf_attributes(data, str(name), array))
            for box in _blocks(array.sizes, NETCDF_BLOCK):
                values = _labels(array.isel(box).values) if text else array.isel(box).values
                for label in values.flat if text else ():
                    _writable(label, "NetCDF", f"a label of `{name}`")
                target[tuple(box.values()) or ...] = values


@tracers.refusing
def export(
    source: datasets.Source,
    file: str | os.PathLike[str],
    *,
    variables: Sequence[str] = (),
    at: Mapping[str, object] | None = None,
) -> None:
    """Write results as CSV, an Excel workbook or NetCDF, without loading them whole.

    A table has a row to a cell: the axes, then the results, and last the fixed parameters. Flags are words, a missing
    value is empty, and numbers are in the store's units (angles in radians). CSV keeps every digit. A workbook has
    units in its headings, the scenario on a second sheet, and the columns' meanings on a third. NetCDF keeps the
    dimensions and attributes, follows the CF conventions, and holds flags as integers with `flag_meanings`.

    Args:
        source: A store's path or URL, or a Dataset or DataArray from `run` or `open`, which may have been masked,
            merged or sliced.
        file: A .csv, .xlsx, .nc or .nc4 file, whose suffix chooses the format. It is replaced whole or not at all.
        variables: The variables to keep, besides `status`. By default all.
        at: Values at which to hold dimensions, such as `{"e": 0.05, "psi0": "10 deg"}`. The nearest entry of each
            axis is taken, and a bare number is in the axis's own units. Other dimensions are written whole.

    Raises:
        ScenarioError: A name or the suffix is unknown, a value of `at` is outside its axis, the folder is missing,
            the table has more rows than Excel takes, or some text has a character that the format cannot hold.
        RunError: The store could not be read, or the file could not be written.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> sweep.export(sweep.run(scenario), "swing.csv", variables=["psi_max"], at={"E": 0.1})
        >>> import csv, pathlib
        >>> rows = csv.DictReader(pathlib.Path("swing.csv").read_text().splitlines())
        >>> [(row["e"], row["status"]) for row in rows]
        [('0.0', 'ok'), ('0.05', 'ok'), ('0.1', 'ok')]
    """
    data = datasets.as_dataset(source)
    data = data.isel(selection.indices(data, at or {}))
    wanted = [variables] if isinstance(variables, str) else variables
    kept = [selection.variable(data, name) for name in wanted] or [str(name) for name in data.data_vars]
    data = data[[name for name in dict.fromkeys(["status", *kept]) if name in data]]
    writers = {".csv": _write_csv, ".xlsx": _write_workbook, ".nc": _write_netcdf, ".nc4": _write_netcdf}
    with replacing(file, list(writers)) as partial:
        writers[partial.suffix.lower()](data, partial)


def write_table(data: xarray.Dataset, file: str | os.PathLike[str]) -> None:
    """Write any Dataset as CSV."""
    with replacing(file, (".csv",)) as partial:
        _write_csv(data, partial)
