"""What a picture's title says: the slice, the fixed parameters as they were given, the method, and any notes."""

import textwrap
from collections.abc import Mapping, Sequence

import matplotlib
import xarray
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from sweep_kernels.physics.registry import catalogue

from ..errors import ScenarioError, printable, shown
from ..results import caveats, datasets, display, origins
from ..results.flags import describe_run, is_regime
from ..spacecraft import physical
from ..storage.identity import own_variables
from ..trajectory import CABLE_LENGTH
from . import style
from .fitting import packed
from .panel import Panel

WIDTH = 88  # characters in a line
METHODS = {"full": "the full equation", "averaged": "first-order averaging", "published": "the printed formulas"}


def provenance(data: xarray.Dataset) -> str:
    """Name the method, and the model where there is a choice of one."""
    if "method" in data.coords:  # the user has joined several, and the record is only the first's
        return ""
    if method := origins.recorded_options(data).get("method"):
        return f"{method} method: {METHODS.get(method, method)}"
    model = "your equation" if origins.has_users_equation(data) else ""
    if ours := origins.registered_model(data):
        has_force = isinstance(origins.recorded_scenario(data).get("model"), dict)
        model = f"{ours.name} model" + " with your force" * has_force
    return ", ".join(filter(None, (origins.presentation(data).method, model)))


def notes(data: xarray.Dataset, name: str) -> list[str]:
    """List what must be known to read this variable."""
    if is_regime(data[name]):
        return [describe_run(datasets.run_lengths(data, name))]
    if not own_variables(data.attrs, [name]):  # it may have been merged in from another run
        return caveats.notes(data, name)
    first = origins.variables(data)[0]
    own = origins.presentation(data).notes(origins.recorded_options(data), display.plain(first.symbol) or first.name)
    return [*own, *caveats.notes(data, name)]


def _defaults(data: xarray.Dataset) -> dict[str, float | None]:
    """Return the defaults of the parameters that a title may name.

    A real spacecraft's own keys stand for those that they determine.
    """
    defaults: dict[str, float | None] = dict.fromkeys(origins.start_names(data), 0.0)
    if not origins.has_users_equation(data):  # a user's `e` or `gamma` is not ours
        defaults = {name: each.default for name, each in catalogue().items()}
    own = {name: None for name in origins.recorded_scenario(data).get("parameters", ()) if name not in defaults}
    keys = {name: each.default for name, each in physical.KEYS.items()}
    if "perigee_height" not in data.coords:
        return defaults | own
    if CABLE_LENGTH in data.coords:
        keys = {CABLE_LENGTH if key == "length" else key: default for key, default in keys.items()}
    given = [key for key, default in keys.items() if key in data.coords and (data[key].ndim or data[key] != default)]
    derived = physical.sources(dict.fromkeys(given))
    return keys | {name: default for name, default in defaults.items() if name not in derived} | own


def captions(
    data: xarray.Dataset, held: Mapping[str, float | str], fallback: str, notes: Sequence[str] = (), method: bool = True
) -> tuple[str, str]:
    """Return the full caption, and a brief one that leaves out the method and the fixed parameters.

    A fixed parameter is named unless it is at its default.
    """
    values = dict(held)
    for name, default in _defaults(data).items():
        if name in data.coords and data[name].ndim == 0 and name not in held and data[name].item() != default:
            values[name] = data[name].item()
    parts = [style.assignment(data, name, value) for name, value in values.items()]
    title = str(data.attrs.get("title") or fallback[:1].upper() + fallback[1:])
    remarks = [text for text in (style.literal(provenance(data)) if method else "", *notes) if text]
    heading = style.typeset(textwrap.fill(title, 80))
    full = "\n".join([heading, *packed(parts, ",  ", WIDTH), *packed(remarks, ";  ", WIDTH)])
    return full, "\n".join([heading, *packed(parts[: len(held)], ",  ", WIDTH), *packed(notes, ";  ", WIDTH)])


def checked_title(title: object) -> str | None:
    """Return a caller's title: None for the picture's own, and empty for none."""
    if title is None or isinstance(title, bool):
        return "" if title is False else None
    if not isinstance(title, str):
        raise ScenarioError(f"`title` = {shown(title)} must be text, or False for no title")
    title = printable(title)
    for line in () if matplotlib.rcParams["text.usetex"] else filter(is_math_text, title.split("\n")):
        try:
            MathTextParser("path").parse(line)
        except ValueError:
            raise ScenarioError(
                f"`title` = {shown(title)} has mathematics that Matplotlib cannot read; mend what stands between the "
                "dollar signs, or write \\$ for a plain one"
            ) from None
    return title


def add_title(figure: Figure, axes: list[Axes], text: str, brief: str | None = None) -> None:
    """Head a picture with a caller's title, or with a caption and its `brief` form for a small panel.

    In a caller's axes, their own title has the size of their other titles.
    """
    if (panel := Panel.of(axes[0])) and brief is not None:
        panel.set_title([text, brief], min(0.9 * matplotlib.rcParams["font.size"], 10))
    elif panel:
        panel.set_title([text])
    elif len(axes) == 1:
        axes[0].set_title(text, fontsize=10)
    else:
        figure.suptitle(text, fontsize=10)
