"""Pictures of the resonances: curves, loops, the jump wedge and the parametric tongue."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from sweep_kernels.analyses.main_resonance.spec import SYSTEM, THRESHOLD
from sweep_kernels.physics.registry import models, named
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import caveats, datasets
from ..results.flags import NO_ANSWER, flag_words
from ..results.selection import Slice, parameter_values, recorded_scenario
from ..runs import run
from . import style
from .colours import Colours, arrows

MAX_CURVES = 12


class _Curve(NamedTuple):
    data: xarray.Dataset
    colour: ColorType
    entries: list[Artist]  # for the legend


def failure(curve: xarray.Dataset) -> str | None:
    """Why a curve lacks all or some of its points."""
    if not (failed := curve["status"].values != Status.ok).any():
        return None
    codes = curve["status"].values[failed]
    first = codes[np.argmax(codes != Status.no_jump)]  # a curve of folds is expected to begin without any
    cause = [*flag_words(curve["status"]), "masked"][first].replace("_", " ")
    return cause if failed.all() else f"in part {cause}"


def _members(view: Slice, family: str | None, colours: Colours) -> Iterator[_Curve]:
    """Each curve of a family, loaded, with its colour and its legend entry."""
    dimension = POINT if POINT in view.data.dims else family
    if dimension is None:
        reason, [colour] = failure(view.data.load()), colours.of_curves(1)
        yield _Curve(view.data, colour, [Line2D([], [], color=colour, label=f"({reason})")] if reason else [])
        return
    picks = np.unique(np.linspace(0, view.data.sizes[dimension] - 1, MAX_CURVES).round().astype(int))
    for index, colour in zip(picks, colours.of_curves(len(picks)), strict=True):
        member = view.data.isel({dimension: index}).load()
        text = (
            style.assignment(member, family, member[family].item())
            if family and family in member.coords
            else f"point {index}"
        )
        if reason := failure(member):
            text += f" ({reason})"
        yield _Curve(member, colour, [Line2D([], [], color=colour, label=text)])


def key(text: str, linestyle: Literal["-", "--", ":", ""], marker: str | None = None) -> Line2D:
    return Line2D([], [], color="0.25", linestyle=linestyle, marker=marker, label=text)


def by_stability(ax: Axes, x: np.ndarray, y: np.ndarray, stable: np.ndarray, colour: ColorType) -> None:
    unstable = stable == 0
    joined = unstable | np.r_[unstable[1:], False] | np.r_[False, unstable[:-1]]
    ax.plot(x, np.where(unstable, np.nan, y), color=colour)
    ax.plot(x, np.where(joined, y, np.nan), "--", color=colour)


def contradiction(curve: xarray.Dataset) -> list[str]:
    """The lines that explain it, if the printed curve folds at a force for which the printed E_k allows no jump."""
    folds = (np.diff(curve["nu"].values) < 0).any()
    if not folds or not {"E", "gamma"} <= set(curve.coords):
        return []
    point = parameter_values(curve, named(*SYSTEM))
    printed = run({"analysis": "threshold", "parameters": point, "options": {"method": "published"}})["E_k"].item()
    if not abs(curve["E"].item()) <= printed:
        return []
    return [
        "The printed curve folds, though $E$ is below",
        f"the printed $E_k$ = {printed:.3g}. That formula",
        "does not follow from the printed curve.",
    ]


def denied_jumps(folds: xarray.Dataset) -> list[str]:
    """The same for the printed jumps along E, which begin only at the printed E_k."""
    if (
        "E" not in folds.dims
        or not (quiet := np.abs(folds["E"].values[folds["status"].values == Status.no_jump])).any()
    ):
        return []
    point = parameter_values(folds, named(*SYSTEM)) | {"E": quiet.max()}
    lines = contradiction(run({"analysis": "response", "parameters": point, "options": {"method": "published"}}))
    return lines and [f"At {style.assignment(folds, 'E', quiet.max())}:", *lines]


def response(axes: list[Axes], view: Slice, colours: Colours) -> list[Artist]:
    entries: list[Artist] = []
    remarks: list[str] = []
    rolls = False
    published = recorded_scenario(view.data).get("options", {}).get("method") == "published"
    for curve, colour, entry in _members(view, next(iter(view.shown), None), colours):
        if published and (lines := contradiction(curve)):
            remarks = remarks or [f"At {style.assignment(curve, 'E', curve['E'].item())}:", *lines]
        if "roll_stable" in curve and (rolling := curve["roll_stable"].values == 0).any():
            axes[0].plot(
                curve["nu"].values[rolling], curve["amplitude"].values[rolling], "x", color=colour, markersize=4
            )
            rolls = True
        for ax, name in zip(axes, ("amplitude", "phase"), strict=False):
            by_stability(ax, curve["nu"].values, curve[name].values, curve["stable"].values, colour)
            ax.set_ylabel(style.label(curve[name]))
        axes[0].plot(curve["nu_backbone"], curve["amplitude"], ":", color="0.4", linewidth=1)
        entries += entry
    style.remark(axes[0], remarks)
    axes[0].set_ylim(0, axes[0].get_ylim()[1] * (1.25 if remarks else 1))
    axes[-1].set_xlabel(style.label(view.data["nu"]))
    entries += [key("stable in the plane", "-"), key("unstable in the plane", "--"), key("backbone", ":")]
    return [*entries, key("unstable in roll", "", "x")] if rolls else entries


def hysteresis(axes: list[Axes], view: Slice, colours: Colours) -> list[Artist]:
    ax, entries = axes[0], []
    for loop, colour, entry in _members(view, next(iter(view.shown), None), colours):
        nu = loop["nu"].values
        # Masking by an amplitude repeats the jumps along nu.
        jumps = {way: np.fmax.reduce(loop[f"nu_jump_{way}"].values, axis=None) for way in ("up", "down")}
        for way, step, linestyle in (("up", 1, "-"), ("down", -1, "--")):
            amplitude, jump = loop[f"amplitude_{way}"].values, jumps[way]
            ax.plot(nu, amplitude, linestyle, color=colour)
            marks = [int(len(nu) * (0.5 - 0.35 * step))]
            if np.isfinite(jump):
                middle = (jumps["up"] + jumps["down"]) / 2
                marks += [np.abs(nu - jump).argmin(), np.abs(nu - middle).argmin()]
            for i in np.clip(marks, 1, len(nu) - 2) if len(nu) > 2 else ():
                arrow = {
                    "arrowstyle": "-|>",
                    "color": colour,
                    "shrinkA": 0,
                    "shrinkB": 0,
                    "mutation_scale": 14,
                    "linewidth": 0,
                }
                ax.annotate("", (nu[i + step], amplitude[i + step]), (nu[i], amplitude[i]), arrowprops=arrow)
        entries += entry
    ax.set(xlabel=style.label(view.data["nu"]), ylabel="2ψ amplitude $a$ (rad)", ylim=(0, None))
    return [*entries, key(r"$\nu$ rising", "-"), key(r"$\nu$ falling", "--")]


def _integrated_amplitudes(
    ax: Axes, point: dict[str, float], nu: np.ndarray, force: float, colours: Colours
) -> list[Artist]:
    """The background of the wedge: what the satellite settles to from rest."""
    grid = {"E": np.linspace(0, force, 90), "nu": nu}
    options = {"orbits": 2 * int(np.clip(2 / abs(point["gamma"]), 30, 500)), "lyapunov": False}
    integrated = run(
        {"analysis": "stability", "parameters": point | {"gamma": -abs(point["gamma"])} | grid, "options": options}
    )
    cells = datasets.loaded(integrated, "amplitude").transpose("E", "nu")
    amplitude = datasets.results(cells, "amplitude").values
    image = ax.pcolormesh(nu, grid["E"], amplitude, rasterized=True, **colours.linear_scale(amplitude, "cividis"))
    style.colour_bar([ax], image, "2ψ amplitude $a$, integrated from rest (rad)", arrows(image, amplitude))
    tumbles = bool((cells["status"] == caveats.TUMBLES).any())
    return [Patch(facecolor="white", edgecolor="0.5", label=caveats.LABELS[caveats.TUMBLES])] if tumbles else []


def fold(folds: xarray.Dataset, name: str) -> np.ndarray:
    """One fold's frequencies, blank where that fold has no answer."""
    return datasets.results(datasets.loaded(folds, name), name).values


