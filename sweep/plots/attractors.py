"""Pictures of `attractor`: bifurcation diagrams, basins, and their shares against a parameter."""

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep_kernels.analyses.attractor.verdicts import KINDS
from sweep_kernels.declarations import Variable
from sweep_kernels.presentation import Picture

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..inputs import names
from ..results import display, origins, selection
from ..results.basins import ATTRACTOR, basins, start_dimensions
from ..results.datasets import results
from ..results.declared import declaration
from ..store.schema import flag_attributes
from . import maps, style
from .colours import arrows
from .request import PlotRequest

MAX_BASINS = 12  # with a colour of their own
ALL_ROUND = 1.0  # radians: a centre with a greater error is of points all round the circle, and has no place
NOISE = 0.1  # of a centre's error, which is cautious
DIGITS = range(3, 8)  # of a number in the legend


def _parameters(request: PlotRequest) -> list[str]:
    """List the free axes that are no starts, the longest first."""
    data, held = request.data, selection.indices(request.data, request.at)
    starts = origins.start_names(data)
    free = [str(name) for name in data["status"].dims if name not in (*starts, POINT, *held)]
    return sorted((name for name in free if data.sizes[name] > 1), key=lambda name: -data.sizes[name])


def default_kind(request: PlotRequest) -> str:
    """Choose among the pictures of attractors and a map, by what varies and what is stored."""
    data, first = request.data, origins.variables(request.data)[0].name
    if "status" not in data:
        return "map"
    if f"section_{first}" in data and _parameters(request) and not request.y:
        return "bifurcation"
    starts = [name for name in start_dimensions(data) if name not in selection.indices(data, request.at)]
    if not starts or f"centre_{first}" not in data:
        return "map"
    shows_only_starts = {request.x, request.y} <= {None, *origins.start_names(data)}
    if shows_only_starts and (POINT not in starts or not _parameters(request)):
        return "basins"
    return "shares" if _parameters(request) and not request.y else "map"


