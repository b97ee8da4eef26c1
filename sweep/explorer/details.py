"""The part of the page that describes the chosen cell."""

from collections.abc import Iterable, Mapping

import holoviews as hv
import panel as pn
import xarray

from sweep_kernels.status import Status

from .. import selection
from ..errors import RunError, ScenarioError
from ..grid import POINT
from . import cells, charts
from .markup import DAMAGE, escaped, pane, setting

PROMPT = "Click a cell to see its values, and its motion or its resonance curve."


def _table(rows: Iterable[tuple[str, str, str]]) -> str:
    lines = (
        f'<tr><td align="right" style="white-space:nowrap"><b>{escaped(value)}</b></td>'
        f'<td title="{escaped(name)}">{escaped(meaning)}</td></tr>'
        for name, value, meaning in rows
    )
    table = f'<table style="font-size:12px;border-spacing:8px 1px">{"".join(lines)}</table>'
    return f'<div style="max-height:480px;overflow-y:auto">{table}</div>'


def _place(data: xarray.Dataset, cell: xarray.Dataset, position: Mapping[str, int]) -> str:
    lines = [setting(data[dim], data[dim][index]) for dim, index in position.items()]
    if POINT in position:
        names = [name for name, values in data.coords.items() if POINT in values.dims and not cell[name].ndim]
        numbers = selection.given_columns(data)
        lines += [setting(cell[name], cell[name]) for name in names if name in numbers or cell[name].dtype.kind != "f"]
    return "<br>".join(map(escaped, lines))


class Details:
    def __init__(self) -> None:
        self.table, self.notice = pane("cell", PROMPT), pane("notice")
        self.table.param.update(sizing_mode="stretch_width", min_width=280, max_width=620)
        self.charts = pn.Column(css_classes=["motion"])
        self.is_pending = False
        self._labels: object = None  # what cannot change without new plots
        self._pipe = hv.streams.Pipe()

    def fade(self, faded: bool = True) -> None:
        """While they describe a cell that the map no longer shows."""
        self.table.styles = self.charts.styles = {"opacity": "0.25" if faded else "1"}

    def clear(self) -> None:
        self.table.object, self.notice.object, self.is_pending = PROMPT, "", False
        self._draw([])
        self.fade(False)

    def show(self, data: xarray.Dataset, position: Mapping[str, int]) -> None:
        cell, text, self.is_pending = data.isel(position), "", False
        try:
            # Before the values, since a run writes the status after them.
            self.is_pending = bool((cell["status"].load() == Status.pending).any())
            text = _place(data, cell.load(), position) + _table(cells.values(cell))
            found, notice = cells.charts(data, position), ""
        except (ScenarioError, RunError) as error:
            found, notice = [], f"No chart: {error}."
        except Exception as error:  # whatever the storage raises, whose own text may hold credentials
            found, notice = [], f"This cell cannot be shown ({type(error).__name__}); {DAMAGE}"
        with pn.io.hold():
            self._draw(found)
            self.table.object, self.notice.object = text, escaped(notice)
            self.fade(False)

    def _draw(self, found: list[cells.Chart]) -> None:
        labels = [(chart.x_label, chart.y_label) for chart in found]
        if not found:
            self.charts[:] = []
        elif labels == self._labels:
            self._pipe.send(charts.details(found))
        else:
            self._pipe = hv.streams.Pipe(data=charts.details(found))
            plot = hv.DynamicMap(lambda data: data, streams=[self._pipe])
            self.charts[:] = [pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False)]
        self._labels = labels
