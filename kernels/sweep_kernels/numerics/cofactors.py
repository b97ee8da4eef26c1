"""Linear algebra for the few equations of one cell, written out by cofactors.

It has no pivots and so no branches, which suits a vector of cells. The work doubles with each further equation.
"""

import functools
from collections.abc import Sequence

from ..records import Numbers

Row = Sequence[Numbers]


def dot(a: Row, b: Row) -> Numbers:
    return sum(x * y for x, y in zip(a, b, strict=True))


def cross(rows: Sequence[Row]) -> list[Numbers]:
    """The vector normal to n rows of length n + 1, with the volume that they span as its length."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Numbers:
        """Of the last rows, as many as there are columns."""
        if not columns:
            return 1.0
        row = rows[-len(columns)]
        terms = [row[column] * minor(columns[:i] + columns[i + 1 :]) for i, column in enumerate(columns)]
        return sum(-term if i % 2 else term for i, term in enumerate(terms))

    every = tuple(range(len(rows) + 1))
    return [(-1) ** i * minor(every[:i] + every[i + 1 :]) for i in every]


def adjugate(matrix: Sequence[Row]) -> tuple[list[Row], Numbers]:
    """The inverse times the determinant, by rows; and the determinant."""
    columns = [[(-1) ** i * part for part in cross([*matrix[:i], *matrix[i + 1 :]])] for i in range(len(matrix))]
    return list(zip(*columns, strict=True)), dot(matrix[0], columns[0])
