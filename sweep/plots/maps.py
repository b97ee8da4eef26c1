"""One variable over two axes, one axis, or scattered points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import DataArray, Dataset

from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import caveats, datasets, display, origins
from ..results.datasets import absence, results
from ..results.flags import NO_ANSWER, flag_words
from ..results.reductions import COVERAGE
from ..results.selection import Slice
from . import charts, style
from .colours import OWN_COLOURS, Colours, arrows

GREYS = ("0.82", "0.6", "0.4", "0.25", "0.1")
HATCHES = ("////", "\\\\\\\\", "xxxx", "++", "--")
CROSSES = ("x", "+", "1", "2", "3")
MAX_LINES = 7
MAX_DOTS = 200_000
PARTIAL_LABEL = "leaves out cells that have no value"
_HATCHED: style.Look = {"facecolor": "none", "edgecolor": "black", "linewidth": 0.3}


def _is_logarithmic(axis: np.ndarray) -> bool:
    if len(axis) < 4 or axis.min() * axis.max() <= 0 or np.abs(axis).max() < 5 * np.abs(axis).min():
        return False
    return bool(np.allclose(np.diff(np.log(np.abs(axis)), 2), 0, atol=1e-9))


def _set_logarithmic(ax: Axes, side: str, values: np.ndarray) -> None:
    set_scale = getattr(ax, f"set_{side}scale")
    if values[0] > 0:
        set_scale("log")
    else:
        set_scale("symlog", linthresh=np.abs(values).min() / 10)


def _set_sample_scale(ax: Axes, side: str, data: Dataset, name: str) -> None:
    values = data[name].values[np.isfinite(data[name].values)]
    if values.size and origins.recorded_scenario(data).get("sample", {}).get(name, {}).get("spacing") == "log":
        _set_logarithmic(ax, side, values)
        getattr(ax, f"set_{side}lim")(values.min(), values.max())


def _set_axis(ax: Axes, side: str, array: DataArray) -> np.ndarray:
    """Label and scale one side, and return the edges of its cells."""
    values = array.values.astype(float)
    getattr(ax, f"set_{side}label")(style.label(array))
    logarithmic = _is_logarithmic(values)
    if logarithmic:
        _set_logarithmic(ax, side, values)
    centres = np.log(np.abs(values)) if logarithmic else values
    if len(values) > 1:
        padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    else:
        padded = centres[0] + np.array([-1, 0, 1]) * 1e-3
    edges = (padded[1:] + padded[:-1]) / 2
    return np.sign(values[0]) * np.exp(edges) if logarithmic else edges


def _infinite_label(array: DataArray) -> str:
    if display.may_be_never(array):
        return display.absence(array)
    return "no further resonance" if array.name == "nearest_resonance" else "infinite"


def _palette(array: DataArray, apart: np.ndarray, colours: Colours) -> tuple[style.Look, list[Artist]]:
    """Colour settings that do not depend on the cells `apart`, and a legend's entries if the variable is a flag."""
    values, words = array.values, flag_words(array)
    if not words:
        return colours.scale(values, apart), []
    colours.refuse_limits(f"`{array.name}`, whose values are words")
    if str(array.name).removeprefix("roll_").startswith("stable"):
        hues, names = {"yes": style.SKY, "no": style.VERMILION}, {"yes": "stable", "no": "unstable"}
    else:
        hues, names = {"yes": style.VERMILION, "no": style.SKY}, {"yes": str(array.name), "no": f"not {array.name}"}
    shades = colours.picks(len(words)) or style.word_colours(words, hues)
    labels = [style.literal((names | {"none": "stable"}).get(word, word).replace("_", " ")) for word in words]
    entries: list[Artist] = [Patch(color=shades[i], label=labels[i]) for i in np.unique(values[values >= 0])]
    return {"cmap": colors.ListedColormap(shades), "norm": colors.Normalize(-0.5, len(words) - 0.5)}, entries


def shared_scale(data: Dataset, name: str, colours: Colours = OWN_COLOURS) -> style.Look:
    """Choose the colours of all these cells, for panels.

    They share one norm, since a colour bar widens an empty range.
    """
    return _palette(results(data, name), caveats.on_ripple(data, name), colours)[0]


