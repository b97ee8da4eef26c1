"""The arrays that a compiled program takes and gives."""

from typing import NamedTuple

import numpy as np


class Slot(NamedTuple):
    """For an array with an axis of cells, the shape leaves that last axis out."""

    shape: tuple[int, ...]
    dtype: str

    @classmethod
    def of_batched(cls, array: np.ndarray) -> "Slot":
        return cls(array.shape[:-1], array.dtype.name)

    @classmethod
    def of_broadcast(cls, array: np.ndarray) -> "Slot":
        return cls(array.shape, array.dtype.name)


class Signature(NamedTuple):
    """The program is given one address for each entry, in this order."""

    batched: dict[str, Slot]
    broadcast: dict[str, Slot]
    results: dict[str, Slot]