def _why_no_jumps(folds: xarray.Dataset) -> str:
    undecided = folds.isel(E=folds["status"].values != Status.no_jump)
    if not undecided.sizes["E"]:
        return "No jumps: every $E$ is too small."
    return f"No result for {undecided.sizes['E']} of {folds.sizes['E']} values of $E$: {failure(undecided)}."


def wedge(axes: list[Axes], view: Slice, colours: Colours) -> list[Artist]:
    """The two folds against the force, and their cusp, over the integrated amplitude."""
    ax, folds = axes[0], view.data.load().sortby("E")
    point = parameter_values(folds, THRESHOLD.parameters(models()[folds.attrs["model"]]))
    method = recorded_scenario(folds)["options"]["method"]
    cusp = run({"analysis": "threshold", "parameters": point, "options": {"method": method}})
    nu_k, E_k = cusp["nu_k"].item(), cusp["E_k"].item()
    force = np.abs(folds["E"].values)
    curves = {way: fold(folds, f"nu_jump_{way}") for way in ("up", "down") if f"nu_jump_{way}" in folds}
    known = np.hstack([nu_k, *curves.values()])
    if np.isnan(known).all() or point["gamma"] == 0:
        raise ScenarioError(
            "this slice has no folds and no cusp to draw; choose another with `--at`, or see why with `--var status`"
        )
    margin = 0.25 * (np.nanmax(known) - np.nanmin(known)) + abs(point["gamma"])
    entries = _integrated_amplitudes(
        ax,
        point,
        np.linspace(np.nanmin(known) - margin, np.nanmax(known) + 1.5 * margin, 140),
        np.fmax(force.max(), 1.05 * E_k),
        colours,
    )
    has_fold = np.isfinite(list(curves.values()))
    for way, colour, text in (
        ("up", style.VERMILION, r"jumps up as $\nu$ rises"),
        ("down", style.SKY, r"falls as $\nu$ falls"),
    ):
        if way not in curves or np.isnan(curves[way]).all():
            continue
        beyond = ~(force <= E_k)  # all of them if there is no cusp
        fold_nu, fold_force = curves[way][beyond], force[beyond]
        if force.min() <= E_k and method != "published":
            fold_nu, fold_force = np.r_[nu_k, fold_nu], np.r_[E_k, fold_force]
        entries += ax.plot(fold_nu, fold_force, color=colour, linewidth=2, label=text)
    if reason := failure(cusp):
        entries.append(key(f"no cusp: {reason}", ""))
    else:
        entries += ax.plot(nu_k, E_k, "o", color="white", markeredgecolor="black", label=f"cusp, $E_k$ = {E_k:.4g}")
    failed = ~np.isin(folds["status"].values, (Status.ok, Status.no_jump, NO_ANSWER)) & ~has_fold.all(axis=0)
    for where, marker, text in (
        (failed & ~has_fold.any(axis=0), "x", "no result, or pending"),
        (failed & has_fold.any(axis=0), "+", "only one fold found"),
    ):
        if where.any():
            look: style.Look = {"color": "0.8", "transform": ax.get_yaxis_transform(), "label": text}
            entries += ax.plot(np.full(where.sum(), 0.015), force[where], marker, **look)
    remarks = [] if has_fold.any() else [_why_no_jumps(folds)]
    style.remark(ax, remarks + (denied_jumps(folds) if method == "published" else []))
    ax.set(xlabel=r"frequency of the periodic force $\nu$", ylabel=style.label(folds["E"]))
    return entries


