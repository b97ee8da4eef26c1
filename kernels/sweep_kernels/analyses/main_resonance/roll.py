"""Whether the steady motion is stable in roll, from the Lyapunov exponent of a small roll about it."""

import numpy as np

from ...declarations import UNDECIDED
from ...records import Arrays, take
from ..limits import MIN_DAMPING
from .iteration import Iterate
from .scope import wants_roll
from .tori import Level, RollEffort, Tori

# Nearly every cell is decided by the first. The second is tried only where the exponent is within its error of zero.
EFFORTS = (RollEffort(phases=13, steps=14, orbits=256), RollEffort(phases=41, steps=48, orbits=16_384))
TORUS_ERROR = 1e-3  # of |γ|: an allowance for the error of the motion itself


def measured(tori: Tori, level: Level, cells: np.ndarray, state: Iterate) -> Arrays:
    """Find the roll's exponent and its error in these cells. Return nothing if they are not wanted."""
    if not wants_roll(tori.chunk.problem):
        return {}
    p = tori.chunk.values
    gamma, (exponent, error) = p["gamma"][cells], np.full((2, len(cells)), np.nan)
    left = np.flatnonzero(((p["n2"] == 3) & tori.model.keeps_plane(p))[cells])
    for effort in EFFORTS:
        if left.size:
            roll = tori.roll(level, cells[left], take(state, left), effort)
            # Where γ > 0 the motion is the time reverse of the one solved for.
            exponent[left] = roll.exponent - (gamma[left] > 0) * roll.exponent_sum
            error[left] = roll.error + TORUS_ERROR * abs(gamma[left]) + MIN_DAMPING
            left = left[~(abs(exponent[left]) > error[left])]
    return {"roll_exponent": exponent, "roll_exponent_error": error}


def worse(first: Arrays, second: Arrays) -> Arrays:
    """Combine the exponents of two motions into the larger, with an error that covers both."""
    if "roll_exponent" not in first or "roll_exponent" not in second:
        return {}
    exponent = np.maximum(first["roll_exponent"], second["roll_exponent"])
    low, high = (
        np.maximum(*(each["roll_exponent"] + side * each["roll_exponent_error"] for each in (first, second)))
        for side in (-1, 1)
    )
    return {"roll_exponent": exponent, "roll_exponent_error": np.maximum(high - exponent, exponent - low)}


def verdict(results: Arrays) -> np.ndarray:
    """Return the codes of `roll_stable`. It is undecided where the exponent is within its error of zero."""
    exponent, error = results["roll_exponent"], results["roll_exponent_error"]
    return np.select([np.isnan(exponent), exponent > error, exponent < -error], [-1, 0, 1], UNDECIDED)
