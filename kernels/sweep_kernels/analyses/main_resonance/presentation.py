"""How the results of `threshold`, `jumps` and `response` are shown."""

import numpy as np

from ...declarations import InvalidProblem
from ...presentation import Background, Chart, Line, Locus, Picture, Presentation, Results, by_stability, three_methods
from ...status import Status

_PUBLISHED = {"method": "published"}
_JUMPS = {"nu_jump_up": r"jumps up as $\nu$ rises", "nu_jump_down": r"falls as $\nu$ falls"}
_OF_A_CURVE, _EITHER_JUMP = ("amplitude", "nu", "stable"), ("|".join(_JUMPS),)


def _contradiction(curve: Results) -> list[str]:
    """Explain it, if the printed curve folds at a force for which the printed E_k allows no jump."""
    is_printed = curve.options.get("method") == "published" and "E" in curve and "gamma" in curve
    if not is_printed or not (np.diff(curve["nu"]) < 0).any():
        return []
    if not abs(curve["E"]) <= (printed := curve.solve("threshold", _PUBLISHED)["E_k"]):
        return []
    return [
        f"At $E$ = {curve['E']:.4g}:",
        "The printed curve folds, though $E$ is below",
        f"the printed $E_k$ = {printed:.3g}. That formula",
        "does not follow from the printed curve.",
    ]


def _denied_jumps(folds: Results) -> list[str]:
    """Explain it, if the printed curve folds at the greatest force for which the printed formulas find no jump."""
    if folds.options["method"] != "published" or not folds.varies("E"):
        return []
    quiet = np.abs(folds["E"][folds["status"] == Status.no_jump])
    return _contradiction(folds.solve("response", _PUBLISHED, E=quiet.max())) if quiet.any() else []


def _amplitude(curve: Results) -> list[Chart]:
    lines = by_stability(curve["nu"], curve["amplitude"], curve["stable"], " in the plane")
    title = "Resonance curve" + (f" at E = {curve['E']:.4g}" if "E" in curve else "") + " (dashed: unstable)"
    return [Chart("nu", "amplitude", lines, title, remarks=_contradiction(curve), from_zero=True, height=2.2)]


def _amplitude_and_phase(curve: Results) -> list[Chart]:
    [chart], nu, amplitude = _amplitude(curve), curve["nu"], curve["amplitude"]
    lines = [*chart.lines, Line(curve["nu_backbone"], amplitude, "dotted", "backbone", "grey", 1)]
    if "roll_stable" in curve and (rolls := curve["roll_stable"] == 0).any():
        lines.append(Line(nu[rolls], amplitude[rolls], "cross", "unstable in roll"))
    phase = by_stability(nu, curve["phase"], curve["stable"], " in the plane")
    return [chart._replace(lines=lines), Chart("nu", "phase", phase)]


def _computed_curve(cell: Results) -> list[Chart]:
    """Compute the resonance curve at the cell's force, or for a threshold at the critical one."""
    force, method = cell["E" if "E" in cell else "E_k"], cell.options["method"]
    if not abs(force) > 0:
        raise InvalidProblem("this cell has no force for which to draw a resonance curve")
    [chart] = _amplitude(curve := cell.solve("response", {"method": method}, E=force))
    return [chart._replace(x=f"frequency ν, by the {method} method", y="2ψ amplitude a (rad)", reason=curve.failure())]


def _settled_amplitudes(folds: Results, frequencies: np.ndarray, greatest_force: float) -> Background:
    """Integrate from rest over the region of these frequencies, to show what the satellite settles to."""
    friction = abs(folds["gamma"].item())
    low, high = np.nanmin(frequencies), np.nanmax(frequencies)
    margin = 0.25 * (high - low) + friction
    forces, nu = np.linspace(0, greatest_force, 90), np.linspace(low - margin, high + 1.5 * margin, 140)
    options = {"orbits": 2 * int(np.clip(2 / friction, 30, 500)), "lyapunov": False}
    amplitudes = folds.solve("stability", options, gamma=-friction, E=forces, nu=nu).answers("amplitude")
    label = "2ψ amplitude $a$, integrated from rest (rad)"
    return Background(nu, forces, amplitudes, label, "tumbles, so has no amplitude")


def _why_no_jumps(folds: Results) -> str:
    if not (undecided := folds["status"] != Status.no_jump).any():
        return "No jumps: every $E$ is too small."
    return f"No result for {undecided.sum()} of {undecided.size} values of $E$: {folds.failure(undecided)}."


