"""Curves from a second result, laid over a map: the jumps, the critical force, or a boundary.

Such a result gives one parameter as a function of others. So E_k is a value of E, and a jump is a value of ν.
"""

import contextlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.presentation import Locus

from ..errors import ScenarioError
from ..results import datasets, display, origins
from ..results.boundaries import boundary
from ..results.selection import Slice
from . import charts, matching, style

VERTEX = "vertex"  # the dimension of the curves from `sweep.boundary`
_DASHES = ("-", "--", ":", "-.")


class Overlay(NamedTuple):
    data: xarray.Dataset
    curves: list[Locus]  # none if the data is from `sweep.boundary`


class LaidCurve(NamedTuple):
    """A curve in the units of the map. Where `x` or `y` is None, it is a straight line across the whole map."""

    x: np.ndarray | None
    y: np.ndarray | None
    label: str


def _boundary_label(data: xarray.Dataset, variable: str, level: float | str | None, unit: str) -> str:
    """Name the curve on which a variable has a level, which is a number or a flag's word, or on which it changes."""
    words = origins.in_own_words(display.prose(variable).removeprefix("the "), origins.variables(data)[0])
    if isinstance(level, int | float):
        level = f"{level:g}" + f" {unit}" * (unit != "1" and level != 0)
    return style.typeset(f"{words} = {level.replace('_', ' ')}" if level else f"boundary of “{words}”")


def _curves(data: xarray.Dataset) -> list[Locus]:
    """List the data's results that are values of a parameter. It goes by their names, as a lone array needs."""
    declared = {each.variable: each for analysis in ANALYSES.values() for each in analysis.presentation.overlays}
    curves = [each for name, each in declared.items() if name in data]
    search = origins.recorded_scenario(data).get("locate", {})
    for name in (str(name) for name in data.data_vars if str(name).endswith("_boundary")):
        along, label = name.removesuffix("_boundary"), style.typeset(display.first_clause(data[name]))
        if along == search.get("along"):
            unit = data[name].attrs.get("level_units", "1")
            label = _boundary_label(data, search["variable"], search.get("level"), unit)
        curves.append(Locus(name, along, label))
    method = origins.recorded_options(data).get("method", "full")
    return [_noted(each, f" ({style.literal(method)})" * (method != "full")) for each in curves]


def _noted(curve: Locus, note: str) -> Locus:
    return curve._replace(label=curve.label + note, partner=curve.partner and _noted(curve.partner, note))


def read(given: object) -> list[Overlay]:
    """Open the results that `overlay` names."""
    overlays = []
    for source in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        try:
            data = datasets.as_dataset(source)
        except ScenarioError as error:
            raise ScenarioError(f"`overlay`: {error}") from None
        curves = _curves(data)
        if not curves and VERTEX not in data.dims:
            raise ScenarioError(
                "`overlay` holds no jump frequency, E_k or boundary; give a result of `jumps` or `threshold`, one "
                "with [locate], or the curves from sweep.boundary"
            )
        if own := origins.presentation(data).curve:  # a ramp's frequencies, for one, are no parameter
            data = data.drop_dims(own, errors="ignore")
        overlays.append(Overlay(data, curves))
    return overlays


def _on_the_map(array: xarray.DataArray, axis: xarray.DataArray) -> np.ndarray:
    return matching.in_units_of(axis, array) / display.unit(axis).size


def _polyline(vertices: xarray.Dataset, view: Slice, label: str) -> LaidCurve:
    """Join the curves from `sweep.boundary` into one line with gaps."""
    breaks = np.flatnonzero(np.diff(vertices["curve"].values)) + 1
    x, y = (np.insert(_on_the_map(vertices[name], view.data[name]), breaks, np.nan) for name in view.shown)
    return LaidCurve(x, y, label)


def _of_vertices(vertices: xarray.Dataset, view: Slice) -> LaidCurve:
    if not {*view.shown, "curve"} <= set(vertices.data_vars):
        own = " and ".join(f"`{name}`" for name in vertices.data_vars if name != "curve")
        raise ScenarioError(f"the curves in `overlay` run over {own}; show those two with `x` and `y`")
    matching.check_held(vertices, view)
    variable = str(vertices.attrs.get("variable"))
    level: float | str = str(vertices.attrs.get("level")).replace("None", "")
    with contextlib.suppress(ValueError):  # the level is a flag's word
        level = float(level)
    unit = view.data[variable].attrs.get("units", "1") if variable in view.data else "1"
    return _polyline(vertices, view, _boundary_label(view.data, variable, level, unit))


