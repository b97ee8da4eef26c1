"""The arrays that a compiled program takes and gives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

ENTRY = "run_cells"

Shape = tuple[int | str, ...]  # a name stands for a length that is known only at the launch


class Slot(NamedTuple):
    """The shape and type of an array. If the array has an axis of cells, the shape leaves that last axis out."""

    shape: Shape
    dtype: str

    @classmethod
    def of_batched(cls, array: np.ndarray, symbols: Sequence[str] = ()) -> "Slot":
        """Describe an array with an axis of cells. `symbols` name the axes just before that one."""
        return cls((*array.shape[: array.ndim - 1 - len(symbols)], *symbols), array.dtype.name)

    @classmethod
    def of_broadcast(cls, array: np.ndarray, symbols: Sequence[str] = ()) -> "Slot":
        """Describe an array that all cells share. `symbols` name its last axes."""
        return cls((*array.shape[: array.ndim - len(symbols)], *symbols), array.dtype.name)

    def sized(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """Return the shape, with each symbol's length in its place."""
        return tuple(sizes[length] if isinstance(length, str) else length for length in self.shape)


def symbols_of(*slots: Mapping[str, Slot]) -> list[str]:
    """List the symbols in these slots, in the program's order."""
    return sorted({size for some in slots for slot in some.values() for size in slot.shape if isinstance(size, str)})


class Signature(NamedTuple):
    """A program's arrays. It is given the address of each, in this order, and then that of the symbols' lengths."""

    batched: dict[str, Slot]
    broadcast: dict[str, Slot]
    results: dict[str, Slot]
    scratch: tuple[Slot, ...] = ()  # each thread has its own, for the cells that it runs in step

    def sizes(self, batched: Mapping[str, np.ndarray], broadcast: Mapping[str, np.ndarray]) -> dict[str, int]:
        """Find the length that each symbol stands for in these arguments, in the program's order."""
        sizes: dict[str, int] = {}
        for slots, arrays in ((self.batched, batched), (self.broadcast, broadcast)):
            for name, slot in slots.items():
                for symbol, length in zip(slot.shape, np.shape(arrays[name]), strict=False):
                    if isinstance(symbol, str) and (sizes.setdefault(symbol, length) != length or not length):
                        raise ValueError(f"`{name}` has {length} for `{symbol}`, which is empty or differs elsewhere")
        return dict(sorted(sizes.items()))
