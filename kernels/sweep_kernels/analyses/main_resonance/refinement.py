"""The choice of resolution: cells are solved on finer and finer tori until two in a row agree, gradients and all.

The error is the change from the level before, and the finer answer is the one kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...records import merged, take
from ...status import Status
from ..gradients import Derivatives
from .adjoint import AdjointStart
from .iteration import Unknowns
from .question import Attempt, Converged, Question, with_scalars
from .resonances import Disturbance, Resonances
from .tori import WITH_SHARP_FORCES, Level, resized

MAX_NUMBERS = 2**21  # in the series of the cells that are held at once
MAX_NUMBERS_ON_GPU = 2**25  # a launch at the second level then has 30,000 cells or more
MAX_FAILURES = 4  # levels in a row at which the iteration fails, before a cell is given up
SHARE = 0.1  # of an error allowed, that an unfinished adjoint may take
FINEST_ADJOINT = 1e-12  # rounding allows no more


class _Progress(NamedTuple):
    """The state of the cells that are still being refined."""

    cells: np.ndarray
    best: Attempt  # the last that was solved
    previous_error: np.ndarray  # of the level before; infinite if it failed
    failures: np.ndarray
    tightening: np.ndarray  # of the iterations' precision, near a further resonance
    adjoints: dict[str, Unknowns]
    slopes: dict[str, Derivatives]  # at the level before


class _Judged(NamedTuple):
    error: np.ndarray
    slopes: dict[str, Derivatives]
    nearest_resonance: np.ndarray


def _most(question: Question) -> int:
    return MAX_NUMBERS_ON_GPU if question.chunk.on_gpu else MAX_NUMBERS


def _differentiated(question: Question, level: Level, now: _Progress, solved: np.ndarray) -> _Progress:
    """Add the gradients at this level. Each adjoint starts from the one before."""
    settings, cells = question.differentiation, now.cells[solved]
    adjoints, slopes = dict(now.adjoints), dict(now.slopes)
    for name in settings.of if cells.size else ():
        trial = take(now.best, solved)
        # A parameter moves the unknowns by about 1/|γ|.
        allowed = settings.tolerance * question.slope_scale(name, trial.state) * question.tori.damping[cells]
        precision = np.maximum(SHARE * allowed * now.tightening[solved], FINEST_ADJOINT)
        start = AdjointStart(trial.state, take(adjoints[name], solved), precision, question.gain(trial))
        gradient = question.tori.gradient(question.condition, level, cells, start, name)
        usable = np.flatnonzero(np.isfinite(gradient.errors).all(axis=0))
        adjoint = resized(adjoints[name], level)
        adjoints[name] = merged(adjoint, np.flatnonzero(solved)[usable], take(gradient.adjoint, usable))
        slopes[name] = merged(slopes[name], solved, Derivatives(gradient.slopes, gradient.errors))
    return now._replace(adjoints=adjoints, slopes=slopes)


def _shortfall(levels: Sequence[Level], depth: int) -> float:
    """Return the factor by which the change from the level before is multiplied, to give the error.

    A smooth equation converges geometrically, and the change overstates the finer answer's error. A jump or a short
    pulse may leave an error that falls only as 1/J, and this is then that error over the change.
    """
    if levels is not WITH_SHARP_FORCES or not depth:
        return 1.0
    return 1 / (levels[depth].of_orbit / levels[depth - 1].of_orbit - 1)


def _tightening(question: Question, now: _Progress, resonances: Resonances) -> np.ndarray:
    """Find the factor by which a further resonance tightens the iteration's precision."""
    cells, state = now.cells, now.best.state
    of_slopes = np.full(len(cells), np.inf)
    for name in question.differentiation.of:
        of_slope = question.differentiation.tolerance * question.slope_scale(name, state)
        of_slopes = np.minimum(of_slopes, of_slope / question.width(name, cells, state))
    allowed = Disturbance(np.divide(question.allowed(cells), question.value_width(cells, state)), of_slopes)
    return np.fmin(resonances.precision_for(allowed) / question.precision(cells), 1)


def _keep(question: Question, level: Level, now: _Progress, judged: _Judged) -> np.ndarray:
    """Keep the answers that are good enough, and mark the cells that need no finer level."""
    settings, cells, (error, slopes, nearest) = question.differentiation, now.cells, judged
    converged = error <= question.allowed(cells)
    met = {name: settings.meets(slopes[name], question.slope_scale(name, now.best.state)) for name in slopes}
    good = np.all([converged, *(met[name].all(axis=0) for name in settings.required)], axis=0)
    if settings.depth is not None:
        good = converged = np.isfinite(error)
    else:
        slopes = {name: each._replace(values=np.where(met[name], each.values, np.nan)) for name, each in slopes.items()}
    # An answer that lacks a gradient is kept too, but never in place of one that has them all.
    kept = good | (converged & np.isin(question.status[cells], (Status.not_converged, Status.gradient_not_converged)))
    if kept.any():
        question.status[cells[kept]] = np.where(good[kept], Status.ok, Status.gradient_not_converged)
        state = take(now.best.state, kept)
        question.keep(Converged(level, cells[kept], state, error[kept], take(slopes, kept), nearest[kept]))
    return np.all([good, *(each.all(axis=0) for each in met.values())], axis=0)