def _closed(curve: xarray.Dataset) -> str | None:
    critical = np.fmax.reduce(curve["e_critical"].values, axis=None)
    return f"no tongue below $e$ = {critical:.3g}" if "e" in curve.coords and curve["e"].max() <= critical else None


def _tongue_edges(ax: Axes, curve: xarray.Dataset, colour: ColorType) -> str | None:
    """Down the lower edge to the tip, and up the other. They stay apart if the tip is below the swept range."""
    is_open = np.isfinite(curve["n2_lower"].values) | np.isfinite(curve["n2_upper"].values)
    lower, upper, e = (curve[name].values[is_open] for name in ("n2_lower", "n2_upper", "e"))
    tip_n2, tip_e = curve["n2_critical"].max().item(), curve["e_critical"].max().item()
    joined = bool(curve["e"].min() <= tip_e)
    x = np.r_[lower[::-1], tip_n2 if joined else np.nan, upper]
    y = np.r_[e[::-1], tip_e if joined else np.nan, e]
    ax.plot(x, y, ".-" if len(x) < 30 else "-", color=colour)
    ax.plot(tip_n2, tip_e, "o", color=colour, markersize=4)
    gaps = []
    for side, edge in (("lower", lower), ("upper", upper)):
        if (lacking := e[np.isnan(edge)]).size:
            span = f"{lacking[0]:.3g}" + (f" to {lacking[-1]:.3g}" if lacking.size > 1 else "")
            gaps.append(f"no {side} edge found at $e$ = {span}")
    return "; ".join(gaps) if is_open.any() else _closed(curve)


