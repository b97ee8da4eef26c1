"""The printed formulas, first-order averaging and the full equation, in one picture."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.physics.registry import models
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import display
from ..results.datasets import loaded, results
from ..results.selection import Slice, parameter_values, recorded_scenario
from ..runs import run
from . import overview, resonance, style, titles
from .request import PlotRequest

COLOURS = {"published": style.VERMILION, "averaged": style.SKY, "full": "black"}
WIDTHS = {"published": 1.5, "averaged": 3.0, "full": 1.1}  # the last two often coincide
_OWN_OPTIONS = ("samples", "span", "folds")  # those that every method takes


def _by_method(data: xarray.Dataset, method: str) -> xarray.Dataset:
    """The same cells by another method. They go as a list, since a spacecraft's key may change several parameters."""
    analysis, record = data.attrs["analysis"], recorded_scenario(data)
    sizes = {str(dim): size for dim, size in data["status"].sizes.items() if dim != "branch"}
    declared = ANALYSES[analysis].parameters(models()[data.attrs["model"]])
    varying = [each.name for each in declared if each.name in data.coords and data[each.name].ndim]
    points = {name: data[name].variable.set_dims(sizes).values.ravel() for name in varying}
    options = {key: record["options"][key] for key in _OWN_OPTIONS if key in record["options"]} | {"method": method}
    fixed = parameter_values(data, [each for each in declared if each.name not in varying])
    scenario = {"analysis": analysis, "parameters": fixed, "options": options}
    if not points:
        return run(scenario)
    found = run(scenario | {"points": points}).drop_vars([POINT, *varying], errors="ignore")
    on_grid = {
        name: (
            (*sizes, *variable.dims[1:]),
            variable.values.reshape(*sizes.values(), *variable.shape[1:]),
            variable.attrs,
        )
        for name, variable in found.variables.items()
        if POINT in variable.dims
    }
    inputs = {name: data[name].variable for name in data.coords if data[name].ndim and "branch" not in data[name].dims}
    return found.drop_dims(POINT).assign(on_grid).assign_coords(inputs)


def _response(ax: Axes, curve: xarray.Dataset, along: str, colour: str) -> str | None:
    resonance.by_stability(ax, curve["nu"].values, curve["amplitude"].values, curve["stable"].values, colour)
    ax.set(xlabel=style.label(curve["nu"]), ylabel=style.label(curve["amplitude"]))
    return None


def _parametric(ax: Axes, curve: xarray.Dataset, along: str, colour: str) -> str | None:
    """Against the paper's detuning δ = ω − 1/2, where ω² = n2 + 5A − B."""
    shift = 5 * curve["A"].item() - curve["B"].item()

    def detuning(n2: np.ndarray) -> np.ndarray:
        return np.sqrt(np.where(n2 + shift >= 0, n2 + shift, np.nan)) - 0.5

    ax.set(xlabel=r"detuning $\delta = \omega - 1/2$", ylabel=style.label(curve["amplitude"]))
    return resonance.tongue_amplitudes(ax, curve.sortby("n2"), colour, detuning)


def _threshold(ax: Axes, curve: xarray.Dataset, along: str, colour: str) -> str | None:
    curve = display.in_typed_units(curve.sortby(along))
    ax.plot(curve[along], results(loaded(curve, "E_k"), "E_k"), color=colour)
    ax.set(xlabel=style.label(curve[along]), ylabel=style.label(curve["E_k"]))
    return None


def _jumps(ax: Axes, curve: xarray.Dataset, along: str, colour: str) -> str | None:
    curve = display.in_typed_units(curve.sortby(along))
    for name, linestyle in (("nu_jump_up", "-"), ("nu_jump_down", "--")):
        if name in curve:
            ax.plot(curve[along], resonance.fold(curve, name), linestyle, color=colour)
    ax.set(xlabel=style.label(curve[along]), ylabel=r"frequency of the jump $\nu$")
    return None


class _Comparison(NamedTuple):
    draw: Callable[[Axes, xarray.Dataset, str, str], str | None]  # returns why it drew nothing, if it knows
    along: tuple[str, ...]  # the usual horizontal axes
    keys: tuple[str, ...]  # what a solid and a dashed line mean


