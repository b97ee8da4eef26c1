"""The explorer's pictures, as HoloViews elements. They take the colours that `sweep plot` would."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import holoviews as hv
import matplotlib
import numpy as np
import xarray
from bokeh.models import ColumnDataSource, CustomJSHover, HoverTool
from bokeh.plotting import figure as BokehFigure
from holoviews.plotting.bokeh import ElementPlot
from matplotlib import colors

from sweep_kernels.presentation import Chart, Line
from sweep_kernels.status import Status

from ..errors import printable
from ..plots import maps, style
from ..results import caveats, datasets, display
from ..results.flags import NO_ANSWER, flag_words
from .rulers import Ruler
from .views import View

_LOWEST_CODE = min(caveats.LABELS)
_OTHER_COLOURS = {
    caveats.TUMBLES: "#e6d8e6",
    caveats.MAY_TUMBLE: "#e6e0d0",
    NO_ANSWER: "#ffffff",
    Status.pending: "#f0f4fa",
    Status.ok: "#ffffff",
}
_FAILURE_COLOURS = [*map(colors.to_hex, maps.GREYS), "#b59f8c", "#7a5c46", "#9aa88f", "#56634b", "#8f7f96"]
_CAUSE_COLOURS = [*(_OTHER_COLOURS[code] for code in sorted(_OTHER_COLOURS)), *_FAILURE_COLOURS]
_DASHES = {"solid": "solid", "beaded": "solid", "dashed": "dashed", "dotted": "dotted"}  # other strokes are dots
_SIZE = {"frame_width": 560, "frame_height": 440}
# Bokeh's tooltips treat what these return as text.
_WORD = "return words[value - first] ?? 'none'"
_NUMBER = "return Number.isNaN(value) ? 'none' : String(Number(value.toPrecision(6)))"
_ERROR = "return Number.isNaN(value) ? 'none' : Number.isFinite(value) ? value.toExponential(1) : 'infinite'"
_ENTRY = "return String(Number(entries[Math.round((value - first) / step)].toPrecision(6)))"


def as_text(text: str) -> str:
    """Break up the marks in a user's text that Bokeh would read as mathematics."""
    return re.sub(r"([$\\])", "\\1\u200b", printable(text))


def _entry_arguments(ruler: Ruler) -> dict[str, Any]:
    return {"entries": ruler.entries.tolist(), "first": float(ruler.first), "step": float(ruler.step)}


def _shown_rulers(view: View) -> list[Ruler]:
    return [ruler.part(view.ranks[dim]) for dim, ruler in view.rulers.items()]


def name_the_cells(figure: BokehFigure, view: View) -> None:
    """Tell a map's hover which entries are drawn. HoloViews keeps the first frame's tool, and a zoom changes them."""
    for hover in (tool for tool in figure.tools if isinstance(tool, HoverTool)):
        for side, ruler in zip("xy", _shown_rulers(view), strict=True):
            hover.formatters[f"${side}"].args = _entry_arguments(ruler)  # type: ignore[union-attr]


class ColourScale(NamedTuple):
    palette: list[str]
    limits: tuple[float, float]
    logarithmic: bool

    @classmethod
    def of(cls, cells: xarray.Dataset, name: str) -> "ColourScale":
        look = maps.shared_scale(cells, name)
        shades, norm = matplotlib.colormaps.get_cmap(look["cmap"]), look["norm"]
        low, high = float(norm.vmin), float(norm.vmax)
        margin = 0 if low < high else abs(low) * 0.05 or 0.5
        palette = [colors.to_hex(shade) for shade in shades(np.arange(shades.N))]
        return cls(palette, (low - margin, high + margin), isinstance(norm, colors.LogNorm))

    def refitted(self, cells: xarray.Dataset, name: str) -> "ColourScale":
        """Fit the same kind of scale to other cells, since another kind needs a new plot, which would lose the zoom."""
        own = self.of(cells, name)
        if (own.palette, own.logarithmic) == (self.palette, self.logarithmic):
            return own
        if self.limits[0] == -self.limits[1]:
            return self._replace(limits=(-max(map(abs, own.limits)), max(map(abs, own.limits))))
        return self if self.logarithmic and own.limits[0] <= 0 else self._replace(limits=own.limits)


def _status_words(status: xarray.DataArray) -> list[str]:
    """List the word of each status, from the lowest code up."""
    own = {**caveats.LABELS, NO_ANSWER: "masked or absent"}
    return [own[code] for code in range(_LOWEST_CODE, 0)] + [word.replace("_", " ") for word in flag_words(status)]


