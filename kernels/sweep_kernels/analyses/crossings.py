"""The first crossing along one axis, in many cells at once: a scan, bisection, and a check at another accuracy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..status import Status

SCAN_POINTS = 2**16  # solved at once, which bounds the memory
WIDENING = 4  # of the error at each failed check: few checks, and an error that is not much too large
CHECK_MARGIN = 1.25  # the check has an error of its own, at most about a tenth of the shift that it found


class Reading(NamedTuple):
    side: np.ndarray  # a flag's code, or whether a number is above its level; NaN without an answer
    excess: np.ndarray  # of a number over its level; NaN for a flag
    error: np.ndarray  # of that number, as the analysis estimates it
    status: np.ndarray


Reader = Callable[[np.ndarray, np.ndarray], Reading]
"""Solves these cells, which may repeat, each at its own value of the axis."""


class Crossings(NamedTuple):
    place: np.ndarray
    error: np.ndarray
    seen: np.ndarray
    status: np.ndarray


class _Brackets(NamedTuple):
    """`near` comes first in the axis's order, and is on `side`."""

    near: np.ndarray
    far: np.ndarray
    side: np.ndarray
    slope: np.ndarray
    uncertainty: np.ndarray  # of the number
    seen: np.ndarray
    status: np.ndarray


def _scan(read: Reader, cells: np.ndarray, axis: np.ndarray) -> _Brackets:
    flat = read(np.repeat(cells, len(axis)), np.tile(axis, len(cells)))
    side, excess, error, status = (part.reshape(len(cells), len(axis)) for part in flat)
    answered, rows = ~np.isnan(side), np.arange(len(cells))
    latest = np.maximum.accumulate(np.where(answered, np.arange(len(axis)), 0), axis=1)
    before = np.take_along_axis(side, latest, axis=1)[:, :-1]  # the last answer so far
    changes = answered[:, 1:] & ~np.isnan(before) & (side[:, 1:] != before)
    near, crosses = changes.argmax(axis=1), changes.any(axis=1)
    # Cells without an answer may lead the axis, as below a threshold. Any later one might hide the first crossing.
    gaps = np.logical_or.accumulate(~answered & np.logical_or.accumulate(answered, axis=1), axis=1)
    verdicts = {
        Status.no_answer_in_bracket: np.where(crosses, gaps[rows, near], ~answered.all(axis=1)),
        Status.no_crossing: ~crosses,
    }
    verdict = np.select(list(verdicts.values()), list(verdicts), Status.ok)
    unsolved = (status != Status.ok).all(axis=1) & ~answered.any(axis=1)
    return _Brackets(
        near=axis[near],
        far=axis[near + 1],
        side=side[rows, near],
        slope=np.abs((excess[rows, near + 1] - excess[rows, near]) / (axis[near + 1] - axis[near])),
        uncertainty=np.fmax(error[rows, near], error[rows, near + 1]),
        seen=changes.sum(axis=1),
        status=np.where(unsolved, status[:, 0], verdict),
    )


def _bisect(read: Reader, brackets: _Brackets, tolerance: float) -> None:
    near, far, status = brackets.near, brackets.far, brackets.status
    excesses = np.full((2, len(near)), np.nan)
    while True:
        middle = (near + far) / 2
        wide = (np.abs(far - near) > 2 * tolerance) & (middle != near) & (middle != far)
        if not (cells := np.flatnonzero(wide & (status == Status.ok))).size:
            break
        reading = read(cells, middle[cells])
        status[cells[np.isnan(reading.side)]] = Status.no_answer_in_bracket
        is_near = reading.side == brackets.side[cells]
        near[cells[is_near]], far[cells[~is_near]] = middle[cells[is_near]], middle[cells[~is_near]]
        excesses[np.where(is_near, 0, 1), cells] = reading.excess
        brackets.uncertainty[cells] = reading.error
    # Noise can steepen the last bracket's slope, and curvature the scan's, so the gentler counts.
    brackets.slope[:] = np.fmin(brackets.slope, np.abs((excesses[1] - excesses[0]) / (far - near)))


def _checked(checks: Sequence[Reader], brackets: _Brackets, axis: np.ndarray) -> np.ndarray:
    """The half-width that holds the crossing at another accuracy too. A check without an answer passes it on."""
    middle, half, status = (brackets.near + brackets.far) / 2, (brackets.far - brackets.near) / 2, brackets.status
    reach, cells = half.copy(), np.flatnonzero(status == Status.ok)
    for check in checks:
        unanswered = [cells[:0]]
        while cells.size:
            ends = np.clip([middle[cells] - reach[cells], middle[cells] + reach[cells]], axis.min(), axis.max())
            near, far = check(np.tile(cells, 2), ends.ravel()).side.reshape(2, -1)
            answered = ~np.isnan(near + far)
            unanswered.append(cells[~answered])
            cells = cells[answered & ((near != brackets.side[cells]) | (far == brackets.side[cells]))]
            lost = np.abs(reach[cells]) > np.abs(np.diff(axis)).max()
            status[cells[lost]] = Status.tolerance_not_met
            cells = cells[~lost]
            reach[cells] *= WIDENING
        cells = np.concatenate(unanswered)
    if checks:
        status[cells] = Status.no_answer_in_bracket
    return np.abs(np.where(reach == half, half, CHECK_MARGIN * reach))


def first_crossings(read: Reader, checks: Sequence[Reader], size: int, axis: np.ndarray, tolerance: float) -> Crossings:
    """`checks` solve the same problem at other accuracies, the best first."""
    group = max(SCAN_POINTS // len(axis), 1)
    scans = [_scan(read, np.arange(first, min(first + group, size)), axis) for first in range(0, size, group)]
    brackets = _Brackets(*map(np.concatenate, zip(*scans, strict=True)))
    _bisect(read, brackets, tolerance)
    error = _checked(checks, brackets, axis)
    shift = brackets.uncertainty / brackets.slope
    error += np.where(np.isnan(shift), 0, shift)
    place = np.where(brackets.status == Status.ok, (brackets.near + brackets.far) / 2, np.nan)
    return Crossings(place, error, brackets.seen, brackets.status)
