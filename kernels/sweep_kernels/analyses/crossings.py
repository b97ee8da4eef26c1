"""The first crossing along one axis, in many cells at once: a scan, bisection, and a check at another accuracy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..status import Status

SCAN_POINTS = 2**16  # solved at once, which bounds the memory
WIDENING = 4  # of the error at each failed check: few checks, and an error that is not much too large
CHECK_MARGIN = 1.25  # the check has an error of its own, at most about a tenth of the shift that it found
PARTS_ROUND_A_GAP = 16  # into which a bracket is cut when its middle has no answer
FOLD_REACH = 0.01  # of the scan's step: a search from a guess may fail so far short of a fold


class Reading(NamedTuple):
    """What a search reads from each solved cell."""

    side: np.ndarray  # a flag's code, or whether a number is above its level; NaN without an answer
    excess: np.ndarray  # of a number over its level. For a flag it is NaN, or serves `confirmed_as_folds`
    error: np.ndarray  # of that number, as the analysis estimates it
    status: np.ndarray


Reader = Callable[[np.ndarray, np.ndarray], Reading]
"""A function that solves these cells, which may repeat, each at its own value of the axis."""


class FirstCrossings(NamedTuple):
    """The first crossing in each cell, its error, and how many crossings the scan saw."""

    place: np.ndarray
    error: np.ndarray
    seen: np.ndarray
    status: np.ndarray


class _Brackets(NamedTuple):
    """A bracket round each cell's crossing. `near` comes first in the axis's order, and is on `side`."""

    near: np.ndarray
    far: np.ndarray
    step: np.ndarray  # of the scan, there
    side: np.ndarray
    slope: np.ndarray
    uncertainty: np.ndarray  # of the number
    seen: np.ndarray
    status: np.ndarray


def _table(read: Reader, cells: np.ndarray, values: np.ndarray) -> Reading:
    """Read each cell at its own row of values."""
    owners, flat = np.repeat(cells, values.shape[1]), values.ravel()
    batches = [slice(first, first + SCAN_POINTS) for first in range(0, len(flat), SCAN_POINTS)]
    readings = [read(owners[batch], flat[batch]) for batch in batches]
    return Reading(*(np.concatenate(parts).reshape(values.shape) for parts in zip(*readings, strict=True)))


def _scan(read: Reader, cells: np.ndarray, axis: np.ndarray) -> _Brackets:
    """Bracket each cell's first change of side. Values without an answer may lie inside the bracket."""
    side, excess, error, status = _table(read, cells, np.tile(axis, (len(cells), 1)))
    answered, rows = ~np.isnan(side), np.arange(len(cells))
    latest = np.maximum.accumulate(np.where(answered, np.arange(len(axis)), 0), axis=1)
    before = np.take_along_axis(side, latest, axis=1)[:, :-1]  # the last answer so far
    changes = answered[:, 1:] & ~np.isnan(before) & (side[:, 1:] != before)
    far, crosses = changes.argmax(axis=1) + 1, changes.any(axis=1)
    near = latest[rows, far - 1]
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
        far=axis[far],
        step=np.abs(axis[far] - axis[near]) / (far - near),
        side=side[rows, near],
        slope=np.abs((excess[rows, far] - excess[rows, near]) / (axis[far] - axis[near])),
        uncertainty=np.fmax(error[rows, near], error[rows, far]),
        seen=changes.sum(axis=1),
        status=np.where(unsolved, status[:, 0], verdict),
    )


def _narrow(read: Reader, brackets: _Brackets, excesses: np.ndarray, cells: np.ndarray, parts: int) -> np.ndarray:
    """Cut these brackets into equal parts, and close in on the first change. Return the cells without an answer."""
    near, far = brackets.near[cells, None], brackets.far[cells, None]
    trials = near + (far - near) * (np.arange(1, parts) / parts)
    reading = _table(read, cells, trials)
    answered = ~np.isnan(reading.side) & (trials != near) & (trials != far)
    beyond = answered & (reading.side != brackets.side[cells, None])
    short = answered & ~np.logical_or.accumulate(beyond, axis=1)
    last_short, first_beyond = parts - 2 - short[:, ::-1].argmax(axis=1), beyond.argmax(axis=1)
    for end, excess, candidates, best in (
        (brackets.near, excesses[0], short, last_short),
        (brackets.far, excesses[1], beyond, first_beyond),
    ):
        rows = np.flatnonzero(candidates.any(axis=1))
        moved, chosen = cells[rows], (rows, best[rows])
        end[moved], excess[moved] = trials[chosen], reading.excess[chosen]
        brackets.uncertainty[moved] = reading.error[chosen]
    return cells[~answered.any(axis=1)]