def _cause_colours(status: np.ndarray) -> np.ndarray:
    """Return each status's position in `_CAUSE_COLOURS`.

    Failures take theirs in turn, so that those of one slice differ.
    """
    positions = status.astype(np.int8) - np.int8(_LOWEST_CODE)
    failed = status > Status.ok
    ranks = np.unique(status[failed], return_inverse=True)[1]
    positions[failed] = len(_OTHER_COLOURS) + ranks % len(_FAILURE_COLOURS)
    return positions


def legend(cells: xarray.Dataset, name: str, colours: ColourScale) -> list[tuple[str, str]]:
    """List each colour that the colour bar does not explain, and its meaning."""
    values, status, entries = datasets.answers(cells, name), cells["status"], []
    if words := flag_words(cells[name]):
        present = np.unique(values[values >= 0])
        entries += [(colours.palette[code], words[code].replace("_", " ")) for code in present]
    codes = np.unique(status.values[status.values != Status.ok])
    for code, position in zip(codes.tolist(), _cause_colours(codes).tolist(), strict=True):
        entries.append((_CAUSE_COLOURS[position], _status_words(status)[code - _LOWEST_CODE]))
    if np.isinf(values).any():
        entries.append(("#ffffff", "infinite"))
    elif datasets.valueless(cells, name).any():
        entries.append(("#ffffff", datasets.absence(cells, name)))
    if caveats.on_ripple(cells, name).any():
        entries.append(("#000000", f"ringed: {caveats.RIPPLE_LABEL}"))
    return entries


def beyond_the_scale(cells: xarray.Dataset, name: str, colours: ColourScale) -> list[str]:
    """Return a note, if outliers have been left out of the colour bar's range."""
    values = datasets.answers(cells, name)
    values = values[np.isfinite(values)]
    beyond = np.count_nonzero((values < colours.limits[0]) | (values > colours.limits[1]))
    if flag_words(cells[name]) or not beyond:
        return []
    span = f"{values.min():.4g} to {values.max():.4g}"
    return [f"the values run from {span}, past the colour bar in {beyond:,} of the cells"]


def _hover(cells: xarray.Dataset, view: View) -> HoverTool:
    words = [as_text(word.replace("_", " ")) for word in flag_words(cells[view.name])]
    number = CustomJSHover(code=_NUMBER)
    statuses = _status_words(cells["status"])
    statuses += [f"{word}; {caveats.SLACK_LABEL}" for word in statuses]
    formatters: style.Look = {
        "@value": CustomJSHover(args={"words": words, "first": 0}, code=_WORD) if words else number,
        "@status": CustomJSHover(args={"words": statuses, "first": _LOWEST_CODE}, code=_WORD),
    }
    rows = []
    for side, axis in zip("xy", view.shown, strict=False):
        field = f"${side}" if view.is_map else f"@{side}"
        formatters[field] = CustomJSHover(code=_ENTRY) if view.is_map else number
        rows.append((display.label(cells[axis]), field))
    rows += [(display.label(cells[view.name]), "@value"), ("status", "@status")]
    if view.error:
        formatters["@error"] = CustomJSHover(code=_ERROR)
        rows.append((display.label(cells[view.error]), "@error"))
    return HoverTool(tooltips=[(as_text(text), f"{field}{{custom}}") for text, field in rows], formatters=formatters)


def _compact(values: np.ndarray) -> np.ndarray:
    """Convert values to float32 where that has the range, which halves what is sent."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return values.astype(float if sizes.size and not 1e-37 < sizes.min() <= sizes.max() < 1e38 else np.float32)


def _values(cells: xarray.Dataset, name: str) -> np.ndarray:
    values = datasets.answers(cells, name)
    return _compact(np.where(values >= 0, values, np.nan) if flag_words(cells[name]) else values)


def _columns(cells: xarray.Dataset, view: View, slack: np.ndarray) -> dict[str, np.ndarray]:
    """Gather what the hover reads. A slack cell's status points into a second list of words, which spares a column."""
    status = cells["status"].values + slack * len(_status_words(cells["status"]))
    error = datasets.answers(cells, view.error) if view.error else np.full(status.shape, np.nan)
    return {"value": _values(cells, view.name), "status": status.astype(np.int8), "error": _compact(error)}


