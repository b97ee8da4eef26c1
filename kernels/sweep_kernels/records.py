"""Records of arrays: named tuples and dicts, nested, in which None stands for a part that is left out."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union, cast

import numpy as np

if TYPE_CHECKING:
    from jax import Array

NumericArray: TypeAlias = Union[
    np.ndarray, "Array"
]  # in a record that the host fills and a kernel reads, or the reverse
Real: TypeAlias = Union[float, np.ndarray, "Array"]  # a value in each cell, or one for them all
Values: TypeAlias = Mapping[str, Real]  # parameters by name, on the host or in a kernel
State: TypeAlias = tuple["Array", ...]  # of a model, in a kernel: an array for each variable
HostValues: TypeAlias = Mapping[str, np.ndarray]
Arrays: TypeAlias = dict[str, np.ndarray]  # on the host

Numbers: TypeAlias = Any
"""A NumPy array on the host and a JAX array in a kernel, or a plain number. The two libraries share no static type."""

Record = TypeVar("Record")


def mapped(function: Callable[[str, Numbers], Numbers], record: Record, path: str = "") -> Record:
    """With function(path, array) in place of each array. Unlike JAX's own, it needs no JAX."""
    if record is None:
        return record
    if isinstance(record, dict):
        return cast(Record, {name: mapped(function, part, f"{path}.{name}") for name, part in record.items()})
    if isinstance(record, tuple) and hasattr(record, "_asdict"):
        return type(record)(**mapped(function, record._asdict(), path))
    return cast(Record, function(path, record))


def flattened(record: object, path: str = "") -> dict[str, Numbers]:
    """Each array, by its path."""
    arrays: dict[str, Numbers] = {}
    mapped(arrays.__setitem__, record, path)
    return arrays


def take(record: Record, cells: np.ndarray) -> Record:
    """Of arrays with the cells on their last axis. `cells` may be a mask. The result may share memory."""
    if cells.dtype == bool and cells.all():
        return record
    indices = np.flatnonzero(cells) if cells.dtype == bool else cells
    return mapped(lambda path, array: np.take(array, indices, axis=-1), record)


def merged(whole: Record, cells: np.ndarray, part: Record) -> Record:
    """A copy of `whole`, with `part` in the place of these cells."""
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
