"""Pictures that an analysis describes itself, as one curve or a family of them."""

from dataclasses import replace

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep_kernels.presentation import Picture

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import selection
from . import charts, described, style
from .request import PlotRequest

MAX_CURVES = 12


def _select(request: PlotRequest, picture: Picture) -> tuple[selection.Slice, str | None]:
    """Choose the slice, and the axis over which its curves make a family."""
    data, along, ignored = request.data, picture.along, picture.ignores
    if picture.family is None:
        return request.select(along), None
    if along == request.presentation.curve:
        view = request.select(request.y or request.x, preferred=picture.family)
        return view, next(iter(view.shown), None)
    if request.x not in (None, along):
        raise ScenarioError(f"the picture `{picture.kind}` cannot run along `{request.x}`; use `--kind map`")
    if ignored in data.dims and not request.y and ignored not in selection.indices(data, request.at):
        request = replace(request, data=data.isel({ignored: data.sizes[ignored] // 2}))  # all give the same curves
    view = request.select(along, request.y, preferred=picture.family)
    return view, next(iter(view.shown[1:]), None)


def _members(data: xarray.Dataset, family: str | None) -> list[tuple[xarray.Dataset, str]]:
    """Read each curve of a family, and name it for the legend. A long family is thinned."""
    if (dim := POINT if POINT in data.dims else family) is None:
        return [(data.load(), "")]
    picks = np.unique(np.linspace(0, data.sizes[dim] - 1, MAX_CURVES).round().astype(int))
    members = {index: data.isel({dim: index}).load() for index in picks}
    if not family or family not in data.coords:
        return [(each, f"point {index}") for index, each in members.items()]
    return [(each, style.assignment(each, family, each[family].item())) for each in members.values()]


def draw(request: PlotRequest, picture: Picture) -> Figure:
    """Draw each curve of the slice as the picture describes it, and say why any is incomplete."""
    view, family = _select(request, picture)
    members = _members(view.data, family)
    found = [described.charts(picture, curve, picture.along) for curve, _ in members]
    has_scale = any(chart.background for chart in found[0])  # which then takes the caller's colours
    colours = [style.BLUE] * len(members) if has_scale else request.colours.of_curves(len(members))
    figure, axes = charts.stacked(request.ax, found[0])
    entries: list[Artist] = []
    keys, remarks = [], next((list(own[0].remarks) for own in found if own[0].remarks), [])
    for (curve, name), own, colour in zip(members, found, colours, strict=True):
        for ax, chart in zip(axes, own, strict=False):
            keys += charts.draw(ax, chart, colour, request.colours)
        failure = "" if picture.family is None else described.StoredResults(curve).failure()
        if name or failure:
            reasons = (f"({reason})" for reason in (failure, own[0].reason) if reason)
            entries.append(Line2D([], [], color=colour, label=" ".join([name, *reasons]).strip()))
        elif own[0].reason:
            remarks.append(own[0].reason)
    charts.tidy(axes, found[0], remarks)
    held = {name: value for name, value in view.held.items() if name != picture.ignores}
    view = selection.Slice(view.data.drop_vars(picture.ignores or [], errors="ignore"), view.shown, held)
    return request.finish(figure, axes, view, [*entries, *charts.distinct(keys)], picture.title, outside=has_scale)
