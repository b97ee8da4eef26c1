"""Colours, labels and figures that all pictures share."""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import printable

# Okabe and Ito's palette, which readers with any colour blindness can tell apart. Greys are kept for cells without a result.
BLUE, SKY, GREEN, YELLOW, ORANGE, VERMILION, PURPLE = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#F0E442",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
LINES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "black")
WORDS = {
    "regular_libration": SKY,
    "chaotic_libration": ORANGE,
    "regular_rotation": BLUE,
    "chaotic_tumbling": VERMILION,
    "growing": PURPLE,
    "went_slack": GREEN,
    "undecided": YELLOW,
    "marginal": YELLOW,
    "absent": "#F5EEDC",
    "ok": SKY,
}
_UNITS = {"rad-1": "1/rad", "m2": "m²"}


def literal(text: Any) -> str:
    """Users' text, kept from being read as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def symbol(array: xarray.DataArray) -> str:
    return f"${array.attrs['symbol']}$" if "symbol" in array.attrs else literal(array.name)


def label(array: xarray.DataArray) -> str:
    """The first clause of the meaning, the symbol and the unit."""
    meaning = str(array.attrs.get("long_name", array.name)).split(";")[0].split(",")[0]
    unit = array.attrs.get("units", "1")
    for word, letter in (("eta = 2 psi", "η = 2ψ"), ("psi", "ψ"), ("phi", "φ"), (" nu", " ν")):
        meaning = meaning.replace(word, letter) if meaning != array.name else meaning
    words = literal(meaning) if "symbol" not in array.attrs or (len(meaning) <= 34 and "_" not in meaning) else ""
    scale = " ($m\\,l\\,\\mu/p^3$)" if "m l mu" in array.attrs.get("long_name", "") and unit == "1" else ""
    return (
        f"{words} {symbol(array) * ('symbol' in array.attrs)}".strip()
        + scale
        + ("" if unit == "1" else f" ({_UNITS.get(unit, unit)})")
    )


def assignment(data: xarray.Dataset, name: str, value: Any) -> str:
    if name not in data.coords:
        return f"{name} {value}"
    unit = data[name].attrs.get("units", "1")
    return f"{symbol(data[name])}\u00a0=\u00a0{value:.4g}".replace("-", "−") + (
        "" if unit == "1" else f"\u00a0{_UNITS.get(unit, unit)}"
    )


def caption(data: xarray.Dataset, held: Mapping[str, Any], fallback: str) -> str:
    """The title, the slice, and the fixed parameters that are not at their defaults."""
    from sweep_kernels.parameters import CATALOGUE

    parts = [assignment(data, name, value) for name, value in held.items()]
    fixed = [name for name in CATALOGUE if name in data.coords and data[name].ndim == 0 and name not in held]
    parts += [
        assignment(data, name, data[name].item()) for name in fixed if data[name].item() != CATALOGUE[name].default
    ]
    lines = [",  ".join(parts[i : i + 6]) for i in range(0, len(parts), 6)]
    return "\n".join([literal(textwrap.fill(data.attrs.get("title") or fallback, 80)), *lines])


def panels(ax: Axes | None, rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A new figure, or the caller's axes, which then get only the first panel."""
    if ax is not None:
        return ax.get_figure(root=True), [ax]  # type: ignore[return-value]
    size = (7.2 if columns == 1 else 4.9 * columns, 4.8 if rows == 1 else 2 + 1.9 * rows + 1.2 * rows * (columns > 1))
    figure = Figure(figsize=size, layout="constrained", dpi=150)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())


def entitle(figure: Figure, axes: list[Axes], text: str) -> None:
    if len(axes) == 1:
        axes[0].set_title(text, fontsize=10)
    else:
        figure.suptitle(text, fontsize=10)


def line_colours(count: int) -> list[Any]:
    return (
        list(LINES[:count])
        if count <= len(LINES)
        else [matplotlib.colormaps["viridis"](0.9 * i / (count - 1)) for i in range(count)]
    )


def legend(ax: Axes, handles: list[Any], outside: bool = False) -> None:
    if handles:
        place: dict[str, Any] = (
            {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3, "frameon": False} if outside else {}
        )
        ax.legend(handles=handles, fontsize=8, **place)