def _attempted(question: Question, level: Level, now: _Progress) -> _Progress:
    """Solve at one level. A cell that fails keeps its last good attempt."""
    latest = question.attempt(level, now.cells, now.best, question.precision(now.cells) * now.tightening)
    solved, error = np.isfinite(latest.error), latest.error
    if not solved.all():
        before = take(now.best, ~solved)
        latest = merged(latest, ~solved, before._replace(state=resized(before.state, level)))
    after = now._replace(best=latest, previous_error=error, failures=np.where(solved, 0, now.failures + 1))
    return _differentiated(question, level, after, solved)


def _advanced(question: Question, levels: Sequence[Level], depth: int, before: _Progress) -> _Progress:
    """Solve at one more level, and return the cells that need another, the hardest last."""
    now, shortfall = _attempted(question, levels[depth], before), _shortfall(levels, depth)
    cells, trial = now.cells, now.best
    resonances = Resonances(trial.state, question.tori.damping[cells], question.chunk.values["e"][cells])
    solved = np.isfinite(now.previous_error)
    question.resonance_strength[cells[solved]] = resonances.strength[solved]
    unresolved, slopes = resonances.unresolved(trial.correction), {}
    change = shortfall * np.abs(trial.values - before.best.values).max(axis=0)
    error = change + now.previous_error + before.previous_error
    error += unresolved.value * question.value_width(cells, trial.state)
    for name, (values, errors) in now.slopes.items():
        change = shortfall * np.abs(values - before.slopes[name].values)
        of_resonance = unresolved.slope * question.width(name, cells, trial.state)
        slopes[name] = Derivatives(values, errors + change + of_resonance)

    if (last := question.differentiation.depth) is None:
        done = _keep(question, levels[depth], now, _Judged(error, slopes, resonances.nearest))
    else:
        done = np.minimum(last[cells], len(levels) - 1) == depth
        judged = _Judged(np.where(done, now.previous_error, np.inf), slopes, resonances.nearest)
        _keep(question, levels[depth], now, judged)
    question.depth[cells[np.isfinite(error)]] = depth + 1
    left = np.flatnonzero(~done & (now.failures < MAX_FAILURES) & (depth + 1 < len(levels)))
    now = now._replace(tightening=_tightening(question, now, resonances))
    return take(now, left[np.argsort(unresolved.slope[left])])  # a vector of cells waits for its slowest


def _refine(question: Question, levels: Sequence[Level], now: _Progress) -> None:
    waiting = [(0, now)]
    while waiting:
        depth, now = waiting.pop()
        if not (count := len(now.cells)):
            continue
        numbers = count * levels[depth].size * question.condition.orders * (1 + len(now.adjoints))
        if count > 1 and numbers > _most(question):
            waiting += [(depth, take(now, half)) for half in np.array_split(np.arange(count), 2)]
        else:
            waiting.append((depth + 1, _advanced(question, levels, depth, now)))


def _begun(question: Question, cells: np.ndarray, first: Attempt) -> _Progress:
    settings, count = question.differentiation, len(cells)
    adjoint = Unknowns(np.zeros((question.condition.orders, 1, 1, count)), np.zeros((4, count)))
    unknown = Derivatives(*np.full((2, len(settings.by), count), np.nan))
    return _Progress(
        cells=cells,
        best=first,
        previous_error=np.full(count, np.inf),
        failures=np.zeros(count, int),
        tightening=np.ones(count),
        adjoints=dict.fromkeys(settings.of, adjoint),
        slopes=dict.fromkeys(settings.of, unknown),
    )


def answer(question: Question, cells: np.ndarray) -> None:
    """Give these cells a status, and let the question keep what it needs of those that converge."""
    tori = question.tori
    for route, levels in tori.routes(cells, may_be_circular=question.differentiation.depth is None):
        for group in np.array_split(route, 1 + len(route) * 3 * tori.first_level.size // _most(question)):
            first = question.first(group)
            question.averaged = with_scalars(question.averaged, group, first.state)
            exists = np.isfinite(first.error)
            question.status[group] = np.where(exists, Status.not_converged, Status.left_libration)
            now = _begun(question, group[exists], take(first, exists))
            if levels:  # the averaged series has only a mean, but it may have more rows than the next
                mean = now.best.state._replace(series=now.best.state.series[:, [tori.first_level.of_force]])
                _refine(question, levels, now._replace(best=now.best._replace(state=mean)))
            elif exists.any():  # it is solved to rounding
                now = now._replace(tightening=0 * now.tightening)
                now = _differentiated(question, tori.first_level, now, exists[exists])
                error = np.minimum(now.best.error, question.allowed(now.cells))
                _keep(question, tori.first_level, now, _Judged(error, now.slopes, np.full_like(error, np.inf)))
