"""Grouping cells by their attractor. They part only at a gap in some measure, and never within a band of noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_kernels.analyses.attractor.verdicts import CHAOTIC
from sweep_kernels.records import take

from ..errors import ScenarioError
from .fates import AMPLITUDE, CENTRE, CYCLE_TIME, RANGE, RATE, UNASSIGNED, Fates, measures_near

MAX_ATTRACTORS = 1000  # for one value of the parameters; more means that the motion has a continuous family
SAMPLE = 2048  # cells that are grouped at once. The others join the attractors that those have shown
BRIDGE = 0.1  # of the cells on the smaller side: so many vague ones, such as late transients, do not close a gap
# Two clumps need at least so many cells each, and a gap so many times as wide as both together.
CLUMP_CELLS, CLUMP_GAP = 5, 3
FINEST = 0.01  # of a leeway: a narrower gap may come from the phase at which a band of chaos was met


def _gaps(values: np.ndarray, leeway: np.ndarray) -> np.ndarray:
    """Find the places along one measure that no cell's leeway covers, or failing that, those that very few cover."""
    lows, highs = np.sort(values - leeway), np.sort(values + leeway)
    below = np.arange(1, len(values) + 1)
    above = len(values) - np.searchsorted(lows, highs, side="right")
    bridging = np.where(above > 0, (len(values) - below - above) / np.minimum(below, above), np.inf)
    return np.asarray(highs[bridging <= min(bridging.min(), BRIDGE)])