def _bisect(read: Reader, brackets: _Brackets, tolerance: float) -> None:
    """Halve each bracket down to the tolerance, or until no value inside it has an answer."""
    near, far, status = brackets.near, brackets.far, brackets.status
    excesses, stuck = np.full((2, len(near)), np.nan), np.zeros(len(near), bool)
    while (cells := np.flatnonzero((np.abs(far - near) > 2 * tolerance) & (status == Status.ok) & ~stuck)).size:
        if (unanswered := _narrow(read, brackets, excesses, cells, 2)).size:
            stuck[_narrow(read, brackets, excesses, unanswered, PARTS_ROUND_A_GAP)] = True
    # A gap wider than the scan's step may hold several crossings, or part two things that never meet.
    status[stuck & (np.abs(far - near) > brackets.step)] = Status.no_answer_in_bracket
    # Noise can steepen the last bracket's slope, and curvature the scan's, so the gentler counts.
    brackets.slope[:] = np.fmin(brackets.slope, np.abs((excesses[1] - excesses[0]) / (far - near)))


def _sides(checks: Sequence[Reader], cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Find the side of each value, by the first check that has an answer there."""
    sides = np.full(len(cells), np.nan)
    for check in checks:
        if (unanswered := np.isnan(sides)).any():
            sides[unanswered] = check(cells[unanswered], values[unanswered]).side
    return sides


def _checked(checks: Sequence[Reader], brackets: _Brackets, axis: np.ndarray) -> np.ndarray:
    """Find the half-width that holds the crossing at another accuracy too. An end without an answer moves outward."""
    middle, half, status = (brackets.near + brackets.far) / 2, (brackets.far - brackets.near) / 2, brackets.status
    reach, cells = half.copy(), np.flatnonzero(status == Status.ok)
    while checks and cells.size:
        ends = np.clip([middle[cells] - reach[cells], middle[cells] + reach[cells]], axis.min(), axis.max())
        near, far = _sides(checks, np.tile(cells, 2), ends.ravel()).reshape(2, -1)
        unanswered = np.isnan(near + far)
        doubted = unanswered | (near != brackets.side[cells]) | (far == brackets.side[cells])
        lost = doubted & (np.abs(reach[cells]) > np.abs(np.diff(axis)).max())
        status[cells[lost]] = np.where(unanswered[lost], Status.no_answer_in_bracket, Status.tolerance_not_met)
        cells = cells[doubted & ~lost]
        reach[cells] *= WIDENING
    return np.abs(np.where(reach == half, half, CHECK_MARGIN * reach))


def first_crossings(
    read: Reader, checks: Sequence[Reader], size: int, axis: np.ndarray, tolerance: float
) -> FirstCrossings:
    """Locate each cell's first crossing. `checks` solve the same problem at other accuracies, the best first."""
    group = max(SCAN_POINTS // len(axis), 1)
    scans = [_scan(read, np.arange(first, min(first + group, size)), axis) for first in range(0, size, group)]
    brackets = _Brackets(*map(np.concatenate, zip(*scans, strict=True)))
    _bisect(read, brackets, tolerance)
    error = _checked(checks, brackets, axis)
    shift = brackets.uncertainty / brackets.slope
    error += np.where(np.isnan(shift), 0, shift)
    place, error = np.where(brackets.status == Status.ok, [(brackets.near + brackets.far) / 2, error], np.nan)
    seen = np.where(np.isin(brackets.status, (Status.ok, Status.no_crossing)), brackets.seen, np.nan)
    return FirstCrossings(place, error, seen, brackets.status)


def confirmed_as_folds(read: Reader, found: FirstCrossings, axis: np.ndarray) -> FirstCrossings:
    """Keep a boundary of `no_solution` only if the motion beside it is about to fold.

    A search from a guess also fails where the guess has merely become too poor. The readings' `excess` must fall to
    zero at a fold, in proportion to the distance from it.
    """
    if not (cells := np.flatnonzero(found.status == Status.ok)).size:
        return found
    place, error = found.place[cells], found.error[cells]
    reach = np.maximum(WIDENING * error, FOLD_REACH * np.abs(np.diff(axis)).max())
    offsets = np.stack([-error, -error - reach, error, error + reach], axis=1)
    trials = np.clip(place[:, None] + offsets, axis.min(), axis.max())
    reading = _table(read, cells, trials)
    ended = (reading.side[:, ::2] == Status.no_solution).any(axis=1)
    solved_side = np.where(reading.side[:, :1] == Status.ok, [0, 1], [2, 3])
    (beside, behind), ends = (np.take_along_axis(each, solved_side, 1).T for each in (reading.excess, trials))
    to_fold = np.abs(ends[1] - ends[0]) * beside / (behind - beside)
    folds = (behind > beside) & (to_fold < reach)
    place, error, seen, status = (each.copy() for each in found)
    error[cells] = np.where(ended, np.maximum(error[cells], CHECK_MARGIN * to_fold - error[cells]), error[cells])
    lost = cells[ended & ~folds]
    place[lost], seen[lost], status[lost] = np.nan, np.nan, Status.no_answer_in_bracket
    return FirstCrossings(place, error, seen, status)
