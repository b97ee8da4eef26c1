"""The kinds of attractor, and the record of those that a chunk's cells have reached."""

import numpy as np

from ...analysis import Chunk
from ...records import Arrays, Numbers
from ...status import Status

KINDS = ("rest", "periodic", "quasiperiodic", "chaotic", "unbounded", "unsettled")
REST, PERIODIC, QUASIPERIODIC, CHAOTIC, UNBOUNDED, UNSETTLED = range(len(KINDS))
SETTLED = 1e-3  # of the motion's scale: the distance from its attractor at which a transient counts as over
DISTINCT = 10  # times their error: two points further apart are not one, and a smaller swing is rest


class Verdicts:
    """Cells first, as the engine takes them. Whatever is never recorded is NaN."""

    def __init__(self, chunk: Chunk, names: list[str]) -> None:
        self.coordinates = [parameter.name.removesuffix("0") for parameter in chunk.problem.model.starts]
        self.samples = chunk.problem.options["samples"]
        self.arrays: Arrays = {
            name: np.full((chunk.size, self.samples) if name.startswith("section_") else chunk.size, np.nan)
            for name in names
        }
        self.arrays |= {"status": np.full(chunk.size, Status.ok.value), "kind": np.full(chunk.size, UNSETTLED)}
        self.is_open = np.ones(chunk.size, bool)

    def note(self, cells: np.ndarray, **values: Numbers) -> None:
        for name, value in values.items():
            if name in self.arrays:
                self.arrays[name][cells] = value

    def close(self, cells: np.ndarray, **values: Numbers) -> None:
        self.note(cells, **values)
        self.is_open[cells] = False

    def note_centre(self, cells: np.ndarray, centre: np.ndarray, error: np.ndarray) -> None:
        for name, value, doubt in zip(self.coordinates, centre, error, strict=True):
            self.note(cells, **{f"centre_{name}": value, f"centre_{name}_error": doubt})

    def note_section(self, cells: np.ndarray, points: np.ndarray) -> None:
        """The last of these wrapped points, by (point, coordinate, cell). A cycle that is too short is repeated."""
        chosen = points[np.arange(-self.samples, 0) % len(points)]
        self.note(cells, **{f"section_{name}": chosen[:, i].T for i, name in enumerate(self.coordinates)})


def embedded(points: np.ndarray, wrap: np.ndarray) -> np.ndarray:
    """With an angle as a point on a circle of that circumference, so that averages ignore its turns."""
    radius = np.where(np.isfinite(wrap), wrap / (2 * np.pi), 1)
    complex_points = points.astype(complex)
    complex_points[:, 0] = np.where(np.isfinite(wrap), radius * np.exp(1j * points[:, 0] / radius), points[:, 0])
    return complex_points


def centre_of(mean: np.ndarray, error: np.ndarray, wrap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a mean of `embedded` points. Points all round the circle have no mean angle, and the error says so."""
    centre, error, angle = mean.real.copy(), error.copy(), np.isfinite(wrap)
    radius = wrap / (2 * np.pi)
    centre[0] = np.where(angle, radius * np.angle(mean[0]), centre[0])
    error[0] = np.where(angle, np.fmin(error[0] * radius / np.abs(mean[0]), wrap), error[0])
    return centre, error
