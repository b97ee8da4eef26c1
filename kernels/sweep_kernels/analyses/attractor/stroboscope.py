"""The stroboscopic map of a chunk's cells, as the host iterates it. States have a row for each start parameter."""

import copy
from typing import NamedTuple, Self

import numpy as np

from ...analysis import Chunk
from ...motion.time_scales import longest_step, max_attempts
from ...records import take
from ...status import Status
from ..stability.driver import tangent_tolerance
from .forcing import forcing_of
from .kernels import Accuracy, Arrival, Departure, StroboscopeKernel

SHARPER = 100  # than the transient's tolerance, since Newton's method divides an error by the weak damping
LONGEST_CHECK = 4  # times `max_orbits`: how far a search for a cycle, or a survey, may run
OFF_BEAT = (3 - 5**0.5) / 2  # of a period: a shift in time that changes the phase of every harmonic


class Points(NamedTuple):
    """A point of the section for each of some cells."""

    cells: np.ndarray
    v: np.ndarray
    state: np.ndarray


class Stroboscope:
    def __init__(self, chunk: Chunk) -> None:
        options, model = chunk.problem.options, chunk.problem.model
        self.chunk, self.forcing = chunk, forcing_of(chunk)
        self.names = [parameter.name for parameter in model.starts]
        tolerance = max(options["tolerance"] / SHARPER, 1e-13)
        self.accuracy = Accuracy(
            tolerance, tangent_tolerance(tolerance), options["max_rate"], max_attempts(options["max_step"])
        )
        self._kernel = StroboscopeKernel(model, chunk.unrolls)
        self._longest = longest_step(chunk, options["max_step"])

    def with_accuracy(self, **changes: float) -> Self:
        other = copy.copy(self)
        other.accuracy = self.accuracy._replace(**changes)
        return other

    def periods_in_run(self, cells: np.ndarray) -> np.ndarray:
        """How many periods of the section `max_orbits` holds."""
        return np.asarray(2 * np.pi * self.chunk.problem.options["max_orbits"] / self.forcing.period[cells] + 1e-9)

    def most_points(self, cells: np.ndarray) -> np.ndarray:
        """How many points of the section a check may take."""
        return np.floor(LONGEST_CHECK * self.periods_in_run(cells))

    def advanced(self, points: Points, span: np.ndarray, tangent: np.ndarray | None = None) -> tuple[Points, Arrival]:
        tangent = np.ones_like(points.state) if tangent is None else tangent
        part = self.chunk.selected(points.cells, self.chunk.problem, **dict(zip(self.names, points.state, strict=True)))
        departure = Departure(points.v, span, tangent, self._longest[points.cells])
        arrival = part.launch(self._kernel, np.arange(part.size), departure, self.accuracy, share=0.02)
        # A cell that has failed goes on from its last sound state, and its status tells the caller.
        state = np.where(arrival.status == Status.ok, arrival.state, points.state)
        return Points(points.cells, points.v + span, state), arrival

    def step(self, points: Points, tangent: np.ndarray | None = None) -> tuple[Points, Arrival]:
        return self.advanced(points, self.forcing.period[points.cells], tangent)

    def aligned(self, cells: np.ndarray, v: float, state: np.ndarray) -> Points:
        """The next point of the section after the anomaly `v`.

        Cells that fail on the way are left out, and so are those whose period is longer than the whole run.
        """
        points = take(Points(cells, np.full(len(cells), v), state), self.periods_in_run(cells) >= 1)
        if not points.cells.size:
            return points
        period = self.forcing.period[points.cells]
        points, arrival = self.advanced(points, period * np.ceil(v / period + 1e-6) - v)
        return take(points._replace(state=self.wrapped(points.cells, points.state)), arrival.status == Status.ok)

    def time_dependence(self, points: Points, span: np.ndarray) -> np.ndarray:
        """How much the motion over `span` changes if it sets out at another time, in units of its error.

        This finds the cells of a user's equation in which the force is 0. It is NaN where the integration fails.
        """
        if self.forcing.autonomous[points.cells].all():
            return np.zeros(len(points.cells))
        later = points.v + self.forcing.period[points.cells] * (np.floor(self.periods_in_run(points.cells)) + OFF_BEAT)
        one, other = (self.advanced(points._replace(v=v), span)[1] for v in (points.v, later))
        error = (one.error + other.error) * np.maximum(span / (2 * np.pi), 1)
        error += 1e-15 * later * np.abs(one.state).max(axis=0)  # the anomaly's own rounding
        ratio = np.abs(one.state - other.state).max(axis=0) / error
        ratio = np.where((one.status == Status.ok) & (other.status == Status.ok), ratio, np.nan)
        return np.where(self.forcing.autonomous[points.cells], 0, ratio)

    def images(self, cells: np.ndarray, state: np.ndarray, near: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The equivalent states whose pitch is nearest `near`, and the sign by which that multiplies each row."""
        wrap = self.forcing.wrap[cells]
        turns = np.round((state[..., 0, :] - near) / wrap)
        signs = np.ones_like(state)
        # Exchanging a cable's ends mirrors its roll.
        signs[..., 2:, :] = np.where((wrap == np.pi) & (turns % 2 == 1), -1, 1)[..., None, :]
        image = state * signs
        image[..., 0, :] -= turns * np.where(np.isfinite(wrap), wrap, 0)
        return image, signs

    def wrapped(self, cells: np.ndarray, state: np.ndarray) -> np.ndarray:
        return self.images(cells, state, 0.0)[0]

    def distance(self, cells: np.ndarray, state: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.abs(self.images(cells, state, other[..., 0, :])[0] - other).max(axis=-2)