def _level_curve(data: xarray.Dataset, curve: Locus, view: Slice) -> LaidCurve:
    """Find where on the map the overlay's value equals the one at which the map holds that parameter."""
    held = view.data.coords.get(curve.parameter)
    if held is None or held.size > 1 or not set(view.shown) <= set(data.dims):
        raise ScenarioError(
            f"`overlay` gives `{curve.variable}`, a value of `{curve.parameter}`, and the map is over "
            f"`{view.shown[0]}` and `{view.shown[1]}`; make `{curve.parameter}` one of the map's axes"
        )
    level = matching.in_units_of(data[curve.variable], held).item()
    vertices = boundary(data, curve.variable, level, x=view.shown[0], y=view.shown[1])
    return _polyline(vertices, view, f"{curve.label} at {style.assignment(view.data, curve.parameter, held.item())}")


def _of_curve(overlay: xarray.Dataset, curve: Locus, view: Slice) -> list[LaidCurve]:
    data = matching.at_the_maps_parameters(datasets.about(overlay, curve.variable), curve.parameter, view)
    if curve.parameter not in view.shown:
        return [_level_curve(data, curve, view)]
    [other] = (name for name in view.shown if name != curve.parameter)
    data = data.sortby(other) if other in data.coords else data

    def found(variable: str, axis: str) -> np.ndarray:
        return _on_the_map(datasets.results(datasets.loaded(data, variable), variable), view.data[axis]).ravel()

    def laid(others: np.ndarray | None, label: str) -> LaidCurve:
        sides = {curve.parameter: found(curve.variable, curve.parameter), other: others}
        return LaidCurve(sides[view.shown[0]], sides[view.shown[1]], label)

    curves = [laid(_on_the_map(data[other], view.data[other]) if other in data.coords else None, curve.label)]
    if (partner := curve.partner) and partner.parameter == other and partner.variable in data:
        curves.append(laid(found(partner.variable, other), partner.label))
    return curves


def traces(overlays: Sequence[Overlay], view: Slice) -> list[LaidCurve]:
    """Find the curves to lay over this slice, and refuse any that belong to other parameters."""
    if overlays and len(view.shown) != 2:
        raise ScenarioError(
            "`overlay` needs a map over two axes, and this picture has fewer; name them with `x` and `y`"
        )
    found = []
    for data, curves in overlays:
        found += [trace for curve in curves for trace in _of_curve(data, curve, view)] or [_of_vertices(data, view)]
    return found


def _is_in_sight(ax: Axes, trace: LaidCurve) -> bool:
    sides = [(side, sorted(limits)) for side, limits in ((trace.x, ax.get_xlim()), (trace.y, ax.get_ylim()))]
    drawn = np.logical_and.reduce([np.isfinite(side) for side, _ in sides if side is not None])
    spans = [(side[drawn], limits) for side, limits in sides if side is not None]
    return bool(drawn.any()) and all(side.max() >= low and side.min() <= high for side, (low, high) in spans)


def draw(ax: Axes, found: Sequence[LaidCurve]) -> list[Artist]:
    """Draw the curves in black with a white rim, which shows on any colour. The map keeps its limits."""
    entries: list[Artist] = []
    dashes, (xlim, ylim) = itertools.cycle(_DASHES), (ax.get_xlim(), ax.get_ylim())
    for index, trace in enumerate(found):
        rim = [patheffects.withStroke(linewidth=2.4, foreground="white")]
        label = trace.label
        if (labels := [each.label for each in found]).count(label) > 1:  # a legend shows each label only once
            label += f" ({labels[: index + 1].count(label)})"
        label += " (none in this range)" * (not _is_in_sight(ax, trace))
        look: style.Look = {"color": "black", "linewidth": 1.1, "path_effects": rim, "label": label}
        if trace.x is None or trace.y is None:
            [position] = [side.item() for side in (trace.x, trace.y) if side is not None]
            entries.append((ax.axhline if trace.x is None else ax.axvline)(position, linestyle=next(dashes), **look))
            continue
        look |= charts.lone_marks(trace.x, trace.y)
        entries += ax.plot(trace.x, trace.y, linestyle=next(dashes) if len(trace.x) != 1 else "", **look)
    if found:
        ax.set(xlim=xlim, ylim=ylim)
    return entries