def tongue_amplitudes(
    ax: Axes, curve: xarray.Dataset, colour: ColorType, position: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> str | None:
    """Each branch, down to zero amplitude if the edge where it is born lies next to its last point.

    `position` turns n2 into the horizontal coordinate. Returns the reason if there is nothing to draw.
    """
    drawn = False
    for suffix, edge in (("", "n2_lower"), ("_upper", "n2_upper")):
        n2, amplitude, stable = (curve[name].values for name in ("n2", f"amplitude{suffix}", f"stable{suffix}"))
        amplitude = np.where(amplitude > 0, amplitude, np.nan)
        if not (excited := np.flatnonzero(amplitude > 0)).size:
            continue
        root = curve[edge].values[excited[0]]
        index = np.searchsorted(n2, root)
        nearest = excited[np.abs(excited - index + 0.5).argmin()]
        if n2[0] <= root <= n2[-1]:
            n2, amplitude = np.insert(n2, index, root), np.insert(amplitude, index, 0)
            stable = np.insert(stable, index, stable[nearest])
        by_stability(ax, position(n2), amplitude, stable, colour)
        drawn = True
    if drawn or not (curve["status"] == Status.ok).any():
        return None
    unsettled = bool(curve["amplitude"].isnull().any())
    return _closed(curve) or ("amplitude not converged" if unsettled else "no steady swing in this range")


def tongue(axes: list[Axes], view: Slice, colours: Colours) -> list[Artist]:
    """The tongue's edges against e, or the steady amplitudes against n2."""
    ax, along, entries = axes[0], view.shown[0], []
    draw: Callable[[Axes, xarray.Dataset, ColorType], str | None]
    if along == "e":
        draw, vertical, keys = _tongue_edges, "e", [key("critical eccentricity", "", marker="o")]
    else:
        draw, vertical, keys = tongue_amplitudes, "amplitude", [key("stable", "-"), key("unstable", "--")]
    for curve in _members(view, view.shown[1] if len(view.shown) > 1 else None, colours):
        if reason := draw(ax, curve.data.sortby(along), curve.colour):
            for entry in curve.entries:
                entry.set_label(f"{entry.get_label()} ({reason})")
            style.remark(ax, [] if curve.entries else [reason])
        entries += curve.entries
    ax.set(xlabel="inertia ratio $n^2$", ylabel=style.label(view.data[vertical]), ylim=(0, None))
    return [*entries, *keys]
