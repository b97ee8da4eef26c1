"""Colours, labels and figures that all pictures share."""

import io
import itertools
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import xarray
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..errors import printable
from ..results import display
from .panel import Panel

# Okabe and Ito's palette, which readers with any colour blindness can tell apart. The two darkest regimes are
# set apart from it by their lightness. Greys are kept for cells without a result.
BLUE, SKY, GREEN, YELLOW = "#0072B2", "#56B4E9", "#009E73", "#F0E442"
ORANGE, VERMILION, PURPLE = "#E69F00", "#D55E00", "#CC79A7"
CREAM = "#F5EEDC"  # a result that is no number on the scale
LINES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "black")
HUES = {"blue": BLUE, "sky": SKY, "green": GREEN, "orange": ORANGE, "vermilion": VERMILION, "purple": PURPLE}
HUES |= {"black": "#000000", "grey": "#666666", "pale": "#CCCCCC"}
_WORDS_BY_COLOUR = {
    SKY: ("regular_libration", "regular", "quasiperiodic", "ok", "none"),
    BLUE: ("regular_rotation", "periodic"),
    ORANGE: ("chaotic_libration", "torus"),
    VERMILION: ("chaotic_tumbling", "chaotic", "fold"),
    PURPLE: ("growing", "unbounded", "flip"),
    GREEN: ("went_slack", "rest"),
    YELLOW: ("undecided", "unsettled", "marginal"),
    CREAM: ("absent",),
    "#661100": ("unstable_rest",),
}
WORDS = {word: colour for colour, words in _WORDS_BY_COLOUR.items() for word in words}
LONGEST_TICK = 9  # characters
Look = dict[str, Any]  # keyword arguments for Matplotlib, whose types differ by keyword


class InlineFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def literal(text: object) -> str:
    """Escape a user's text, so that it is not read as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def typeset(text: str) -> str:
    return re.sub(r"\b([Eνa])_k\b", r"$\1_k$", literal(text))


def symbol(array: xarray.DataArray) -> str:
    return f"${array.attrs['symbol']}$" if "symbol" in array.attrs else typeset(display.meaning(array))


def label(array: xarray.DataArray) -> str:
    """Label an axis with a few words, the symbol and the unit."""
    printed = display.ShownUnit(str(array.attrs.get("units", "1")), 1).printed
    scale = r" ($m\,l\,\mu/p^3$)" if display.is_scaled_tension(array) else f" ({literal(printed)})" if printed else ""
    words = display.few_words(array)
    if "symbol" not in array.attrs:
        return typeset(textwrap.fill(words, 48)) + scale
    is_its_symbol = words == display.plain(array.attrs["symbol"])
    return ("" if is_its_symbol else f"{typeset(textwrap.fill(words, 48))} ") + symbol(array) + scale


def assignment(data: xarray.Dataset, name: str, value: float | str) -> str:
    if name not in data.coords or isinstance(value, str):
        return literal(f"{name} {value}")
    amount = literal(display.quantity(data[name], value)).replace("-", "−").replace(" ", "\u00a0")
    return f"{symbol(data[name])}\u00a0=\u00a0{amount}"


def panels(
    ax: Axes | None, rows: int = 1, columns: int = 1, sharex: bool = False, height_ratios: Sequence[float] | None = None
) -> tuple[Figure, list[Axes]]:
    """Make a new figure, or take the caller's axes, which then get only the first panel."""
    if ax is not None:
        Panel.take_over(ax)
        return ax.get_figure(root=True), [ax]  # type: ignore[return-value]
    width = 7.2 if columns == 1 else 4.9 * columns
    height = 4.8 if rows == 1 else 2 + 1.9 * rows
    if rows > 1 and columns > 1:
        height += 1.2 * rows
    figure = InlineFigure(figsize=(width, height), layout="constrained", dpi=150)
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex, height_ratios=height_ratios)
    return figure, list(axes.ravel())


def grid(count: int, columns: int, sharey: bool) -> tuple[Figure, list[Axes]]:
    """Make so many small panels with one horizontal scale, in rows of `columns`."""
    rows = math.ceil(count / columns)
    size = max(1.6 + 3 * columns, 7.2), 1.9 + 2.5 * rows
    figure = InlineFigure(figsize=size, layout="constrained", dpi=150 if rows * columns <= 12 else 110)
    for unused in figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=sharey).ravel()[count:]:
        unused.remove()
    return figure, figure.axes


def share_labels(figure: Figure, axes: list[Axes]) -> None:
    """Keep one vertical label for all panels, and a horizontal one at the foot of each column."""
    figure.supylabel(axes[0].get_ylabel(), fontsize=10)
    lowest = {ax.get_position(original=True).x0: ax for ax in axes}.values()
    for ax in axes:
        ax.set(ylabel="", xlabel=ax.get_xlabel() if ax in lowest else "")
        ax.tick_params(labelbottom=ax in lowest)


def remark(ax: Axes, lines: Sequence[str]) -> None:
    if lines:
        backing = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}
        look: Look = {"xycoords": "axes fraction", "va": "top", "fontsize": 7.5, "bbox": backing}
        text = ax.annotate("\n".join(lines), (0.02, 0.98), **look)
        if panel := Panel.of(ax):
            panel.hold_remark(text)


def word_ticks(ax: Axes, words: Sequence[str]) -> None:
    """Name the levels 0, 1, 2 and so on. A caller's axes have no margin for long words, so those go in the frame."""
    panel = Panel.of(ax)
    if panel is None or max(map(len, words)) <= LONGEST_TICK:
        ax.set_yticks(range(len(words)), words)
        return
    ax.set(yticks=range(len(words)), yticklabels=[], ylim=(-0.3, len(words)))
    for level, word in enumerate(words):
        text = ax.text(0.02, level + 0.15, literal(word), transform=ax.get_yaxis_transform(), va="bottom", fontsize=7.5)
        panel.hold_remark(text, share=0.8 / (len(words) + 0.3))


def colour_bar(axes: list[Axes], image: ScalarMappable, text: str, extend: str = "neither") -> None:
    """Add one colour bar for these axes. A caller's axes give up a strip of their own area to it."""
    if panel := Panel.of(axes[0]):
        panel.add_colour_bar(image, text, extend)
    else:
        axes[0].figure.colorbar(image, ax=axes[0] if len(axes) == 1 else axes, label=text, pad=0.02, extend=extend)


def word_colours(words: Sequence[str], chosen: Mapping[str, str]) -> list[ColorType]:
    """Choose a colour for each word of a flag.

    A word that has no colour of its own gets one that none of the others has.
    """
    known = {**chosen, **WORDS}
    taken = {known[word] for word in words if word in known}
    further = [matplotlib.colormaps["tab20b"](i * 7 % 20) for i in range(20)]
    unused: list[ColorType] = [colour for colour in LINES[:-1] if colour not in taken]
    spare = itertools.cycle([*unused, *further])
    return [known.get(word) or next(spare) for word in words]


def line_colours(count: int) -> list[ColorType]:
    if count <= len(LINES):
        return list(LINES[:count])
    return [matplotlib.colormaps["viridis"](0.9 * i / (count - 1)) for i in range(count)]
