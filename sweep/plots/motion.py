"""Pictures of single motions: trajectories, phase portraits, Poincaré sections and zero-velocity curves."""

import itertools
import math
from typing import Any

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep_kernels.analyses.equilibrium.secular import Attitudes, at_rest_kernel, map_potential
from sweep_kernels.declarations import Variable
from sweep_kernels.physics.registry import named
from sweep_kernels.presentation import Chart, Hue, Line, Picture, Stroke
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import caveats, display, origins
from ..results.selection import Slice, parameter_values
from ..trajectory import simulate
from . import charts, style
from .described import StoredResults
from .request import PlotRequest

MAX_STARTS = 24
SECTION_ORBITS = 600
MAX_SAMPLES = 2**20
SAME_END = 0.05  # of the first variable; about what a picture can show of an angle
_HUES: tuple[Hue, ...] = ("blue", "orange", "green", "purple")
_APPROXIMATIONS: dict[str, tuple[Stroke, Hue]] = {"first": ("dotted", "green"), "second": ("dashed", "vermilion")}
_EQUILIBRIA = (("unstable", "X", style.VERMILION), ("stable", "o", style.BLUE), ("undecided", "D", style.YELLOW))


def _shown(path: xarray.Dataset) -> xarray.Dataset:
    return display.in_typed_units(display.with_result_units(path))


def _label(shown: xarray.Dataset, variable: Variable, with_unit: bool = True) -> str:
    """Label an axis with the model's own words for one of its variables."""
    unit = shown[variable.name].attrs.get("units", "1") if with_unit else "1"
    symbol = {"symbol": variable.symbol} if variable.symbol else {}
    return style.label(xarray.DataArray(0, attrs={"long_name": variable.label, "units": unit, **symbol}))


def curve_names(path: xarray.Dataset) -> list[str]:
    """Name what is drawn against time: each of the model's variables that is no rate, and a cable's own results."""
    coordinates = [each.name for each in origins.variables(path) if not each.rate_of]
    tension = "tension_newtons" if "tension_newtons" in path.data_vars else "tension"
    # Only variables are curves. A coordinate such as `length` is a parameter.
    return [name for name in dict.fromkeys([*coordinates, tension, "length"]) if name in path.data_vars]


def _approximated(chart: Chart, shown: xarray.Dataset, first: Variable) -> list[Chart]:
    """Lay the asymptotic solutions over the integrated motion, and chart their differences from it."""
    exact = chart.lines[0]._replace(label="integrated")
    lines = [
        Line(exact.x, shown[name].values, stroke, f"{order} approximation", hue, exact.width)
        for order, (stroke, hue) in _APPROXIMATIONS.items()
        if (name := f"{first.name}_{order}") in shown.data_vars
    ]
    label = f"less the integrated ({style.literal(shown[first.name].attrs.get('units', 'rad'))})"
    errors = [line._replace(y=line.y - exact.y) for line in lines]
    return [chart._replace(lines=[exact, *lines]), Chart(chart.x, label, errors)] if lines else []


def against_time(path: xarray.Dataset) -> list[Chart]:
    """Chart a motion against time. Its angles share a chart, and anything else has one of its own."""
    shown, variables = _shown(path), {each.name: each for each in origins.variables(path)}
    times, across = shown["v"].values / (2 * np.pi), rf"{style.typeset(display.meaning(shown['v']))} $v/2\pi$ (orbits)"
    if shown["v"].attrs.get("symbol") != "v":  # a time, in whatever unit the equation has
        times, across = shown["v"].values, "time $t$"
    names, found = curve_names(shown), list[Chart]()
    angles = [name for name in names if name in variables and variables[name].is_angle]
    for name in (name for name in names if name not in angles[1:]):
        label = _label(shown, variables[name]) if name in variables else style.label(shown[name])
        lines = [Line(times, shown[name].values, hue="blue" if name in variables else "black", width=1.1)]
        title = variables[name].label if name in variables else display.meaning(shown[name])
        if name in angles and len(angles) > 1:
            label, hues = f"angle ({style.literal(shown[name].attrs.get('units', 'rad'))})", itertools.cycle(_HUES)
            lines = [
                Line(times, shown[each].values, "solid", _label(shown, variables[each], False), next(hues), 1.1)
                for each in angles
            ]
        elif name.startswith("tension"):
            is_slack = (lines[0].y <= 0) & bool(caveats.is_cable(shown))
            lines.append(Line(times, np.where(is_slack, lines[0].y, np.nan), "band", "slack", "vermilion"))
        found.append(Chart(across, label, lines, title.capitalize() if found else "Trajectory"))
    return _approximated(found[0], shown, next(iter(variables.values()))) or found