COMPARISONS = {
    "response": _Comparison(_response, (), ("stable", "unstable")),
    "parametric": _Comparison(_parametric, ("n2",), ("stable", "unstable")),
    "threshold": _Comparison(_threshold, ("gamma", "e"), ()),
    "jumps": _Comparison(_jumps, ("E",), (r"jumps up as $\nu$ rises", r"falls as $\nu$ falls")),
}


def _select(request: PlotRequest) -> tuple[Slice, str, list[str]]:
    """The slice, its horizontal axis, and the axes of its panels. Unless they are named, one axis gives panels."""
    if POINT in request.data.dims:
        raise ScenarioError("the picture `methods` needs a grid, and this is a list of points; use `--kind map`")
    sides: list[str | None] = [side for side in (request.row, request.col) if side]
    sides = sides or [request.y]
    if request.analysis == "response":
        if request.x and any(sides):
            raise ScenarioError(
                f"`x` = {request.x!r} has no effect, since the curves run along ν; name panels with `row` and `col`"
            )
        view = request.select(*(sides if any(sides) else [request.x]), preferred=("E",))
        return view, "branch", view.shown
    along = COMPARISONS[request.analysis].along
    view = request.select(request.x, *sides, preferred=(*along, "e"))
    if not view.shown or (request.analysis == "parametric" and view.shown[0] != "n2"):
        raise ScenarioError(f"the picture `methods` needs a horizontal axis, here `{along[0]}`; sweep it")
    return view, view.shown[0], view.shown[1:]


def _check_recomputable(data: xarray.Dataset) -> None:
    declared = [each.name for each in ANALYSES[data.attrs["analysis"]].parameters(models()[data.attrs["model"]])]
    inputs = [data[name] for name in declared if name in data.coords]
    for dim in data["status"].dims:
        if dim != "branch" and not any(dim in each.dims for each in inputs):
            raise ScenarioError(
                f"`{dim}` changes no parameter of the picture `methods`; hold it with `--at {dim}=VALUE`"
            )
    if any(each.isnull().any() for each in inputs):
        raise ScenarioError("the picture `methods` needs a finished slice; let the run finish, or use `--kind map`")


def draw(request: PlotRequest) -> Figure:
    comparison = COMPARISONS[request.analysis]
    view, along, sides = _select(request)
    data, notes = overview.spread(view.data, sides)
    _check_recomputable(data)
    found = {}
    for method in COLOURS:
        if method == recorded_scenario(data)["options"]["method"]:
            found[method] = data.load()
            continue
        try:
            found[method] = _by_method(data, method)
        except ScenarioError as refusal:  # the approximate methods do not know every force
            notes.append(style.literal(f"not drawn, {method}: {str(refusal).partition(';')[0].replace('`', '')}"))
    shape = [data.sizes[dim] for dim in sides]
    count = math.prod(shape)
    columns = shape[1] if len(shape) == 2 else 2 if count == 4 else min(count, 3)
    single = request.ax is not None or count == 1
    figure, axes = style.panels(request.ax) if single else style.grid(math.ceil(count / columns), columns, sharey=True)
    for ax, position in zip(axes, np.ndindex(*shape), strict=False):
        cell, remarks = dict(zip(sides, position, strict=True)), []
        for method, result in found.items():
            curve, drawn = result.isel(cell), len(ax.lines)
            reason = comparison.draw(ax, curve, along, COLOURS[method])
            for line in ax.lines[drawn:]:
                line.set_linewidth(WIDTHS[method])
            failed = not np.isin(curve["status"].values, (Status.ok, Status.no_jump)).all()
            if reason := (resonance.failure(curve) if failed or (curve["status"] != Status.ok).all() else reason):
                remarks.append(f"{method}: {reason}")
            if method == "published" and request.analysis == "response":
                remarks += resonance.contradiction(curve)
            if method == "published" and request.analysis == "jumps":
                remarks += resonance.denied_jumps(curve)
        style.remark(ax, remarks)
        text = ",  ".join(style.assignment(data, dim, data[dim].values[i]) for dim, i in cell.items())
        if single:
            notes += [text] * bool(text)
        else:
            ax.set_title(text, fontsize=9)
    for ax in axes[count:]:
        ax.remove()
    axes = axes[:count]
    if request.analysis in ("response", "parametric"):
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
    entries += [resonance.key(text, "--" if dashed else "-") for dashed, text in enumerate(comparison.keys)]
    return request.finish(figure, axes, view, entries, "Three methods", True, notes, method=False)
