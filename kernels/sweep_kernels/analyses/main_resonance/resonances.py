"""Further resonances, at ν = p/q, where the harmonic p − (q − 1) ν has the main one's frequency.

The main harmonic is neutrally stable at a fold, so such a neighbour is magnified without limit. At the distance δ
in ν it changes the answer by about (drive · |γ|/(2qδ))² of the resonance's width. The drive is the
force on that harmonic over the force on the main one. Neither two tori's agreement nor a small residual shows a
resonance that both tori miss, or that the iteration has hardly begun to build up. So its effect is estimated here.
"""

from typing import NamedTuple

import numpy as np

from ..limits import LEAST_WEIGHT
from .iteration import Iterate

DENOMINATORS = np.arange(1, 10)[:, None]  # past these, a drive is below rounding for any motion that converges
# A resonant harmonic carries a copy of the main one's sidebands, and is detuned unless the torus has room for those.
ROOM_IN_ORBIT, ROOM_IN_FORCE = 3, 4
# Margins on a drive. They are empirical, and bench/gradient_audit.py tests them.
MEASURED_MARGIN, EXTRAPOLATED_MARGIN = 1.5, 3.5
# A resonance bears on the answer if it changes a slope by this share of its usual size, in the cell or this near to it.
NOTICEABLE, NARROWEST = 1e-5, 1e-4


class Disturbance(NamedTuple):
    """The effect of a further resonance on an answer, as a share of the main resonance's width."""

    value: np.ndarray
    slope: np.ndarray  # for a unit change of ν


def _nearest_ratios(nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find, for each denominator, the numerator of the ratio nearest to ν and the distance to it."""
    numerators = np.maximum(np.round(DENOMINATORS * np.nan_to_num(nu)), 1).astype(int)
    return numerators, abs(nu - numerators / DENOMINATORS) + 1e-16


def _disturbances(drives: np.ndarray, distances: np.ndarray, damping: np.ndarray) -> Disturbance:
    value = (drives * damping / (2 * DENOMINATORS * distances)) ** 2
    return Disturbance(value, value / distances)


def expected_strength(state: Iterate, damping: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Estimate `Resonances.strength` without a series, by a law fitted to a dumbbell's drives from 3/2 to 8/5."""
    numerators, distances = _nearest_ratios(state.nu)
    drives = 0.2 * np.minimum(2.4 * e, 1) ** numerators * np.minimum(state.a, 1) ** (DENOMINATORS - 1) / state.force
    return _disturbances(drives, distances, damping).slope.max(axis=0) * damping


def _drives(state: Iterate, damping: np.ndarray, e: np.ndarray, numerators: np.ndarray) -> np.ndarray:
    """Read each resonance's drive from the series, and extrapolate geometrically past its edges."""
    z, nu, cells = state.series[0], state.nu, np.arange(len(state.nu))
    M, J = z.shape[0] // 2, z.shape[1] // 2
    rows, columns = np.minimum(DENOMINATORS - 1, M), np.minimum(numerators, J)

    def drive_at(j: np.ndarray) -> np.ndarray:
        """Read a drive with that of the opposite m, in case the first happens to cancel."""
        drives = []
        for m in (-rows, rows):
            size = np.hypot(z[M + m, J + j, cells], z[M - m, J - j, cells])
            drives.append(size * np.sqrt(2 * (nu**2 - (j + m * nu) ** 2) ** 2 + 2 * (damping * nu) ** 2))
        return np.maximum(*drives) / state.force

    last, before = drive_at(columns), drive_at(columns - 1)
    # A harmonic of v costs about this, through the forced libration. The second factor is empirical.
    least_decay = np.minimum(2 * abs(e) * (1 + 25 * e * e), 1)
    decay = np.fmax(np.fmin(last / before, 1), least_decay)
    last = np.where(numerators > J, np.maximum(last, before * least_decay), last)
    return last * decay ** (numerators - columns) * np.minimum(state.a, 1) ** (DENOMINATORS - 1 - rows)


class Resonances:
    """The further resonances near each cell: the nearest with each denominator."""

    def __init__(self, state: Iterate, damping: np.ndarray, e: np.ndarray) -> None:
        M, J = state.series.shape[1] // 2, state.series.shape[2] // 2
        numerators, self._distances = _nearest_ratios(state.nu)
        exists = (np.gcd(numerators, DENOMINATORS) == 1) & (J > 0)
        self._drives = np.where(exists, _drives(state, damping, e, numerators), 0) if J else 0.0 * numerators
        self._damping = damping
        self._is_held = (numerators + ROOM_IN_ORBIT <= J) & (DENOMINATORS + ROOM_IN_FORCE <= M)
        # The residual that a harmonic leaves while it is wholly unsettled, in the weights of the highest derivative.
        self._residuals = state.a * self._drives * LEAST_WEIGHT * np.sqrt(2 / damping) / 8 + 1e-300
        margins = np.where(numerators <= J, MEASURED_MARGIN, EXTRAPOLATED_MARGIN)
        self._whole = _disturbances(margins * self._drives, self._distances, damping)

    def unresolved(self, correction: np.ndarray) -> Disturbance:
        """Estimate what the torus is too small to hold, or an iteration with this last correction has left out."""
        shares = np.where(self._is_held, np.minimum(correction / self._residuals, 1), 1)
        return Disturbance(*((shares * whole).sum(axis=0) for whole in self._whole))

    def precision_for(self, allowed: Disturbance) -> np.ndarray:
        """Find the last correction that leaves a tenth of `allowed` unsettled, of any resonance that nears it."""
        shares = np.minimum(allowed.value / self._whole.value, allowed.slope / self._whole.slope)
        return np.where(shares < 2, shares / 10 * self._residuals, np.inf).min(axis=0)

    @property
    def strength(self) -> np.ndarray:
        """The share of its usual size by which the strongest resonance changes a slope."""
        return self._whole.slope.max(axis=0) * self._damping

    @property
    def nearest(self) -> np.ndarray:
        """The distance in ν to the nearest resonance that bears on the answer."""
        slopes = _disturbances(self._drives, np.minimum(self._distances, NARROWEST), self._damping).slope
        return np.where(slopes * self._damping > NOTICEABLE, self._distances, np.inf).min(axis=0)
