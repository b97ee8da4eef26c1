"""Motions that never repeat: many points of their section, and what the two halves of those say."""

from collections.abc import Iterator

import numpy as np

from ...records import Arrays, take
from ...status import Status
from .curves import STATIONARY, change, fill_curves, weighted_mean
from .stroboscope import OFF_BEAT, Points, Stroboscope
from .verdicts import DISTINCT, Verdicts, centre_of, embedded

MAX_POINTS = 2**19  # of all cells that are surveyed at once, which keeps a survey within about 100 MB
STILL_FOLDS = 0.1  # in the survey, by which the trend of a displacement along a torus may grow or shrink
STEADY_RATE = 1e-3  # relative change of a rotation's mean rate between the halves
FORCED = 1000  # times its error: a motion that changes so much with the time of its start feels a forcing


class SectionSurvey:
    """Many points of the section of some cells. Arrays are by (point, variable, cell), less the axes that they lack."""

    def __init__(self, scope: Stroboscope, points: Points, count: int) -> None:
        self.scope, self.start, self.cells = scope, points, points.cells
        self.path = scope.path(points, scope.forcing.period[self.cells], count)
        self.status = self.path.status.max(axis=0)
        self.period, self.wrap = scope.forcing.period[self.cells], scope.forcing.wrap[self.cells]
        self.section = scope.wrapped(self.cells, self.path.state)
        self._embedded = embedded(self.section, scope.wraps[:, self.cells])
        self._mean = weighted_mean(self._embedded)
        self._squares = np.abs(self._embedded - self._mean) ** 2
        self.spread = np.sqrt(weighted_mean(self._squares))

    @property
    def divergence(self) -> np.ndarray:
        """The mean rate at which a volume of states grows."""
        return weighted_mean(self.path.divergence) / self.period

    @property
    def rotation_number(self) -> np.ndarray:
        lead = self.path.state[:, 0]
        rotates = np.abs(lead[-1] - lead[0]) > 2 * self.wrap
        return np.where(rotates, weighted_mean(np.diff(lead, axis=0)) / self.period, 0)

    @property
    def rotates_steadily(self) -> np.ndarray:
        """Whether the two halves agree on the mean rate."""
        drift = change(np.diff(self.path.state[:, 0], axis=0)) / self.period
        return (drift < STEADY_RATE * np.abs(self.rotation_number)) & (self.status == Status.ok)

    @property
    def exponent(self) -> tuple[np.ndarray, np.ndarray]:
        """The largest Lyapunov exponent, and its error."""
        integration = self.scope.accuracy.tangent_tolerance / (2 * np.pi)
        return weighted_mean(self.path.folds) / self.period, change(self.path.folds) / self.period + integration

    @property
    def stretches_to_the_end(self) -> np.ndarray:
        """Whether a displacement grows in the second half. If not, a chaotic transient has ended within the survey."""
        return np.asarray(self.path.folds[len(self.path.folds) // 2 :].sum(axis=0) > 0)

    @property
    def amplitude(self) -> np.ndarray:
        """The Fourier amplitude at ν of the lead, less its steady rotation."""
        nu, elapsed = self.scope.chunk.values["nu"][self.cells], self.path.v - self.start.v

        def of_the_rotation(t: np.ndarray) -> np.ndarray:
            return np.asarray(self.rotation_number * np.exp(1j * nu * (self.start.v + t)) * (t / (1j * nu) + 1 / nu**2))

        parts = self.path.cosine + 1j * self.path.sine - of_the_rotation(elapsed)
        fourier = np.abs(weighted_mean(parts + of_the_rotation(elapsed - self.period))) / self.period
        return np.where(nu != 0, 2 * self.scope.model.swing.factor * fourier, 0)

    @property
    def measures(self) -> Arrays:
        """The measurements of a torus, by the names of the outputs."""
        (exponent, error), rate = self.exponent, self.rotation_number
        swing = self.path.high.max(axis=0) - self.path.low.min(axis=0)
        return {
            "rotation_number": rate,
            "amplitude": self.amplitude,
            f"{self.scope.model.lead.name}_range": np.where(rate == 0, swing, np.nan),
            "lyapunov": exponent,
            "lyapunov_error": error,
        }

    def _fills_curves(self, candidates: np.ndarray) -> np.ndarray:
        found = candidates & (self.status == Status.ok)
        if found.any():
            found[found] = fill_curves(self._embedded[..., found], self.path.error.max(axis=0)[found])
        return found

    def _may_hold_a_curve(self) -> np.ndarray:
        """Mark the cells in which friction allows a closed curve.

        In two variables, uniform friction shrinks the area within any, so there one can only go round the cylinder.
        """
        model, divergence = self.scope.model, self.path.divergence
        uniform = (np.ptp(divergence, axis=0) <= 1e-9 * np.abs(divergence).max(axis=0)) & (len(model.variables) == 2)
        uniform &= model.smooth  # a jump changes areas too, which the divergence does not show
        lead = np.sort(self.section[:, 0], axis=0)
        widest_gap = np.diff(lead, axis=0, append=lead[:1] + self.wrap).max(axis=0)
        return np.asarray(~uniform | (widest_gap < self.wrap / 4))

    def is_free_torus(self, candidates: np.ndarray) -> np.ndarray:
        """Mark the candidates that have a frequency of their own besides the forcing's, so that their exponent is 0."""
        exponent, error = self.exponent
        span = len(self.section) * self.period
        neutral = (np.abs(exponent) <= error) & (change(self.path.folds) * len(self.section) <= STILL_FOLDS)
        neutral &= np.abs(exponent) * span <= STILL_FOLDS
        found = self._fills_curves(candidates & neutral & self._may_hold_a_curve())
        if found.any():  # a limit cycle, sampled at a period that is not its own, fills a curve as well
            found[found] = self.scope.time_dependence(take(self.start, found), 7 * self.period[found]) > FORCED
        return found

    def is_driven_torus(self) -> np.ndarray:
        """Mark the motions that contract, and have both the section's frequency and another.

        One that has only the other frequency is periodic. Its points fill the same curve at every phase of the section.
        """
        exponent, error = self.exponent
        found = self._fills_curves(exponent < -DISTINCT * error)
        if found.any():
            shifted = self.scope.advanced(take(self.start, found), OFF_BEAT * self.period[found])[0]
            other, size = SectionSurvey(self.scope, shifted, len(self.section)), self.spread.max(axis=0)[found]
            moved = np.abs(other._mean - self._mean[:, found]) + np.abs(other.spread - self.spread[:, found])
            found[found] = (moved.max(axis=0) > DISTINCT * STATIONARY * size) & (other.status == Status.ok)
        return found

    def describe(self, which: np.ndarray, least_error: float, verdicts: Verdicts) -> None:
        """Note the centre and the section. `least_error` is a share of the spread: the halves may agree by chance."""
        error = np.maximum(change(self._embedded), least_error * self.spread)
        centre, error = centre_of(self._mean, error, self.scope.wraps[:, self.cells])
        verdicts.note_centre(self.cells[which], centre[:, which], error[:, which])
        verdicts.note_section(self.cells[which], self.section[..., which])


def surveys(scope: Stroboscope, points: Points, wanted: np.ndarray | int) -> Iterator[SectionSurvey]:
    """Survey these cells in groups. Each cell gets the `wanted` number of points, or fewer if its period is long."""
    affordable = 2 ** np.floor(np.log2(scope.most_points(points.cells)))  # few counts, since cells run together
    counts = np.maximum(np.minimum(wanted, affordable), scope.chunk.problem.options["samples"]).astype(int)
    for count in np.unique(counts).tolist():
        alike, group = np.flatnonzero(counts == count), max(MAX_POINTS // count, 1)
        for first in range(0, len(alike), group):
            yield SectionSurvey(scope, take(points, alike[first : first + group]), count)
