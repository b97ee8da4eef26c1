"""The explorer's page: its controls, and what each of them redraws."""

import html
from collections.abc import Callable, Iterable

import holoviews as hv
import numpy as np
import panel as pn
import xarray
from bokeh.core.validation import silence, warnings
from bokeh.events import Tap
from holoviews.plotting.bokeh import OverlayPlot

from sweep_kernels.status import Status

from .. import datasets, display
from ..errors import RunError, ScenarioError, printable
from ..flags import describe_run, is_regime
from ..grid import POINT
from ..plots import kinds, style
from . import cells, charts, views
from .views import Recent, View

REFRESH_MS = 2000  # while a slice has pending cells
DAMAGE = "`sweep info --verify` lists damaged chunks."
NONE = "(none)"


def _escaped(text: object) -> str:
    return html.escape(printable(str(text)))


def _pane(role: str, markup: str = "", width: int | None = None) -> pn.pane.HTML:
    """Whatever is put in it must have been escaped."""
    return pn.pane.HTML(markup, disable_math=True, css_classes=[role], width=width, margin=(4, 10))


def _table(rows: Iterable[tuple[str, str, str]]) -> str:
    lines = (
        f'<tr><td title="{_escaped(name)}">{_escaped(meaning)}</td><td><b>{_escaped(value)}</b></td></tr>'
        for name, value, meaning in rows
    )
    return f'<table style="font-size:12px;border-spacing:8px 1px">{"".join(lines)}</table>'


