"""The explorer's pictures, as HoloViews elements. They take the colours that `sweep plot` would."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import holoviews as hv
import matplotlib
import numpy as np
import xarray
from bokeh.models import CustomJSHover, HoverTool
from holoviews.plotting.bokeh import ElementPlot
from matplotlib import colors

from sweep_kernels.status import Status

from .. import datasets, display
from ..errors import printable
from ..flags import NO_ANSWER, flag_words
from ..plots import maps, style
from .cells import Chart
from .views import View

MAX_TICKS = 8
_LOWEST_CODE = datasets.TUMBLES
_SIZE = {"frame_width": 560, "frame_height": 440}
# Bokeh's tooltips treat what these return as text.
_WORD = "return words[value - first] ?? 'none'"
_NUMBER = "return Number.isNaN(value) ? 'none' : String(Number(value.toPrecision(6)))"
_ENTRY = "return String(Number(entries[Math.round((value - first) / step)].toPrecision(6)))"


def as_text(text: str) -> str:
    """Users' text, with the marks that Bokeh reads as mathematics broken up."""
    return re.sub(r"([$\\])", "\\1\u200b", printable(text))


class Ruler(NamedTuple):
    """Where the entries of a sorted axis lie. Unevenly spaced ones get equal cells, and ticks that name them."""

    entries: np.ndarray
    first: float
    step: float
    even: bool

    @classmethod
    def of(cls, axis: xarray.DataArray) -> "Ruler":
        entries = axis.values.astype(float)
        step = (entries[-1] - entries[0]) / (len(entries) - 1)
        even = bool(step > 0 and np.allclose(np.diff(entries), step, rtol=1e-6, atol=0))
        return cls(entries, entries[0], step, True) if even else cls(entries, 0, 1, False)

    @property
    def limits(self) -> tuple[float, float]:
        return self.first - self.step / 2, self.first + self.step * (len(self.entries) - 0.5)

    def place(self, index: np.ndarray) -> np.ndarray:
        return self.first + self.step * index

    def nearest(self, place: float) -> int:
        return int(np.clip(round((place - self.first) / self.step), 0, len(self.entries) - 1))

    def ticks(self) -> list[tuple[int, str]] | None:
        picks = np.unique(np.linspace(0, len(self.entries) - 1, MAX_TICKS).round().astype(int))
        return None if self.even else [(int(i), f"{self.entries[i]:.4g}") for i in picks]

    def formatter(self) -> CustomJSHover:
        return CustomJSHover(
            args={"entries": self.entries.tolist(), "first": self.first, "step": self.step}, code=_ENTRY
        )


class Colours(NamedTuple):
    palette: list[str]
    limits: tuple[float, float]
    logarithmic: bool

    @classmethod
    def of(cls, cells: xarray.Dataset, name: str) -> "Colours":
        look = maps.shared_scale(cells, name)
        shades = matplotlib.colormaps.get_cmap(look.get("cmap", "viridis"))
        norm = look.get("norm") or colors.Normalize(look["vmin"], look["vmax"])
        low, high = float(norm.vmin), float(norm.vmax)  # type: ignore[arg-type]
        margin = 0 if low < high else abs(low) * 0.05 or 0.5
        palette = [colors.to_hex(shade) for shade in shades(np.arange(shades.N))]
        return cls(palette, (low - margin, high + margin), isinstance(norm, colors.LogNorm))


def _status_words(status: xarray.DataArray) -> list[str]:
    """From the lowest code up."""
    own = {datasets.TUMBLES: maps.TUMBLES_LABEL, NO_ANSWER: "masked or absent"}
    return [own[code] for code in range(_LOWEST_CODE, 0)] + [word.replace("_", " ") for word in flag_words(status)]


def _status_colours(status: xarray.DataArray) -> list[str]:
    own = {datasets.TUMBLES: "#e6d8e6", NO_ANSWER: "#ffffff", Status.pending: "#f0f4fa", Status.ok: "#ffffff"}
    codes = range(_LOWEST_CODE, len(flag_words(status)))
    return [own.get(code) or colors.to_hex(maps.GREYS[code % len(maps.GREYS)]) for code in codes]


def legend(cells: xarray.Dataset, name: str, colours: Colours) -> list[tuple[str, str]]:
    """Each colour that the colour bar does not explain, and its meaning."""
    array, status, entries = datasets.results(cells, name), cells["status"], []
    if words := flag_words(array):
        present = np.unique(array.values[array.values >= 0])
        entries += [(colours.palette[code], words[code].replace("_", " ")) for code in present]
    causes = list(zip(_status_colours(status), _status_words(status), strict=True))
    entries += [causes[code - _LOWEST_CODE] for code in np.unique(status.values).tolist() if code != Status.ok]
    if not words and not np.isfinite(array.values[status.values == Status.ok]).all():
        entries.append(("#ffffff", "infinite" if np.isinf(array.values).any() else display.absence(array)))
    if maps.on_ripple(cells, name).any():
        entries.append(("#000000", f"ringed: {maps.RIPPLE_LABEL}"))
    return entries


def _hover(cells: xarray.Dataset, view: View) -> HoverTool:
    words = [as_text(word.replace("_", " ")) for word in flag_words(cells[view.name])]
    number = CustomJSHover(code=_NUMBER)
    formatters: style.Look = {
        "@value": CustomJSHover(args={"words": words, "first": 0}, code=_WORD) if words else number,
        "@status": CustomJSHover(args={"words": _status_words(cells["status"]), "first": _LOWEST_CODE}, code=_WORD),
    }
    rows = []
    for side, axis in zip("xy", view.shown, strict=False):
        field = f"${side}" if view.is_map else f"@{side}"
        formatters[field] = Ruler.of(cells[axis]).formatter() if view.is_map else number
        rows.append((display.label(cells[axis]), field))
    rows += [(display.label(cells[view.name]), "@value"), ("status", "@status")]
    if "error_estimate" in cells and view.name != "error_estimate":
        formatters["@error"] = number
        rows.append(("error estimate", "@error"))
    return HoverTool(tooltips=[(as_text(text), f"{field}{{custom}}") for text, field in rows], formatters=formatters)


