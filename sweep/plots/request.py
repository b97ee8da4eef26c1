"""What the caller of `plot` asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep_kernels.presentation import Presentation

from ..errors import log
from ..results import caveats, origins, selection
from . import legends, titles
from .colours import Colours
from .overlays import Overlay
from .panel import Panel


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
    title: str | None = None  # None for the picture's own, and empty for none
    legend: legends.Place = True
    colours: Colours = field(default_factory=Colours)
    overlays: Sequence[Overlay] = ()

    @property
    def presentation(self) -> Presentation:
        return origins.presentation(self.data)

    def select(self, *axes: str | None, preferred: Sequence[str] = ()) -> selection.Slice:
        return selection.select(self.data, axes, self.at, preferred, curves=True)

    def finish(
        self,
        figure: Figure,
        axes: list[Axes],
        view: selection.Slice,
        entries: Sequence[Artist],
        title: str,
        outside: bool = False,
        notes: Sequence[str] = (),
        method: bool = True,
    ) -> Figure:
        """Add the legend and the title. `outside` says that the legend would hide something inside the frame."""
        legends.add(axes, entries, self.legend, outside)
        if self.title is None:
            titles.add_title(figure, axes, *titles.captions(view.data, view.held, title, notes, method))
        elif self.title:
            titles.add_title(figure, axes, self.title)
        if self.title is not None and caveats.UNMASKED_NOTE in notes:
            log.warning(caveats.UNMASKED_NOTE)
        if panel := Panel.of(axes[0]):
            panel.hold_labels()
        return figure