class Page:
    """One browser tab's view of the data. `reopen` gives it afresh, and `store` is its name on the command line."""

    def __init__(self, reopen: Callable[[], xarray.Dataset], store: str | None, recent: Recent | None = None) -> None:
        self._recent = recent or Recent()
        self._reopen, self._store, self._data = reopen, store, datasets.with_constants_read(reopen())
        self._held: dict[str, int] = {}
        self._captions: dict[str, pn.pane.HTML] = {}
        self._drawn: object = None  # what cannot change without a new plot
        self._detailed: object = None
        self._choosing = False
        self._pipe, self._details = hv.streams.Pipe(), hv.streams.Pipe()
        first = kinds.opening_variable(self._data)
        self.variable = pn.widgets.Select(label="Variable", options=views.variables(self._data), value=first, width=240)
        self.x, self.y = (pn.widgets.Select(label=f"{side} axis", width=240) for side in ("Horizontal", "Vertical"))
        self.sliders, self.plot, self.motion = pn.Column(), pn.Column(), pn.Column(css_classes=["motion"])
        self.legend, self.command = _pane("legend", width=640), _pane("command", width=640)
        self.problem, self.cell, self.notice = _pane("problem"), _pane("cell", width=520), _pane("notice")
        self.cell.object = "Click a cell to see its values, and its motion or its resonance curve."
        title = self._data.attrs.get("title") or store or "Results"
        heading = f'<h2 style="margin:0">{_escaped(title)}</h2>{_escaped(style.provenance(self._data))}'
        self.layout = pn.Column(
            _pane("title", heading),
            self.problem,
            pn.Row(
                pn.Column(self.variable, self.x, self.y, self.sliders),
                pn.Column(self.plot, self.legend, self.command),
                self.cell,
            ),
            self.notice,
            self.motion,
        )
        self._choose(None)
        for select in (self.variable, self.x, self.y):
            select.param.watch(lambda event: self._choose(event.obj), "value")

    def _choose(self, changed: pn.widgets.Select | None) -> None:
        """After a new variable or axis. The axis that was not changed gives way."""
        if self._choosing:
            return
        self._choosing = True
        try:
            name = self.variable.value
            data, axes = views.for_variable(self._data, name), views.axes(self._data, name)
            # `sweep plot` cannot draw a list along one of several parameters, so the page does not offer that.
            heights = axes if POINT in data.dims and len(axes) > 1 else [*axes, NONE]
            x, y = (select.value if select.value in heights else None for select in (self.x, self.y))
            if x == y:
                x, y = (None, y) if changed is self.y else (x, None)
            x = x if x in axes else next((axis for axis in axes if axis != y), next(iter(axes), NONE))
            y = y if y and y != x else next((axis for axis in axes if axis != x), NONE)
            self.x.param.update(options=axes or [NONE], value=x)
            self.y.param.update(options=heights, value=y)
        finally:
            self._choosing = False
        shown = tuple(axis for axis in (x, y) if axis != NONE)
        along = View(data, name, shown, {}).along if shown else ()
        held = [str(dim) for dim in data[name].dims if dim not in along]
        self._held |= {dim: data.sizes[dim] // 2 for dim in held if dim not in self._held}
        self.view = View(data, name, shown, {dim: self._held[dim] for dim in held})
        self._captions = {dim: _pane("held", width=240) for dim in held}
        self.sliders[:] = [part for dim in held for part in (self._captions[dim], *self._slider(dim))]
        self.redraw()

    def _slider(self, dim: str) -> list[pn.widgets.IntSlider]:
        if (size := self.view.data.sizes[dim]) == 1:
            return []
        slider = pn.widgets.IntSlider(
            start=0, end=size - 1, value=self._held[dim], show_value=False, tooltips=False, width=240, margin=(0, 10)
        )
        slider.param.watch(lambda event: self.hold(dim, event.new), "value")
        return [slider]

    def hold(self, dim: str, index: int) -> None:
        self._held[dim] = index
        self.view = View(self.view.data, self.view.name, self.view.shown, {**self.view.held, dim: index})
        self.redraw()

    def _entry(self, dim: str, index: int) -> str:
        axis = self.view.data[dim]
        value = display.quantity(axis, axis[index].item(), 6) if axis.dtype.kind == "f" else axis[index].values
        return f"{display.meaning(axis)} ({dim}) = {value}" if "long_name" in axis.attrs else f"{dim} = {value}"

    def _notes(self) -> list[str]:
        view = self.view
        notes = [f"one in {stride} values of {dim} is shown" for dim, stride in view.strides.items() if stride > 1]
        if is_regime(view.data[view.name]):
            notes.append(describe_run(datasets.run_lengths(view.data, view.name)))
        return notes

    def redraw(self) -> None:
        view = self.view
        try:
            self.slice = view.read(self._recent)
        except Exception as error:  # whatever the storage raises; the last picture must not pass for this slice
            self.plot[:], self._drawn, self.legend.object, self.command.object = [], None, "", ""
            self.problem.object = _escaped(f"This slice cannot be read ({type(error).__name__}); {DAMAGE}")
            return
        with pn.io.hold():
            self.problem.object = ""
            for dim, index in view.held.items():
                self._captions[dim].object = _escaped(self._entry(dim, index))
            if view.shown:
                self._draw()
            else:
                self.plot[:], self._drawn = [], None
                self.show_cell({})
            code = f'<code style="user-select:all">{_escaped(view.command(self._store))}</code>'
            self.command.object = f"To save this view:<br>{code}"

    def _draw(self) -> None:
        view = self.view
        colours = charts.Colours.of(self.slice, view.name)
        picture = charts.picture(self.slice, view, colours)
        if self._drawn == (drawn := (view.name, view.shown, colours.palette, colours.logarithmic)):
            self._pipe.send(picture)
        else:
            self._drawn, self._pipe = drawn, hv.streams.Pipe(data=picture)
            plot = hv.DynamicMap(lambda data: data, streams=[self._pipe])
            plot = plot.opts(hooks=[self._listen], backend="bokeh")
            self.plot[:] = [pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False, css_classes=["map"])]
        swatch = '<span style="background:{};border:1px solid #888;padding:0 7px"></span>&nbsp;{}'
        keys = [swatch.format(colour, _escaped(text)) for colour, text in charts.legend(self.slice, view.name, colours)]
        self.legend.object = "<br>".join([" &emsp;".join(keys), *map(_escaped, self._notes())])

    def _listen(self, plot: OverlayPlot, element: hv.Overlay) -> None:
        if not self.view.is_map:
            charts.fit(plot, element)
        if "tap" not in plot.state.subscribed_events:
            plot.state.on_event("tap", self._tapped)

    def _tapped(self, event: Tap) -> None:
        """The work comes in a later turn, so that the notice reaches the browser first."""
        self.notice.object = "Computing. The first cell of a kind compiles for some seconds."
        pn.state.execute(lambda: self.click(event.x, event.y), schedule=True)

    def refresh(self) -> None:
        """Show what a run has written since."""
        if self._store and (self.problem.object or (self.slice["status"] == Status.pending).any()):
            try:
                self._data = datasets.with_constants_read(self._reopen())
            except (ScenarioError, RunError) as error:
                self.problem.object = _escaped(error)
                return
            view = self.view
            self.view = View(views.for_variable(self._data, view.name), view.name, view.shown, view.held)
            self.redraw()

    def click(self, x: float | None, y: float | None) -> None:
        view = self.view
        if x is None or y is None:
            return
        if view.is_map:
            nearest = [
                charts.Ruler.of(self.slice[dim]).nearest(place) for dim, place in zip(view.shown, (x, y), strict=True)
            ]
        else:
            places = charts.positions(self.slice, view)
            if not (known := np.isfinite(places).all(axis=0)).any():
                self.notice.object = "No point has been computed yet."
                return
            gaps = [(each - aim) / (np.ptp(each[known]) or 1) for each, aim in zip(places, (x, y), strict=True)]
            nearest = [int(np.nanargmin(np.hypot(*gaps)))]
        pairs = zip(view.along, nearest, strict=True)
        self.show_cell({dim: int(self.slice[f"index_of_{dim}"][index]) for dim, index in pairs})

    def show_cell(self, where: dict[str, int]) -> None:
        position = {**where, **self.view.held}
        data = datasets.with_status(self._data) if set(position) <= set(self._data.dims) else self.view.data
        cell = data.isel(position)
        place = [self._entry(dim, index) for dim, index in position.items()]
        listed = [axis for axis in views.axes(self._data, self.view.name) if axis not in position]
        place += [f"{axis} = {display.quantity(cell[axis], cell[axis].item(), 6)}" for axis in listed]
        try:
            cell["status"].load()  # before the values, since a run writes it after them
            self.cell.object = "<br>".join(map(_escaped, place)) + _table(cells.values(cell.load()))
            found, notice = cells.charts(data, position), ""
        except (ScenarioError, RunError) as error:
            found, notice = [], f"No chart: {error}."
        except Exception as error:  # whatever the storage raises, whose own text may hold credentials
            self.cell.object = ""
            found, notice = [], f"This cell cannot be shown ({type(error).__name__}); {DAMAGE}"
        with pn.io.hold():
            self._draw_details(found)
            self.notice.object = _escaped(notice)

    def _draw_details(self, found: list[cells.Chart]) -> None:
        detailed = [(chart.x_label, chart.y_label) for chart in found]
        if not found:
            self.motion[:] = []
        elif detailed == self._detailed:
            self._details.send(charts.details(found))
        else:
            self._details = hv.streams.Pipe(data=charts.details(found))
            plot = hv.DynamicMap(lambda data: data, streams=[self._details])
            self.motion[:] = [pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False)]
        self._detailed = detailed


def session(reopen: Callable[[], xarray.Dataset], store: str | None, recent: Recent) -> pn.Column:
    """The page of a tab that has just connected. All tabs share `recent`, so that more of them take no more memory."""
    silence(warnings.FIXED_SIZING_MODE)  # Bokeh does not see that a plot with a fixed frame has a size
    page = Page(reopen, store, recent)
    pn.state.add_periodic_callback(page.refresh, REFRESH_MS)
    return page.layout
