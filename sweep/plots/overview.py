"""Overviews of many slices: panels over one or two more axes, and reductions over the axes that are not shown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from .. import datasets, display, reductions, selection
from ..errors import ScenarioError, shown
from ..flags import describe_run, flag_words, is_regime
from ..grid import POINT
from ..selection import Slice
from . import maps, style
from .request import PlotRequest

MAX_PANELS = 8  # along one side


def _select(request: PlotRequest, name: str, preferred: Sequence[str]) -> tuple[Slice, dict[str, str], list[str]]:
    """The slice, the axis of each side of the panels, and the dimensions to reduce, which the slice still has."""
    if POINT in request.data[name].dims:
        raise ScenarioError("`row`, `col` and `reduce` need a grid, and this is a list of points; leave them out")
    data = selection.with_axes(request.data)
    view = selection.select(data, (request.x, request.y), request.at, preferred, panels=(request.row, request.col))
    given = [side for side in ("row", "col") if getattr(request, side)]
    axes, sides = view.shown[: len(view.shown) - len(given)], view.shown[len(view.shown) - len(given) :]
    if not axes:
        raise ScenarioError("no axis is left to draw along; give fewer of them to `row`, `col` and `at`")
    over = []
    if request.reduce:
        picks = selection.indices(data, request.at)
        over = [str(dim) for dim in data[name].dims if dim not in (*view.shown, *picks)]
        if not over and len(axes) == 2 and not request.y:  # then the reduction is a curve
            over = [axes.pop()]
        if not over:
            raise ScenarioError(
                f"`reduce` = {shown(request.reduce)} has no axis left to reduce over; show or hold fewer of them"
            )
        view = Slice(data.isel(picks), axes, {dim: value for dim, value in view.held.items() if dim in picks})
    return replace(view, shown=axes), dict(zip(given, sides, strict=True)), over


def spread(data: xarray.Dataset, dims: Sequence[str]) -> tuple[xarray.Dataset, list[str]]:
    """A long axis gives a few panels from end to end. Returns the notes that say so too."""
    long = [dim for dim in dims if data.sizes[dim] > MAX_PANELS]
    notes = [f"panels at {MAX_PANELS} of the {data.sizes[dim]} values of {style.symbol(data[dim])}" for dim in long]
    return data.isel({dim: np.linspace(0, data.sizes[dim] - 1, MAX_PANELS).round().astype(int) for dim in long}), notes


def draw(request: PlotRequest, name: str, preferred: Sequence[str]) -> Figure:
    view, sides, over = _select(request, name, preferred)
    if sides and request.ax is not None:
        raise ScenarioError("`row` and `col` need a figure of their own; leave out `ax`")
    data, notes = spread(view.data, list(sides.values()))
    if is_regime(data[name]):
        notes.append(describe_run(datasets.run_lengths(data, name)))
    if request.reduce:
        symbols = ", ".join(style.symbol(data[dim]) for dim in over)
        notes.insert(0, f"{reductions.describe(data, name, request.reduce)} over {symbols}")
        data = reductions.reduced(data, name, request.reduce, over)
        name = name if name in data and name != "status" else "share"
    else:
        data = datasets.loaded(data, name)
    title = display.meaning(data[name])
    rows, columns = (data.sizes[sides[side]] if side in sides else 1 for side in ("row", "col"))
    if not sides:
        figure, axes = style.panels(request.ax)
        entries = maps.draw(axes[0], replace(view, data=data), name)
        return request.finish(figure, axes, replace(view, data=data), entries, title, len(view.shown) == 2, notes)

    is_map = len(view.shown) == 2
    figure, axes = style.grid(rows, columns, sharey=is_map or not datasets.GRADIENT.fullmatch(name))
    scale = maps.shared_scale(data, name) if is_map else None
    legend: dict[object, Artist] = {}
    for ax, (row, column) in zip(axes, np.ndindex(rows, columns), strict=True):
        panel = data.isel({dim: row if side == "row" else column for side, dim in sides.items()})
        legend |= {entry.get_label(): entry for entry in maps.draw(ax, replace(view, data=panel), name, scale=scale)}
        ax.set_title(",  ".join(style.assignment(panel, dim, panel[dim].item()) for dim in sides.values()), fontsize=9)
    style.share_labels(figure, axes)
    if scale and not flag_words(data[name]):
        colours = ScalarMappable(axes[0].collections[0].norm, axes[0].collections[0].cmap)
        maps.colour_bar(axes, colours, datasets.results(data, name))
    return request.finish(figure, axes, replace(view, data=data), list(legend.values()), title, True, notes)
