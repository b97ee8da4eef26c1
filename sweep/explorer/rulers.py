"""Where the entries of a map's axis lie on the page."""

import math
from typing import NamedTuple

import numpy as np

MAX_TICKS = 8


class Ruler(NamedTuple):
    """The places of the entries of a sorted axis. Unevenly spaced entries get equal cells, and ticks that name them."""

    entries: np.ndarray
    first: float
    step: float
    even: bool

    @classmethod
    def of(cls, entries: np.ndarray) -> "Ruler":
        entries = entries.astype(float)
        step = (entries[-1] - entries[0]) / (len(entries) - 1)
        even = bool(step > 0 and np.allclose(np.diff(entries), step, rtol=1e-6, atol=0))
        return cls(entries, entries[0], step, True) if even else cls(entries, 0, 1, False)

    def part(self, ranks: range) -> "Ruler":
        """Return the ruler of some entries, which keep their places."""
        entries = self.entries[ranks.start : ranks.stop : ranks.step]
        return Ruler(entries, self.first + self.step * ranks.start, self.step * ranks.step, self.even)

    @property
    def limits(self) -> tuple[float, float]:
        return self.first - self.step / 2, self.first + self.step * (len(self.entries) - 0.5)

    def place(self, index: np.ndarray) -> np.ndarray:
        return self.first + self.step * index

    def nearest(self, place: float) -> int:
        return int(np.clip(round((place - self.first) / self.step), 0, len(self.entries) - 1))

    def between(self, low: float, high: float) -> range:
        """Find the entries that cover these places. There are at least two, which an image needs."""
        last = len(self.entries) - 1
        start = min(max(math.floor((low - self.first) / self.step), 0), last - 1)
        return range(start, min(max(math.ceil((high - self.first) / self.step), start + 1), last) + 1)

    def ticks(self) -> list[tuple[int, str]] | None:
        picks = np.unique(np.linspace(0, len(self.entries) - 1, MAX_TICKS).round().astype(int))
        return None if self.even else [(int(i), f"{self.entries[i]:.4g}") for i in picks]
