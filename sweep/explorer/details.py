"""The part of the page that describes the chosen cell."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from threading import Lock, Thread, current_thread, main_thread

import holoviews as hv
import panel as pn
import xarray

from sweep_kernels.presentation import Chart
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import RunError, ScenarioError
from ..results import selection
from . import cells, charts, listing
from .markup import DAMAGE, escaped, pane, setting

PROMPT = "Click a cell to see its values, and its motion or its resonance curve."
COMPUTING = "Computing the charts. The first cell of a kind compiles for some seconds."
PATIENCE = 0.5  # seconds. Charts that are ready by then come with the table, so that the page is laid out only once
REPORT_SECONDS = 1

Outcome = tuple[list[Chart], str]  # the charts, and a notice


class _Superseded(Exception):
    """The signal that stops the work on a cell that the page no longer shows."""


def _table(groups: Mapping[str, Sequence[listing.ResultRow]]) -> str:
    lines = []
    for place, (heading, rows) in enumerate(groups.items()):
        tag = "span" if place else "b"
        lines.append(f'<tr><td></td><td style="padding-top:6px;color:#666"><i>{heading}</i></td></tr>')
        lines += (
            f'<tr><td align="right" style="white-space:nowrap"><{tag}>{escaped(text)}</{tag}></td>'
            f'<td title="{escaped(name)}">{escaped(meaning)}</td></tr>'
            for name, text, meaning in rows
        )
    table = f'<table style="font-size:12px;border-spacing:8px 1px">{"".join(lines)}</table>'
    return f'<div style="max-height:480px;overflow-y:auto">{table}</div>'


def _notice(error: Exception) -> str:
    if isinstance(error, ScenarioError | RunError):
        return f"No chart: {error}."
    return f"This cell cannot be shown ({type(error).__name__}); {DAMAGE}"  # its own text may hold credentials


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
        self._turn = 0  # counts the cells that were asked for. Work on any but the last is dropped
        self._computing, self._server = Lock(), current_thread()

    def abandon(self) -> None:
        """Stop computing the charts, at the end of the piece that is under way."""
        self._turn += 1

    def _is_wanted(self, turn: int) -> bool:
        return turn == self._turn and self._server.is_alive() and main_thread().is_alive()

    def fade(self, faded: bool = True) -> None:
        """Fade the table and the charts, while they describe a cell that the map no longer shows."""
        self.table.styles = self.charts.styles = {"opacity": "0.25" if faded else "1"}

    def clear(self) -> None:
        self.abandon()
        self.table.object, self.notice.object, self.is_pending = PROMPT, "", False
        self._draw([])
        self.fade(False)

    def show(self, data: xarray.Dataset, position: Mapping[str, int]) -> None:
        """List the cell's results. In a browser the charts are computed in a thread, and follow when they are ready."""
        self.abandon()
        cell, self.is_pending = data.isel(position), False
        try:
            # Before the values, since a run writes the status after them.
            self.is_pending = bool((cell["status"].load() == Status.pending).any())
            text = _place(data, cell.load(), position) + _table(listing.results(cell))
        except Exception as error:  # whatever the storage raises
            return self._present("", ([], _notice(error)))
        if not (document := pn.state.curdoc) or not document.session_context:
            return self._present(text, self._compute(data, position, self._turn, lambda notice: None))
        turn, outcome = self._turn, Future[Outcome]()

        def later(action: Callable[[], None]) -> None:
            if self._is_wanted(turn):  # a closed tab has no document left
                document.add_next_tick_callback(lambda: action() if turn == self._turn else None)

        def report(notice: str) -> None:
            later(partial(setattr, self.notice, "object", notice))

        # No daemon, since Python aborts if it exits while one is in compiled code.
        Thread(target=lambda: outcome.set_result(self._compute(data, position, turn, report)), daemon=False).start()
        if wait([outcome], PATIENCE).done:
            return self._present(text, outcome.result())
        with pn.io.hold():
            self.table.param.update(object=text, styles={"opacity": "1"})
            self.notice.object, self.charts.styles = COMPUTING, {"opacity": "0.25"}
        return outcome.add_done_callback(lambda done: later(partial(self._present, text, done.result())))

    def _compute(
        self, data: xarray.Dataset, position: Mapping[str, int], turn: int, report: Callable[[str], None]
    ) -> Outcome:
        reported = time.monotonic()

        def progress(done: float, orbits: float) -> None:
            nonlocal reported
            if not self._is_wanted(turn):
                raise _Superseded
            if done and time.monotonic() - reported > REPORT_SECONDS:
                reported = time.monotonic()
                report(f"Computing the charts: {done:,.0f} of {orbits:,.0f} orbits.")

        try:
            with self._computing:
                progress(0, 0)
                return cells.charts(data, position, progress), ""
        except Exception as error:  # whatever the storage raises
            return [], _notice(error)

    def _present(self, text: str, outcome: Outcome) -> None:
        with pn.io.hold():
            self._draw(outcome[0])
            self.table.object, self.notice.object = text, escaped(outcome[1])
            self.fade(False)

    def _draw(self, found: list[Chart]) -> None:
        labels = [(chart.x, chart.y, [(line.stroke, line.hue) for line in chart.lines]) for chart in found]
        if not found:
            self.charts[:] = []
        elif labels == self._labels:
            self._pipe.send(charts.details(found))
        else:
            self._pipe = hv.streams.Pipe(data=charts.details(found))
            plot = hv.DynamicMap(lambda data: data, streams=[self._pipe])
            self.charts[:] = [pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False)]
        self._labels = labels
