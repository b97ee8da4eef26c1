"""The outputs of `floquet`: for two variables, for a roll about a planar motion, and for any other number."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ...analysis import Chunk
from ...declarations import UNDECIDED, Options
from ...motion.multipliers import Spectrum, spectrum
from ...physics.models.base import Model
from ...physics.models.forced import all_of, any_of
from ...records import Arrays, merged, take
from ...status import Status
from .driver import Solutions, common_outputs, outputs_of_two, roll, search

ROLL_OUTPUTS = ("roll_stable", "roll_multiplier_max", "roll_multiplier_error")
# An undecided cell whose multipliers are known less well than this is solved again, to that tolerance.
RESOLVED_GROWTH, FINE_TOLERANCE = 2e-7, 1e-11


def _spatial_rows(model: Model) -> np.ndarray:
    return np.array([variable.spatial for variable in model.variables])


def _judged(
    chunk: Chunk, cells: np.ndarray, first: Solutions, solve: Callable[[np.ndarray, Options], Solutions]
) -> tuple[Solutions, Spectrum]:
    """Find the multipliers of these solutions. `solve` is for the cells that need a second, finer try."""
    model, options = chunk.problem.model, chunk.problem.options
    conservative = np.broadcast_to(model.is_conservative(chunk.values), chunk.size)
    if not model.is_planar:  # a torque about the orbit's normal has a potential only within the plane
        torques = any_of(chunk.values[force.strength.name] != 0 for force in model.forces if not force.has_potential)
        conservative = conservative & ~(torques & first.state[_spatial_rows(model)].any(axis=0))
    found = spectrum(first.monodromy, first.matrix_error, conservative)
    doubtful = (first.status == Status.ok) & (found.stable == UNDECIDED) & (found.errors.max(axis=0) > RESOLVED_GROWTH)
    cells = cells[doubtful[cells]]
    if not cells.size or options["tolerance"] <= FINE_TOLERANCE:
        return first, found
    finer = solve(cells, {**options, "tolerance": FINE_TOLERANCE})
    cells = cells[finer.status[cells] == Status.ok]
    finer = take(finer, cells)
    better = spectrum(finer.monodromy, finer.matrix_error, conservative[cells])
    return merged(first, cells, finer), merged(found, cells, better)


def _roll_outputs(chunk: Chunk, model: Model, planar: Solutions) -> Arrays:
    """Judge the roll of a dumbbell. If it misses the tolerance, its own error and verdict show that."""
    p, options = chunk.values, chunk.problem.options
    known = (planar.status == Status.ok) & (p["n2"] == 3) & model.keeps_plane(p)
    cells = np.flatnonzero(known)

    def solve(cells: np.ndarray, options: Options) -> Solutions:
        return roll(chunk, cells, options, search(chunk, cells, options))

    _, found = _judged(chunk, cells, roll(chunk, cells, options, planar), solve)
    return {
        "roll_stable": np.where(known, found.stable, -1),
        "roll_multiplier_max": np.where(known, found.largest, np.nan),
        "roll_multiplier_error": np.where(known, found.largest_error, np.nan),
    }


def _in_its_plane(chunk: Chunk, planar: Model, cells: np.ndarray, options: Options) -> Solutions:
    """Solve for pitch and roll apart. They do not couple there, and this avoids the roll's resonance with the orbit."""
    flat, out = chunk.reposed(dataclasses.replace(chunk.problem, model=planar)), _spatial_rows(chunk.problem.model)
    pitch = search(flat, cells, options)
    rolled = roll(flat, cells, options, pitch)
    state, monodromy = np.zeros((len(out), chunk.size)), np.zeros((len(out), len(out), chunk.size))
    state[~out], monodromy[np.ix_(~out, ~out)] = pitch.state, pitch.monodromy
    monodromy[np.ix_(out, out)] = rolled.monodromy
    matrix_error = np.maximum(pitch.matrix_error, rolled.matrix_error)
    return rolled._replace(state=state, monodromy=monodromy, matrix_error=matrix_error)


def _solutions(chunk: Chunk, cells: np.ndarray, options: Options) -> Solutions:
    model, p = chunk.problem.model, chunk.values
    planar, level = model.in_its_plane, [p[start.name] == 0 for start in model.starts if start.spatial]
    flat = np.broadcast_to(all_of([planar is not None, model.keeps_plane(p), *level]), chunk.size)
    solutions = search(chunk, cells[~flat[cells]], {**options, "family": "vertical"})
    if planar and (cells := cells[flat[cells]]).size:
        solutions = merged(solutions, cells, take(_in_its_plane(chunk, planar, cells, options), cells))
    return solutions


def _outputs_of_any(chunk: Chunk) -> Arrays:
    cells = np.arange(chunk.size)
    first = _solutions(chunk, cells, chunk.problem.options)
    solutions, found = _judged(chunk, cells, first, lambda cells, options: _solutions(chunk, cells, options))
    return common_outputs(chunk, solutions) | {
        "stable": found.stable,
        "instability": found.instability,
        "multiplier_max": found.largest,
        "multiplier_error": found.largest_error,
        "multiplier_real": found.multipliers[0].real,
        "multiplier_imag": abs(found.multipliers[0].imag),
        "multipliers_real": found.multipliers.real.T,
        "multipliers_imag": found.multipliers.imag.T,
        "multipliers_error": found.errors.T,
        "multipliers_kind": found.kinds.T,
        "determinant": np.linalg.det(np.moveaxis(solutions.monodromy, -1, 0)),
        "branch_points": solutions.branch_points,
    }


def solve(chunk: Chunk) -> Arrays:
    """Compute the outputs and the status of every cell, in the kernels' units."""
    problem, model = chunk.problem, chunk.problem.model
    if len(model.variables) != 2:
        return _outputs_of_any(chunk)
    solutions = search(chunk, np.arange(chunk.size), problem.options)
    outputs = outputs_of_two(chunk, solutions)
    if model.roll_equation and any(map(problem.wants, ROLL_OUTPUTS)):
        outputs |= _roll_outputs(chunk, model, solutions)
    return outputs