def _wedge(folds: Results) -> list[Chart]:
    """Draw the two folds against the force, and their cusp, over the integrated amplitude."""
    method, force = folds.options["method"], np.abs(folds["E"])
    cusp = folds.solve("threshold", {"method": method})
    nu_k, E_k = cusp["nu_k"].reshape(1), cusp["E_k"].reshape(1)
    curves = {name: folds.answers(name) for name in _JUMPS if name in folds}
    known, has_fold = np.hstack([nu_k, *curves.values()]), np.isfinite(list(curves.values()))
    if np.isnan(known).all() or folds["gamma"] == 0:
        raise InvalidProblem(
            "this slice has no folds and no cusp to draw; choose another with `--at`, or see why with `--var status`"
        )
    background = _settled_amplitudes(folds, known, np.fmax(force.max(), 1.05 * E_k[0]))
    lines, beyond = [], ~(force <= E_k)  # all of them if there is no cusp
    for name, nu in curves.items():
        x, y = nu[beyond], force[beyond]
        if force.min() <= E_k and method != "published":
            x, y = np.r_[nu_k, x], np.r_[E_k, y]
        if np.isfinite(nu).any():
            lines.append(Line(x, y, "solid", _JUMPS[name], "vermilion" if name == "nu_jump_up" else "sky", 2))
    reason = cusp.failure()
    lines.append(Line(nu_k, E_k, "ring", f"no cusp: {reason}" if reason else f"cusp, $E_k$ = {E_k[0]:.4g}", "black"))
    failed = (folds["status"] >= 0) & ~np.isin(folds["status"], (Status.ok, Status.no_jump)) & ~has_fold.all(axis=0)
    edge, lone = np.full(len(force), np.quantile(background.x, 0.012)), has_fold.any(axis=0)
    marks = (
        Line(edge[failed & ~lone], force[failed & ~lone], "cross", "no result, or pending", "pale"),
        Line(edge[failed & lone], force[failed & lone], "plus", "only one fold found", "pale"),
    )
    lines += [line for line in marks if line.x.size]
    remarks = ([] if has_fold.any() else [_why_no_jumps(folds)]) + _denied_jumps(folds)
    return [Chart(r"frequency of the periodic force $\nu$", "E", lines, remarks=remarks, background=background)]


def _critical_force(curve: Results) -> list[Chart]:
    return [Chart(curve.along, "E_k", [Line(curve[curve.along], curve.answers("E_k"))])]


def _frequencies(folds: Results) -> list[Chart]:
    lines = [
        Line(folds[folds.along], folds.answers(name), "solid" if name == "nu_jump_up" else "dashed", label)
        for name, label in _JUMPS.items()
        if name in folds
    ]
    return [Chart(folds.along, r"frequency of the jump $\nu$", lines, remarks=_denied_jumps(folds))]


def _threshold_maps(results: Results) -> list[str]:
    """Map the critical force together with each gradient that is stored."""
    gradients = (f"dE_k_d{name}" for name in results.options.get("gradients", ()))
    stored = (name for name in results if name.startswith("dE_k_d") and not name.endswith("_error"))
    return [" ".join(dict.fromkeys(["E_k", *(name for name in gradients if name in results), *stored]))]


_COMPUTED_CURVE = Picture("curves", "Resonance curve", _computed_curve)
_CURVES = Picture(
    "curves", "Resonance curves", _amplitude_and_phase, (*_OF_A_CURVE, "phase", "nu_backbone"), "branch", ("E",)
)
_AMPLITUDE = three_methods(_amplitude, _OF_A_CURVE, "branch", ("E",))
PRESENTATIONS = {
    "threshold": Presentation(
        main=("E_k", "nu_k", "a_k", "slack", "roll_stable"),
        errors={"E_k": "error_estimate"},
        verdicts=("roll_stable",),
        maps=_threshold_maps,
        axes=("gamma", "e"),
        pictures=(three_methods(_critical_force, ("E_k",), None, ("gamma", "e")),),
        panel=_COMPUTED_CURVE,
        overlays=(Locus("E_k", "E", "$E_k$", Locus("nu_k", "nu", "cusp")),),
    ),
    "jumps": Presentation(
        main=(*_JUMPS, "a_jump_up", "a_jump_down", "slack", "roll_stable"),
        errors=dict.fromkeys(_JUMPS, "error_estimate"),
        verdicts=("roll_stable",),
        maps=lambda results: list(_JUMPS),
        axes=("E",),
        pictures=(
            Picture("wedge", "Jump boundaries", _wedge, _EITHER_JUMP, "E", recomputes=True),
            three_methods(_frequencies, _EITHER_JUMP, None, ("E", "e")),
        ),
        panel=_COMPUTED_CURVE,
        overlays=(Locus("nu_jump_up", "nu", "jump up"), Locus("nu_jump_down", "nu", "jump down")),
    ),
    "response": Presentation(
        main=("nu", "amplitude", "phase", "stable", "slack", "roll_stable"),
        errors=dict.fromkeys(("nu", "amplitude"), "error_estimate"),
        verdicts=("stable", "roll_stable"),
        maps=lambda results: ["amplitude"],
        curve="branch",
        pictures=(_CURVES, _AMPLITUDE),
        panel=_AMPLITUDE,
    ),
}
