"""Where a picture's legend goes."""

from collections.abc import Sequence
from typing import TypeAlias

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from ..inputs import names
from . import style
from .fitting import printed_length
from .panel import Panel
from .panel_legend import BELOW

Place: TypeAlias = str | bool  # True for wherever suits the picture, and False for no legend
_SWITCHES = {"true": True, "false": False, "none": False}  # as the command takes them
LONGEST_ROW = 115  # characters of three entries that still fit side by side


def checked_place(legend: object) -> Place:
    if legend is None or isinstance(legend, bool):
        return legend is not False
    if switch := names.match(legend, _SWITCHES):
        return _SWITCHES[switch]
    places = {place.replace(" ", "_"): place for place in (BELOW, *Legend.codes)}
    return places[names.match(legend, places) or names.choose("`legend`", legend, [*places.values(), *_SWITCHES])]


def add(axes: list[Axes], entries: Sequence[Artist], place: Place, outside: bool) -> None:
    """Add the legend. Unless its place is given, it goes under a figure of our own if `outside`."""
    if not entries or not place:
        return
    if panel := Panel.of(axes[0]):
        return panel.set_legend(entries, "best" if place is True else place)
    if place is True:
        place = BELOW if outside else "best"
    lengths = sorted(printed_length(str(entry.get_label())) for entry in entries)
    columns = 1 if sum(lengths[-3:]) > LONGEST_ROW else 3
    look: style.Look = {"handles": entries, "fontsize": 8}
    below = look | {"ncols": columns, "frameon": False}
    if place != BELOW:
        axes[0].legend(**look | {"loc": place})
    elif len(axes) == 1:
        axes[0].legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.5, **below)
    else:
        axes[0].figure.legend(loc="outside lower center", **below)