def _masked(array: DataArray) -> np.ma.MaskedArray:
    return np.ma.masked_less(array.values, 0) if flag_words(array) else np.ma.masked_invalid(array.values)


class Cause(NamedTuple):
    """Why cells have no result, and how they are drawn."""

    code: int
    label: str
    grey: str
    hatch: str
    marker: str

    @property
    def failed(self) -> bool:
        return self.code > Status.ok


def causes_in(status: DataArray) -> list[Cause]:
    """List each cause that occurs. Failed cells are grey and hatched, pending ones dotted, and masked ones blank."""
    words, codes = flag_words(status), np.unique(status.values).tolist()
    failures = []
    for i, code in enumerate(code for code in codes if code > Status.ok):
        word = words[code].replace("_", " ") if code < len(words) else f"status {code}"
        lap, rank = divmod(i, len(GREYS))  # when the greys come round again, the patterns have moved on
        hatch, cross = HATCHES[(rank + lap) % len(HATCHES)], CROSSES[lap % len(CROSSES)]
        failures.append(Cause(code, f"no result: {word}", GREYS[rank], hatch, cross))
    blanks = (
        Cause(Status.pending, "pending", "white", "....", "o"),
        Cause(NO_ANSWER, "masked or absent", "white", "", "s"),
        Cause(caveats.TUMBLES, caveats.LABELS[caveats.TUMBLES], "0.9", "xxxx", "s"),
        Cause(caveats.MAY_TUMBLE, caveats.LABELS[caveats.MAY_TUMBLE], "0.9", "++++", "s"),
    )
    return failures + [cause for cause in blanks if cause.code in codes]


def _inner_corners(edges: np.ndarray) -> np.ndarray:
    """Return both ends of each cell, moved just inside it, so that a contour between cells follows their edge."""
    inwards = np.tile([1, -1], len(edges) - 1) * np.repeat(np.diff(edges), 2) * 1e-6
    return np.repeat(edges, 2)[1:-1] + inwards


def _shade(ax: Axes, edges: Sequence[np.ndarray], where: np.ndarray, colour: str, hatch: str) -> None:
    """Hatch exactly these cells, given their edges."""
    inside = where.repeat(2, 0).repeat(2, 1).astype(float)
    ax.contourf(*map(_inner_corners, edges), inside, [0.5, 1.5], colors=colour, hatches=[hatch]).set_linewidth(0)


def colour_bar(axes: list[Axes], image: ScalarMappable, array: DataArray) -> None:
    if not flag_words(array):
        style.colour_bar(axes, image, style.label(array), arrows(image, array.values))


def _mark_ripple(ax: Axes, x: np.ndarray, y: np.ndarray, size: float) -> list[Artist]:
    if not len(x):
        return []
    look: style.Look = {"marker": "o", "linestyle": "", "color": "black", "markerfacecolor": "white"}
    ax.plot(x, y, markersize=min(size, 5), markeredgewidth=min(size / 6, 0.6), clip_on=False, **look)
    return [Line2D([], [], markersize=4, markeredgewidth=0.6, label=caveats.RIPPLE_LABEL, **look)]


def _plane(ax: Axes, data: Dataset, name: str, x: str, y: str, look: style.Look, causes: list[Cause]) -> list[Artist]:
    data = data.sortby([x, y]).transpose(y, x)
    array, rippled = results(data, name), caveats.on_ripple(data, name)
    entries: list[Artist] = []
    edges = _set_axis(ax, "x", data[x]), _set_axis(ax, "y", data[y])
    ax.pcolormesh(*edges, _masked(array), rasterized=True, **look)
    if datasets.valueless(data, name).any():
        entries.append(Patch(facecolor="white", edgecolor="0.5", label=style.literal(absence(data, name))))
    rows, columns = np.nonzero(rippled)
    entries += _mark_ripple(ax, data[x].values[columns], data[y].values[rows], 150 / max(rippled.shape))
    if (infinite := np.isinf(array.values)).any():
        _shade(ax, edges, infinite, style.CREAM, "")
        entries.append(Patch(facecolor=style.CREAM, edgecolor="0.5", label=_infinite_label(array)))
    if COVERAGE in data and (partial := (data[COVERAGE].values < 1) & array.notnull().values).any():
        _shade(ax, edges, partial, "none", "//")
        entries.append(Patch(hatch="////", label=PARTIAL_LABEL, **_HATCHED))
    for cause in causes:
        _shade(ax, edges, data["status"].values == cause.code, cause.grey, cause.hatch[:2])
        outline: style.Look = {} if cause.hatch else {"edgecolor": "0.5"}
        entries.append(Patch(facecolor=cause.grey, hatch=cause.hatch, label=cause.label, **outline))
    if name == "regime" and (slack := caveats.goes_slack(data, name)).any():
        _shade(ax, edges, slack, "none", "..")
        entries.append(Patch(hatch="....", label=caveats.SLACK_LABEL, **_HATCHED))
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    return entries


