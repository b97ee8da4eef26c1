"""Pictures of every analysis, as Matplotlib figures."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import selection
from ..errors import ScenarioError
from ..files import PICTURES, replacing
from ..grid import POINT
from ..inputs import names
from ..selection import Slice
from . import maps, motion, resonance, style

_HORIZONTAL_FIRST = {
    "stability": ("psi0", "dpsi0", "nu", "E"),
    "floquet": ("n2", "e"),
    "threshold": ("gamma", "e"),
    "jumps": ("E",),
}


@dataclass
class _Order:
    """What the caller asked for."""

    data: xarray.Dataset
    x: str | None
    y: str | None
    var: str | None
    at: Mapping[str, Any]
    ax: Axes | None

    @property
    def analysis(self) -> str:
        return self.data.attrs.get("analysis", "")

    def cut(self, *axes: str | None, preferred: tuple[str, ...] = ()) -> Slice:
        return selection.select(self.data, axes, self.at, preferred)

    def finish(
        self, figure: Figure, axes: list[Axes], cut: Slice, entries: list[Any], title: str, outside: bool = False
    ) -> Figure:
        style.legend(axes, entries, outside)
        style.entitle(figure, axes, style.caption(cut.data, cut.held, title))
        return figure


def _default_variables(data: xarray.Dataset) -> list[str]:
    if (analysis := data.attrs.get("analysis")) == "stability":
        candidates = ["regime"] * ("lyapunov" in data) + [
            "tension_min_newtons",
            "impact_speed_max",
            "psi_max",
            "regime",
        ]
        return [next((name for name in candidates if name in data), "status")]
    if analysis == "threshold" and "E_k" in data:
        return ["E_k", *(str(name) for name in data.data_vars if str(name).startswith("dE_k_d"))]
    usual = {
        "floquet": "stable",
        "equilibrium": "psi_eq",
        "jumps": "nu_jump_up",
        "hysteresis": "nu_jump_up",
        "parametric": "e_critical",
    }
    return [next((name for name in (usual.get(str(analysis), ""), "nu_jump_down") if name in data), "status")]


def _map(order: _Order) -> Figure:
    variables = [
        selection.variable(order.data, name) for name in ([order.var] if order.var else _default_variables(order.data))
    ]
    longest = sorted((length for length in order.data["status"].shape), reverse=True)[:2]
    usual = [
        name
        for name in _HORIZONTAL_FIRST.get(order.analysis, ())
        if order.data.sizes.get(name, math.inf) >= min(longest, default=0) / 2
    ]
    cut = order.cut(order.x, order.y, preferred=tuple(usual))
    columns = 1 if len(variables) == 1 else 3 if len(variables) in (3, 5, 6) else 2
    figure, axes = style.panels(order.ax, math.ceil(len(variables) / columns), columns)
    entries = [maps.draw(ax, cut, name, lines=order.y is None) for ax, name in zip(axes, variables, strict=False)]
    for unused in axes[len(variables) :]:
        unused.remove()
    title = order.data[variables[0]].attrs.get("long_name", variables[0]).split(";")[0]
    return order.finish(figure, axes, cut, entries[0], title[0].upper() + title[1:], outside=len(cut.shown) == 2)


def _curves(order: _Order) -> Figure:
    cut = order.cut(order.y or order.x, preferred=("E",))
    if order.analysis == "response":
        figure, axes = style.panels(order.ax, 2, sharex=True, height_ratios=(2.2, 1))
        return order.finish(figure, axes, cut, resonance.response(axes, cut), "Resonance curves")
    figure, axes = style.panels(order.ax)
    return order.finish(figure, axes, cut, resonance.hysteresis(axes, cut), "Hysteresis")


def _wedge(order: _Order) -> Figure:
    if "E" not in order.data.dims:
        raise ScenarioError("the wedge needs `E` as an axis; sweep it, or use `--kind map`")
    cut, (figure, axes) = order.cut("E"), style.panels(order.ax)
    return order.finish(figure, axes, cut, resonance.wedge(axes, cut), "Jump boundaries", outside=True)


def _tongue(order: _Order) -> Figure:
    along = order.x or ("n2" if order.data.sizes.get("n2", 0) > order.data.sizes.get("e", 1) else "e")
    if along not in ("e", "n2") or along not in order.data.dims:
        raise ScenarioError("the tongue needs `e` or `n2` as its axis; sweep one, or use `--kind map`")
    cut, (figure, axes) = (
        order.cut(along, order.y, preferred=("e", "gamma") if along == "n2" else ("gamma",)),
        style.panels(order.ax),
    )
    return order.finish(figure, axes, cut, resonance.tongue(axes, cut), "Parametric resonance")


def _zero_velocity(order: _Order) -> Figure:
    cut, (figure, axes) = motion.single(order.cut()), style.panels(order.ax)
    return order.finish(
        figure, axes, cut, motion.zero_velocity(axes[0], cut.data), "Zero-velocity curves", outside=True
    )


def _trajectory(order: _Order) -> Figure:
    cut = Slice(order.data, [], {}) if order.analysis == "trajectory" else motion.single(order.cut())
    figure, axes = motion.trajectory(cut.data if order.analysis == "trajectory" else motion.rerun(cut.data), order.ax)
    return order.finish(figure, axes, cut, [], "Trajectory")


def _poincare(order: _Order) -> Figure:
    if order.analysis == "trajectory":
        cut, motions = Slice(order.data, [], {}), [order.data]
    else:
        cut = order.cut(*(name for name in ("psi0", "dpsi0") if name in order.data.dims and name not in order.at))
        motions = motion.starts(cut)
    figure, axes = style.panels(order.ax)
    motion.section(axes[0], motions)
    return order.finish(figure, axes, cut, [], "Poincaré section")


KINDS = {  # by analysis; each also has `map`
    "trajectory": {"trajectory": _trajectory, "poincare": _poincare},
    "stability": {"trajectory": _trajectory, "poincare": _poincare},
    "response": {"curves": _curves},
    "hysteresis": {"loop": _curves},
    "jumps": {"wedge": _wedge},
    "parametric": {"tongue": _tongue},
    "equilibrium": {"zero_velocity": _zero_velocity},
}


def _default_kind(order: _Order) -> str:
    dims, analysis = order.data["status"].dims, order.analysis
    if "outputs" in json.loads(order.data.attrs.get("scenario", "{}")):  # the special pictures need them all
        return "map"
    if analysis == "trajectory" or (
        analysis == "stability" and not dims and not order.var and order.data.attrs["model"] != "user"
    ):
        return "trajectory"
    axes_named = bool(order.x or order.y)
    special = {
        "curves": analysis == "response",
        "loop": analysis == "hysteresis",
        "wedge": analysis == "jumps" and "E" in dims and "E" not in order.at and not axes_named,
        "tongue": analysis == "parametric"
        and bool({"e", "n2"} & set(dims))
        and order.x in (None, "e", "n2")
        and POINT not in dims,
        "zero_velocity": analysis == "equilibrium" and not axes_named,
    }
    return next((kind for kind, fits in special.items() if fits and not order.var), "map")


def plot(
    source: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    var: str | None = None,
    at: Mapping[str, Any] | None = None,
    kind: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a store, or a Dataset from `run`, `open`, `simulate` or `asymptotic`, and save it if `out` is given.

    Each analysis has a picture of its own; naming a `var` gives a map of it. `x` and `y` choose the axes,
    and `at` the values at which other dimensions are held (by default mid-axis). Only that slice is read.
    """
    order = _Order(selection.as_dataset(source), x, y, var, at or {}, ax)
    kinds = KINDS.get(order.analysis, {}) | ({} if order.analysis == "trajectory" else {"map": _map})
    kind = names.choose(f"`kind` of picture for `{order.analysis}`", kind or _default_kind(order), kinds)
    if var and kind != "map":
        raise ScenarioError(f"`var` = {var!r} has no effect on the picture `{kind}`; remove it")
    if out is None:
        return kinds[kind](order)
    with replacing(out, PICTURES) as partial:
        figure = kinds[kind](order)
        figure.savefig(partial)
    return figure