def _columns(cells: xarray.Dataset, name: str) -> dict[str, np.ndarray]:
    status, array = cells["status"].values, datasets.results(cells, name)
    value = array.where(array >= 0).values if flag_words(array) else array.values
    fits = "error_estimate" in cells and cells["error_estimate"].dims == cells["status"].dims
    error = datasets.results(cells, "error_estimate").values if fits else np.full(status.shape, np.nan)
    return {"value": value.astype(np.float32), "status": status.astype(np.int8), "error": error.astype(np.float32)}


def positions(cells: xarray.Dataset, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Of scattered points. Along one axis the height is the value, and a cell without one sits at the foot."""
    x = cells[view.shown[0]].values.astype(float)
    if len(view.shown) == 2:
        return x, cells[view.shown[1]].values.astype(float)
    y = _columns(cells, view.name)["value"].astype(float)
    known = np.isfinite(y)
    low, high = (y[known].min(), y[known].max()) if known.any() else (0, 0)
    return x, np.where(known, y, low - 0.05 * (high - low))


def picture(cells: xarray.Dataset, view: View, colours: Colours) -> hv.Overlay:
    """The values over the causes of cells without one, and rings on the ripples."""
    columns, array = _columns(cells, view.name), cells[view.name]
    columns["shade"] = np.where(np.isfinite(columns["value"]), columns["value"], np.nan)
    labels = [as_text(display.label(cells[axis])) for axis in (*view.shown, view.name)]
    shades = _status_colours(cells["status"])
    causes: style.Look = {"cmap": shades, "clim": (_LOWEST_CODE - 0.5, _LOWEST_CODE + len(shades) - 0.5)}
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
    fields, rippled = ["shade", "value", "status", "error"], maps.on_ripple(cells, view.name)
    # Without a range HoloViews looks for one, and warns where every value is NaN.
    ranged = [hv.Dimension(field, range=colours.limits) for field in fields]
    if view.is_map:
        across, up = (Ruler.of(cells[axis]) for axis in view.shown)
        grid = across.place(np.arange(len(across.entries))), up.place(np.arange(len(up.entries)))
        under = hv.Image((*grid, columns["status"]), vdims=["cause"]).opts(**causes, backend="bokeh")
        over = hv.Image((*grid, *map(columns.get, fields)), vdims=ranged).opts(**values, backend="bokeh")
        rows, places = np.nonzero(rippled)
        marked = across.place(places), up.place(rows)
        frame |= {"xticks": across.ticks(), "yticks": up.ticks(), "xlim": across.limits, "ylim": up.limits}
    else:
        x, y = positions(cells, view)
        dot: style.Look = {"size": 8 if x.size < 2000 else 4, "nonselection_alpha": 1, "backend": "bokeh"}
        under = hv.Points((x, y, columns["status"]), vdims=["cause"])
        under = under.opts(color="cause", line_color="#999999", **causes, **dot)
        over = hv.Points((x, y, *map(columns.get, fields)), vdims=ranged).opts(color="shade", **values, **dot)
        marked = x[rippled], y[rippled]
    rings = hv.Points(marked).opts(color="black", fill_alpha=0, size=6, backend="bokeh")
    layers = [layer.opts(framewise=not view.is_map, backend="bokeh") for layer in (under, over, rings)]
    return hv.Overlay(layers).opts(**frame, backend="bokeh")


def fit(plot: ElementPlot, element: hv.Element | hv.Overlay) -> None:
    """A hook that fits both axes to the data. HoloViews keeps the first frame's ranges in an overlay."""
    for side, axis in enumerate((plot.state.x_range, plot.state.y_range)):
        values = np.hstack([layer.dimension_values(side) for layer in element.traverse(specs=[hv.Element])]).astype(
            float
        )
        if (values := values[np.isfinite(values)]).size:
            margin = 0.05 * (np.ptp(values) or abs(values[0]) or 1)
            start, end = values.min() - margin, values.max() + margin
            axis.update(start=start, end=end, reset_start=start, reset_end=end)


def _chart(chart: Chart, number: int) -> Any:  # HoloViews has no common type for elements and overlays
    # Dimensions of their own keep the axes from being linked to the map's, and to each other's.
    x, y = hv.Dimension(f"x{number}", label=chart.x_label), hv.Dimension(f"y{number}", label=chart.y_label)
    look: style.Look = {"framewise": True, "backend": "bokeh"}
    frame = look | {"title": chart.title, "frame_width": 340, "frame_height": 220, "fontsize": {"title": "9pt"}}
    frame["hooks"] = [fit]
    if chart.dots:
        return hv.Scatter((chart.x, chart.solid), x, y).opts(color=style.BLUE, size=3, **frame)
    solid = hv.Curve((chart.x, chart.solid), x, y).opts(color=style.BLUE, line_width=1.3, **look)
    dashed = hv.Curve([] if chart.dashed is None else (chart.x, chart.dashed), x, y)
    return (solid * dashed.opts(color=style.VERMILION, line_width=1.3, line_dash="dashed", **look)).opts(**frame)


def details(charts: Sequence[Chart]) -> hv.Layout:
    layout = hv.Layout([_chart(chart, number) for number, chart in enumerate(charts)])
    return layout.opts(shared_axes=False, backend="bokeh")
