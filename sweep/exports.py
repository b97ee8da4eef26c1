"""Results as CSV and NetCDF files, written piece by piece."""

import csv
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import selection
from .files import replacing

if TYPE_CHECKING:
    import xarray

CSV_BLOCK, NETCDF_BLOCK = 2**17, 2**21  # values of one variable in memory at a time
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _blocks(sizes: Mapping[Any, int], limit: int) -> Iterator[dict[Any, slice]]:
    """Boxes of at most `limit` cells that follow one another in row order."""
    edges, room = {}, limit
    for name in reversed(list(sizes)):
        edges[name] = max(min(sizes[name], room), 1)
        room //= sizes[name]
    for position in np.ndindex(*(math.ceil(sizes[name] / edges[name]) for name in sizes)):
        yield {
            name: slice(i * edges[name], min((i + 1) * edges[name], sizes[name]))
            for name, i in zip(sizes, position, strict=True)
        }


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that looks like a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _cells(array: "xarray.Variable") -> np.ndarray:
    """Each value as CSV has it: words for flags, nothing for NaN."""
    values = array.values
    if words := str(array.attrs.get("flag_meanings", "")).split():
        return np.array([*words, ""], object)[values.ravel()].reshape(values.shape)
    if values.dtype.kind in "fi":
        cells = [repr(value) if value == value else "" for value in values.ravel().tolist()]
    else:
        cells = [_as_text(str(value)) for value in values.ravel().tolist()]
    return np.array(cells, object).reshape(values.shape)


def _write_csv(data: "xarray.Dataset", path: Path) -> None:
    import xarray

    sizes = dict(max(data.data_vars.values(), key=lambda array: array.ndim).sizes)
    inputs = [name for name in data.coords if name not in sizes]
    columns = [
        *(name for name in sizes if name in data.coords),
        *sorted(inputs, key=lambda name: -data[name].ndim),
        *data.data_vars,
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(_as_text(str(name)) for name in columns)
        for box in _blocks(sizes, CSV_BLOCK):
            shape = {name: part.stop - part.start for name, part in box.items()}
            parts = (data.variables[name].isel(box, missing_dims="ignore") for name in columns)
            texts = [
                xarray.Variable(part.dims, _cells(part), fastpath=True).set_dims(shape).values.ravel() for part in parts
            ]
            writer.writerows(zip(*texts, strict=True))


def _write_netcdf(data: "xarray.Dataset", path: Path) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(data.attrs)
        file.dimensions = dict(data.sizes)
        for name, array in data.variables.items():
            text, real = array.dtype.kind in "OTU", array.dtype.kind == "f"
            target = file.create_variable(
                name, array.dims, h5py.string_dtype() if text else array.dtype, fillvalue=np.nan if real else None
            )
            for key, value in array.attrs.items():
                target.attrs[key] = np.array(value, array.dtype) if key == "flag_values" else value
            if name in data.data_vars and (
                coordinates := [str(other) for other in data[name].coords if other not in data.dims]
            ):
                target.attrs["coordinates"] = " ".join(coordinates)
            for box in _blocks(array.sizes, NETCDF_BLOCK):
                values = array.isel(box).values
                target[tuple(box.values()) or ...] = values.astype(object) if text else values


def export(
    source: Any, file: str | os.PathLike[str], *, variables: Sequence[str] = (), at: Mapping[str, Any] | None = None
) -> None:
    """Write a store or Dataset as .csv (a row to a cell) or .nc, without loading it whole.

    `variables` keeps only those, with `status`. `at` holds dimensions at the nearest values.
    """
    data = selection.as_dataset(source)
    data = data.isel(selection.indices(data, at or {}))
    kept = [selection.variable(data, name) for name in ([variables] if isinstance(variables, str) else variables)] or [
        str(name) for name in data.data_vars
    ]
    data = data[list(dict.fromkeys(["status", *kept]))]
    with replacing(file, (".csv", ".nc", ".nc4")) as partial:
        (_write_csv if partial.suffix.lower() == ".csv" else _write_netcdf)(data, partial)


def write_table(data: "xarray.Dataset", file: str | os.PathLike[str]) -> None:
    """Any Dataset as CSV."""
    with replacing(file, (".csv",)) as partial:
        _write_csv(data, partial)
