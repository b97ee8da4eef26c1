"""Drawing the description of a chart with Matplotlib."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from sweep_kernels.presentation import Chart, Line

from . import style
from .colours import OWN_COLOURS, Colours, arrows

_STROKES: dict[str, style.Look] = {
    "solid": {"linestyle": "-"},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "beaded": {"linestyle": "-", "marker": "."},
    "specks": {"marker": ".", "markersize": 1.5, "markeredgewidth": 0, "rasterized": True},
    "dot": {"marker": "o", "markersize": 4},
    "ring": {"marker": "o", "markerfacecolor": "white"},
    "cross": {"marker": "x", "markersize": 4},
    "plus": {"marker": "+"},
}
_ARROW = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14, "linewidth": 0}


def lone_marks(x: np.ndarray, y: np.ndarray) -> style.Look:
    """Return the settings that mark each point without a neighbour, which would make no line."""
    known = np.pad(np.isfinite(x) & np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": "o", "markersize": 4, "markevery": alone.tolist()} if alone.any() else {}


def _draw_line(ax: Axes, line: Line, colour: ColorType) -> Artist | None:
    """Draw a line, and return its key for the legend. The key is grey if the curves of a family share it."""
    colour = style.HUES[line.hue] if line.hue else colour
    if line.stroke == "band":
        if not (inside := np.isfinite(line.y)).any():
            return None
        look: style.Look = {"color": colour, "alpha": 0.25, "linewidth": 0, "label": line.label}
        return ax.fill_between(line.x, 0, 1, inside, transform=ax.get_xaxis_transform(), **look)
    look = {"linestyle": "", "linewidth": line.width, "label": line.label, **_STROKES[line.stroke]}
    ax.plot(line.x, line.y, color=colour, **lone_marks(line.x, line.y) | look if "marker" not in look else look)
    for i in np.clip(line.arrows, 1, len(line.x) - 2) if len(line.x) > 2 else ():
        ax.annotate("", (line.x[i + 1], line.y[i + 1]), (line.x[i], line.y[i]), arrowprops=_ARROW | {"color": colour})
    return Line2D([], [], color=colour if line.hue else "0.25", **look)


def draw(ax: Axes, chart: Chart, colour: ColorType = style.BLUE, colours: Colours = OWN_COLOURS) -> list[Artist]:
    """Draw a chart's background, lines and labels, and return its keys. `colour` is for lines without a hue."""
    keys: list[Artist | None] = []
    if under := chart.background:
        look = colours.linear_scale(under.values, "cividis")
        image = ax.pcolormesh(under.x, under.y, under.values, rasterized=True, **look)
        style.colour_bar([ax], image, under.label, arrows(image, under.values))
        if np.isnan(under.values).any():
            keys.append(Patch(facecolor="white", edgecolor="0.5", label=under.blank))
    keys += [_draw_line(ax, line, colour) for line in chart.lines]
    ax.set(xlabel=chart.x, ylabel=chart.y)
    return [key for key in keys if key and key.get_label()]


def distinct(keys: Iterable[Artist]) -> list[Artist]:
    """Keep one key for each label."""
    return list({key.get_label(): key for key in keys}.values())


def stacked(ax: Axes | None, charts: Sequence[Chart]) -> tuple[Figure, list[Axes]]:
    """Make a panel for each chart, one above another. A caller's axes serve for the first alone."""
    heights = [chart.height for chart in charts]
    return style.panels(ax, len(charts), sharex=len({chart.x for chart in charts}) == 1, height_ratios=heights)


def tidy(axes: Sequence[Axes], charts: Sequence[Chart], remarks: Sequence[str]) -> None:
    """Finish `stacked` panels: add the remarks, set the ranges, and label a shared axis only at the foot."""
    style.remark(axes[0], remarks)
    for ax, chart in zip(axes, charts, strict=False):
        if chart.from_zero:
            ax.set_ylim(0, ax.get_ylim()[1] * (1.25 if remarks else 1))
        if ax is not axes[-1] and chart.x == charts[-1].x:
            ax.set_xlabel("")
