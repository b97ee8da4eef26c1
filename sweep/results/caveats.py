"""Cells that are ok, but whose number would mislead in a picture: a tumbling amplitude, a ripple or a slack cable."""

import re
from typing import TYPE_CHECKING

import numpy as np

from sweep_kernels.analyses.stability.regimes import REGIMES
from sweep_kernels.physics.registry import models
from sweep_kernels.status import Status

from .partial_answers import own_status

if TYPE_CHECKING:
    import xarray

# In place of the status of a cell whose amplitude means nothing. They are never stored.
TUMBLES, MAY_TUMBLE = -2, -3
LABELS = {TUMBLES: "tumbles, so has no amplitude", MAY_TUMBLE: "has gone over the top, so may tumble"}
UNMASKED_NOTE = "cells that tumble may be shown: keep psi_range to mask them all"

GRADIENT = re.compile(r"d\w+_d\w+")  # dX_dY, and its error dX_dY_error
RIPPLE = 0.002  # in ν; so near a further resonance, a gradient may be far from its trend
RIPPLE_LABEL = f"within {RIPPLE:g} of a further resonance"
RIPPLED = "rests_on_a_ripple"  # a variable of a reduction, which has no `nearest_resonance`

SLACK_LABEL = "a cable would go slack"

_ROTATIONS = [REGIMES.index(word) for word in ("regular_rotation", "chaotic_tumbling")]
_LIBRATIONS = [REGIMES.index(word) for word in ("regular_libration", "chaotic_libration", "unstable_rest")]


def _origin(data: "xarray.Dataset", name: str) -> str | None:
    """The analysis, if this is an amplitude that it measures whether or not the motion turns over."""
    if name != "amplitude" or data[name].attrs.get("units") != "rad":
        return None
    meaning = str(data[name].attrs.get("long_name"))  # a DataArray has lost its analysis
    endings = {"in the window": "stability", "in the settled motion": "attractor"}
    return next((analysis for ending, analysis in endings.items() if meaning.endswith(ending)), None)


def _kept(data: "xarray.Dataset", name: str) -> bool:
    return name in data and set(data[name].dims) <= set(data["amplitude"].dims)


def _tumbling(data: "xarray.Dataset", analysis: str) -> dict[int, "xarray.DataArray"]:
    """The cells that take each code. `psi_range` settles it; without it, other outputs tell a part."""
    top = np.pi / 2 if data.attrs.get("model") in models() else np.pi  # a satellite looks the same upside down
    if _kept(data, "psi_range"):
        return {TUMBLES: data["psi_range"].isnull() if analysis == "attractor" else data["psi_range"] > 2 * top}
    if analysis == "attractor":
        return {TUMBLES: abs(data["rotation_number"]) > 0} if _kept(data, "rotation_number") else {}
    cells = {}
    if _kept(data, "v_escape"):
        cells[MAY_TUMBLE] = data["v_escape"].notnull()
    elif _kept(data, "psi_max"):
        cells[MAY_TUMBLE] = data["psi_max"] > top
    if _kept(data, "regime"):
        cells = {code: where & ~data["regime"].isin(_LIBRATIONS) for code, where in cells.items()}
        cells[TUMBLES] = data["regime"].isin(_ROTATIONS)
    return cells


def masked_status(data: "xarray.Dataset", name: str, status: "xarray.Variable") -> "xarray.Variable":
    """Find the variable's `own_status`, and put our codes in it where the variable means nothing."""
    masked = status = own_status(data, name, status)
    for code, where in _tumbling(data, analysis).items() if (analysis := _origin(data, name)) else ():
        masked = masked.where(~(where.variable & (status == Status.ok)), np.int8(code)).transpose(*status.dims, ...)
        masked.attrs = status.attrs
    return masked


def notes(data: "xarray.Dataset", name: str) -> list[str]:
    """What a picture must say if the data cannot tell every cell that tumbles."""
    if not (analysis := _origin(data, name)):
        return []
    witnesses = ("psi_range", "v_escape", "psi_max") if analysis == "stability" else ("psi_range",)
    return [] if any(_kept(data, witness) for witness in witnesses) else [UNMASKED_NOTE]


def on_ripple(data: "xarray.Dataset", name: str) -> np.ndarray:
    """The cells with a result that a further resonance may have set apart from its neighbours."""
    if RIPPLED in data:
        near = data[RIPPLED]
    elif GRADIENT.fullmatch(name) and "nearest_resonance" in data:
        near = data["nearest_resonance"] < RIPPLE
    else:
        return np.zeros(data[name].shape, bool)
    return (near & data[name].notnull() & (data["status"] == Status.ok)).transpose(*data[name].dims).values


def slack_witness(data: "xarray.Dataset", name: str) -> str | None:
    """Name a variable that tells which of this variable's cells go slack. A run need not have kept `slack` itself."""
    witnesses = ("slack", "v_slack", "tension_min", "tension_min_newtons")
    usable = (each for each in witnesses if each in data.data_vars and set(data[each].dims) <= set(data[name].dims))
    return None if name == "slack" else next(usable, None)


def is_cable(data: "xarray.Dataset") -> "xarray.Variable | bool":
    """Only a dumbbell can be a cable. Any other inertia ratio describes a rigid body."""
    return data.variables["n2"] == 3 if "n2" in data.coords else True


def goes_slack(data: "xarray.Dataset", name: str) -> np.ndarray:
    """Mark the cells with an answer in which a cable would go slack."""
    if not (witness := slack_witness(data, name)):
        return np.zeros(data[name].shape, bool)
    values, status = data.variables[witness], data.variables["status"]
    slack = values == 1 if witness == "slack" else values.notnull() if witness == "v_slack" else values <= 0
    has_answer = status.copy(data=(status.values == Status.ok) | (status.values <= TUMBLES))
    return (has_answer & slack & is_cable(data)).transpose(*data.variables[name].dims).values
