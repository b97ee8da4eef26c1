"""What a picture needs, which a choice of `outputs` or a user's editing may have taken away."""

from collections.abc import Mapping

import xarray

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.presentation import Picture

from ..results import origins, selection


def lacking(picture: Picture, data: xarray.Dataset, at: Mapping[str, object]) -> str | None:
    """Say what is missing and how to get it, or return None if the picture can be drawn."""
    if origins.is_motion(data):
        names = (variable.name for variable in origins.variables(data)[: 1 if picture.usual else 2])
        unfit = [name for name in names if name not in data or data[name].dims != ("v",) or data[name].size < 2]
        return f"`{unfit[0]}` along `v` alone; keep that variable, and select one motion" if unfit else None
    if missing := [either[0] for need in picture.needs if not set(either := need.split("|")) & set(data.variables)]:
        return f"`{'`, `'.join(missing)}`, which the data lacks; include that in `outputs`"
    if (along := picture.along) and (along not in data.dims or along in selection.indices(data, at)):
        return f"`{along}` as an axis; sweep it and do not hold it at one value"
    if not picture.recomputes:
        return None
    if not {"scenario", "model"} <= set(data.attrs):
        return "the attributes `scenario` and `model`, which the data has lost; draw the store itself"
    analysis = ANALYSES.get(data.attrs.get("analysis", ""))
    never_given = analysis.solves_for if analysis else ()  # though a spacecraft's record has a key for each force
    dropped = sorted(selection.recorded_parameters(data) - {*data.coords, *never_given})
    return f"the value of `{dropped[0]}`; keep that coordinate" if dropped else None
