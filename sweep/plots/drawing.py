"""`plot`: choosing the kind of picture, checking that the data allows it, and saving it."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from sweep_kernels.presentation import OF_ATTRACTORS, Picture

from ..errors import ScenarioError, shown
from ..files import PICTURES, replacing
from ..inputs import names, picture
from ..results import datasets, display, origins, selection
from . import attractors, curves, legends, mapping, methods, motion, needs, overlays, titles
from .colours import Colours
from .request import PlotRequest

MAP = Picture("map", "")
# The kinds that are not drawn as `curves`.
_DRAWERS: dict[str, Callable[[PlotRequest, Picture], Figure]] = {
    "map": lambda request, picture: mapping.draw(request),
    "methods": methods.draw,
    "trajectory": motion.draw,
    "portrait": motion.draw,
    "poincare": motion.poincare,
    "zero_velocity": motion.zero_velocity,
    "bifurcation": attractors.bifurcation,
    "basins": attractors.basin_map,
    "shares": attractors.shares,
}
_FIXED_COLOURS = ("trajectory", "portrait", "poincare", "bifurcation", "methods")  # no colour scale, and no family


def _pictures(request: PlotRequest) -> dict[str, Picture]:
    """List the data's pictures by kind. Of two of one kind, take that along `x`, or else along the longer axis."""
    data, own = request.data, request.presentation.pictures

    def merit(each: Picture) -> tuple[bool, int]:
        is_free = each.along in data.dims and each.along not in selection.indices(data, request.at)
        return is_free and each.along == request.x, data.sizes[each.along] if is_free else 0

    found = {each.kind: max((other for other in own if other.kind == each.kind), key=merit) for each in own}
    return found if origins.is_motion(data) else found | {MAP.kind: MAP}  # a single trajectory has no cells to map


def _suits(picture: Picture, request: PlotRequest) -> bool:
    """Say whether a picture is the one to draw unasked, for this data and these axes."""
    data = request.data
    if picture.kind in (each.kind for each in OF_ATTRACTORS):
        return picture.kind == attractors.default_kind(request)
    if picture.kind == "trajectory":
        return not datasets.with_status(data)["status"].dims and not origins.has_users_equation(data)
    if picture.family is None:
        return not (request.x or request.y)
    return picture.along == request.presentation.curve or request.x in (None, picture.along)


def _default_kind(request: PlotRequest) -> str:
    if origins.is_motion(request.data):
        return "trajectory"
    if request.var or request.row or request.col or request.reduce or request.overlays:
        return MAP.kind
    fitting = (each for each in _pictures(request).values() if each.usual and _suits(each, request))
    return next((each for each in fitting if not needs.lacking(each, request.data, request.at)), MAP).kind


def _as_recorded(request: PlotRequest) -> tuple[PlotRequest, str | None]:
    """Return the request and the kind that the scenario's [plot] asks for, as far as the data and `at` still allow."""
    data, recorded = request.data, json.loads(request.data.attrs.get("plot", "{}"))
    free = [name for name in data.dims if data.sizes[name] > 1 and name not in selection.indices(data, request.at)]
    free += selection.listed(data)
    sides = {side: recorded[side] for side in picture.AXES if recorded.get(side) in free}
    kind, var = recorded.get("kind"), recorded.get("var") if recorded.get("var") in data else None
    if request.overlays and kind not in (None, "map"):
        return request, None
    pictures = _pictures(request)
    if kind and (kind not in pictures or needs.lacking(pictures[kind], data, request.at)):
        return request, None
    if request.ax is not None or (kind != "methods" and len(free) <= len({"row", "col"} & set(sides))):
        sides = {side: name for side, name in sides.items() if side in ("x", "y")}
    return replace(request, var=var, **sides), kind


