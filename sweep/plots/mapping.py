"""The default picture of any analysis: a map of one variable or several."""

import json
import math
from dataclasses import replace

import xarray
from matplotlib.figure import Figure

from ..results import datasets, display, origins, selection
from ..results.flags import flag_words
from . import charts, maps, overlays, overview, style, titles
from .described import StoredResults
from .request import PlotRequest


def default_variables(data: xarray.Dataset) -> list[str]:
    """Choose what to map unasked: what the analysis prefers, or failing that the first numeric variable."""
    presentation = origins.presentation(data)
    preferred = [entry.split() for entry in presentation.maps(StoredResults(data)) or presentation.main]
    others = sorted(data.data_vars, key=lambda name: name == "status" or not selection.is_numeric(data[name]))
    return next((group for group in preferred if set(group) <= set(data.data_vars)), [str(others[0])])


def opening_variable(data: xarray.Dataset) -> str:
    """Choose the variable that the scenario's [plot] names, or else the analysis's usual one."""
    recorded = json.loads(data.attrs.get("plot", "{}")).get("var")
    return recorded if recorded in data else default_variables(data)[0]


def usual_axes(data: xarray.Dataset) -> list[str]:
    """List the axes that the analysis is usually drawn over, unless they are much shorter than others."""
    longest = sorted(data["status"].shape, reverse=True)[:2]
    usual = origins.presentation(data).axes
    return [name for name in usual if data.sizes.get(name, math.inf) >= min(longest, default=0) / 2]


def draw(request: PlotRequest) -> Figure:
    """Map the variables that were asked for, or the default ones, side by side."""
    wanted = [request.var] if request.var else default_variables(request.data)
    variables = [selection.numeric_variable(request.data, name) for name in wanted]
    request = replace(request, data=datasets.about(request.data, variables[0]))
    usual = usual_axes(request.data)
    if request.row or request.col or request.reduce:
        return overview.draw(request, variables[0], usual)
    view = selection.select(request.data, (request.x, request.y), request.at, usual)
    variables = variables if request.ax is None else variables[:1]
    if len(variables) > 1:
        request.colours.refuse_limits(f"a picture of {len(variables)} variables, unless `var` chooses one")
    traces = overlays.traces(request.overlays, view)
    as_lines = request.y is None and not (traces or request.colours.has_limits)
    columns = 3 if len(variables) in (3, 5, 6) else min(len(variables), 2)
    figure, axes = style.panels(request.ax, math.ceil(len(variables) / columns), columns)
    entries = [
        [*maps.draw(ax, view, name, as_lines, colours=request.colours), *overlays.draw(ax, traces)]
        for ax, name in zip(axes, variables, strict=False)
    ]
    for unused in axes[len(variables) :]:
        unused.remove()
    presentation, first = request.presentation, request.data[variables[0]]
    title, notes = display.meaning(first), titles.notes(request.data, variables[0])
    if len(axes) > 1:
        title = presentation.title or title
        for ax, name in zip(axes, variables, strict=False):
            if name in presentation.verdicts:
                ax.set_title(display.first_clause(request.data[name]), fontsize=9)
    elif (first.name in presentation.verdicts or "yes" in flag_words(first)) and request.data.attrs.get("title"):
        notes.append(title)  # a title of the user's own must not hide which question is answered
    legend = charts.distinct(entry for panel in entries for entry in panel)
    return request.finish(figure, axes, view, legend, title, len(view.shown) == 2, notes)
