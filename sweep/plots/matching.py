"""Making sure that an overlay and its map describe the same system, in the same units."""

import numpy as np
import xarray

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.physics.registry import FORCES, catalogue, models

from ..definition.grid import POINT
from ..errors import ScenarioError, log, shown
from ..inputs.quantities import UNITS
from ..results import display, origins
from ..results.selection import Slice
from ..spacecraft import physical

ROUNDING = 1e-9  # relative; a value that was derived, or typed in another unit, may differ by so much
_OF_THE_METHOD = {"tolerance", "gradients", "gradient_tolerance", "precision", "max_step", "lyapunov", "method"}


def in_units_of(target: xarray.DataArray, array: xarray.DataArray) -> np.ndarray:
    """Return the array's values in the unit of `target`. A user may have converted either."""
    wanted, given = (str(each.attrs.get("units", "1")) for each in (target, array))
    if wanted == given:
        return array.values.astype(float)
    for sizes in UNITS.values():
        if wanted in sizes and given in sizes:
            return array.values * sizes[given] / sizes[wanted]
    raise ScenarioError(
        f"`{array.name}` has the unit {shown(given)}, which cannot be converted to the {shown(wanted)} of "
        f"`{target.name}`; give the map and the overlay the same attribute `units`"
    )


def _close(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
    return np.isclose(first, second, rtol=ROUNDING, atol=1e-15)


def _described(array: xarray.DataArray) -> str:
    low, high = (display.quantity(array, end(array.values), 10) for end in (np.nanmin, np.nanmax))
    return low if low == high else f"values from {low} to {high}"


def _mismatch(name: str, on_map: str, in_overlay: str) -> ScenarioError:
    return ScenarioError(
        f"`overlay` does not belong on this map: for `{name}` the map has {on_map}, and the overlay has {in_overlay}. "
        "Compute both at the same value, or choose the map's slice with `at`"
    )


def _check_model(overlay: xarray.Dataset, cells: xarray.Dataset) -> None:
    """Refuse a different function of the user's. Our own models may be compared, since they share their parameters."""
    theirs, ours = (origins.recorded_scenario(each).get("model") for each in (overlay, cells))
    if theirs is None or ours is None:
        return
    if len({each.get("function") if isinstance(each, dict) else None for each in (theirs, ours)}) > 1:
        raise ScenarioError(
            "`overlay` does not belong on this map: they were computed with different equations, of which one is a "
            "function of your own; compute both with the same `model`"
        )
    if (theirs := overlay.attrs.get("model")) != (ours := cells.attrs.get("model")):
        log.warning(f"the overlay is of the model {shown(theirs)}, and the map of {shown(ours)}")


def _tell_of_options(overlay: xarray.Dataset, cells: xarray.Dataset) -> None:
    """Give a notice if one analysis was asked two different questions, as of a libration and of a rotation."""
    theirs, ours = (origins.recorded_scenario(each) for each in (overlay, cells))
    if theirs.get("analysis") != ours.get("analysis"):
        return
    for name, value in ours.get("options", {}).items():
        if name not in _OF_THE_METHOD and (other := theirs.get("options", {}).get(name, value)) != value:
            log.warning(f"the overlay has the option `{name}` = {shown(other)}, and the map has {shown(value)}")
            return


def _parameters(data: xarray.Dataset) -> list[str]:
    numbers = [str(name) for name, values in data.coords.items() if values.dtype.kind == "f"]
    return [name for name in numbers if name not in physical.SCALE_NAMES]


def _does_without(data: xarray.Dataset, name: str) -> bool:
    """Say whether a result holds whatever the value of a parameter that it lacks. A steady motion has no start."""
    analysis = ANALYSES.get(data.attrs.get("analysis", ""))
    is_sought = name in ("E", "nu") and (analysis is None or name in analysis.solves_for)
    is_located = name == origins.recorded_scenario(data).get("locate", {}).get("along")
    starts = (start.name for model in models().values() for start in model.starts)
    return is_sought or is_located or name in (*starts, *origins.start_names(data))


def _idle(overlay: xarray.Dataset, cells: xarray.Dataset) -> set[str]:
    """Find the parameters of forces that act in neither result, such as ν when E is 0."""

    def acts(data: xarray.Dataset, name: str) -> bool:
        return bool(data[name].any()) if name in data.coords else _does_without(data, name)

    if origins.has_users_equation(overlay) or origins.has_users_equation(cells):  # a user's `E` is not ours
        return set()
    absent = [force for force in FORCES if not any(acts(each, force.strength.name) for each in (overlay, cells))]
    return {companion.name for force in absent for companion in force.companions}


def _check_lacking(overlay: xarray.Dataset, cells: xarray.Dataset, name: str) -> None:
    """Refuse a parameter that only one result has, unless it is at its default.

    A parameter that one result lacks is at its default there, unless the user has reduced over it.
    """
    has, lacks = (cells, overlay) if name in cells.coords else (overlay, cells)
    if name == "inclination":  # a planar model has it within B and J
        is_implied = not any(each.spatial for each in origins.variables(has))
    else:  # a physical key is compared through the parameters that it gives
        is_implied = name in physical.KEYS and "perigee_height" not in lacks.coords
    default = getattr((catalogue() | physical.KEYS).get(name), "default", None)
    agrees = is_implied or (default is not None and _close(has[name].values, default).all())
    is_reduced = name in origins.recorded_scenario(lacks).get("axes", ())
    if (is_reduced or not agrees) and not _does_without(lacks, name):
        sides = _described(has[name]), "a reduction over several" if is_reduced else "none"
        raise _mismatch(name, *(sides if has is cells else sides[::-1]))


def _matched(overlay: xarray.Dataset, cells: xarray.Dataset, name: str) -> xarray.Dataset:
    """Select the overlay's cells at which this parameter has the map's value."""
    ours, theirs = cells[name].values.ravel(), in_units_of(cells[name], overlay[name])
    are_spacecraft = all("perigee_height" in each.coords for each in (overlay, cells))
    if not _close(ours, ours[0]).all():
        if are_spacecraft and name not in physical.KEYS and name not in cells.dims and name not in overlay.dims:
            return overlay  # it is derived from physical keys, and those are compared
    elif (same := _close(theirs, ours[0])).all() and name not in overlay.dims:
        return overlay
    elif same.any() and name in overlay.dims:
        return overlay.isel({name: int(same.argmax())})
    elif same.any() and overlay[name].dims == (POINT,):
        return overlay.isel({POINT: same})
    raise _mismatch(name, _described(cells[name]), _described(overlay[name]))


def check_held(vertices: xarray.Dataset, view: Slice) -> None:
    """Check the curves from `sweep.boundary`, which know only the values at which their own map was held."""
    for name in _parameters(vertices):
        if name in view.data.coords and name not in view.shown:
            with_units = vertices[name].assign_attrs(view.data[name].attrs)
            _matched(vertices.assign_coords({name: with_units}), view.data, name)


def at_the_maps_parameters(overlay: xarray.Dataset, found: str, view: Slice) -> xarray.Dataset:
    """Return the part of an overlay that belongs on a map. The overlay gives values of the parameter `found`."""
    cells = view.data
    _check_model(overlay, cells)
    _tell_of_options(overlay, cells)
    for name in (name for name in view.shown if name != found):
        if overlay[name].size < 2 if name in overlay.coords else not _does_without(overlay, name):
            raise ScenarioError(f"the map runs along `{name}`, and `overlay` does not; sweep `{name}` in it too")
    compared = {*_parameters(overlay), *_parameters(cells)} - {*view.shown, found, *_idle(overlay, cells)}
    # Axes come first, since a spacecraft's derived parameters vary along them.
    for name in sorted(compared, key=lambda name: (name not in overlay.dims, name)):
        if name in overlay.coords and name in cells.coords:
            overlay = _matched(overlay, cells, name)
        else:
            _check_lacking(overlay, cells, name)
    along = {dim for name in view.shown if name in overlay.coords for dim in overlay[name].dims}
    spare = {dim: size for dim, size in overlay["status"].sizes.items() if dim not in along}
    if several := [dim for dim, size in spare.items() if size > 1]:
        raise ScenarioError(f"`overlay` has a curve for each `{several[0]}`, which the map does not fix; select one")
    return overlay.isel(dict.fromkeys(spare, 0))
