"""Cells that are ok, but whose number would mislead in a picture: a tumbling amplitude, a ripple or a slack cable."""

import re

import numpy as np

from sweep_kernels.presentation import Witness
from sweep_kernels.status import Status

from ..deferred import xarray
from . import origins
from .declared import declaration
from .partial_answers import own_status

# In place of the status of a cell whose amplitude means nothing. They are never stored.
TUMBLES, MAY_TUMBLE = -2, -3
LABELS = {TUMBLES: "tumbles, so has no amplitude", MAY_TUMBLE: "has gone over the top, so may tumble"}
UNMASKED_NOTE = "cells that tumble may be shown: keep the range to mask them all"

GRADIENT = re.compile(r"d\w+_d\w+")  # dX_dY, and its error dX_dY_error
RIPPLE = 0.002  # in ν; so near a further resonance, a gradient may be far from its trend
RIPPLE_LABEL = f"within {RIPPLE:g} of a further resonance"
RIPPLED = "rests_on_a_ripple"  # a variable of a reduction, which has no `nearest_resonance`

SLACK_LABEL = "a cable would go slack"


def _speaks_for(data: "xarray.Dataset", witness: str, name: str) -> bool:
    """Say whether the data has this witness, with one value for each cell of the variable `name`."""
    return witness in data and set(data[witness].dims) <= set(data[name].dims)


def _witnesses(data: "xarray.Dataset", name: str) -> list[Witness] | None:
    """List what the data has to tell which of an amplitude's cells turn over. Any other variable gets None."""
    if name != "amplitude" or data[name].attrs.get("units") != "rad":
        return None
    analysis = declaration(data[name].attrs).analysis  # a DataArray has lost its own
    witnesses = origins.presentation_of(analysis, origins.variables(data)).witnesses
    return [each for each in witnesses if _speaks_for(data, each.variable, name)] if witnesses else None


def masked_status(data: "xarray.Dataset", name: str, status: "xarray.Variable") -> "xarray.Variable":
    """Find the variable's `own_status`, and put our codes in it where the variable means nothing."""
    masked = own_status(data, name, status)
    in_doubt = masked == Status.ok
    for witness in _witnesses(data, name) or ():
        evidence = data.variables[witness.variable]
        turns = in_doubt & evidence.copy(data=witness.turns(evidence.values, origins.top(data)))
        masked = masked.where(~turns, np.int8(TUMBLES if witness.certain else MAY_TUMBLE)).transpose(*status.dims, ...)
        masked.attrs = status.attrs
        if not witness.swings:
            break
        in_doubt = in_doubt & ~turns & ~evidence.copy(data=witness.swings(evidence.values))
    return masked


def notes(data: "xarray.Dataset", name: str) -> list[str]:
    """List what a picture must say if the data cannot tell every cell that tumbles."""
    witnesses = _witnesses(data, name)
    return [UNMASKED_NOTE] if witnesses is not None and all(each.swings for each in witnesses) else []


def on_ripple(data: "xarray.Dataset", name: str) -> np.ndarray:
    """Mark the cells with a result that a further resonance may have set apart from its neighbours."""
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
    usable = (each for each in witnesses if each in data.data_vars and _speaks_for(data, each, name))
    return None if name == "slack" else next(usable, None)


def is_cable(data: "xarray.Dataset") -> "xarray.Variable | bool":
    """Mark the cells that may be a cable.

    Only a dumbbell can be a cable. Any other inertia ratio describes a rigid body.
    """
    return data.variables["n2"] == 3 if "n2" in data.coords else True


def goes_slack(data: "xarray.Dataset", name: str) -> np.ndarray:
    """Mark the cells with an answer in which a cable would go slack."""
    if not (witness := slack_witness(data, name)):
        return np.zeros(data[name].shape, bool)
    values, status = data.variables[witness], data.variables["status"]
    slack = values == 1 if witness == "slack" else values.notnull() if witness == "v_slack" else values <= 0
    has_answer = status.copy(data=(status.values == Status.ok) | (status.values <= TUMBLES))
    return (has_answer & slack & is_cable(data)).transpose(*data.variables[name].dims).values
