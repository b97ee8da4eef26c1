"""The points of a sweep, produced one box at a time and never whole."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Box = tuple[slice, ...]
POINT = "point"
SOBOL_BITS = 34


class Column(NamedTuple):
    """A parameter within a box: cell i has the value table[i // stride % len(table)]."""

    table: np.ndarray
    stride: int = 1

    def at(self, cells: np.ndarray) -> np.ndarray:
        if len(self.table) == 1:
            return np.broadcast_to(self.table[0], cells.shape)
        return self.table[cells // self.stride % len(self.table)]


@dataclass(frozen=True)
class Sample:
    """Scrambled Sobol points. Each is computed from its index, so a box costs the same wherever it lies."""

    num: int
    seed: int
    spans: Mapping[str, Mapping[str, Any]]

    def columns(self, part: slice) -> dict[str, np.ndarray]:
        from scipy.stats import qmc

        # SciPy can only skip ahead by generating every point on the way; its direction numbers give any point at once.
        engine = qmc.Sobol(len(self.spans), bits=SOBOL_BITS, rng=self.seed)
        index = np.arange(part.start, part.stop, dtype=np.uint64)
        gray, digits = index ^ (index >> 1), np.repeat(engine._shift[:, None], len(index), axis=1)
        for bit in range(int(part.stop).bit_length()):
            digits ^= engine._sv[:, bit, None] * ((gray >> bit) & 1)
        found = {}
        for (name, span), fraction in zip(self.spans.items(), digits / 2.0**SOBOL_BITS, strict=True):
            start, stop = span["start"], span["stop"]
            found[name] = (
                start * (stop / start) ** fraction if span["spacing"] == "log" else start + (stop - start) * fraction
            )
        return found


@dataclass
class Grid:
    """Fixed values, with either axes or one dimension of points. `inner` axes belong to the analysis."""

    fixed: dict[str, float] = field(default_factory=dict)
    axes: dict[str, np.ndarray] = field(default_factory=dict)
    table: dict[str, np.ndarray] = field(default_factory=dict)
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    sample: Sample | None = None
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

    def extremes(self) -> dict[str, Any]:
        """Every input, as arrays that broadcast to all listed points or all corners of the ranges."""
        ends = {name: np.array([axis.min(), axis.max()]) for name, axis in self.axes.items()}
        ends |= (
            {name: np.array([span["start"], span["stop"]]) for name, span in self.sample.spans.items()}
            if self.sample
            else {}
        )
        return {**self.fixed, **self.table, **dict(zip(ends, np.ix_(*ends.values()), strict=True))}

    def columns(self, box: Box) -> dict[str, Column]:
        parts = dict(zip(self.sizes, box, strict=True))
        lengths = shape_of(box)
        strides = {name: math.prod(lengths[i + 1 :]) for i, name in enumerate(parts)}
        found = {name: Column(np.array([value])) for name, value in self.fixed.items()}
        found |= {name: Column(axis[parts[name]], strides[name]) for name, axis in (self.axes | self.inner).items()}
        if POINT in parts:
            listed = (
                self.sample.columns(parts[POINT])
                if self.sample
                else {n: c[parts[POINT]] for n, c in self.table.items()}
            )
            found |= {name: Column(column, strides[POINT]) for name, column in listed.items()}
        return found

    def random_columns(self, count: int, random: np.random.Generator) -> dict[str, Column]:
        """A fair sample of the cells."""
        picks = {name: random.integers(length, size=count) for name, length in self.sizes.items()}
        found = {name: np.array([value]) for name, value in self.fixed.items()}
        found |= {name: axis[picks[name]] for name, axis in (self.axes | self.inner).items()}
        found |= (
            self.sample.columns(slice(0, count)) if self.sample else {n: c[picks[POINT]] for n, c in self.table.items()}
        )
        return {name: Column(values) for name, values in found.items()}


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)
