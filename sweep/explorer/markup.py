"""The page's text. Users' titles and labels are never read as HTML."""

import html

import panel as pn
import xarray

from ..errors import printable
from ..results import display

DAMAGE = "`sweep info --verify` lists damaged chunks."


def escaped(text: object) -> str:
    return html.escape(printable(str(text)))


def pane(role: str, markup: str = "", width: int | None = None) -> pn.pane.HTML:
    """Make a pane of HTML. Whatever is put in it must have been escaped."""
    return pn.pane.HTML(markup, disable_math=True, css_classes=[role], width=width, margin=(4, 10))


def settle(layout: pn.Column) -> None:
    """Make every pane's first change now.

    Panel sends a pane's styles again at its first change, which lays the page out anew. A slider should not wait.
    """
    with pn.io.hold():
        for each in layout.select(pn.pane.HTML):
            each.param.trigger("object")


def setting(parameter: xarray.DataArray, entry: xarray.DataArray) -> str:
    """Write one entry of an axis or a list, with the name that commands take."""
    value = display.quantity(parameter, entry.item(), 6) if entry.dtype.kind == "f" else entry.values
    name = parameter.name
    return f"{display.meaning(parameter)} ({name}) = {value}" if "long_name" in parameter.attrs else f"{name} = {value}"