def _dots(ax: Axes, data: Dataset, name: str, x: str, y: str, look: style.Look, causes: list[Cause]) -> list[Artist]:
    array, rippled = results(data, name), caveats.on_ripple(data, name)
    entries: list[Artist] = []
    size = float(np.clip(20_000 / array.size, 1, 40))
    ax.scatter(data[x], data[y], size, _masked(array), linewidths=0, rasterized=True, **look)
    if (valueless := datasets.valueless(data, name)).any():
        where, text = (data[x][valueless], data[y][valueless]), style.literal(absence(data, name))
        entries.append(ax.scatter(*where, size, "white", edgecolors="0.7", linewidths=0.4, label=text, rasterized=True))
    entries += _mark_ripple(ax, data[x].values[rippled], data[y].values[rippled], size**0.5 + 1)
    if (infinite := np.isinf(array.values)).any():
        where = data[x][infinite], data[y][infinite]
        entries.append(ax.scatter(*where, size, style.CREAM, edgecolors="0.5", label=_infinite_label(array)))
    for cause in causes:
        failed = data["status"].values == cause.code
        marker: style.Look = {"marker": cause.marker}
        marker |= {"color": cause.grey} if cause.failed else {"edgecolors": "0.5", "facecolors": "white"}
        entries.append(ax.scatter(data[x][failed], data[y][failed], size, label=cause.label, linewidths=0.8, **marker))
    for side, axis in (("x", x), ("y", y)):
        _set_sample_scale(ax, side, data, axis)
    ax.set(xlabel=style.label(data[x]), ylabel=style.label(data[y]))
    return entries


def _at_the_frame(infinite: np.ndarray) -> np.ndarray:
    """Return heights for infinite values, as shares of the axes."""
    return np.where(infinite > 0, 0.98, 0.02)


def _mark_partial(ax: Axes, x: np.ndarray, values: np.ndarray) -> list[Line2D]:
    look: style.Look = {"color": "black", "markersize": 9}
    if (infinite := np.isinf(values)).any():
        ax.plot(x[infinite], _at_the_frame(values[infinite]), "|", transform=ax.get_xaxis_transform(), **look)
    return ax.plot(x[~infinite], values[~infinite], "|", label=PARTIAL_LABEL, **look)


def _mark_beyond_trend(ax: Axes, data: Dataset, name: str, x: str) -> list[Artist]:
    """Fit the vertical range to the cells off the ripples. A marked cell beyond it sits on the frame."""
    array, rippled = results(data, name), caveats.on_ripple(data, name)
    values, positions = array.values, data[x].broadcast_like(array).transpose(*array.dims).values
    trend = values[np.isfinite(values) & ~rippled]
    if rippled.any() and trend.size:
        margin = 0.08 * (np.ptp(trend) or abs(trend[0]) or 1)
        ax.set_ylim(trend.min() - margin, trend.max() + margin)
    entries = _mark_ripple(ax, positions[rippled], np.clip(values[rippled], *ax.get_ylim()), 5)
    if (infinite := np.isinf(values)).any():
        heights = _at_the_frame(values[infinite])
        look: style.Look = {"color": "0.4", "markersize": 4, "label": _infinite_label(array)}
        entries += ax.plot(positions[infinite], heights, "^", transform=ax.get_xaxis_transform(), **look)
    return entries


