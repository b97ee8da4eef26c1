"""The stroboscopic map of a chunk's cells, as the host iterates it. States have a row for each start parameter."""

from typing import NamedTuple

import numpy as np

from ...records import take
from ...spec import Chunk
from ...status import Status
from ..stability.driver import tangent_tolerance
from ..stability.time_scales import longest_step, max_attempts
from .forcing import forcing_of
from .kernels import Accuracy, Arrival, Departure, StroboscopeKernel

SHARPER = 100  # than the transient's tolerance, since Newton's method divides an error by the weak damping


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

    def _advanced(self, points: Points, tangent: np.ndarray, span: np.ndarray) -> tuple[Points, Arrival]:
        part = self.chunk.selected(points.cells, self.chunk.problem, **dict(zip(self.names, points.state, strict=True)))
        departure = Departure(points.v, span, tangent, self._longest[points.cells])
        arrival = part.launch(self._kernel, np.arange(part.size), departure, self.accuracy, share=0.02)
        # A cell that has failed goes on from its last sound state, and its status tells the caller.
        state = np.where(arrival.status == Status.ok, arrival.state, points.state)
        return Points(points.cells, points.v + span, state), arrival

    def step(self, points: Points, tangent: np.ndarray | None = None) -> tuple[Points, Arrival]:
        tangent = np.ones_like(points.state) if tangent is None else tangent
        return self._advanced(points, tangent, self.forcing.period[points.cells])

    def aligned(self, cells: np.ndarray, v: float, state: np.ndarray) -> Points:
        """The next point of the section after the anomaly `v`. Cells that fail on the way are left out."""
        period = self.forcing.period[cells]
        span = period * np.ceil(v / period + 1e-6) - v
        points, arrival = self._advanced(Points(cells, np.full(len(cells), v), state), np.ones_like(state), span)
        return take(points._replace(state=self.wrapped(cells, points.state)), arrival.status == Status.ok)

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