def plot(
    source: datasets.Source,
    out: str | os.PathLike[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    var: str | None = None,
    at: Mapping[str, object] | None = None,
    kind: str | None = None,
    ax: Axes | None = None,
    row: str | None = None,
    col: str | None = None,
    reduce: str | None = None,
    title: str | bool | None = None,
    legend: str | bool | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    overlay: "datasets.Source | Sequence[datasets.Source] | None" = None,
) -> Figure:
    """Draw results as a Matplotlib figure. Only the slice that is shown is read.

    Args:
        source: A store's path or URL, or a Dataset or DataArray from `run` or `open`, which may have been masked,
            merged or sliced. A Dataset from `simulate` or `asymptotic` is drawn as a trajectory.
        out: A .png, .pdf or .svg file in which to save the picture. It is replaced whole or not at all.
        x: The parameter on the horizontal axis. By default the analysis's usual one, or else the longest axis.
        y: The parameter on the vertical axis of a map, or the one that varies within a family of curves.
        var: The variable of which to draw a map, in place of the analysis's own picture.
        at: Values at which to hold dimensions, such as `{"e": 0.05, "psi0": "10 deg"}`. The nearest entry of each
            axis is taken, and a bare number is in the axis's own units. Any other dimension that is not shown is
            held mid-axis. The title names them all.
        kind: "map", or a picture of the analysis: "trajectory", "portrait" or "poincare" (`stability`, or a
            trajectory), "curves" (`response`), "loop" (`hysteresis`), "wedge" (`jumps`), "tongue" (`parametric`),
            "zero_velocity" (`equilibrium`), or "bifurcation", "basins" or "shares" (`attractor`). "methods" draws
            `published`, `averaged` and `full` together (`response`, `parametric`, `threshold`, `jumps`), and computes
            those that the data lacks. By default the one that the scenario's [plot] asks for, or else the one that
            suits the data.
        ax: Matplotlib axes to draw in, in place of a new figure. They get only the first panel of several.
            The legend and the colour bar stay within their area, and the rest of their figure is left alone.
        row, col: Further axes, over which a map or "methods" is repeated in panels with one scale.
        reduce: "least", "greatest" or "mean", or a flag's word for its share, over every dimension that is neither
            shown nor held by `at`. With `x` alone it gives a curve. The parameters of a sample or a table are shown
            in bins. Only cells with an answer count, and the store is read a block at a time.
        title: Text in place of the usual title, with any mathematics between dollar signs. False gives no title.
        legend: False for no legend, "below" for one under the frame, or a place in the frame such as "upper left".
        cmap: A Matplotlib colormap or its name. It colours a colour bar, the words of a flag, or a family of curves.
        vmin, vmax: The ends of the colour bar, in the units that it shows. Panels with the same two have one scale.
        overlay: A result to lay over a map as curves, or a list of them: a store or a Dataset of `jumps`, of
            `threshold` or with [locate], or the curves from `boundary`. Its other parameters must be the map's.

    Returns:
        The figure. A new one is not registered with pyplot, and needs no closing. On a map, failed cells are grey
        and hatched, pending ones dotted, and masked ones blank.

    Raises:
        ScenarioError: A name is unknown, a value of `at` is outside its axis, the data lacks what `kind` needs, an
            argument has no meaning for the picture, or an overlay does not match the map.
        RunError: The store could not be read, or the file could not be written.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> figure = sweep.plot(sweep.run(scenario), "swing.png", x="e", y="E", var="psi_max")
        >>> figure.axes[0].get_xlabel()
        'eccentricity $e$'
    """
    if not isinstance(ax, Axes | None):
        raise ScenarioError(f"`ax` = {shown(type(ax).__name__)} must be one Matplotlib Axes, such as axes[0]")
    looks = titles.checked_title(title), legends.checked_place(legend), Colours.checked(cmap, vmin, vmax)
    data = display.with_result_units(datasets.as_dataset(source))
    request = PlotRequest(data, x, y, var, at or {}, ax, row, col, reduce, *looks, overlays.read(overlay))
    if not any((x, y, var, kind, row, col, reduce)):
        request, kind = _as_recorded(request)
    pictures, analysis = _pictures(request), data.attrs.get("analysis", "")
    kind = names.choose(f"`kind` of picture for `{analysis}`", kind or _default_kind(request), pictures)
    for key in () if kind == "map" else ("var", "reduce") if kind == "methods" else ("var", "reduce", "row", "col"):
        if value := getattr(request, key):
            raise ScenarioError(f"`{key}` = {value!r} has no effect on the picture `{kind}`; remove it")
    if kind in _FIXED_COLOURS:
        request.colours.refuse(f"the picture `{kind}`, whose colours are fixed")
    if request.overlays and kind != "map":
        raise ScenarioError(f"`overlay` needs a map, and this picture is `{kind}`; remove it, or use `--kind map`")
    if lacking := needs.lacking(pictures[kind], request.data, request.at):
        other = "" if origins.is_motion(data) else ", or use `--kind map`"
        raise ScenarioError(f"the picture `{kind}` needs {lacking}{other}")
    if kind != "map":
        request.data = datasets.with_status(request.data)
    draw = _DRAWERS.get(kind, curves.draw)
    if out is None:
        return draw(request, pictures[kind])
    with replacing(out, PICTURES) as partial:
        figure = draw(request, pictures[kind])
        figure.savefig(partial)
    return figure