def _portraits(path: xarray.Dataset) -> list[Chart]:
    """Chart each rate against its coordinate. A model without rates gets its second variable against its first."""
    shown, variables = _shown(path), origins.variables(path)
    pairs = list(itertools.pairwise(each for each in variables if each.name in shown.data_vars))
    if not pairs:
        raise ScenarioError("the picture `portrait` needs two variables, and this model has one; use `--kind poincare`")
    return [
        Chart(_label(shown, x), _label(shown, y), [Line(shown[x.name].values, shown[y.name].values, width=0.6)])
        for x, y in [(x, y) for x, y in pairs if y.rate_of == x.name] or pairs[:1]
    ]


def _section_frequency(path: xarray.Dataset) -> tuple[float, str]:
    """Return how often an orbit a motion's equation repeats, and the words for that moment.

    On a circular orbit, that is with the periodic force.
    """
    p = {name: path[name].item() for name in ("e", "E", "nu") if name in path.coords}
    is_forced = p.get("e", 0) == 0 and p.get("E", 1) != 0 and p.get("nu", 0) != 0
    if frequency := path.attrs.get("frequency", abs(p["nu"]) if is_forced else 0):
        return frequency, "at zero phase of the force"
    return 1, "at perigee" if "e" in p else "once an orbit"


def crossings(path: xarray.Dataset) -> np.ndarray:
    """Find the first two variables once in each period of the equation, as two rows. Angles are wrapped.

    A model with only one variable gets each value and the next.
    """
    from scipy.interpolate import CubicSpline

    variables = origins.variables(path)[:2]
    path = path.isel(v=np.isfinite(path[variables[0].name].values))
    if len(v := path["v"].values) <= 3:
        return np.empty((2, 0))
    period = 2 * np.pi / _section_frequency(path)[0]
    instants = np.arange(np.ceil(v[0] / period - 1e-9), v[-1] / period + 1e-9) * period
    rows = CubicSpline(v, [path[each.name].values for each in variables], axis=1)(instants)
    for row, variable in zip(rows, variables, strict=True):
        if variable.is_angle:
            row -= variable.period * np.floor(row / variable.period + 0.5)
    return rows if len(rows) == 2 else np.array([rows[0, :-1], rows[0, 1:]])


def section(path: xarray.Dataset, points: np.ndarray) -> Chart:
    """Chart a motion's `crossings` as a Poincaré section."""
    path, variables = display.with_result_units(path), origins.variables(path)[:2]
    x, y = variables[0], variables[-1]
    shown, sizes = _shown(path.isel(v=slice(1))), [display.unit(path[each.name]).size for each in (x, y)]
    swings = [min(float(path[each.name].max() - path[each.name].min()), each.period) for each in (x, y)]
    across, up = f"{_label(shown, x)} {_section_frequency(path)[1]}", _label(shown, y) + " a period later" * (x is y)
    specks = Line(points[0] / sizes[0], points[1] / sizes[1], "specks")
    margins = 0.05 * swings[0] / sizes[0], 0.05 * swings[1] / sizes[1]
    return Chart(across, up, [specks], "Poincaré section", margins=margins)