def positions(cells: xarray.Dataset, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Place the scattered points. Along one axis the height is the value, and a cell without one sits at the foot."""
    x = cells[view.shown[0]].values.astype(float)
    if len(view.shown) == 2:
        return x, cells[view.shown[1]].values.astype(float)
    y = _values(cells, view.name).astype(float)
    known = np.isfinite(y)
    low, high = (y[known].min(), y[known].max()) if known.any() else (0, 0)
    return x, np.where(known, y, low - 0.05 * (high - low))


def nearest(cells: xarray.Dataset, view: View, x: float, y: float) -> dict[str, int] | None:
    """Find the position in the store of the cell that is drawn nearest to a place, if any is drawn."""
    if view.is_map:
        found = [ruler.nearest(aim) for ruler, aim in zip(_shown_rulers(view), (x, y), strict=True)]
    else:
        places = positions(cells, view)
        if not (known := np.isfinite(places).all(axis=0)).any():
            return None
        gaps = [(each - aim) / (np.ptp(each[known]) or 1) for each, aim in zip(places, (x, y), strict=True)]
        found = [int(np.nanargmin(np.hypot(*gaps)))]
    return {dim: int(cells[f"index_of_{dim}"][index]) for dim, index in zip(view.along, found, strict=True)}


def place(cells: xarray.Dataset, view: View, position: Mapping[str, int]) -> tuple[list[float], list[float]]:
    """Find where a cell of the store is drawn. The lists are empty for a point that is not."""
    if view.is_map:
        x, y = (ruler.place(np.flatnonzero(view.orders[dim] == position[dim])) for dim, ruler in view.rulers.items())
    else:
        (dim,) = view.along
        x, y = (each[cells[f"index_of_{dim}"].values == position[dim]] for each in positions(cells, view))
    return x.tolist(), y.tolist()


def add_marker(figure: BokehFigure) -> ColumnDataSource:
    """Add the marker of the chosen cell. It is Bokeh's own, so that a click need not draw the map again."""
    source = ColumnDataSource({"x": [], "y": []}, name="marker")
    for colour, width in (("white", 4), ("black", 1.5)):
        figure.scatter("x", "y", source=source, marker="square", size=13, fill_alpha=0, color=colour, line_width=width)
    return source


def add_slack_marks(figure: BokehFigure, view: View) -> ColumnDataSource:
    """Add hatching to a map, or crosses to points. Black on white shows on every colour."""
    source = ColumnDataSource({"x": [], "y": []}, name="slack")
    for colour, width in (("white", 2), ("black", 1)):
        if view.is_map:
            hatch: style.Look = {"hatch_pattern": "/", "hatch_color": colour, "hatch_weight": width, "hatch_alpha": 0.5}
            figure.patch("x", "y", source=source, fill_color=None, line_color=None, hatch_scale=20, **hatch)
        else:
            size = _dot_size(len(view.ranks[view.along[0]])) + 2
            figure.scatter("x", "y", source=source, marker="x", size=size, color=colour, line_width=width)
    return source


def slack_marks(cells: xarray.Dataset, view: View, slack: np.ndarray) -> dict[str, np.ndarray]:
    """Place the marks: the slack points, or a rectangle around each run of slack cells in a row of a map."""
    if not view.is_map:
        return {side: each[slack] for side, each in zip("xy", positions(cells, view), strict=True)}
    across, up = _shown_rulers(view)
    rows, edges = np.nonzero(np.diff(slack, axis=1, prepend=False, append=False))
    left, right = across.place(edges - 0.5).reshape(-1, 2).T
    low, high = up.place(rows[::2] - 0.5), up.place(rows[::2] + 0.5)
    gap = np.full(len(left), np.nan)
    return {"x": np.c_[left, right, right, left, gap].ravel(), "y": np.c_[low, low, high, high, gap].ravel()}


def _dot_size(points: int) -> int:
    return 8 if points < 2000 else 4


def picture(cells: xarray.Dataset, view: View, colours: ColourScale, slack: np.ndarray) -> hv.Overlay:
    """Draw the values over the causes of cells without one, and rings on the ripples."""
    columns, array = _columns(cells, view, slack), cells[view.name]
    columns["shade"] = np.where(np.isfinite(columns["value"]), columns["value"], np.nan)
    labels = [as_text(display.label(cells[axis])) for axis in (*view.shown, view.name)]
    cause = _cause_colours(cells["status"].values)
    causes: style.Look = {"cmap": _CAUSE_COLOURS, "clim": (-0.5, len(_CAUSE_COLOURS) - 0.5)}
    values: style.Look = {
        "cmap": colours.palette,
        "clim": colours.limits,
        "logz": colours.logarithmic,
        "colorbar": not flag_words(array),
        "clabel": labels[-1],
        "clipping_colors": {"NaN": "transparent"},
        "tools": [_hover(cells, view)],
    }
    frame: style.Look = {"xlabel": labels[0], "ylabel": labels[1], "show_legend": False, **_SIZE}
    fields, rippled = ["shade", "value", "status", "error"], caveats.on_ripple(cells, view.name)
    # Without a range HoloViews looks for one, and warns where every value is NaN.
    ranged = [hv.Dimension(field, range=colours.limits) for field in fields]
    if view.is_map:
        across, up = _shown_rulers(view)
        grid = across.place(np.arange(len(across.entries))), up.place(np.arange(len(up.entries)))
        under = hv.Image((*grid, cause), vdims=["cause"]).opts(**causes, backend="bokeh")
        over = hv.Image((*grid, *map(columns.get, fields)), vdims=ranged).opts(**values, backend="bokeh")
        rows, places = np.nonzero(rippled)
        marked = across.place(places), up.place(rows)
        for side, whole in zip("xy", view.rulers.values(), strict=True):
            frame |= {f"{side}ticks": whole.ticks(), f"{side}lim": whole.limits}
    else:
        x, y = positions(cells, view)
        dot: style.Look = {"size": _dot_size(x.size), "nonselection_alpha": 1, "backend": "bokeh"}
        under = hv.Points((x, y, cause), vdims=["cause"])
        under = under.opts(color="cause", line_color="#999999", **causes, **dot)
        over = hv.Points((x, y, *map(columns.get, fields)), vdims=ranged).opts(color="shade", **values, **dot)
        marked = x[rippled], y[rippled]
    rings = hv.Points(marked).opts(color="black", fill_alpha=0, size=6, backend="bokeh")
    layers = [layer.opts(framewise=not view.is_map, backend="bokeh") for layer in (under, over, rings)]
    return hv.Overlay(layers).opts(**frame, backend="bokeh")


def fit(plot: ElementPlot, element: hv.Element | hv.Overlay, margins: tuple[float, float] = (0, 0)) -> None:
    """Fit both axes to the data, as a hook of a plot. HoloViews keeps the first frame's ranges in an overlay."""
    layers = element.traverse(specs=[hv.Element])
    for side, axis in enumerate((plot.state.x_range, plot.state.y_range)):
        values = np.hstack([layer.dimension_values(side) for layer in layers]).astype(float)
        if (values := values[np.isfinite(values)]).size:
            margin = max(0.05 * np.ptp(values), margins[side]) or 0.05 * (abs(values[0]) or 1)
            start, end = values.min() - margin, values.max() + margin
            axis.update(start=start, end=end, reset_start=start, reset_end=end)


def zoom(figure: BokehFigure, limits: Sequence[float]) -> None:
    """Set a plot's left, right, bottom and top. Its reset tool still returns to the whole."""
    for axis, (start, end) in zip((figure.x_range, figure.y_range), (limits[:2], limits[2:]), strict=True):
        axis.update(start=start, end=end)


def _unicode(label: str) -> str:
    """Write a label that was made for Matplotlib as plain text."""
    plain = re.sub(r"(?<!\\)\$([^$]+)\$", lambda match: display.plain(match[1]), label)
    return as_text(plain.replace(r"\$", "$").replace("\n", " "))


def _line(line: Line, x: hv.Dimension, y: hv.Dimension) -> Any:  # HoloViews has no common type for its elements
    colour = style.HUES[line.hue or ("vermilion" if line.stroke == "dashed" else "blue")]
    look: style.Look = {"color": colour, "framewise": True, "backend": "bokeh"}
    if dash := _DASHES.get(line.stroke):
        return hv.Curve((line.x, line.y), x, y).opts(line_width=1.3, line_dash=dash, **look)
    known = np.isfinite(line.y)
    return hv.Scatter((line.x[known], line.y[known]), x, y).opts(size=3, **look)


def _chart(chart: Chart, number: int) -> hv.Overlay:
    """Draw the description of a chart, without its background and remarks, for which there is no room."""
    # Dimensions of their own keep the axes from being linked to the map's, and to each other's.
    x, y = hv.Dimension(f"x{number}", label=_unicode(chart.x)), hv.Dimension(f"y{number}", label=_unicode(chart.y))
    layers = [_line(line, x, y) for line in chart.lines or [Line(np.empty(0), np.empty(0))]]
    frame: style.Look = {"frame_width": 340, "frame_height": 220, "fontsize": {"title": "9pt"}, "framewise": True}
    title = _unicode(": ".join(filter(None, (chart.title, chart.reason))))
    return hv.Overlay(layers).opts(title=title, hooks=[partial(fit, margins=chart.margins)], backend="bokeh", **frame)


def details(charts: Sequence[Chart]) -> hv.Layout:
    layout = hv.Layout([_chart(chart, number) for number, chart in enumerate(charts)])
    return layout.cols(3).opts(shared_axes=False, backend="bokeh")
