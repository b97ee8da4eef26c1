"""Records of arrays: named tuples and dicts, nested, in which None stands for a part that is left out."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from .deferred import Array

NumericArray: TypeAlias = np.ndarray | Array  # in a record that passes between the host and a kernel
Real: TypeAlias = float | np.ndarray | Array  # a value in each cell, or one for them all
Values: TypeAlias = Mapping[str, Real]  # parameters by name, on the host or in a kernel
State: TypeAlias = tuple[Array, ...]  # of a model, in a kernel: an array for each variable
Span: TypeAlias = tuple[Real, Real]  # a first and a last time
HostValues: TypeAlias = Mapping[str, np.ndarray]
Arrays: TypeAlias = dict[str, np.ndarray]  # on the host

Record = TypeVar("Record")


def mapped(function: Callable[[str, Any], Any], record: Record, path: str = "") -> Record:
    """Replace each array by function(path, array). Unlike JAX's own tree map, this needs no JAX."""
    if record is None:
        return record
    if isinstance(record, dict):
        return cast(Record, {name: mapped(function, part, f"{path}.{name}") for name, part in record.items()})
    if isinstance(record, tuple) and hasattr(record, "_asdict"):
        return type(record)(**mapped(function, record._asdict(), path))
    return cast(Record, function(path, record))


def flattened(record: object, path: str = "") -> dict[str, Any]:
    """Return each array of a record by its path."""
    arrays: dict[str, Any] = {}
    mapped(arrays.__setitem__, record, path)
    return arrays


def take(record: Record, cells: np.ndarray) -> Record:
    """Select cells, by index or by mask, from the last axis of each array. The result may share memory."""
    if cells.dtype == bool and cells.all():
        return record
    indices = np.flatnonzero(cells) if cells.dtype == bool else cells
    return mapped(lambda path, array: np.take(array, indices, axis=-1), record)


def merged(whole: Record, cells: np.ndarray, part: Record) -> Record:
    """Return a copy of `whole`, with `part` in the place of these cells."""
    parts = flattened(part)

    def replaced(path: str, array: np.ndarray) -> np.ndarray:
        array = np.array(array)
        array[..., cells] = parts[path]
        return array

    return mapped(replaced, whole)


def scatter(whole: dict[str, np.ndarray], cells: np.ndarray, part: Values, size: int) -> None:
    """Put the results for these cells into `whole`, whose arrays have all `size` cells on the last axis."""
    for name, values in part.items():
        if name not in whole:
            kind = np.result_type(values)
            whole[name] = np.full((*np.shape(values)[:-1], size), np.nan if kind.kind == "f" else 0, kind)
        whole[name][..., cells] = values
