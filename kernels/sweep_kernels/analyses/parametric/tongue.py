"""The tongue near ω = 1/2 in the full equation: its tip, its edges, and the motions born there."""

from typing import NamedTuple

import numpy as np

from ...analysis import Chunk
from ...records import merged, take
from ..limits import MIN_DAMPING
from . import series
from .answers import VARIED, Branch, Tip
from .averaging import resonant_n2, strength
from .galerkin import VANISHING, Corrected, Scalar
from .monodromy import is_stable
from .series import HARMONICS, Held, Targets

THETA, N2, GAMMA, ECCENTRICITY, AMPLITUDE_SQUARED = Scalar
AT_AN_ANGLE = (THETA, GAMMA, AMPLITUDE_SQUARED)
ON_AN_EDGE = (GAMMA, ECCENTRICITY, AMPLITUDE_SQUARED)
TIP_STEPS, TIP_ANGLE = 40, 1e-9  # e is stationary there, but n2 is not
ANGLE_STEP = 1e-4  # for differences in θ of exact slopes


def _least_eccentricity(chunk: Chunk, cells: np.ndarray, z: np.ndarray, gamma: np.ndarray) -> Corrected:
    """Find the θ at which an edge has its least eccentricity, by the secant method on de/dθ."""
    best = series.solve(chunk, cells, z, AT_AN_ANGLE, (z[THETA], gamma, VANISHING))
    curvature = 4 * best.z[ECCENTRICITY]  # e ∝ 1/sin 2θ near its minimum
    for _ in range(TIP_STEPS):
        slope = best.slopes[ECCENTRICITY, THETA]
        turn = np.clip(-slope / curvature, -0.2, 0.2)
        going = np.flatnonzero(abs(turn) > TIP_ANGLE)
        if not going.size:
            break
        values = best.z[THETA, going] + turn[going], gamma[going], VANISHING
        moved = series.solve(chunk, cells[going], best.z[:, going], AT_AN_ANGLE, values)
        measured = (moved.slopes[ECCENTRICITY, THETA] - slope[going]) / turn[going]
        curvature[going] = np.where((measured > 0) & (abs(turn[going]) > 1e-6), measured, curvature[going])
        best = merged(best, going, moved)
    e = best.z[ECCENTRICITY]
    best.z[:, ~((abs(turn) < 100 * TIP_ANGLE) & (e > 0) & (e < 1))] = np.nan
    return best


def _slopes(chunk: Chunk, cells: np.ndarray, tip: Corrected, with_n2: bool) -> np.ndarray:
    """Differentiate e and n2 at the tip by each of `VARIED`.

    The tip's θ moves too, which to first order changes only n2.
    """
    of_e, of_n2 = tip.slopes[ECCENTRICITY], tip.slopes[N2]
    if with_n2:
        values = ((tip.z[THETA] + step, tip.z[GAMMA], VANISHING) for step in (ANGLE_STEP, -ANGLE_STEP))
        after, before = (series.solve(chunk, cells, tip.z, AT_AN_ANGLE, each).slopes[ECCENTRICITY] for each in values)
        of_n2 = of_n2 - of_n2[THETA] * (after - before) / (after - before)[THETA]
    return np.array([of_e, of_n2])


