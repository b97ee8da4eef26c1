"""A picture in a caller's axes, kept within the area that the caller gave them.

A layout engine moves axes after the picture is made, so nothing can be measured once and for all. A `Panel` is the
axes' locator, which Matplotlib asks at every drawing where the frame is. It then fits the text, and shrinks the frame
to leave room for the colour bar and the rest. The axes' own position, and everything else in the figure, stay as they
are. Lengths are in pixels.
"""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from .fitting import FittedText, abbreviated
from .panel_legend import BELOW, PanelLegend

GAP = 3  # points between neighbouring parts
BAR_WIDTH = 0.75  # of the font's size
BAR_FONT = 0.06  # of the area's width, at most; else the colour bar's labels would crowd out a small map
PASSES = 3  # a smaller frame has other ticks, and so other margins
LEAST_FRAME = 0.15  # of the area's width and height, however much the rest asks for
MOST_FOR_A_TITLE, MOST_FOR_A_LEGEND = 0.35, 0.4  # of the area's height


class Panel:
    """The locator of a caller's axes."""

    def __init__(self, ax: Axes, callers_locator: Any) -> None:
        self.ax, self._callers_locator = ax, callers_locator
        self._title: FittedText | None = None
        self._title_height = 0.0  # of its first line, in points
        self._legend: PanelLegend | None = None
        self._remarks: dict[FittedText, float] = {}
        self._labels: dict[Text, FittedText] = {}
        self._bar: Axes | None = None
        self._bar_box = self._frame = Bbox.unit()

    @classmethod
    def of(cls, ax: Axes) -> "Panel | None":
        """Return the panel of these axes, or None if they are in a figure of our own."""
        locator = ax.get_axes_locator()
        return locator if isinstance(locator, cls) else None

    @classmethod
    def take_over(cls, ax: Axes) -> None:
        if not cls.of(ax):
            ax.set_axes_locator(cls(ax, ax.get_axes_locator()))

    def get_subplotspec(self) -> SubplotSpec | None:
        """Tell `tight_layout` which cell of the grid the axes have."""
        return self.ax.get_subplotspec()

    def set_title(self, wordings: Sequence[str], size: float | None = None) -> None:
        text = self.ax.set_title(wordings[0])
        if size:
            text.set_fontsize(size)
        self._title = FittedText(text, wordings, max_lines=3)
        self._title_height = 1.2 * float(text.get_fontsize()) + matplotlib.rcParams["axes.titlepad"]

    def set_legend(self, entries: Sequence[Artist], place: str) -> None:
        if place == "best" and any(remark.is_ours for remark in self._remarks):  # it might cover them
            place = BELOW
        self._legend = PanelLegend(self.ax, entries, place)

    def hold_remark(self, text: Text, share: float = 0.5) -> None:
        """Keep a text within the frame's width, and within this share of its height."""
        self._remarks[FittedText(text, max_lines=8)] = share

    def hold_labels(self) -> None:
        """Take charge of the labels as they now stand, once the picture is drawn."""
        texts = [self.ax.xaxis.label, self.ax.yaxis.label, *([self._bar.yaxis.label] if self._bar else [])]
        wordings = {text: text.get_text().replace("\n", " ") for text in texts}
        self._labels = {text: FittedText(text, [words, abbreviated(words)]) for text, words in wordings.items()}

    def add_colour_bar(self, image: ScalarMappable, label: str, extend: str) -> None:
        """Add it as a child of the axes, in place of that of an earlier picture."""
        if self._bar and self._bar in self.ax.child_axes:
            self._bar.remove()
        self._bar = self.ax.inset_axes((0, 0, 1, 1))
        self._bar.set_axes_locator(self._locate_bar)
        self.ax.figure.colorbar(image, cax=self._bar, label=label, extend=extend)
        width = self.ax.get_position(original=True).width * self.ax.figure.bbox.width / self._point
        if (size := max(BAR_FONT * width, 6)) < matplotlib.rcParams["font.size"]:
            self._bar.tick_params(labelsize=size, length=2, pad=2)
            for text in (self._bar.yaxis.label, self._bar.yaxis.offsetText):
                text.set_fontsize(size)

    def _locate_bar(self, bar: Artist, renderer: Any) -> Bbox:
        return self._bar_box

    def _locate_twin(self, twin: Artist, renderer: Any) -> Bbox:
        return self._frame

    @property
    def _point(self) -> float:
        return self.ax.figure.dpi / 72

    def _in_figure(self, box: Bbox) -> Bbox:
        return box.transformed(self.ax.figure.transSubfigure.inverted())

    def _room(self, area: Bbox) -> Bbox:
        """Find how far ticks, labels and the title's first line may reach: to the next axes or the figure's edge.

        Of a gap between two panels, the left labels get all the width, and the title gets one line's height.
        """
        figure, title = self.ax.figure, self._title_height * self._point
        if isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine):  # it makes room
            return Bbox.from_extents(-math.inf, -math.inf, math.inf, area.y1 + title)
        left, bottom, right, top = figure.bbox.padded(-self._point).extents
        for other in figure.axes:
            box = other.get_position(original=True).transformed(other.figure.transSubfigure)
            if box.y0 < area.y1 - 1 and box.y1 > area.y0 + 1:
                left = max(left, box.x1 + GAP * self._point) if box.x1 <= area.x0 + 1 else left
                right = area.x1 if box.x0 >= area.x1 - 1 else right
            if box.x0 < area.x1 - 1 and box.x1 > area.x0 + 1:
                if box.y1 <= area.y0 + 1:
                    bottom = max(bottom, min(box.y1 + title + GAP * self._point, area.y0))
                top = min(top, box.y0) if box.y0 >= area.y1 - 1 else top
        return Bbox.from_extents(left, bottom, right, min(top, area.y1 + title))

    def _fit_label(self, text: Text, length: float) -> None:
        if text in self._labels:
            self._labels[text].fit(length, 2.8 * matplotlib.rcParams["font.size"] * self._point)

    def _fit_title(self, left: float, right: float, area: Bbox) -> float:
        """Fit the title over the frame and the colour bar, and return how far it reaches above the frame."""
        if not (self._title and self._title.is_ours):
            return 0.0
        is_flush_right = self._title.text.get_horizontalalignment() == "right"
        self._title.fit((self.ax.bbox.x1 if is_flush_right else right) - left, MOST_FOR_A_TITLE * area.height)
        power_of_ten = self.ax.yaxis.offsetText  # Matplotlib lifts the title over it
        texts = [self._title.text, *([power_of_ten] if power_of_ten.get_text() else [])]
        pad = matplotlib.rcParams["axes.titlepad"] * self._point
        return sum(text.get_window_extent().height for text in texts) + pad

    def _centre_title(self, frame: Bbox, area: Bbox) -> None:
        if self._title and self._title.text is self.ax.title:
            shares_with_bar = self._title.is_ours and self._bar in self.ax.child_axes
            self.ax.title.set_x(0.5 * (area.x1 - frame.x0) / frame.width if shares_with_bar else 0.5)

    def _place_bar(self, bar: Axes, frame: Bbox, area: Bbox, renderer: Any) -> float:
        """Put the colour bar with its labels against the area's right edge, and return where the frame must end."""
        width = min(BAR_WIDTH * matplotlib.rcParams["font.size"] * self._point, 0.06 * area.width)
        box = Bbox.from_bounds(area.x1 - width, frame.y0, width, frame.height)
        for _ in range(2):
            self._fit_label(bar.yaxis.label, box.height)
            self._bar_box = self._in_figure(box)
            whole = bar.get_tightbbox(renderer) or box
            x = box.x0 - (whole.x1 - area.x1)
            # The last tick's label may overhang the bar, and a power of ten may stand above it.
            bottom, top = box.y0 + max(area.y0 - whole.y0, 0), box.y1 - max(whole.y1 - area.y1, 0)
            box = Bbox.from_extents(x, bottom, x + width, max(top, bottom + 1))
        self._bar_box = self._in_figure(box)
        return box.x0 - GAP * self._point

    def _shrunk(self, frame: Bbox, area: Bbox, room: Bbox, renderer: Any) -> Bbox:
        """Fit everything round this frame, and return the frame for which that leaves room."""
        ax, legend = self.ax, self._legend
        ax.apply_aspect(self._in_figure(frame))
        self._fit_label(ax.xaxis.label, frame.width)
        self._fit_label(ax.yaxis.label, frame.height)
        drawn = [axis.get_tightbbox(renderer) for axis in (ax.xaxis, ax.yaxis) if ax.axison]
        whole = Bbox.union([frame, *(box for box in drawn if box)])
        floor = room.y0
        if legend and legend.is_ours and legend.place == BELOW:
            floor = area.y0 + legend.fit(Bbox.from_bounds(0, 0, area.width, MOST_FOR_A_LEGEND * area.height))
            legend.artist.set_bbox_to_anchor(self._in_figure(area), ax.figure.transSubfigure)
        left, bottom = max(area.x0, room.x0 + frame.x0 - whole.x0), max(area.y0, floor + frame.y0 - whole.y0)
        left = min(left, area.x1 - 2 * LEAST_FRAME * area.width)
        bottom = min(bottom, area.y1 - LEAST_FRAME * area.height)
        right = min(area.x1, room.x1 - (whole.x1 - frame.x1))
        title = self._fit_title(left, right, area)
        top = max(min(area.y1, room.y1 - title) if title else area.y1, bottom + LEAST_FRAME * area.height)
        if self._bar and self._bar in ax.child_axes and self._bar.get_visible():
            right = self._place_bar(self._bar, Bbox.from_extents(left, bottom, right, top), area, renderer)
        return Bbox.from_extents(left, bottom, max(right, left + LEAST_FRAME * area.width), top)

    def _lead_twins(self) -> None:
        """Give the same frame to axes that the caller has laid over these, as with `twinx`."""
        ax = self.ax
        for other in {*ax.get_shared_x_axes().get_siblings(ax), *ax.get_shared_y_axes().get_siblings(ax)}:
            coincides = other.get_position(original=True).bounds == ax.get_position(original=True).bounds
            if coincides and other.figure is ax.figure and other.get_axes_locator() is None:
                other.set_axes_locator(self._locate_twin)

    def __call__(self, located: Artist, renderer: Any) -> Bbox:
        ax = self.ax
        given = self._callers_locator(ax, renderer) if self._callers_locator else ax.get_position(original=True)
        frame = area = given.transformed(ax.figure.transSubfigure)
        room = self._room(area)
        for _ in range(PASSES):
            frame, before = self._shrunk(frame, area, room, renderer), frame
            if math.dist(frame.extents, before.extents) < 0.1:
                break
        self._frame = self._in_figure(frame)
        ax.apply_aspect(self._frame)
        self._centre_title(frame, area)
        for remark, share in self._remarks.items():
            remark.fit(0.94 * frame.width, share * frame.height)
        if self._legend and self._legend.is_ours and self._legend.place != BELOW:
            self._legend.fit(frame)
        self._lead_twins()
        return self._frame
