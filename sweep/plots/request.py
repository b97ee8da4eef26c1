"""What the caller of `plot` asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import selection
from ..selection import Slice
from . import style, titles


@dataclass
class PlotRequest:
    data: xarray.Dataset
    x: str | None
    y: str | None
    var: str | None
    at: Mapping[str, object]
    ax: Axes | None
    row: str | None = None
    col: str | None = None
    reduce: str | None = None

    @property
    def analysis(self) -> str:
        """A located boundary has none of its analysis's own pictures."""
        return "locate" if "locate" in selection.recorded_scenario(self.data) else self.data.attrs.get("analysis", "")

    def select(self, *axes: str | None, preferred: tuple[str, ...] = ()) -> Slice:
        return selection.select(self.data, axes, self.at, preferred, curves=True)

    def finish(
        self,
        figure: Figure,
        axes: list[Axes],
        view: Slice,
        entries: Sequence[Artist],
        title: str,
        outside: bool = False,
        notes: Sequence[str] = (),
    ) -> Figure:
        style.legend(axes, entries, outside)
        style.entitle(figure, axes, titles.caption(view.data, view.held, title, notes))
        return figure
