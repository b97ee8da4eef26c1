"""The curves along which a map crosses a level."""

from collections.abc import Mapping

import numpy as np
import xarray

from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..inputs import names
from ..inputs.values import typed
from . import datasets, selection
from .flags import flag_words, is_regime


def _level_field(data: xarray.Dataset, name: str, level: float | str | None) -> np.ndarray:
    """Return a loaded variable as a field that changes sign at the boundary, and is NaN where there is no result."""
    array = data[name] if name == "status" else datasets.results(data, name)
    values, words = array.transpose(*data["status"].dims).values, flag_words(array)
    if not words:
        if level is None:
            raise ScenarioError(f"the boundary of `{name}` needs a `level`, the value along which it runs")
        return values - typed("level", level, float)
    word = names.choose(f"`level` of `{name}`", level if level is not None else words[:2][-1], words)
    unknown = values <= Status.pending if name == "status" else values < 0
    return np.where(unknown, np.nan, np.where(values == words.index(word), 1.0, -1.0))


def boundary(
    source: datasets.Source,
    var: str,
    level: float | str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, object] | None = None,
) -> xarray.Dataset:
    """Find the curves along which a map over two axes crosses a level.

    Numbers are interpolated linearly between cells, and flags halfway. A curve stops at cells without a result.

    Args:
        source: A store's path or URL, or a Dataset or DataArray from `run` or `open`, which may have been masked,
            merged or sliced.
        var: The variable of the map.
        level: A number in the variable's units, which a numeric variable needs. For a flag it is a word, such as
            "chaotic_tumbling", and the curves part the cells with that word from the rest. By default that is the
            flag's second word: "yes", or "ok" for `status`.
        x: The first axis of the map. By default the longest.
        y: The second axis. By default the longest of the others.
        at: Values at which to hold dimensions, such as `{"e": 0.05, "psi0": "10 deg"}`. The nearest entry of each
            axis is taken, and a bare number is in the axis's own units. Any other dimension is held mid-axis.

    Returns:
        A Dataset along `vertex` with a variable for each of the two axes, in their units, and `curve`, which
        numbers the curves from 0. The held values are its coordinates. It is empty if the level is never crossed.

    Raises:
        ScenarioError: A name or word is unknown, `level` is missing, or the data is not a map over two axes.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> results = sweep.run(scenario)
        >>> curves = sweep.boundary(results, "psi_max", float(results["psi_max"].mean()))
        >>> list(curves.data_vars), curves["e"].dims
        (['e', 'E', 'curve'], ('vertex',))

        A variable of your own serves as well:

        >>> results["total"] = results["e"] + results["E"]
        >>> curves = sweep.boundary(results, "total", 0.125).sortby("e")
        >>> curves["e"].values.round(6).tolist(), curves["E"].values.round(6).tolist()
        ([0.025, 0.05, 0.075], [0.1, 0.075, 0.05])
    """
    import contourpy

    data = datasets.as_dataset(source)
    name = selection.numeric_variable(data, var)
    view = selection.select(datasets.about(data, name), (x, y), at or {})
    sizes = view.data[name].sizes
    if len(view.shown) < 2 or set(sizes) != set(view.shown) or POINT in sizes or min(sizes.values()) < 2:
        raise ScenarioError(
            f"a boundary needs `{name}` on a map over two axes, and here it has {dict(sizes)}; sweep two, "
            "or hold the others with `at`"
        )
    plane = view.data[list({name, "status"})].load().sortby(view.shown).transpose(*view.shown[::-1])
    field = np.ma.masked_invalid(_level_field(plane, name, level))
    across, up = (plane[axis].values for axis in view.shown)
    contours = contourpy.contour_generator(across, up, field, line_type="Separate")
    curves = [np.asarray(line) for line in contours.lines(0)]
    vertices = np.concatenate([np.empty((0, 2)), *curves])
    columns = {axis: ("vertex", vertices[:, i], plane[axis].attrs) for i, axis in enumerate(view.shown)}
    numbers = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])
    columns["curve"] = ("vertex", numbers, {"long_name": "number of the curve", "units": "1"})
    lengths = datasets.run_lengths(data, name) if is_regime(data[name]) else {}
    return xarray.Dataset(columns, view.held, {"variable": name, "level": str(level), **lengths})
