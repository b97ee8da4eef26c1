"""How the results of `parametric` are shown."""

import numpy as np

from ...presentation import Chart, Line, Picture, Presentation, Results, by_stability, three_methods
from ...status import Status

_INERTIA = "inertia ratio $n^2$"
_NEEDS = ("e_critical", "n2_critical", "n2_lower", "n2_upper", "amplitude", "amplitude_upper", "stable", "stable_upper")


def _closed(curve: Results) -> str:
    """Say so if the tongue opens only at a greater eccentricity than this curve has."""
    critical = np.fmax.reduce(curve["e_critical"], axis=None)
    return f"no tongue below $e$ = {critical:.3g}" if "e" in curve and curve["e"].max() <= critical else ""


def _edges(curve: Results) -> list[Chart]:
    """Go down the lower edge to the tip, and up the other. They stay apart if the tip is below the swept range."""
    is_open = np.isfinite(curve["n2_lower"]) | np.isfinite(curve["n2_upper"])
    lower, upper, e = (curve[name][is_open] for name in ("n2_lower", "n2_upper", "e"))
    tip = np.array([[np.fmax.reduce(curve[name], axis=None)] for name in ("n2_critical", "e_critical")])
    joint = tip if curve["e"].min() <= tip[1] else np.nan * tip
    x, y = np.r_[lower[::-1], joint[0], upper], np.r_[e[::-1], joint[1], e]
    lines = [Line(x, y, "beaded" if len(x) < 30 else "solid"), Line(tip[0], tip[1], "dot", "critical eccentricity")]
    gaps = []
    for side, edge in (("lower", lower), ("upper", upper)):
        if (lacking := e[np.isnan(edge)]).size:
            span = f"{lacking[0]:.3g}" + (f" to {lacking[-1]:.3g}" if lacking.size > 1 else "")
            gaps.append(f"no {side} edge found at $e$ = {span}")
    return [Chart(_INERTIA, "e", lines, reason="; ".join(gaps) if is_open.any() else _closed(curve), from_zero=True)]


def _amplitudes(curve: Results) -> list[Chart]:
    """Follow each branch, down to zero amplitude if the edge where it is born lies within the swept range."""
    lines, reason = [], ""
    for suffix, edge in (("", "n2_lower"), ("_upper", "n2_upper")):
        n2, amplitude, stable = (curve[name] for name in ("n2", f"amplitude{suffix}", f"stable{suffix}"))
        amplitude = np.where(amplitude > 0, amplitude, np.nan)
        if not (excited := np.flatnonzero(amplitude > 0)).size:
            continue
        root = curve[edge][excited[0]]
        index = np.searchsorted(n2, root)
        nearest = excited[np.abs(excited - index + 0.5).argmin()]
        if n2[0] <= root <= n2[-1]:
            n2, amplitude = np.insert(n2, index, root), np.insert(amplitude, index, 0)
            stable = np.insert(stable, index, stable[nearest])
        lines += by_stability(n2, amplitude, stable)
    if not lines and (is_ok := curve["status"] == Status.ok).any():
        unsettled = np.isnan(curve["amplitude"][is_ok]).any()
        reason = _closed(curve) or ("amplitude not converged" if unsettled else "no steady swing in this range")
    return [Chart(_INERTIA, "amplitude", lines, "Steady swing (dashed: unstable)", reason, from_zero=True)]


def _against_detuning(curve: Results) -> list[Chart]:
    """Draw the amplitudes against the paper's detuning δ = ω − 1/2, where ω² = n2 + 5A − B."""
    [chart], shift = _amplitudes(curve), 5 * curve["A"] - curve["B"]
    with np.errstate(invalid="ignore"):
        lines = [line._replace(x=np.sqrt(line.x + shift) - 0.5) for line in chart.lines]
    return [chart._replace(x=r"detuning $\delta = \omega - 1/2$", lines=lines)]


_AMPLITUDES = Picture("tongue", "Parametric resonance", _amplitudes, _NEEDS, "n2", family=("e", "gamma"))
PRESENTATION = Presentation(
    main=("excited", "e_critical", "n2_critical", "n2_lower", "n2_upper", "amplitude", "stable"),
    errors=dict.fromkeys(("e_critical", "n2_lower", "n2_upper", "amplitude", "amplitude_upper"), "error_estimate"),
    maps=lambda results: ["e_critical"],
    pictures=(
        Picture("tongue", "Parametric resonance", _edges, _NEEDS, "e", ("gamma",), ignores="n2"),
        _AMPLITUDES,
        three_methods(_against_detuning, _NEEDS, "n2", ("e",)),
    ),
    panel=_AMPLITUDES,
)
