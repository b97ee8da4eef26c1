"""The legend in a caller's axes, which is made as small as the panel needs."""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from .fitting import SMALLEST_READABLE, sizes_from, wrapped

BELOW = "below"
LARGEST_SIZE = 8  # points
MOST_HIDDEN = 0.25  # of the frame's area, unless the text would then be unreadable
_COMPACT = {"handlelength": 1.6, "handletextpad": 0.5, "labelspacing": 0.25, "columnspacing": 1.0, "borderpad": 0.3}
_CORNERS = {"upper right": (1, 1), "upper left": (0, 1), "lower left": (0, 0), "lower right": (1, 0)}


def _plainest_corner(ax: Axes, mesh: QuadMesh) -> str:
    """Find the corner in which a map changes least, and has the fewest curves. Matplotlib's "best" ignores a mesh."""
    colours = mesh.to_rgba(np.ma.asarray(mesh.get_array()))
    rows, columns = (max(round(0.4 * length), 1) for length in colours.shape[:2])
    to_frame = ax.transData + ax.transAxes.inverted()
    curves = to_frame.transform(np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines)]))

    def busyness(corner: str) -> float:
        right, top = _CORNERS[corner]
        part = colours[slice(-rows, None) if top else slice(rows), slice(-columns, None) if right else slice(columns)]
        covered = (np.abs(curves - (right, top)) < (0.55, 0.35)).all(axis=1).sum() / max(len(curves), 1)
        return float(part.reshape(-1, 4).std(axis=0).sum() + 5 * covered)

    return min(_CORNERS, key=busyness)


class PanelLegend:
    """A panel's legend, made again whenever it no longer fits, unless the caller has removed, hidden or replaced it."""

    def __init__(self, ax: Axes, entries: Sequence[Artist], place: str) -> None:
        meshes = [each for each in ax.collections if isinstance(each, QuadMesh)]
        self.ax, self.entries = ax, list(entries)
        self.place = _plainest_corner(ax, meshes[-1]) if place == "best" and meshes else place
        self._size = min(FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size(), LARGEST_SIZE)
        self._shape: tuple[float, int, int] | None = None
        self.artist = self._make(self._size, 1, 10**6)

    @property
    def is_ours(self) -> bool:
        return self.ax.get_legend() is self.artist and self.artist.get_visible()

    def _make(self, size: float, columns: int, characters: int) -> Legend:
        labels = [wrapped(str(entry.get_label()), characters) for entry in self.entries]
        look: dict[str, Any] = {"loc": self.place, "borderaxespad": 0.3, "framealpha": 0.85}
        if self.place == BELOW:
            look = {"loc": "lower center", "borderaxespad": 0, "frameon": False}
        look |= _COMPACT
        legend = self.ax.legend(self.entries, labels, fontsize=size, ncols=columns, **look)
        legend.set_in_layout(False)  # it is within the axes, so a layout engine need not make room for it
        return legend

    def _shapes(self, room: Bbox) -> Iterator[tuple[float, int, int]]:
        """Yield font sizes, numbers of columns and lengths of a line, the best first."""
        points = room.width * 72 / self.ax.figure.dpi
        longest = max(len(str(entry.get_label())) for entry in self.entries)
        for size in sizes_from(self._size):
            characters = max(int((points / size - 3.4) / 0.52), 4)
            most = min(len(self.entries), characters // min(longest, 12) + 1, 4) if self.place == BELOW else 1
            yield from ((size, columns, characters) for columns in range(most, 0, -1))

    def _fits(self, room: Bbox, size: float) -> bool:
        box, margin = self.artist.get_window_extent(), 0.6 * size * self.ax.figure.dpi / 72
        is_small = box.width * box.height <= MOST_HIDDEN * room.width * room.height
        is_discreet = self.place == BELOW or is_small or size < 1.08 * SMALLEST_READABLE
        return is_discreet and box.width + margin <= room.width and box.height + margin <= room.height

    def fit(self, room: Bbox) -> float:
        """Shrink the legend until it fits in this box of pixels, and return its height."""
        if self._shape is None or not self._fits(room, self._shape[0]):
            for shape in self._shapes(room):
                self._shape, self.artist = shape, self._make(*shape)
                if self._fits(room, shape[0]):
                    break
        return self.artist.get_window_extent().height
