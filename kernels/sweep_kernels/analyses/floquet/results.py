"""The outputs of `floquet`: in the plane, for a roll about a planar motion, and in three dimensions."""

import dataclasses
from collections.abc import Callable
from typing import TypeGuard

import numpy as np

from ...analysis import Chunk
from ...declarations import UNDECIDED, Options
from ...physics.models.base import Model
from ...physics.models.planar import Planar
from ...physics.models.satellite import Satellite
from ...physics.models.spatial import Spatial
from ...records import Arrays, merged, take
from ...status import Status
from .driver import Solutions, planar_outputs, roll, search
from .spectrum import Spectrum, spectrum

ROLL_OUTPUTS = ("roll_stable", "roll_multiplier_max", "roll_multiplier_error")
# An undecided cell whose multipliers are known less well than this is solved again, to that tolerance.
RESOLVED_GROWTH, FINE_TOLERANCE = 2e-7, 1e-11


def can_roll(model: Model) -> TypeGuard[Planar]:
    return isinstance(model, Planar) and model.feels_only_forces


def _judged(
    chunk: Chunk, cells: np.ndarray, first: Solutions, solve: Callable[[np.ndarray, Options], Solutions]
) -> tuple[Solutions, Spectrum]:
    """`solve` is for cells that need a second, finer try."""
    model, options = chunk.problem.model, chunk.problem.options
    conservative = np.broadcast_to(isinstance(model, Satellite) and model.is_conservative(chunk.values), chunk.size)
    if isinstance(model, Spatial):  # a torque about the orbit's normal has a potential only within the plane
        torques = [chunk.values[force.strength.name] != 0 for force in model.forces if not force.has_potential]
        conservative = conservative & ~(np.any(torques, axis=0) & first.state[1::2].any(axis=0))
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


def _roll_outputs(chunk: Chunk, model: Planar, planar: Solutions) -> Arrays:
    """Only a dumbbell's roll is known. If it misses the tolerance, its own error and verdict show that."""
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


def _in_its_plane(chunk: Chunk, cells: np.ndarray, options: Options) -> Solutions:
    """Pitch and roll do not couple there. Solved apart, they avoid the roll's resonance with the orbit."""
    model = chunk.problem.model
    assert isinstance(model, Spatial)
    flat = chunk.reposed(dataclasses.replace(chunk.problem, model=Planar(model.forces)))
    pitch = search(flat, cells, options)
    rolled = roll(flat, cells, options, pitch)
    state, monodromy = np.zeros((4, chunk.size)), np.zeros((4, 4, chunk.size))
    state[::2], monodromy[::2, ::2], monodromy[1::2, 1::2] = pitch.state, pitch.monodromy, rolled.monodromy
    matrix_error = np.maximum(pitch.matrix_error, rolled.matrix_error)
    return rolled._replace(state=state, monodromy=monodromy, matrix_error=matrix_error)


def _in_space(chunk: Chunk, cells: np.ndarray, options: Options) -> Solutions:
    model, p, flat = chunk.problem.model, chunk.values, np.zeros(chunk.size, bool)
    if isinstance(model, Spatial) and model.feels_only_forces:
        flat = model.keeps_plane(p) & (p["phi0"] == 0) & (p["dphi0"] == 0)
    solutions = search(chunk, cells[~flat[cells]], {**options, "family": "vertical"})
    if (cells := cells[flat[cells]]).size:
        solutions = merged(solutions, cells, take(_in_its_plane(chunk, cells, options), cells))
    return solutions


def _spatial_outputs(chunk: Chunk) -> Arrays:
    cells = np.arange(chunk.size)
    first = _in_space(chunk, cells, chunk.problem.options)
    solutions, found = _judged(chunk, cells, first, lambda cells, options: _in_space(chunk, cells, options))
    states = ("psi_periodic", "phi_periodic", "dpsi_periodic", "dphi_periodic")
    return dict(zip(states, solutions.state, strict=True)) | {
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
        "trace": np.trace(solutions.monodromy),
        "determinant": np.linalg.det(np.moveaxis(solutions.monodromy, -1, 0)),
        "branch_points": solutions.branch_points,
        "period": solutions.period,
        "error_estimate": solutions.error,
        "status": solutions.status,
    }


def solve(chunk: Chunk) -> Arrays:
    problem, model = chunk.problem, chunk.problem.model
    if len(model.coordinates) > 1:
        return _spatial_outputs(chunk)
    solutions = search(chunk, np.arange(chunk.size), problem.options)
    outputs = planar_outputs(chunk, solutions)
    if can_roll(model) and any(map(problem.wants, ROLL_OUTPUTS)):
        outputs |= _roll_outputs(chunk, model, solutions)
    return outputs
