"""The host's side of Galerkin's method: its bases, its launches, and continuation in the held scalars."""

import functools
from collections.abc import Sequence

import numpy as np

from ...analysis import Chunk
from ...numerics.torus import angles
from ...records import merged, take
from .galerkin import GALERKIN, VANISHING, Basis, Constraint, Corrected, GalerkinGuess, Scalar

HARMONICS = (8, 14, 22)  # to follow a branch, to refine it, and to measure the error of that
SCALARS = len(Scalar)
MAX_STAGES, FIRST_STAGE, SHORTEST_STAGE = 200, 0.1, 1e-4  # of a ramp, whose length is 1
SAME_BRANCH = 0.1  # a solution further than this from its prediction may lie on another branch
Held = Sequence[Scalar]
Targets = Sequence[np.ndarray | float]


def _waves(frequencies: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Tabulate a cosine and a sine of each frequency, on the axes (derivative, point, coefficient)."""
    orders = np.arange(3)[:, None, None, None]
    phases = np.multiply.outer(np.outer(v, frequencies), np.ones(2)) - np.array([0, np.pi / 2]) + orders * np.pi / 2
    return (frequencies[:, None] ** orders * np.cos(phases)).reshape(3, len(v), -1)


def harmonics_of(z: np.ndarray) -> int:
    return len(z) // 4 - 1


@functools.cache
def basis(harmonics: int) -> Basis:
    """Make the tables for so many harmonics."""
    v, unknowns = angles(3 * harmonics), 4 * harmonics + 4
    even = np.delete(_waves(np.arange(harmonics + 1.0), v), 1, axis=-1)  # the constant has no sine
    odd = _waves(np.arange(harmonics) + 0.5, v)

    def placed(table: np.ndarray, first: int) -> np.ndarray:
        widths = [*[(0, 0)] * (table.ndim - 1), (first, unknowns - first - table.shape[-1])]
        return np.pad(table, widths)

    return Basis(
        v=v,
        scalars=np.eye(SCALARS, unknowns),
        even=placed(even, SCALARS),
        odd=placed(odd[..., 2:], SCALARS + even.shape[-1]),
        first=np.moveaxis(odd[..., :2], -1, 0),
        even_tests=placed(even[0], 3) / len(v),
        odd_tests=placed(odd[0], 3 + even.shape[-1]) / len(v),
    )


def with_harmonics(z: np.ndarray, harmonics: int) -> np.ndarray:
    """Pad the unknowns with zeros, to so many harmonics."""
    split = SCALARS + 2 * harmonics_of(z) + 1
    gap = np.zeros((2 * (harmonics - harmonics_of(z)), z.shape[-1]))
    return np.concatenate([z[:split], gap, z[split:], gap])


def at_perigee(z: np.ndarray) -> np.ndarray:
    """Evaluate ψ and ψ' at v = 0."""
    tables, theta = basis(harmonics_of(z)), z[Scalar.theta]
    even, odd = (
        sum(column[:, None] * row for column, row in zip(table[:2, 0].T, z, strict=True))
        for table in (tables.even, tables.odd)
    )
    return even + np.sqrt(z[Scalar.amplitude_squared]) * (odd + np.array([np.cos(theta), -np.sin(theta) / 2]))


def seed(theta: np.ndarray, n2: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Make the unknowns of a cable at rest on the vertical, without friction."""
    z = np.zeros((4 * HARMONICS[0] + 4, len(e)))
    z[Scalar.theta], z[Scalar.n2], z[Scalar.e], z[Scalar.amplitude_squared] = theta, n2, e, VANISHING
    return z


def solve(chunk: Chunk, cells: np.ndarray, z: np.ndarray, held: Held, values: Targets) -> Corrected:
    """Solve with the `held` scalars at these values, and give NaN where there is no solution nearby.

    Cells that are NaN already cost nothing.
    """
    targets = np.array([np.broadcast_to(value, len(cells)) for value in values])
    solved = Corrected(np.full_like(z, np.nan), np.full(len(cells), np.nan), np.full((SCALARS, 4, len(cells)), np.nan))
    live = np.flatnonzero(np.isfinite(z[Scalar.n2] + targets.sum(axis=0)))
    if not live.size:
        return solved
    constraint = Constraint(basis(harmonics_of(z)), np.eye(SCALARS)[list(held)])
    corrected = chunk.launch(GALERKIN, cells[live], take(GalerkinGuess(z, targets), live), constraint, 0.02)
    good = (corrected.last_step < 1e-7) & (abs(corrected.z - z[:, live]).max(axis=0) < 0.5)
    return merged(solved, live[good], take(corrected, good))


def ramp(chunk: Chunk, cells: np.ndarray, z: np.ndarray, held: Held, values: Targets) -> np.ndarray:
    """Move the held scalars to these values, and give NaN where a fold is in the way.

    The stages halve when the solution changes too fast. `numerics.continuation` solves by cofactors, which forty
    unknowns rule out.
    """
    z, slope, start = z.copy(), np.zeros_like(z), z[list(held)]
    way = np.array([np.broadcast_to(value, len(cells)) for value in values]) - start
    done, stage = np.zeros(len(cells)), np.full(len(cells), FIRST_STAGE)
    for _ in range(MAX_STAGES):
        going = np.flatnonzero((done < 1 - 1e-12) & (stage > SHORTEST_STAGE) & np.isfinite(z[Scalar.n2]))
        if not going.size:
            break
        length = np.minimum(stage[going], 1 - done[going])
        guess = z[:, going] + length * slope[:, going]
        guess[Scalar.amplitude_squared] = np.maximum(guess[Scalar.amplitude_squared], VANISHING)
        targets = start[:, going] + (done[going] + length) * way[:, going]
        solved = solve(chunk, cells[going], guess, held, list(targets)).z
        good = abs(solved - guess).max(axis=0) < SAME_BRANCH
        stage[going], moved = length * np.where(good, 1.5, 0.5), going[good]
        slope[:, moved], z[:, moved] = (solved[:, good] - z[:, moved]) / length[good], solved[:, good]
        done[moved] += length[good]
    return np.where(done >= 1 - 1e-12, z, np.nan)
