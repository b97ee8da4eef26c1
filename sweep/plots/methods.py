"""The printed formulas, first-order averaging and the full equation, in one picture."""

from collections.abc import Sequence

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.physics.registry import models
from sweep_kernels.presentation import Picture
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import origins
from ..results.selection import Slice, parameter_values
from ..runs import run
from . import charts, described, overview, style, titles
from .request import PlotRequest

COLOURS = {"published": style.VERMILION, "averaged": style.SKY, "full": "black"}
WIDTHS = {"published": 1.5, "averaged": 3.0, "full": 1.1}  # the last two often coincide
_OF_ONE_METHOD = ("method", "tolerance", "gradients", "gradient_tolerance")  # options that the others do without


def _by_method(data: xarray.Dataset, method: str) -> xarray.Dataset:
    """Compute the same cells by another method.

    They go as a list, since a spacecraft's key may change several parameters.
    """
    analysis, own = data.attrs["analysis"], origins.presentation(data).curve
    sizes = {str(dim): size for dim, size in data["status"].sizes.items() if dim != own}
    declared = ANALYSES[analysis].parameters(models()[data.attrs["model"]])
    varying = [each.name for each in declared if each.name in data.coords and data[each.name].ndim]
    points = {name: data[name].variable.set_dims(sizes).values.ravel() for name in varying}
    options = {key: value for key, value in origins.recorded_options(data).items() if key not in _OF_ONE_METHOD}
    fixed = parameter_values(data, [each for each in declared if each.name not in varying])
    scenario = {"analysis": analysis, "parameters": fixed, "options": options | {"method": method}}
    if not points:
        return run(scenario)
    found = run(scenario | {"points": points}).drop_vars([POINT, *varying], errors="ignore")
    listed = {name: variable for name, variable in found.variables.items() if POINT in variable.dims}
    on_grid = {name: variable.unstack({POINT: sizes}).transpose(*sizes, ...) for name, variable in listed.items()}
    inputs = {name: data[name].variable for name in data.coords if data[name].ndim and own not in data[name].dims}
    return found.drop_dims(POINT).assign(on_grid).assign_coords(inputs)


def _select(request: PlotRequest, picture: Picture) -> tuple[Slice, str, list[str]]:
    """Choose the slice, its horizontal axis, and the axes of its panels.

    Unless they are named, one axis gives panels.
    """
    if POINT in request.data.dims:
        raise ScenarioError("the picture `methods` needs a grid, and this is a list of points; use `--kind map`")
    sides: Sequence[str | None] = [side for side in (request.row, request.col) if side] or [request.y]
    along, preferred = picture.along, picture.family or ()
    if along and along == request.presentation.curve:
        if request.x and any(sides):
            raise ScenarioError(
                f"`x` = {request.x!r} has no effect, since the curves have their own; name panels with `row` and `col`"
            )
        view = request.select(*(sides if any(sides) else [request.x]), preferred=preferred)
        return view, along, view.shown
    view = request.select(request.x or along, *sides, preferred=preferred)
    if not view.shown or along not in (None, view.shown[0]):
        raise ScenarioError(f"the picture `methods` needs a horizontal axis, here `{along or preferred[0]}`; sweep it")
    return view, view.shown[0], view.shown[1:]


def _check_recomputable(data: xarray.Dataset) -> None:
    declared = [each.name for each in ANALYSES[data.attrs["analysis"]].parameters(models()[data.attrs["model"]])]
    inputs = [data[name] for name in declared if name in data.coords]
    for dim in data["status"].dims:
        if dim != origins.presentation(data).curve and not any(dim in each.dims for each in inputs):
            raise ScenarioError(
                f"`{dim}` changes no parameter of the picture `methods`; hold it with `--at {dim}=VALUE`"
            )
    if any(each.isnull().any() for each in inputs):
        raise ScenarioError("the picture `methods` needs a finished slice; let the run finish, or use `--kind map`")


def draw(request: PlotRequest, picture: Picture) -> Figure:
    """Draw the picture's first chart by each method, and compute those that the data lacks."""
    view, along, sides = _select(request, picture)
    data, notes = overview.spread(view.data, sides)
    _check_recomputable(data)
    found = {}
    for method in COLOURS:
        try:
            is_stored = method == origins.recorded_options(data)["method"]
            found[method] = data.load() if is_stored else _by_method(data, method)
        except ScenarioError as refusal:  # the approximate methods do not know every force
            notes.append(style.literal(f"not drawn, {method}: {str(refusal).partition(';')[0].replace('`', '')}"))
    cells = overview.panel_positions(data, sides)
    columns = data.sizes[sides[1]] if len(sides) == 2 else 2 if len(cells) == 4 else min(len(cells), 3)
    single = request.ax is not None or len(cells) == 1
    figure, axes = style.panels(request.ax) if single else style.grid(len(cells), columns, sharey=True)
    keys: list[Artist] = []
    for ax, cell in zip(axes, cells, strict=False):
        remarks = []
        for method, result in found.items():
            chart, *_ = described.charts(picture, curve := result.isel(cell), along)
            lines = [line._replace(width=WIDTHS[method]) for line in chart.lines]
            keys += charts.draw(ax, chart._replace(lines=lines), COLOURS[method])
            status = curve["status"].values
            failed = not np.isin(status, (Status.ok, Status.no_jump)).all() or (status != Status.ok).all()
            if reason := described.StoredResults(curve).failure() if failed else chart.reason:
                remarks.append(f"{method}: {reason}")
            remarks += chart.remarks
        style.remark(ax, remarks)
        text = ",  ".join(style.assignment(data, dim, data[dim].values[i]) for dim, i in cell.items())
        if single:
            notes += [text] * bool(text)
        else:
            ax.set_title(text, fontsize=9)
    if chart.from_zero:
        axes[0].set_ylim(0, 1.3 * max(ax.get_ylim()[1] for ax in axes))  # with room for the remarks
    elif any(ax.texts for ax in axes):
        low, high = axes[0].get_ylim()
        axes[0].set_ylim(low, high + 0.3 * (high - low))
    if not single:
        style.share_labels(figure, axes)
    entries: list[Artist] = [
        Line2D([], [], color=COLOURS[method], linewidth=WIDTHS[method], label=f"{method}: {titles.METHODS[method]}")
        for method in found
    ]
    entries += charts.distinct(keys)
    return request.finish(figure, axes, view, entries, picture.title, True, notes, method=False)
