"""The page's state, as the query of its URL. A query is only ever compared with what the data holds."""

import math
from collections.abc import Mapping, Sequence
from urllib.parse import urlencode

import numpy as np
import xarray

from ..results import display
from . import views

Query = Mapping[str, Sequence[str]]
Limits = tuple[float, ...]  # left, right, bottom and top, in the plot's own coordinates

# Panel's own `location` adds to the history at each step of a slider. Browsers also limit how often a URL may change.
SCRIPT = """
clearTimeout(window.pendingAddress)
window.pendingAddress = setTimeout(() => history.replaceState(null, "", "?" + source.tags[0]), 100)
"""


def written(view: views.View, y: str, cell: Mapping[str, int] | None, limits: Limits | None) -> str:
    """Write the query. It names the entries of axes by value, so that it cannot pick another in a changed store."""
    pairs = [("var", view.name), *([("x", view.shown[0]), ("y", y)] if view.shown else [])]
    for dim, index in {**view.held, **(cell or {})}.items():
        pairs.append(("at" if dim in view.held else "cell", f"{dim}={views.setting(view.data, dim, index)}"))
    if limits:
        pairs.append(("zoom", ",".join(f"{limit:.9g}" for limit in limits)))
    return urlencode(pairs, safe="=,()")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _index(data: xarray.Dataset, dim: str, text: str) -> int | None:
    axis = data[dim]
    if axis.dtype.kind not in "fiu":
        return next((index for index in range(axis.size) if views.setting(data, dim, index) == text), None)
    number, _, unit = text.partition(" ")
    if not math.isfinite(value := _number(number)):
        return None
    gaps = np.nan_to_num(abs(axis.values / display.unit(axis).size - value), nan=np.inf)
    index = int(gaps.argmin())
    is_that_entry = gaps[index] <= 1e-11 * abs(value) and views.setting(data, dim, index).partition(" ")[2] == unit
    return index if is_that_entry else None


def entries(data: xarray.Dataset, name: str, query: Query) -> tuple[dict[str, int], list[str]]:
    """Find the index at which the query puts each of this variable's dimensions, and list the entries not found."""
    found, missing = {}, []
    for text in (*query.get("at", ()), *query.get("cell", ())):
        dim = next((str(dim) for dim in data[name].dims if text.startswith(f"{dim}=")), None)
        if dim is None or (index := _index(data, dim, text.removeprefix(f"{dim}="))) is None:
            missing.append(text)
        else:
            found[dim] = index
    return found, missing


def limits(query: Query) -> Limits | None:
    """Read the zoom, if the query has one that can be drawn."""
    ends = tuple(map(_number, next(iter(query.get("zoom", ())), "").split(",")))
    is_sound = len(ends) == 4 and all(abs(end) < 1e100 for end in ends) and ends[0] < ends[1] and ends[2] < ends[3]
    return ends if is_sound else None


def complaint(missing: Sequence[str]) -> str:
    named = ", ".join(text if len(text) <= 40 else f"{text[:40]}…" for text in missing[:5])
    return f"The link asks for {named}, which these results do not have. The rest of it is followed."
