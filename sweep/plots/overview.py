"""Overviews of many slices: panels over one or two more axes, and reductions over the axes that are not shown."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ..definition.grid import POINT
from ..errors import ScenarioError, shown
from ..results import blocks, caveats, datasets, display, reductions, selection
from ..results.selection import Slice
from . import charts, maps, overlays, style, titles
from .request import PlotRequest

MAX_PANELS = 8  # along one side
LONGEST_LONE_ROW = 5  # a longer one is folded in two
POINTS_IN_A_BIN, MAX_BINS = 16, 100


def _select(request: PlotRequest, name: str, preferred: Sequence[str]) -> tuple[Slice, dict[str, str], list[str]]:
    """Choose the slice, the axes of the panels, and the dimensions to reduce, which the slice still has."""
    data, binned = selection.with_axes(request.data), bool(request.reduce)
    wanted = (request.x,) if request.reduce and request.x and not request.y else (request.x, request.y)
    view = selection.select(data, wanted, request.at, preferred, panels=(request.row, request.col), binned=binned)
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


def _reduce(view: Slice, name: str, how: str, over: Sequence[str]) -> tuple[xarray.Dataset, str]:
    """Return the reduction, and the note that describes it. A list's parameters are shown in bins."""
    data, listed = view.data, [axis for axis in view.shown if axis not in view.data.dims]
    count = int(np.clip((data.sizes.get(POINT, 0) / POINTS_IN_A_BIN) ** (1 / max(len(listed), 1)), 2, MAX_BINS))
    bins = {axis: blocks.Bins.of(data, axis, count) for axis in listed}
    points = "each bin's points" if bins else "the points"
    symbols = ", ".join(points if dim == POINT else style.symbol(data[dim]) for dim in over)
    return reductions.reduced(data, name, how, over, bins), f"{reductions.describe(data, name, how)} over {symbols}"


def spread(data: xarray.Dataset, dims: Sequence[str]) -> tuple[xarray.Dataset, list[str]]:
    """Thin each long axis to a few panels from end to end, and return the notes that say so."""
    long = [dim for dim in dims if data.sizes[dim] > MAX_PANELS]
    notes = [f"panels at {MAX_PANELS} of the {data.sizes[dim]} values of {style.symbol(data[dim])}" for dim in long]
    return data.isel({dim: np.linspace(0, data.sizes[dim] - 1, MAX_PANELS).round().astype(int) for dim in long}), notes


def panel_positions(data: xarray.Dataset, dims: Sequence[str]) -> list[dict[str, int]]:
    """List each panel's position along these axes, row by row."""
    return [dict(zip(dims, position, strict=True)) for position in np.ndindex(*(data.sizes[dim] for dim in dims))]


def draw(request: PlotRequest, name: str, preferred: Sequence[str]) -> Figure:
    view, sides, over = _select(request, name, preferred)
    if sides and request.ax is not None:
        raise ScenarioError("`row` and `col` need a figure of their own; leave out `ax`")
    data, notes = spread(view.data, list(sides.values()))
    rows, columns = (data.sizes[sides[side]] if side in sides else 1 for side in ("row", "col"))
    notes += titles.notes(data, name)
    cells = panel_positions(data, list(sides.values()))
    traces = [overlays.traces(request.overlays, replace(view, data=data.isel(cell))) for cell in cells]
    if request.reduce:
        data, description = _reduce(replace(view, data=data), name, request.reduce, over)
        name, notes = name if name in data and name != "status" else "share", [description, *notes]
    else:
        data, omitted = maps.first_points(data, rows * columns)
        data, notes = datasets.loaded(data, name), notes + omitted
    data = display.in_typed_units(data)  # all at once, so that the panels share their units
    title = display.meaning(data[name])
    is_map = len(view.shown) == 2
    if not sides:
        figure, axes = style.panels(request.ax)
        entries = maps.draw(axes[0], replace(view, data=data), name, colours=request.colours)
        return request.finish(figure, axes, view, entries + overlays.draw(axes[0], traces[0]), title, is_map, notes)

    columns = math.ceil(columns / 2) if rows == 1 and columns > LONGEST_LONE_ROW else columns
    figure, axes = style.grid(len(cells), columns, sharey=is_map or not caveats.GRADIENT.fullmatch(name))
    scale, causes = maps.shared_scale(data, name, request.colours) if is_map else None, maps.causes_in(data["status"])
    entries = []
    for ax, cell, own_traces in zip(axes, cells, traces, strict=True):
        panel = data.isel(cell)
        entries += maps.draw(ax, replace(view, data=panel), name, scale=scale, causes=causes, colours=request.colours)
        entries += overlays.draw(ax, own_traces)
        ax.set_title(",  ".join(style.assignment(panel, dim, panel[dim].item()) for dim in cell), fontsize=9)
    style.share_labels(figure, axes)
    if scale:
        maps.colour_bar(axes, ScalarMappable(**scale), datasets.results(data, name))
    return request.finish(figure, axes, view, charts.distinct(entries), title, True, notes)