def sampling(cell: xarray.Dataset, usual: int) -> int:
    """Count the samples an orbit: the `usual` number, or more if the force or the motion is faster than a dumbbell's
    swing.
    """
    rates = [each.start.name for each in origins.variables(cell) if each.rate_of]
    p = {name: abs(cell[name].item()) if name in cell.coords else 0.0 for name in ("e", "E", "nu", *rates)}
    if unknown := [name for name, value in p.items() if math.isnan(value)]:
        raise ScenarioError(f"this point has no `{unknown[0]}` yet; finish the run, or choose a point that is computed")
    fastest = max(p["nu"] * bool(p["E"]), *(p[name] for name in rates), math.sqrt(3 / (1 - p["e"])))
    return min(math.ceil(usual * max(fastest / 2, 1)), MAX_SAMPLES)


def rerun(
    data: xarray.Dataset, orbits: float | None = None, usual_samples: int = 100, **settings: float
) -> xarray.Dataset:
    """Integrate one cell again, with `settings` in place of its options or starts. A fast motion is cut short."""
    if not (model := origins.registered_model(data)) or not origins.can_be_rerun(data):
        raise ScenarioError(
            "a store does not hold your function; draw its motion with sweep.plot(sweep.simulate(model=...))"
        )
    options, point = origins.recorded_options(data), parameter_values(data, model.parameters())
    samples = sampling(data, usual_samples)
    arguments: dict[str, Any] = {name: options[name] for name in ("v0", "max_rate", "max_step") if name in options}
    arguments |= point | settings | {"model": model.name, "samples_per_orbit": samples}
    orbits = min(orbits or min(options["orbits"], 200), MAX_SAMPLES / samples)
    return in_the_cells_units(simulate(orbits, **arguments), data)


def _stored(cell: xarray.Dataset, name: str) -> float:
    """Return a cell's stored number, or NaN if it is lacking or a user has given it another unit or a further
    dimension.
    """
    is_usable = name in cell and cell[name].size == 1 and cell[name].attrs.get("units", "1") in ("rad", "1")
    return cell[name].item() if is_usable else math.nan


def discrepancy(path: xarray.Dataset, cell: xarray.Dataset) -> list[str]:
    """Return a note, unless a motion that was computed again is known to be the cell's own.

    Chaos gives another sample.
    """
    if "status" in cell and (cell["status"] != Status.ok).any():
        return []  # nothing is stored
    error, v = _stored(cell, "final_error"), path["v"].values
    if math.isfinite(error):
        return []
    end = v[0] + 2 * np.pi * origins.recorded_options(cell)["orbits"] - 1e-9
    first = origins.variables(cell)[0].name
    gap = abs(np.interp(end, v, path[first].values, right=np.nan) - _stored(cell, f"{first}_final"))
    if gap > SAME_END:
        return ["not the stored sample"]
    # Two samples of chaos may end at one value.
    return ["perhaps not as stored"] if math.isnan(gap) or math.isinf(error) else []


def in_the_cells_units(path: xarray.Dataset, cell: xarray.Dataset) -> xarray.Dataset:
    """Give a motion that was computed from bare numbers its cell's typed units, and a real spacecraft's tension."""
    starts = [name for name in origins.start_names(cell) if name in cell.coords and name in path.coords]
    path = path.assign_coords({name: cell[name].variable for name in starts})
    if "tension_unit" in cell.coords:
        newtons = path["tension"] * cell["tension_unit"].item()
        path["tension_newtons"] = newtons.assign_attrs(long_name="tension", symbol="T", units="N")
    return path


def _single(request: PlotRequest) -> Slice:
    """Select one cell. Of a list it is the first point, unless one was chosen."""
    view = request.select()
    return Slice(view.data.isel({POINT: 0}), [], {POINT: 0}) if POINT in view.data.dims else view


