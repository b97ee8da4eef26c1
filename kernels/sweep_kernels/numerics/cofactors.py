"""Linear algebra for the few equations of one cell, written out by cofactors.

It has no pivots and so no branches, which suits a vector of cells. The work doubles with each further equation.
"""

import functools
from collections.abc import Sequence
from typing import Any, TypeVar

from ..records import NumericArray

Entry = TypeVar("Entry", bound=NumericArray)


def _total(terms: Sequence[Any]) -> Any:
    return sum(terms[1:], terms[0])


def dot(a: Sequence[Entry], b: Sequence[Entry]) -> Entry:
    return _total([x * y for x, y in zip(a, b, strict=True)])


def cross(rows: Sequence[Sequence[Entry]]) -> list[Entry]:
    """Return the vector normal to n rows of length n + 1, with the volume that they span as its length."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Entry:
        """Return the determinant of these columns, in as many of the last rows."""
        if not columns:
            return 1.0  # type: ignore[return-value]
        row = rows[-len(columns)]
        terms = [row[column] * minor(columns[:i] + columns[i + 1 :]) for i, column in enumerate(columns)]
        return _total([-term if i % 2 else term for i, term in enumerate(terms)])

    every = tuple(range(len(rows) + 1))
    return [(-1) ** i * minor(every[:i] + every[i + 1 :]) for i in every]


def adjugate(matrix: Sequence[Sequence[Entry]]) -> tuple[list[Sequence[Entry]], Entry]:
    """Return the inverse times the determinant, by rows, and then the determinant."""
    columns = [[(-1) ** i * part for part in cross([*matrix[:i], *matrix[i + 1 :]])] for i in range(len(matrix))]
    return list(zip(*columns, strict=True)), dot(matrix[0], columns[0])
