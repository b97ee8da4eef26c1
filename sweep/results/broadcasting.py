"""Repeating a stored variable along further dimensions without reading it. xarray's `expand_dims` reads it all."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

_Key: TypeAlias = tuple[int | slice | np.ndarray, ...]


class _Repeated(BackendArray):
    def __init__(self, variable: xarray.Variable, lengths: tuple[int, ...]) -> None:
        self._variable, self._lengths = variable, lengths
        self.shape, self.dtype = (*lengths, *variable.shape), variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: _Key) -> np.ndarray:
        further, own = key[: len(self._lengths)], key[len(self._lengths) :]
        chosen = [np.arange(length)[each] for length, each in zip(self._lengths, further, strict=True)]
        values = self._variable[own].values
        return np.broadcast_to(values, (*(len(each) for each in chosen if each.ndim), *values.shape))


def repeated(variable: xarray.Variable, further: Mapping[Hashable, int]) -> xarray.Variable:
    """Repeat a variable lazily along further dimensions.

    The further dimensions come first. A slice of the result reads only its own part of the variable.
    """
    lazy = indexing.LazilyIndexedArray(_Repeated(variable, tuple(further.values())))
    return xarray.Variable((*further, *variable.dims), lazy, variable.attrs)