def _with_all_starts(request: PlotRequest, along: str | None) -> selection.Slice:
    """Select every start along one parameter, and hold all the others."""
    data, picks = request.data, selection.indices(request.data, request.at)
    picks |= {name: data.sizes[name] // 2 for name in _parameters(request) if name != along}
    picks |= {str(name): 0 for name in data["status"].dims if data.sizes[name] == 1 and name != POINT}
    held = {name: data[name][index].item() for name, index in picks.items()}
    return selection.Slice(data.isel(picks), [along] if along else [], held)


def _along(request: PlotRequest, picture: str) -> str:
    if not (axes := _parameters(request)):
        raise ScenarioError(f"the picture `{picture}` needs a parameter as an axis; sweep one, or use `--kind map`")
    return names.choose("axis", request.x, axes) if request.x else axes[0]


def bifurcation(request: PlotRequest, picture: Picture) -> Figure:
    """Draw the section's points against a parameter, with the exponent below them."""
    section = f"section_{origins.variables(request.data)[0].name}"
    if section not in request.data:
        raise ScenarioError(
            f"the picture `bifurcation` needs `{section}`; set the option `samples`, as in samples = 64"
        )
    along = _along(request, "bifurcation")
    view = _with_all_starts(request, along)
    data = view.data
    for name in (name for name in data["status"].dims if name != along):  # more starts would only repeat the dots
        room = 5 * maps.MAX_DOTS * data.sizes[name] // data[section].size
        data = data.isel({name: slice(None, None, -(-data.sizes[name] // max(room, 1)))})
    data = display.in_typed_units(data[[name for name in ("status", "kind", section, "lyapunov") if name in data]])
    heights = (2.4, 1) if "lyapunov" in data else (2.4,)
    figure, axes = style.panels(request.ax, len(heights), sharex=True, height_ratios=heights)
    kinds = results(data, "kind") if "kind" in data else xarray.zeros_like(data["status"])
    entries: list[Artist] = []
    for ax, name, size in zip(axes, (section, "lyapunov"), (1.2, 2.5), strict=False):
        x, y, kind = (each.values.ravel() for each in xarray.broadcast(data[along], results(data, name), kinds))
        for code in np.unique(kind[np.isfinite(y)]):
            word = KINDS[code] if "kind" in data else ""
            look: style.Look = {"color": style.WORDS.get(word, "black"), "marker": ".", "linestyle": ""}
            ax.plot(x[kind == code], y[kind == code], markersize=size, markeredgewidth=0, rasterized=True, **look)
            entries += [Line2D([], [], label=word, **look)] if word and name == section else []
        ax.set_ylabel(r"exponent $\lambda$" if name == "lyapunov" else style.label(data[name]))
    if (lacking := results(data, section).isnull().all("sample")).any():
        x = xarray.broadcast(data[along], lacking)[0].transpose(*lacking.dims).values[lacking.values]
        where = axes[0].get_xaxis_transform()
        entries += axes[0].plot(x, np.full(len(x), 0.02), "x", color="0.5", transform=where, label="no section")
    if len(axes) > 1:
        axes[1].axhline(0, color="0.5", linewidth=0.6)
    axes[-1].set_xlabel(style.label(data[along]))
    return request.finish(figure, axes, view, entries, picture.title, outside=True)


def _size(attractor: xarray.Dataset, data: xarray.Dataset, digits: int) -> str:
    """Say how widely a motion swings, or how fast it turns."""
    if np.isnan(attractor[swing := f"{origins.variables(data)[0].name}_range"]):
        return f"mean rate {float(attractor['rotation_number']):.{digits}g}"
    # Unless the motion repeats with the force, its amplitude at the force's frequency may be a small part of it.
    name = "amplitude" if attractor["period"] == 1 else swing
    title = "range" if name == swing else declaration(data[name].attrs).label or name
    return f"{title} {display.quantity(data[name], float(attractor[name]), digits)}"


def _place(attractor: xarray.Dataset, data: xarray.Dataset, variables: list[Variable], digits: int) -> str:
    """Give these coordinates of the centre, where the attractor has them. Mere noise is shown as 0."""
    parts = []
    for variable in (each for each in variables if f"centre_{each.name}" in attractor):
        name, symbol = f"centre_{variable.name}", display.plain(variable.symbol) or variable.name
        value, error = float(attractor[name]), float(attractor[f"{name}_error"])
        if not (variable.is_angle and error > ALL_ROUND):
            value = value if abs(value) > NOISE * error else 0
            parts.append(f"{symbol} = {display.quantity(data[name], value, digits)}")
    return ", ".join(parts)


def _description(attractor: xarray.Dataset, data: xarray.Dataset, digits: int) -> str:
    """Say what an attractor is, how large it is, and where it lies. `data` has the units."""
    kind, period = KINDS[int(attractor["kind"])], float(attractor["period"])
    if kind == "unbounded":
        return kind
    first, *_ = variables = origins.variables(data)
    size = _size(attractor, data, digits)
    position = _place(attractor, data, [each for each in variables if not each.rate_of], digits)
    if kind == "rest":
        return f"rest at {position}"
    if kind == "periodic" and np.isnan(period):  # without a forcing, the centre is the middle of the swing
        time = float(attractor.get("cycle_time", np.nan))
        cycle = f"limit cycle, time {time:.{digits}g}" if np.isfinite(time) else "limit cycle"
        return f"{cycle}, {size}" + ("" if np.isnan(attractor[f"{first.name}_range"]) else f" about {position}")
    what = f"period {period:.0f}" if np.isfinite(period) else kind
    centre = _place(attractor, data, [each for each in variables if each.rate_of in (None, first.name)], digits)
    return f"{what}, {size}, centre {centre}"


def _legend_lines(found: xarray.Dataset, data: xarray.Dataset) -> list[str]:
    """Describe each attractor in a line, with as many digits as it takes to tell them apart."""
    attractors = [found.isel({ATTRACTOR: label}) for label in range(found.sizes[ATTRACTOR])]
    for digits in DIGITS:
        descriptions = [_description(attractor, data, digits) for attractor in attractors]
        if len(set(descriptions)) == len(descriptions):
            break
    return [f"{label}: {text} ({float(found['fraction'][label]):.0%})" for label, text in enumerate(descriptions)]


def basin_map(request: PlotRequest, picture: Picture) -> Figure:
    """Colour each start by the attractor that it reaches."""
    whole = _with_all_starts(request, None)
    found = basins(whole.data)
    words = [line.replace(" ", "_") for line in _legend_lines(found.isel({ATTRACTOR: slice(MAX_BASINS)}), whole.data)]
    codes = found["basin"].clip(max=len(words)).where(found["basin"] >= 0, len(words) + 1).astype(np.int8)
    codes.attrs = flag_attributes([*words, "further_attractors", "unsettled"])
    request.colours.refuse_limits("the picture `basins`, whose colours stand for attractors")
    data = whole.data[["status"]].assign(basin=codes)
    view = selection.select(data, (request.x, request.y), {}, origins.start_names(data))
    view.held = whole.held | view.held
    figure, axes = style.panels(request.ax)
    entries = maps.draw(axes[0], view, "basin", colours=request.colours)
    return request.finish(figure, axes, view, entries, picture.title, outside=True)


def shares(request: PlotRequest, picture: Picture) -> Figure:
    """Draw the share of the starts that reach each attractor, against a parameter."""
    along = _along(request, "shares")
    view = _with_all_starts(request, along)
    found = basins(view.data)
    figure, axes = style.panels(request.ax)
    # Labels need not keep their meaning along the axis, so the points are coloured by amplitude and not joined.
    present = (found["fraction"] > 0).values
    first_start = dict.fromkeys(set(view.data.dims) - {along}, 0)
    shown = display.in_typed_units(view.data[["amplitude"]].isel(first_start, missing_dims="ignore"))
    x = np.broadcast_to(shown[along].values[:, None], present.shape)[present]
    share, error, amplitude = (found[name].values[present] for name in ("fraction", "fraction_error", "amplitude"))
    swings = (found["rotation_number"].values[present] == 0) & np.isfinite(amplitude)
    axes[0].errorbar(x, share, error, fmt="none", ecolor="0.6", linewidth=0.8)
    amplitude = amplitude / display.unit(view.data["amplitude"]).size
    entries: list[Artist] = []
    if swings.any():
        scale = request.colours.linear_scale(amplitude[swings], "viridis")
        outline: style.Look = {"edgecolors": "0.3", "linewidths": 0.3}
        dots = axes[0].scatter(x[swings], share[swings], 18, amplitude[swings], zorder=3, **outline, **scale)
        style.colour_bar(axes, dots, style.label(shown["amplitude"]), arrows(dots, amplitude[swings]))
    if not swings.all():
        look: style.Look = {"color": style.VERMILION, "markersize": 4, "label": "turns over or escapes: no amplitude"}
        entries += axes[0].plot(x[~swings], share[~swings], "^", **look)
    if found["unassigned"].any():
        entries += axes[0].plot(shown[along], found["unassigned"], "x", color="0.4", label="unsettled, or no result")
    axes[0].set(xlabel=style.label(shown[along]), ylabel="share of the starts", ylim=(-0.03, 1.03))
    return request.finish(figure, axes, view, entries, picture.title, outside=True)