def tip(chunk: Chunk, with_n2_slopes: bool) -> tuple[Tip, np.ndarray]:
    """Find the tongue's tip, and the solution there, which has at least `MIN_DAMPING`."""
    p, cells = chunk.values, np.arange(chunk.size)
    gamma, theta = -np.maximum(abs(p["gamma"]), MIN_DAMPING), np.sign(strength(p)) * np.pi / 4
    z = series.seed(theta, resonant_n2(p), abs(gamma / strength(p)) / 20)
    z = series.ramp(chunk, cells, z, AT_AN_ANGLE, (theta, gamma, VANISHING))
    middle = _least_eccentricity(chunk, cells, series.with_harmonics(z, HARMONICS[1]), gamma)
    fine = _least_eccentricity(chunk, cells, series.with_harmonics(middle.z, HARMONICS[2]), gamma)

    faint = np.minimum(abs(p["gamma"]) / MIN_DAMPING, 1)  # below that, e is in proportion to the friction
    scales = np.ones((2, len(VARIED), chunk.size))
    scales[0], scales[:, VARIED.index("gamma")] = faint, -np.sign(p["gamma"])
    coarse, slopes = (scales * _slopes(chunk, cells, each, with_n2_slopes) for each in (middle, fine))
    error = abs(fine.z[ECCENTRICITY] - middle.z[ECCENTRICITY])
    slope_errors = abs(slopes - coarse) + 1e-8 * abs(slopes)
    return Tip(fine.z[ECCENTRICITY] * faint, fine.z[N2], error, slopes, slope_errors), fine.z


class _Refined(NamedTuple):
    z: np.ndarray
    change: np.ndarray  # that the last refinement made to the scalars


def _refined(chunk: Chunk, cells: np.ndarray, z: np.ndarray, held: Held, values: Targets) -> _Refined:
    middle = series.solve(chunk, cells, series.with_harmonics(z, HARMONICS[1]), held, values).z
    fine = series.solve(chunk, cells, series.with_harmonics(middle, HARMONICS[2]), held, values).z
    return _Refined(fine, abs(fine[: len(Scalar)] - middle[: len(Scalar)]))


def branch(chunk: Chunk, cells: np.ndarray, at_tip: np.ndarray, side: float) -> Branch:
    """Find one edge of an open tongue, and follow the motion born there to the given n2."""
    p = take(dict(chunk.values), cells)
    gamma, e, n2 = -abs(p["gamma"]), p["e"], p["n2"]
    # Near the tip the edge is found at its expected θ, and from there it is followed in e.
    least = at_tip[ECCENTRICITY] * np.minimum(-gamma / MIN_DAMPING, 1)
    near = np.minimum(e, np.maximum(1.5 * least, 1e-3))
    opening = np.arccos(np.minimum(least / near, 1)) * 2 / np.pi
    theta = at_tip[THETA] + opening * ((np.sign(at_tip[THETA]) + side) * np.pi / 4 - at_tip[THETA])
    z = series.seed(theta, resonant_n2(p), near / 20)
    z = series.ramp(chunk, cells, z, (THETA, ECCENTRICITY, AMPLITUDE_SQUARED), (theta, near, VANISHING))
    z = series.solve(chunk, cells, z, ON_AN_EDGE, (gamma, near, VANISHING)).z
    z = series.ramp(chunk, cells, z, ON_AN_EDGE, (gamma, e, VANISHING))
    edge = _refined(chunk, cells, z, ON_AN_EDGE, (gamma, e, VANISHING))

    nearby = series.solve(chunk, cells, z, ON_AN_EDGE, (gamma, e, 1e-4)).z
    past_edge, first_step = n2 - edge.z[N2], nearby[N2] - z[N2]
    exists, held = ~(past_edge * first_step <= 0), (GAMMA, ECCENTRICITY, N2)
    target = np.where(abs(past_edge) < abs(first_step), nearby[N2], n2)
    z = series.ramp(chunk, cells, np.where(exists, nearby, np.nan), held, (gamma, e, target))
    motion = _refined(chunk, cells, z, held, (gamma, e, n2))
    size, stable = np.sqrt(motion.z[AMPLITUDE_SQUARED]), np.zeros(len(cells), bool)
    if (found := np.flatnonzero(np.isfinite(size))).size:
        stable[found] = is_stable(chunk, cells[found], np.array(series.at_perigee(motion.z[:, found])))
    amplitude, error = np.where(exists, [2 * size, motion.change[AMPLITUDE_SQUARED] / size], 0)
    return Branch(edge.z[N2], amplitude, stable, edge.change[N2], error)
