"""Each kind of picture: its slice, its panels and its title."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import replace

import xarray
from matplotlib.figure import Figure

from ..errors import ScenarioError
from ..results import datasets, display, selection
from ..results.flags import flag_words, is_verdict, verdict_subject
from ..results.selection import Slice
from . import attractors, maps, methods, motion, overlays, overview, resonance, style, titles
from .request import PlotRequest

Picture = Callable[[PlotRequest], Figure]

_HORIZONTAL_FIRST = {
    "stability": ("psi0", "dpsi0", "nu", "E"),
    "attractor": ("psi0", "dpsi0", "nu", "E"),
    "floquet": ("n2", "e", "J", "current"),
    "threshold": ("gamma", "e"),
    "jumps": ("E",),
}
_USUAL_VARIABLES = {
    "stability": ("tension_min_newtons", "impact_speed_max", "psi_max", "regime"),
    "attractor": ("kind",),
    "floquet": ("stable", "roll_stable"),
    "equilibrium": ("psi_eq",),
    "jumps": ("nu_jump_up", "nu_jump_down"),
    "hysteresis": ("nu_jump_up", "nu_jump_down"),
    "parametric": ("e_critical",),
}


def default_variables(data: xarray.Dataset) -> list[str]:
    analysis = data.attrs.get("analysis", "")
    if (boundary := f"{selection.recorded_scenario(data).get('locate', {}).get('along')}_boundary") in data:
        return [boundary]
    if analysis == "threshold" and "E_k" in data:
        asked = [f"dE_k_d{name}" for name in selection.recorded_scenario(data).get("options", {}).get("gradients", ())]
        stored = [str(name) for name in data.data_vars if re.fullmatch(r"dE_k_d\w+(?<!_error)", str(name))]
        return ["E_k", *dict.fromkeys([*(name for name in asked if name in stored), *stored])]
    if analysis == "floquet" and {"instability", "multiplier_max"} <= set(data):
        return ["instability", "multiplier_max"]
    if analysis == "floquet" and {"stable", "roll_stable"} <= set(data) and not data.coords.get("n2", data.stable).ndim:
        return ["stable", "roll_stable"]
    usual = list(_USUAL_VARIABLES.get(analysis, ()))
    # In a run without the exponent, few regimes are decided.
    if "lyapunov" in data or selection.recorded_scenario(data).get("options", {}).get("lyapunov"):
        usual.insert(0, "regime")
    others = [str(name) for name, array in data.data_vars.items() if name != "status" and selection.is_numeric(array)]
    return [next(name for name in (*usual, *others, *map(str, data.data_vars)) if name in data)]


def opening_variable(data: xarray.Dataset) -> str:
    """The one that the scenario's [plot] names, or else the analysis's usual one."""
    recorded = json.loads(data.attrs.get("plot", "{}")).get("var")
    return recorded if recorded in data else default_variables(data)[0]


def usual_axes(data: xarray.Dataset) -> list[str]:
    """Those that the analysis is usually drawn over, unless they are much shorter than others."""
    longest = sorted(data["status"].shape, reverse=True)[:2]
    usual = _HORIZONTAL_FIRST.get(data.attrs.get("analysis", ""), ())
    return [name for name in usual if data.sizes.get(name, math.inf) >= min(longest, default=0) / 2]


def _map(request: PlotRequest) -> Figure:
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
    title = display.meaning(request.data[variables[0]])
    for ax, name in zip(axes, variables, strict=False):
        if is_verdict(request.data[name]) and len(axes) > 1:
            ax.set_title(verdict_subject(request.data[name]), fontsize=9)
            title = "Stability of the periodic motion"
    notes = titles.notes(request.data, variables[0])
    answers_a_question = is_verdict(request.data[variables[0]]) or "yes" in flag_words(request.data[variables[0]])
    if len(axes) == 1 and answers_a_question and request.data.attrs.get("title"):
        notes.append(title)  # a title of the user's own must not hide which question is answered
    legend = list({entry.get_label(): entry for panel in entries for entry in panel}.values())
    return request.finish(figure, axes, view, legend, title, len(view.shown) == 2, notes)


def _curves(request: PlotRequest) -> Figure:
    view = request.select(request.y or request.x, preferred=("E",))
    if request.analysis == "response":
        figure, axes = style.panels(request.ax, 2, sharex=True, height_ratios=(2.2, 1))
        return request.finish(figure, axes, view, resonance.response(axes, view, request.colours), "Resonance curves")
    figure, axes = style.panels(request.ax)
    return request.finish(figure, axes, view, resonance.hysteresis(axes, view, request.colours), "Hysteresis")


def _wedge(request: PlotRequest) -> Figure:
    if "E" not in request.data.dims:
        raise ScenarioError("the wedge needs `E` as an axis; sweep it, or use `--kind map`")
    view = request.select("E")
    figure, axes = style.panels(request.ax)
    return request.finish(
        figure, axes, view, resonance.wedge(axes, view, request.colours), "Jump boundaries", outside=True
    )


def _tongue(request: PlotRequest) -> Figure:
    along = request.x or ("n2" if request.data.sizes.get("n2", 0) > request.data.sizes.get("e", 1) else "e")
    if along not in ("e", "n2") or along not in request.data.dims:
        raise ScenarioError("the tongue needs `e` or `n2` as its axis; sweep one, or use `--kind map`")
    if along == "e" and "n2" in request.data.dims and not request.y:  # its values would all draw the same edges
        middle = request.data["n2"].values[request.data.sizes["n2"] // 2]
        if "n2" not in selection.indices(request.data, request.at):
            request = replace(request, at={**request.at, "n2": float(middle)})
    view = request.select(along, request.y, preferred=("e", "gamma") if along == "n2" else ("gamma",))
    figure, axes = style.panels(request.ax)
    entries = resonance.tongue(axes, view, request.colours)
    if along == "e":  # the edges do not depend on n2, whose axis they lie along
        held = {name: value for name, value in view.held.items() if name != "n2"}
        view = Slice(view.data.drop_vars("n2", errors="ignore"), view.shown, held)
    return request.finish(figure, axes, view, entries, "Parametric resonance")


def _zero_velocity(request: PlotRequest) -> Figure:
    view = motion.single(request.select())
    figure, axes = style.panels(request.ax)
    return request.finish(
        figure,
        axes,
        view,
        motion.zero_velocity(axes[0], view.data, request.colours),
        "Zero-velocity curves",
        outside=True,
    )


def _trajectory(request: PlotRequest) -> Figure:
    notes: list[str]
    if request.analysis == "trajectory":
        view, trajectory, notes = Slice(request.data, [], {}), request.data, []
    else:
        view = motion.single(request.select())
        trajectory = motion.rerun(view.data)
        notes = motion.discrepancy(trajectory, view.data)
    figure, axes, entries = motion.trajectory(trajectory, request.ax)
    return request.finish(figure, axes, view, entries, "Trajectory", outside=True, notes=notes)


def _poincare(request: PlotRequest) -> Figure:
    if request.analysis == "trajectory":
        view, motions = Slice(request.data, [], {}), [request.data]
    else:
        view = request.select(
            *(name for name in ("psi0", "dpsi0") if name in request.data.dims and name not in request.at)
        )
        motions = motion.starts(view)
    figure, axes = style.panels(request.ax)
    motion.section(axes[0], motions)
    return request.finish(figure, axes, view, [], "Poincaré section")


_SPECIAL: dict[str, dict[str, Picture]] = {
    "trajectory": {"trajectory": _trajectory, "poincare": _poincare},
    "stability": {"trajectory": _trajectory, "poincare": _poincare},
    "attractor": {"bifurcation": attractors.bifurcation, "basins": attractors.basin_map, "shares": attractors.shares},
    "response": {"curves": _curves},
    "hysteresis": {"loop": _curves},
    "jumps": {"wedge": _wedge},
    "parametric": {"tongue": _tongue},
    "equilibrium": {"zero_velocity": _zero_velocity},
}


FIXED_COLOURS = ("trajectory", "poincare", "bifurcation", "methods")  # pictures with no colour scale and no family


def available(analysis: str) -> dict[str, Picture]:
    """The pictures of an analysis, by kind. A single trajectory has no cells to map."""
    special = _SPECIAL.get(analysis, {})
    if analysis in methods.COMPARISONS:
        special = special | {"methods": methods.draw}
    return special if analysis == "trajectory" else special | {"map": _map}
