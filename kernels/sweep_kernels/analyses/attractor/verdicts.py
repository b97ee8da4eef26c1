"""The kinds of attractor, and the record of those that a chunk's cells have reached."""

import numpy as np
from numpy.typing import ArrayLike

from ...analysis import Chunk
from ...records import Arrays
from ...status import Status

KINDS = ("rest", "periodic", "quasiperiodic", "chaotic", "unbounded", "unsettled")
REST, PERIODIC, QUASIPERIODIC, CHAOTIC, UNBOUNDED, UNSETTLED = range(len(KINDS))
SHORTEST_ROUND = 32  # orbits; starting a round costs about as much as eight
SETTLED = 1e-3  # of the motion's scale: the distance from its attractor at which a transient counts as over
DISTINCT = 10  # times their error: two points further apart are not one, and a smaller swing is rest


class Verdicts:
    """The results so far, with the cells first, as the engine takes them. Whatever is never recorded is NaN."""

    def __init__(self, chunk: Chunk, names: list[str]) -> None:
        self.variables = [variable.name for variable in chunk.problem.model.variables]
        self.samples = chunk.problem.options["samples"]
        self.arrays: Arrays = {
            name: np.full((chunk.size, self.samples) if name.startswith("section_") else chunk.size, np.nan)
            for name in names
        }
        self.arrays |= {"status": np.full(chunk.size, Status.ok.value), "kind": np.full(chunk.size, UNSETTLED)}
        self.is_open = np.ones(chunk.size, bool)

    def note(self, cells: np.ndarray, **values: ArrayLike) -> None:
        """Record values for these cells, of those outputs that are wanted."""
        for name, value in values.items():
            if name in self.arrays:
                self.arrays[name][cells] = value

    def close(self, cells: np.ndarray, **values: ArrayLike) -> None:
        """Record values for these cells, which then take no further part."""
        self.note(cells, **values)
        self.is_open[cells] = False

    def note_centre(self, cells: np.ndarray, centre: np.ndarray, error: np.ndarray) -> None:
        for name, value, doubt in zip(self.variables, centre, error, strict=True):
            self.note(cells, **{f"centre_{name}": value, f"centre_{name}_error": doubt})

    def note_section(self, cells: np.ndarray, points: np.ndarray) -> None:
        """Keep the last of these wrapped points, by (point, variable, cell). A cycle that is too short is repeated."""
        chosen = points[np.arange(-self.samples, 0) % len(points)]
        self.note(cells, **{f"section_{name}": chosen[:, i].T for i, name in enumerate(self.variables)})


def embedded(points: np.ndarray, wraps: np.ndarray) -> np.ndarray:
    """Put each angle on a circle in the complex plane, as long as its wrap, so that a mean ignores its turns."""
    embedding = points.astype(complex)
    for row in np.flatnonzero(np.isfinite(wraps).all(axis=1)):
        radius = wraps[row] / (2 * np.pi)
        embedding[:, row] = radius * np.exp(1j * points[:, row] / radius)
    return embedding


def centre_of(mean: np.ndarray, error: np.ndarray, wraps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Undo `embedded` for a mean and its error. Points all round the circle have no mean angle, as the error shows."""
    is_angle, radius = np.isfinite(wraps), wraps / (2 * np.pi)
    centre = np.where(is_angle, radius * np.angle(mean), mean.real)
    return centre, np.where(is_angle, np.fmin(error * radius / np.abs(mean), wraps), error)
