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

from ..datasets import results
from ..errors import ScenarioError
from ..grid import POINT
from ..runs import run
from ..selection import Slice, parameter_values, recorded_scenario
from . import overview, resonance, style
from .request import PlotRequest

COLOURS = {"published": style.VERMILION, "averaged": style.SKY, "full": "black"}
WIDTHS = {"published": 1.5, "averaged": 3.0, "full": 1.1}  # the last two often coincide
_OWN_OPTIONS = ("samples", "span", "folds")  # those that every method takes


def _scenario(data: xarray.Dataset, method: str) -> dict[str, object]:
    """The same cells by another method."""
    record = recorded_scenario(data)
    analysis, axes = data.attrs["analysis"], [str(dim) for dim in data["status"].dims if dim != "branch"]
    declared = ANALYSES[analysis].parameters(models()[data.attrs["model"]])
    if foreign := [dim for dim in axes if dim not in [parameter.name for parameter in declared]]:
        raise ScenarioError(f"the picture `methods` cannot vary `{foreign[0]}`; hold it with `--at {foreign[0]}=VALUE`")
    fixed = parameter_values(data, [parameter for parameter in declared if parameter.name not in axes])
    options = {key: record["options"][key] for key in _OWN_OPTIONS if key in record["options"]} | {"method": method}
    parameters = {dim: data[dim].values for dim in axes} | fixed
    return {"analysis": analysis, "parameters": parameters, "options": options}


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
    curve = curve.sortby(along)
    ax.plot(curve[along], results(curve, "E_k"), color=colour)
    ax.set(xlabel=style.label(curve[along]), ylabel=style.label(curve["E_k"]))
    return None


def _jumps(ax: Axes, curve: xarray.Dataset, along: str, colour: str) -> str | None:
    curve = curve.sortby(along)
    for name, linestyle in (("nu_jump_up", "-"), ("nu_jump_down", "--")):
        if name in curve:
            ax.plot(curve[along], results(curve, name), linestyle, color=colour)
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
        view = request.select(*(sides if any(sides) else [request.x]), preferred=("E",))
        return view, "branch", view.shown
    along = COMPARISONS[request.analysis].along
    view = request.select(request.x, *sides, preferred=(*along, "e"))
    if not view.shown or (request.analysis == "parametric" and view.shown[0] != "n2"):
        raise ScenarioError(f"the picture `methods` needs a horizontal axis, here `{along[0]}`; sweep it")
    return view, view.shown[0], view.shown[1:]


def draw(request: PlotRequest) -> Figure:
    comparison = COMPARISONS[request.analysis]
    view, along, sides = _select(request)
    data, notes = overview.spread(view.data, sides)
    found = {}
    for method in COLOURS:
        if method == recorded_scenario(data)["options"]["method"]:
            found[method] = data.load()
            continue
        scenario = _scenario(data, method)
        try:
            found[method] = run(scenario)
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
    if not single:
        style.share_labels(figure, axes)
    entries: list[Artist] = [
        Line2D([], [], color=COLOURS[method], linewidth=WIDTHS[method], label=f"{method}: {style.METHODS[method]}")
        for method in found
    ]
    entries += [resonance.key(text, "--" if dashed else "-") for dashed, text in enumerate(comparison.keys)]
    style.legend(axes, entries, outside=True)
    style.entitle(figure, axes, style.caption(view.data, view.held, "Three methods", notes, method=False))
    return figure
