"""What each special picture needs, which a choice of `outputs` or a user's editing may have taken away."""

from collections.abc import Mapping

import xarray

from sweep_kernels.analyses.registry import ANALYSES

from ..results import selection

_VARIABLES = {
    "curves": ("amplitude", "phase", "nu", "nu_backbone", "stable"),
    "loop": ("amplitude_up", "amplitude_down", "nu_jump_up", "nu_jump_down"),
    "tongue": (
        *("e_critical", "n2_critical", "n2_lower", "n2_upper"),
        *("amplitude", "amplitude_upper", "stable", "stable_upper"),
    ),
}
_ALONG = {"curves": "branch", "loop": "nu"}
_RECOMPUTED = ("wedge", "trajectory", "poincare", "zero_velocity", "methods")
_COMPARED = {"response": "curves", "parametric": "tongue", "jumps": "wedge"}


def _of_a_motion(kind: str, data: xarray.Dataset) -> str | None:
    for name in ("psi", "dpsi") if kind == "poincare" else ("psi",):
        if name not in data or data[name].dims != ("v",) or data[name].size < 2:
            return f"`{name}` along `v` alone; keep that variable, and select one motion"
    return None


def lacking(kind: str, data: xarray.Dataset, at: Mapping[str, object]) -> str | None:
    """What is missing and how to get it, or None if the picture can be drawn."""
    if data.attrs.get("analysis") == "trajectory":
        return _of_a_motion(kind, data)
    if kind == "methods" and (own := _COMPARED.get(data.attrs["analysis"])) and (lack := lacking(own, data, at)):
        return lack
    missing = [name for name in _VARIABLES.get(kind, ()) if name not in data]
    if kind == "wedge" and "nu_jump_up" not in data and "nu_jump_down" not in data:
        missing = ["nu_jump_up"]
    if kind == "methods" and data.attrs["analysis"] == "threshold" and "E_k" not in data:
        missing = ["E_k"]
    if missing:
        return f"`{'`, `'.join(missing)}`, which the data lacks; include that in `outputs`"
    along = _ALONG.get(kind)
    if along and (along not in data.dims or along in selection.indices(data, at)):
        return f"the dimension `{along}`; do not hold it at one value"
    if kind in _RECOMPUTED and not {"scenario", "model"} <= set(data.attrs):
        return "the attributes `scenario` and `model`, which the data has lost; draw the store itself"
    analysis = ANALYSES.get(data.attrs.get("analysis", ""))
    never_given = analysis.solves_for if analysis else ()  # though a spacecraft's record has a key for each force
    if kind in _RECOMPUTED and (dropped := sorted(selection.recorded_parameters(data) - {*data.coords, *never_given})):
        return f"the value of `{dropped[0]}`; keep that coordinate"
    return None
