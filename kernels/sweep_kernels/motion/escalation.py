"""Doing again, with more steps, the cells that missed their tolerance."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Rung(NamedTuple):
    """Some cells that are to be tried with the same number of steps."""

    steps: int
    cells: np.ndarray


Attempt = Callable[[list[Rung]], Iterable[tuple[np.ndarray, ArrayLike]]]
"""A function that tries every rung, and keeps the results.

It yields groups of cells, each with the steps that they now want, or 0.
"""


def escalate(
    ladder: np.ndarray, cells: np.ndarray, wanted: np.ndarray, attempt: Attempt, most: ArrayLike = np.inf
) -> np.ndarray:
    """Move cells up a ladder of step counts until each is content, and return those that ran off its top.

    A cell's course rests on that cell alone. All the rungs of a round are attempted together, which keeps a GPU full.

    Args:
        ladder: The step counts, rising. They are few, so that many cells share each.
        cells: The cells to be tried.
        wanted: For every cell of the chunk, the steps that it first wants. It gets the lowest rung with so many.
        attempt: See `Attempt`. It is given the highest rung first, since that takes longest.
        most: The most steps allowed, for all cells or for each cell of the chunk.
    """
    places, tops = np.searchsorted(ladder, wanted), np.searchsorted(ladder, most, side="right")
    going = np.zeros(len(wanted), bool)
    going[cells] = True
    while (cells := np.flatnonzero(going & (places < tops))).size:
        own = places[cells].astype(np.int8)  # which is sorted in linear time
        groups = np.split(cells[np.argsort(own, kind="stable")], np.cumsum(np.bincount(own)))
        rungs = [Rung(int(steps), group) for steps, group in zip(ladder, groups, strict=False) if group.size]
        going[cells] = False
        for group, steps in attempt(rungs[::-1]):
            again = np.flatnonzero(asked := np.broadcast_to(steps, group.shape))
            going[group[again]] = True
            places[group[again]] = np.maximum(np.searchsorted(ladder, asked[again]), places[group[again]] + 1)
    return np.flatnonzero(going)