def _gaps_between_clumps(values: np.ndarray, leeway: np.ndarray) -> np.ndarray:
    """Find the gaps between tight clumps of cells along one measure, even where their leeways overlap."""
    values, reach = np.sort(values), max(CLUMP_CELLS, len(values) // 10) - 1
    last = np.arange(reach, len(values) - reach - 1)  # before each gap
    widths = values[last] - values[last - reach] + values[last + 1 + reach] - values[last + 1]
    is_gap = values[last + 1] - values[last] > np.maximum(CLUMP_GAP * widths, FINEST * np.median(leeway))
    return np.asarray(values[last[is_gap]])


def _middle(fates: Fates) -> np.ndarray:
    """Choose the place about which to unwrap the centres, so that each circle is cut in its widest empty arc."""
    place = np.zeros(len(fates.wrap))
    for row in np.flatnonzero(np.isfinite(wraps := fates.wrap[:, 0])):
        angles = np.sort(fates.measures[CENTRE + row] % wraps[row])
        arcs = np.diff(angles, append=angles[0] + wraps[row])
        place[row] = angles[arcs.argmax()] + (arcs.max() + wraps[row]) / 2
    return place


def _sides(fates: Fates) -> np.ndarray | None:
    """Number the cells by their side of the gaps in the first measure that has any. Return None if none has."""
    for exact in (fates.kind, fates.period):
        if (exact != exact[0]).any():
            return exact
    measures = np.nan_to_num(measures_near(fates, _middle(fates)))
    has_gap = (measures - fates.leeway).max(axis=1) > (measures + fates.leeway).min(axis=1)
    searches = [(_gaps, row) for row in np.flatnonzero(has_gap).tolist()]
    if fates.kind[0] == CHAOTIC:  # its leeways are cautious, and those of mirror images often overlap
        searches += [(_gaps_between_clumps, row) for row in (*range(CENTRE, len(measures)), AMPLITUDE)]
    for search, row in searches:
        sides = np.searchsorted(search(measures[row], fates.leeway[row]), measures[row])
        if (sides != sides[0]).any():
            return sides
    return None


def _groups(fates: Fates, cells: np.ndarray) -> Iterator[np.ndarray]:
    """Divide these cells until no group has a gap in any measure."""
    parts = [cells]
    while parts:
        if (sides := _sides(take(fates, part := parts.pop()))) is None:
            yield part
        else:
            parts += [part[sides == side] for side in np.unique(sides)]


class Attractor(NamedTuple):
    """What a group of cells has in common. Each array has a row for each measure."""

    kind: int
    period: float
    measures: np.ndarray  # the median of its cells
    leeway: np.ndarray
    scatter: np.ndarray  # the furthest that one of those cells lies from the median

    @classmethod
    def of(cls, fates: Fates) -> "Attractor":
        measures = measures_near(fates, _middle(fates))
        middle, leeway = np.median([measures, fates.leeway], axis=2, keepdims=True)
        scatter = np.abs(measures - middle).max(axis=1, keepdims=True)
        middle = measures_near(take(fates, np.array([0]))._replace(measures=middle), np.zeros(len(fates.wrap)))
        return cls(int(fates.kind[0]), float(fates.period[0]), middle, leeway, scatter)

    def distance(self, fates: Fates) -> np.ndarray:
        """Measure how far each cell lies, in units of the attractor's scatter. It is infinite if it cannot belong."""
        gaps = np.abs(measures_near(fates, self.measures[CENTRE:, 0]) - self.measures)
        fits = (fates.kind == self.kind) & (fates.period == self.period)
        fits &= ~(gaps > self.scatter + self.leeway + fates.leeway).any(axis=0)
        return np.where(fits, np.nansum(gaps / (self.scatter + FINEST * self.leeway + 1e-300), axis=0), np.inf)


def _in_order(attractors: list[Attractor], labels: list[int], rows: list[int]) -> list[int]:
    """Sort the labels by the first of these measures. Where it agrees but for noise, the next one decides."""
    if not rows or len(labels) < 2:
        return labels
    runs: list[list[int]] = []
    row, reached = rows[0], -math.inf
    values = {label: np.nan_to_num(attractors[label].measures[row, 0], nan=1e300) for label in labels}
    for label in sorted(labels, key=values.__getitem__):
        noise = np.nan_to_num(attractors[label].scatter[row, 0] + FINEST * attractors[label].leeway[row, 0], posinf=0)
        if values[label] - noise > reached:
            runs.append([])
        runs[-1].append(label)
        reached = values[label] + noise
    return [label for run in runs for label in _in_order(attractors, run, rows[1:])]


class Census:
    """The attractors at one value of the other axes, and how many of the starts seen so far reach each."""

    def __init__(self) -> None:
        self.known: list[Attractor] = []
        self.counts = np.zeros(0, int)

    def _add(self, fates: Fates) -> int:
        """Record the attractor of these cells, and return its label."""
        if len(self.known) == MAX_ATTRACTORS:
            raise ScenarioError(
                f"the starts reach over {MAX_ATTRACTORS:,} different motions, as when every position is a rest; "
                "draw a map of their centres in place of basins"
            )
        self.known.append(Attractor.of(fates))
        return len(self.known) - 1

    def _nearest(self, fates: Fates, first: int) -> np.ndarray:
        """Label each cell with the nearest attractor from `first` on, or with UNASSIGNED if it fits none."""
        labels, nearest = np.full(len(fates.kind), UNASSIGNED), np.full(len(fates.kind), np.inf)
        for label in range(first, len(self.known)):
            distance = self.known[label].distance(fates)
            nearer = distance < nearest
            labels[nearer], nearest[nearer] = label, distance[nearer]
        return labels

    def labels(self, fates: Fates) -> np.ndarray:
        """Label each cell with the nearest attractor that it fits. Cells that fit none are grouped into new ones."""
        labels, tried = np.full(len(fates.kind), UNASSIGNED, np.int16), 0
        while (left := np.flatnonzero((fates.kind >= 0) & (labels == UNASSIGNED))).size:
            if tried < len(self.known):
                labels[left], tried = self._nearest(take(fates, left), tried), len(self.known)
                continue
            sample = left if left.size <= SAMPLE else np.random.default_rng(0).choice(left, SAMPLE, replace=False)
            for group in _groups(fates, sample):
                labels[group] = self._add(take(fates, group))
        counts = np.bincount(labels[labels >= 0], minlength=len(self.known))
        counts[: len(self.counts)] += self.counts
        self.counts = counts
        return labels

    def order(self) -> list[int]:
        """Sort the labels by amplitude, so that they tend to keep their meaning along an axis; then by the rest."""
        centre = range(CENTRE, len(self.known[0].measures)) if self.known else ()
        rows = [AMPLITUDE, RATE, RANGE, *centre, CYCLE_TIME]
        return _in_order(self.known, list(range(len(self.known))), rows)