def _lines(
    ax: Axes, data: Dataset, name: str, x: str, family: str | None, colours: Colours, causes: list[Cause]
) -> list[Artist]:
    data = data.sortby(x) if x in data.coords else data
    members = [data.isel({family: i}) for i in range(data.sizes[family])] if family else [data]
    words = flag_words(data[name])
    entries: list[Artist] = []
    for member, colour in zip(members, colours.of_curves(len(members)), strict=True):
        text = style.assignment(member, family, member[family].item()) if family else None
        if datasets.is_blank(results(member, name)).all():
            reason = absence(member, name) if datasets.valueless(member, name).any() else "no result"
            text = text and f"{text} ({style.literal(reason)})"
            style.remark(ax, [] if family else [style.literal(reason)])
        joined = "-" if member[x].size > 30 else ".-"
        pattern = "o" if words or POINT in data.dims else joined
        values = _masked(results(member, name))
        lone = charts.lone_marks(member[x].values, np.ma.filled(values.astype(float), np.nan)) if pattern == "-" else {}
        lines = ax.plot(member[x], values, pattern, color=colour, label=text, markersize=4)
        lines[0].set(**lone)
        entries += lines if family else []
    if (valueless := datasets.valueless(data, name)).any() and not valueless.all():
        entries.append(Line2D([], [], linestyle="", label=f"gaps: {style.literal(absence(data, name))}"))
    if COVERAGE in data and (partial := (data[COVERAGE].values < 1) & data[name].notnull().values).any():
        entries += _mark_partial(ax, data[x].values[partial], data[name].values[partial])
    entries += _mark_beyond_trend(ax, data, name, x)
    status = data["status"].transpose(*([family] if family else []), ...).values
    for cause in causes:
        failed = data[x].values[np.atleast_2d(status == cause.code).any(axis=0)]
        colour = cause.grey if cause.failed else "0.5"
        look: style.Look = {"marker": cause.marker, "color": colour, "linestyle": "", "fillstyle": "none"}
        ax.plot(failed, np.full(len(failed), 0.02), transform=ax.get_xaxis_transform(), **look)
        entries.append(Line2D([], [], label=cause.label, **look))
    _set_axis(ax, "x", data[x])
    _set_sample_scale(ax, "x", data, x)
    ax.set_ylabel(style.label(data[name]))
    if words:
        style.word_ticks(ax, [word.replace("_", " ") for word in words])
    return entries


def first_points(data: Dataset, panels: int = 1) -> tuple[Dataset, list[str]]:
    """Take as many points of a list as can be drawn, with a note if that is not all.

    A sample's first points spread evenly.
    """
    if data.sizes.get(POINT, 0) <= (room := MAX_DOTS // panels):
        return data, []
    return data.isel({POINT: slice(room)}), [f"the first {room:,} points"]


def draw(
    ax: Axes,
    view: Slice,
    name: str,
    lines: bool = False,
    scale: style.Look | None = None,
    causes: list[Cause] | None = None,
    colours: Colours = OWN_COLOURS,
) -> list[Artist]:
    """Draw one variable of a slice, and return the legend's entries.

    With `lines`, a short second axis becomes a family of curves. Panels with one legend are given the `scale` and the
    `causes` of them all. A map then has no colour bar.
    """
    data = view.data
    if extra := set(data[name].dims) - set(data["status"].dims):
        dimension = extra.pop()
        raise ScenarioError(f"`{name}` has the further dimension `{dimension}`; hold it with `--at {dimension}=VALUE`")
    data, remarks = first_points(data)
    style.remark(ax, remarks)
    data = display.in_typed_units(datasets.loaded(data, name, COVERAGE))
    present = np.unique(data["status"].values)
    causes = [cause for cause in causes or causes_in(data["status"]) if cause.code in present]
    if not view.shown:
        return _lines(ax, data.expand_dims(POINT), name, POINT, None, colours, causes)
    x, y = view.shown[0], next(iter(view.shown[1:]), None)
    if not y or (lines and POINT not in data.dims and not flag_words(data[name]) and data.sizes[y] <= MAX_LINES):
        return _lines(ax, data, name, x, y, colours, causes)
    array, rippled, first = results(data, name), caveats.on_ripple(data, name), len(ax.collections)
    look, keys = (scale, []) if scale and not flag_words(array) else _palette(array, rippled, colours)
    entries = (_dots if POINT in data.dims else _plane)(ax, data, name, x, y, look, causes)
    if scale is None:
        colour_bar([ax], ax.collections[first], array)
    return [*keys, *entries]
