"""Which results of an analysis come first, and which estimate of error belongs to which value.

It goes by the names of variables alone, so it serves the stores of every release.
"""

from collections.abc import Collection
from typing import NamedTuple

# What each analysis was run to find, verdicts first. `nu` is a result only of `response`.
_MAIN = {
    "attractor": "kind period amplitude psi_range rotation_number lyapunov settling_orbits",
    "equilibrium": "stable slack psi_eq phi_eq tension frequency_low frequency_high",
    "floquet": "stable instability roll_stable multiplier_max roll_multiplier_max psi_periodic phi_periodic",
    "hysteresis": "bistable nu_jump_up nu_jump_down",
    "jumps": "nu_jump_up nu_jump_down a_jump_up a_jump_down slack roll_stable",
    "parametric": "excited e_critical n2_critical n2_lower n2_upper amplitude stable",
    "response": "nu amplitude phase stable slack roll_stable",
    "stability": "regime slack psi_max phi_max amplitude lyapunov tension_min v_slack v_escape impact_speed_max",
    "threshold": "E_k nu_k a_k slack roll_stable",
}
# The errors that are not named after their value. Any other `error_estimate` is made per orbit, or is relative.
_SHARED_ERRORS = {
    "floquet": dict.fromkeys(("psi_periodic", "dpsi_periodic", "phi_periodic", "dphi_periodic"), "error_estimate")
    | {"multiplier_max": "multiplier_error", "roll_multiplier_max": "roll_multiplier_error"},
    "jumps": dict.fromkeys(("nu_jump_up", "nu_jump_down"), "error_estimate"),
    "parametric": dict.fromkeys(
        ("e_critical", "n2_lower", "n2_upper", "amplitude", "amplitude_upper"), "error_estimate"
    ),
    "response": dict.fromkeys(("nu", "amplitude"), "error_estimate"),
    "stability": dict.fromkeys(("psi_final", "dpsi_final", "phi_final"), "final_error"),
    "threshold": {"E_k": "error_estimate"},
}
# In three dimensions `final_error` is that of the cable's direction. Near a pole, these can be off by far more.
_ONLY_IN_THE_PLANE, _SPATIAL_MODELS = ("psi_final", "dpsi_final"), ("spatial", "tether")
_CONVERSIONS = ("_newtons", "_newton_metres", "_period")  # the endings of a result in a real spacecraft's units


class Groups(NamedTuple):
    """The names of the results, in the order in which they are shown."""

    main: list[str]
    others: list[str]
    errors: list[str]


class Pairing(NamedTuple):
    """The variable `error` is the absolute error of the variable `of`.

    That is the value itself, or else the result from which it was converted, which has the same relative error.
    """

    error: str
    of: str


def is_error(name: str) -> bool:
    return name == "error_estimate" or name.endswith("_error")


def grouped(analysis: str, names: Collection[str]) -> Groups:
    """Sort results into groups. A main result is followed by its value in physical units, and by its gradients."""
    values = [name for name in names if not is_error(name)]
    main = [name for name in values if name.endswith("_boundary")]
    for result in _MAIN.get(analysis, "").split():
        forms = [result + ending for ending in ("", *_CONVERSIONS)]
        main += [form for form in forms if form in values]
        main += [name for name in values if name.startswith(tuple(f"d{form}_d" for form in forms))]
    return Groups(main, [name for name in values if name not in main], [name for name in names if is_error(name)])


def pairing(analysis: str, model: str, name: str, names: Collection[str]) -> Pairing | None:
    """Find the estimate of this value's own error among `names`, if there is one."""
    is_spatial = model in _SPATIAL_MODELS or "phi_final" in names
    if is_error(name) or (is_spatial and name in _ONLY_IN_THE_PLANE):
        return None
    for source in (name, *(name.removesuffix(ending) for ending in _CONVERSIONS)):
        for error in (f"{source}_error", _SHARED_ERRORS.get(analysis, {}).get(source)):
            if error and error in names and source in names:
                return Pairing(error, source)
    return None


def errors_are_whole(method: object) -> bool:
    """Whether an estimate may follow a ±. That of an approximate method leaves out the approximation's own error."""
    return method in (None, "full")
