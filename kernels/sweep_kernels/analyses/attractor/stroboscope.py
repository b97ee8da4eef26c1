"""The stroboscopic map of a chunk's cells, as the host iterates it. States have a row for each variable."""

import copy
from typing import NamedTuple, Self

import numpy as np

from ...analysis import Chunk
from ...motion.time_scales import accuracy_for, longest_step, repetition_of
from ...numerics.states import driven
from ...records import Real, take
from ...status import Status
from .stride import STRIDES, Arrival, Departure, advance_many_spans, advance_one_span, stride_kernel

SHARPER = 100  # than the transient's tolerance, since Newton's method divides an error by the weak damping
LONGEST_CHECK = 4  # times `max_orbits`: how far a search for a cycle, or a survey, may run
OFF_BEAT = (3 - 5**0.5) / 2  # of a period: a shift in time that changes the phase of every harmonic


class Points(NamedTuple):
    """A point of the section for each of some cells."""

    cells: np.ndarray
    v: np.ndarray
    state: np.ndarray


class Stroboscope:
    """The map from one point of each cell's Poincaré section to the next.

    Attributes:
        forcing: How each cell's equation repeats.
        wraps: By (variable, cell), the change after which the equation repeats. It is infinite but for angles.
    """

    def __init__(self, chunk: Chunk) -> None:
        options, model = chunk.problem.options, chunk.problem.model
        self.chunk, self.model, forcing = chunk, model, repetition_of(chunk)
        period = np.where(forcing.autonomous, np.minimum(forcing.period, 2 * np.pi), forcing.period)
        self.forcing = forcing._replace(period=period)
        # A roll cannot wrap, since its limit is less than a turn.
        others = [each.period if each.period < each.limit else np.inf for each in model.variables[1:]]
        self.wraps = np.array(np.broadcast_arrays(forcing.wrap, *others))
        tolerance = max(options["tolerance"] / SHARPER, 1e-13)
        self.accuracy = accuracy_for(tolerance, options["max_rate"], options["max_step"])
        self._one = stride_kernel(advance_one_span, model, chunk.unrolls)
        self._many = stride_kernel(advance_many_spans, model, chunk.unrolls)
        self._longest = longest_step(chunk, options["max_step"])

    def speed(self, points: Points) -> np.ndarray:
        """Return the size of the state that is compared with `max_rate`."""
        limit = np.broadcast_to(self.model.scales(self.chunk.values).rate_limit, self.chunk.size)[points.cells]
        return np.abs(driven(list(points.state), self.model.pairs)).max(axis=0) / limit

    def with_accuracy(self, **changes: Real) -> Self:
        """Return a copy of the map with these fields of its `Accuracy` changed."""
        other = copy.copy(self)
        other.accuracy = self.accuracy._replace(**changes)
        return other

    def periods_in_run(self, cells: np.ndarray) -> np.ndarray:
        """Return how many periods of the section `max_orbits` holds."""
        return np.asarray(2 * np.pi * self.chunk.problem.options["max_orbits"] / self.forcing.period[cells] + 1e-9)

    def most_points(self, cells: np.ndarray) -> np.ndarray:
        """Return how many points of the section a check may take."""
        return np.floor(LONGEST_CHECK * self.periods_in_run(cells))

    def advanced(self, points: Points, span: np.ndarray, tangent: np.ndarray | None = None) -> tuple[Points, Arrival]:
        """Integrate each point over its own span. Return the new points, and what was met on the way."""
        tangent = np.ones_like(points.state) if tangent is None else tangent
        departure = Departure(points.v, span, points.state, tangent, self._longest[points.cells])
        arrival = self.chunk.launch(self._one, points.cells, departure, self.accuracy, share=0.02)
        # A cell that has failed goes on from its last sound state, and its status tells the caller.
        state = np.where(arrival.status == Status.ok, arrival.state, points.state)
        return Points(points.cells, points.v + span, state), arrival

    def step(self, points: Points) -> tuple[Points, Arrival]:
        """Go on to the next point of the section."""
        return self.advanced(points, self.forcing.period[points.cells])

    def path(self, points: Points, span: np.ndarray, count: int) -> Arrival:
        """Advance `count` times by `span`, with one tangent throughout. Each array gets a leading axis of strides."""
        tangent, parts = np.ones_like(points.state), []
        for _ in range(count // STRIDES):
            departure = Departure(points.v, span, points.state, tangent, self._longest[points.cells])
            parts.append(part := self.chunk.launch(self._many, points.cells, departure, self.accuracy, share=0.1))
            state = np.where(part.status[-1] == Status.ok, part.state[-1], points.state)
            points, tangent = Points(points.cells, points.v + STRIDES * span, state), part.tangent[-1]
        for _ in range(count % STRIDES):
            points, arrival = self.advanced(points, span, tangent)
            tangent = arrival.tangent
            parts.append(Arrival._make(each[None] for each in arrival))
        return Arrival._make(map(np.concatenate, zip(*parts, strict=True)))

    def aligned(self, cells: np.ndarray, v: float, state: np.ndarray) -> Points:
        """Find the next point of the section after the time `v`.

        Cells that fail on the way are left out, and so are those whose period is longer than the whole run.
        """
        points = take(Points(cells, np.full(len(cells), v), state), self.periods_in_run(cells) >= 1)
        if not points.cells.size:
            return points
        period = self.forcing.period[points.cells]
        points, arrival = self.advanced(points, period * np.ceil(v / period + 1e-6) - v)
        return take(points._replace(state=self.wrapped(points.cells, points.state)), arrival.status == Status.ok)

    def time_dependence(self, points: Points, span: np.ndarray) -> np.ndarray:
        """Measure how much the motion over `span` changes if it sets out at another time, in units of its error.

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

    def images(self, cells: np.ndarray, state: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the equivalent states whose angles are nearest those of `near`, and the sign of each row."""
        wraps = self.wraps[:, cells]
        turns = np.round((state - near) / wraps)
        # Exchanging a cable's ends mirrors its roll.
        exchanged = (wraps[:1] < self.model.lead.period) & (turns[..., :1, :] % 2 == 1)
        signs = np.where(exchanged & np.array([[each.spatial] for each in self.model.variables]), -1.0, 1.0)
        return state * signs - turns * np.where(np.isfinite(wraps), wraps, 0), signs

    def wrapped(self, cells: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Return the equivalent states whose angles are nearest zero."""
        return self.images(cells, state, np.zeros(()))[0]

    def distance(self, cells: np.ndarray, state: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the largest difference between two states, leaving out whole turns."""
        return np.abs(self.images(cells, state, other)[0] - other).max(axis=-2)
