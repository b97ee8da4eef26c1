"""The points of a sweep, produced one box at a time and never whole."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs.ranges import Span
from ..storage.layout import Box, shape_of
from . import sobol

POINT = "point"


class Column(NamedTuple):
    """A parameter's values within a box. Cell i has the value table[i // stride % len(table)]."""

    table: np.ndarray
    stride: int = 1

    @classmethod
    def fixed(cls, value: float) -> "Column":
        return cls(np.array([value], float))

    def at(self, cells: np.ndarray) -> np.ndarray:
        if len(self.table) == 1:
            return np.broadcast_to(self.table[0], cells.shape)
        return self.table[cells // self.stride % len(self.table)]

    def taken(self, cells: np.ndarray) -> "Column":
        """Return the column of these cells alone."""
        return self if len(self.table) == 1 else Column(self.at(cells))


class Axes(NamedTuple):
    """The cells of a box as an array, with an axis wherever one of its columns begins or ends."""

    strides: list[int]  # falling, from the number of cells to 1

    @classmethod
    def of(cls, columns: Iterable[Column], size: int) -> "Axes":
        varying = [column for column in columns if len(column.table) > 1]
        ends = {end for table, stride in varying for end in (stride, stride * len(table))}
        return cls(sorted({size, 1, *ends}, reverse=True) if size > 1 else [size, 1])

    def compact(self, column: Column) -> np.ndarray:
        """Shape a column's table so that it broadcasts against the box."""
        table, stride = column
        pairs = itertools.pairwise(self.strides)
        return table.reshape([outer // inner if stride <= inner < stride * len(table) else 1 for outer, inner in pairs])

    def spread(self, values: ArrayLike) -> np.ndarray:
        """Repeat the values in every cell. The result is read-only where it needs no copy."""
        shape = [outer // inner for outer, inner in itertools.pairwise(self.strides)]
        return np.broadcast_to(values, shape).reshape(-1)

    def expanded(self, column: Column) -> np.ndarray:
        return self.spread(self.compact(column))


@dataclass(frozen=True)
class SobolSample:
    """A sample of scrambled Sobol points. Each is computed from its index, so a box costs the same wherever it lies."""

    num: int
    seed: int
    spans: Mapping[str, Span]

    def columns(self, part: slice) -> dict[str, np.ndarray]:
        fractions = sobol.points(len(self.spans), self.seed, part.start, part.stop)
        columns = {}
        for (name, span), fraction in zip(self.spans.items(), fractions, strict=True):
            start, stop = span["start"], span["stop"]
            is_log = span["spacing"] == "log"
            columns[name] = start * (stop / start) ** fraction if is_log else start + (stop - start) * fraction
        return columns


@dataclass
class Grid:
    """The points of a sweep: fixed values with axes, with a table, or with a sample and axes.

    The `inner` axes belong to the analysis, and not to the user.
    """

    fixed: dict[str, float] = field(default_factory=dict)
    axes: dict[str, np.ndarray] = field(default_factory=dict)
    table: dict[str, np.ndarray] = field(default_factory=dict)
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    sample: SobolSample | None = None
    inner: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def sizes(self) -> dict[str, int]:
        count = self.sample.num if self.sample else max(map(len, self.table.values()), default=0)
        points = {POINT: count} if count else {}
        return points | {name: len(axis) for name, axis in (self.axes | self.inner).items()}

    @property
    def listed(self) -> list[str]:
        """The names that vary along `point`."""
        return list(self.sample.spans if self.sample else self.table)

    def extremes(self) -> dict[str, float | np.ndarray]:
        """Return every input, as arrays that broadcast to all listed points or to all corners of the ranges."""
        ends = {name: np.array([axis.min(), axis.max()]) for name, axis in self.axes.items()}
        if self.sample:
            ends |= {name: np.array([span["start"], span["stop"]]) for name, span in self.sample.spans.items()}
        return {**self.fixed, **self.table, **dict(zip(ends, np.ix_(*ends.values()), strict=True))}

    def columns(self, box: Box) -> dict[str, Column]:
        parts = dict(zip(self.sizes, box, strict=True))
        lengths = shape_of(box)
        strides = {name: math.prod(lengths[i + 1 :]) for i, name in enumerate(parts)}
        columns = {name: Column.fixed(value) for name, value in self.fixed.items()}
        columns |= {name: Column(axis[parts[name]], strides[name]) for name, axis in (self.axes | self.inner).items()}
        listed = self.sample.columns(parts[POINT]) if self.sample else {}
        listed |= {name: column[parts[POINT]] for name, column in self.table.items()}
        return columns | {name: Column(column, strides[POINT]) for name, column in listed.items()}

    def random_columns(self, count: int, random: np.random.Generator) -> dict[str, Column]:
        """Draw a fair sample of the cells."""
        picks = {name: random.integers(length, size=count) for name, length in self.sizes.items()}
        drawn = {name: np.array([value]) for name, value in self.fixed.items()}
        drawn |= {name: axis[picks[name]] for name, axis in (self.axes | self.inner).items()}
        if self.sample:
            drawn |= self.sample.columns(slice(0, count))
        drawn |= {name: column[picks[POINT]] for name, column in self.table.items()}
        return {name: Column(values) for name, values in drawn.items()}