def draw(request: PlotRequest, picture: Picture) -> Figure:
    """Draw a trajectory or its phase portrait. A cell of a sweep is integrated again."""
    view = Slice(request.data, [], {}) if origins.is_motion(request.data) else _single(request)
    path = view.data if origins.is_motion(view.data) else rerun(view.data)
    found = against_time(path) if picture.kind == "trajectory" else _portraits(path)
    figure, axes = charts.stacked(request.ax, found)
    keys = charts.distinct(key for ax, chart in zip(axes, found, strict=False) for key in charts.draw(ax, chart))
    stopped = StoredResults(path).failure()
    charts.tidy(axes, found, [f"stopped: {stopped}"] if stopped else [])
    if picture.kind == "trajectory":
        axes[-1].set_xlim(*found[0].lines[0].x[[0, -1]])
    notes = [] if path is view.data else discrepancy(path, view.data)
    return request.finish(figure, axes, view, keys, picture.title, outside=True, notes=notes)


def poincare(request: PlotRequest, picture: Picture) -> Figure:
    """Draw the section of a trajectory, or of long runs from cells that are spread over a sweep's starts."""
    view, paths = Slice(data := request.data, [], {}), [data]
    if not origins.is_motion(data):
        starts = origins.start_names(data)[:2]
        view = request.select(*(name for name in starts if name in data.dims and name not in request.at))
        status = view.data["status"]
        picks = np.sort(np.random.default_rng(0).choice(status.size, min(status.size, MAX_STARTS), replace=False))
        cells = (dict(zip(status.dims, np.unravel_index(pick, status.shape), strict=True)) for pick in picks)
        paths = [rerun(view.data.isel(cell), SECTION_ORBITS, 24, tolerance=1e-8) for cell in cells]
    figure, axes = style.panels(request.ax)
    for path, colour in zip(paths, itertools.cycle(style.LINES)):
        charts.draw(axes[0], section(path, crossings(path)), colour)
    return request.finish(figure, axes, view, [], picture.title)


def zero_velocity(request: PlotRequest, picture: Picture) -> Figure:
    """Draw a cable's equilibria and the contours of its potential V. A Jacobi integral J keeps it where V ≤ J."""
    from ..engine.executors.local import launch_once

    view, colours = _single(request), request.colours
    data, (figure, [ax]) = view.data, style.panels(request.ax)
    kernel = at_rest_kernel(map_potential)
    point = parameter_values(data, named(*kernel.inputs))
    psi, phi = np.meshgrid(np.linspace(-np.pi, np.pi, 361), np.linspace(-np.pi / 2, np.pi / 2, 181))
    landscape = launch_once(kernel, point, Attitudes(psi, phi))
    rests = StoredResults(data).solve(data.attrs["analysis"], {"equilibria": "all"})
    degrees = np.degrees(psi), np.degrees(phi)
    look = colours.linear_scale(np.asarray(landscape.jacobi), "viridis")
    levels = MaxNLocator(15).tick_values(look["norm"].vmin, look["norm"].vmax)
    ax.contour(*degrees, landscape.jacobi, levels, linewidths=0.9, **look)
    style.colour_bar([ax], ScalarMappable(**look), "Jacobi integral")
    ax.contourf(*degrees, landscape.tension, [-1e300, 0], colors=["0.85"], zorder=0)
    entries: list[Artist] = [
        Line2D([], [], color=style.GREEN, label="zero-velocity curves"),
        Patch(color="0.85", label="slack at rest"),
    ]
    angles = [each for each in origins.variables(data) if each.is_angle]
    for verdict, (text, marker, colour) in enumerate(_EQUILIBRIA):
        if (chosen := rests["stable"] == verdict).any():
            where = [np.degrees(rests[f"{each.name}_eq"][chosen]) for each in angles]
            marks: style.Look = {"markeredgecolor": "black", "markersize": 8, "clip_on": False}
            entries += ax.plot(*where, marker, color=colour, label=f"{text} equilibrium", **marks)
    x, y = (f"{each.label} ${each.symbol}$ (deg)" for each in angles)
    ax.set(xlabel=x, ylabel=y)
    for axis in (ax.xaxis, ax.yaxis):  # round angles, as many as there is room for
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 1.8, 3, 4.5, 9, 10]))
    return request.finish(figure, [ax], view, entries, picture.title, outside=True)
