"""The explorer's page: its controls, and what each of them redraws."""

import json
from dataclasses import replace
from functools import partial

import holoviews as hv
import numpy as np
import panel as pn
import xarray
from bokeh.core.validation import silence, warnings
from bokeh.events import RangesUpdate, Tap
from bokeh.models import ColumnDataSource
from holoviews.plotting.bokeh import OverlayPlot

from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import RunError, ScenarioError
from ..plots import mapping, titles
from ..results import caveats, datasets, display
from . import address, charts, listing, views
from .details import COMPUTING, Details
from .markup import DAMAGE, escaped, pane, setting, settle
from .origin import Origin
from .views import Recent, View

REFRESH_MS = 2000  # while a slice has pending cells
FOLLOW_MS = 500  # for which a slider must rest before the chosen cell is computed again
NONE = "(none)"
SWATCH = (
    '<span style="display:inline-block">'
    '<span style="background:{};border:1px solid #888;padding:0 7px"></span>&nbsp;{}</span>'
)
HATCHING = "repeating-linear-gradient(135deg,#fff 0 3px,#444 3px 4px)"
_SLIDER_LOOK = {"show_value": False, "tooltips": False, "width": 240, "margin": (0, 10)}


class _Slider(pn.widgets.IntSlider):
    _debounce = 15  # ms. Panel's own wait of 50 was a sixth of a step, and this still gathers a drag's events


def _identity(data: xarray.Dataset) -> object:
    return data.attrs.get("fingerprint"), data["status"].encoding.get("chunks") if "status" in data else None


def _prepared(data: xarray.Dataset) -> xarray.Dataset:
    return display.with_result_units(datasets.with_constants_read(data))


def _fixed_parameters(data: xarray.Dataset) -> str:
    chosen, usual = listing.fixed_parameters(data)
    settings = (escaped(setting(data[name], data[name])).rpartition(" = ") for name in chosen)
    lines = [f"{label} =&nbsp;{value.replace(' ', '&nbsp;')}" for label, _, value in settings]
    if usual:
        values = (f"{name} = {display.quantity(data[name], data[name].item())}" for name in usual)
        unbroken = (escaped(text).replace(" ", "&nbsp;") for text in values)
        lines.append(f'<span style="color:#666">At their defaults: {", ".join(unbroken)}</span>')
    text = "<br>".join(["<b>Fixed parameters</b>", *lines])
    return f'<div style="font-size:12px;max-height:400px;overflow-y:auto">{text}</div>' if lines else ""


class Page:
    """One browser tab's view of the data."""

    view: View

    def __init__(self, origin: Origin, recent: Recent | None = None, query: address.Query | None = None) -> None:
        self._origin, self._store, self._recent = origin, origin.store, recent or Recent()
        self._root = origin.root()  # before the data, so that a replacement between the two is noticed
        self._data = _prepared(origin.reopen())
        self._held: dict[str, int] = {}  # each dimension's slider, or where the last click was along it
        self._has_cell, self._moves = False, 0
        self._captions: dict[str, pn.pane.HTML] = {}
        self._drawn: object = None  # what cannot change without a new plot
        self._choosing, self._replaced = False, False
        self._colours = charts.ColourScale([], (0, 1), False)
        self._pipe, self._marker, self._slack_marks = hv.streams.Pipe(), ColumnDataSource(), ColumnDataSource()
        self._slack = np.zeros(0, bool)
        self._limits: address.Limits | None = None  # of a plot that is zoomed
        first, menu = mapping.opening_variable(self._data), views.described(self._data, views.variables(self._data))
        self.variable = pn.widgets.Select(label="Variable", options=menu, value=first, width=240)
        recorded = json.loads(self._data.attrs.get("plot", "{}"))
        self.x, self.y = (
            pn.widgets.Select(label=f"{side} axis", options=[recorded.get(key)], width=240)
            for side, key in (("Horizontal", "x"), ("Vertical", "y"))
        )
        self.sliders, self.plot, self.details = pn.Column(), pn.Column(), Details()
        self.legend, self.command, self.problem = pane("legend", width=640), pane("command", width=640), pane("problem")
        self.fixed, self.link = pane("fixed", _fixed_parameters(self._data), width=240), pane("link")
        title = self._data.attrs.get("title") or self._store or "Results"
        heading = f'<h2 style="margin:0">{escaped(title)}</h2>{escaped(titles.provenance(self._data))}'
        self.layout = pn.Column(
            pane("title", heading),
            self.problem,
            self.link,
            pn.Row(
                pn.Column(self.variable, self.x, self.y, self.sliders, self.fixed),
                pn.Column(self.plot, self.legend, self.command),
                self.details.table,
                sizing_mode="stretch_width",
            ),
            self.details.notice,
            self.details.charts,
            sizing_mode="stretch_width",
        )
        self.command.jscallback(tags=address.SCRIPT)
        self._open(query or {})
        for select in (self.variable, self.x, self.y):
            select.param.watch(lambda event: self._choose(event.obj), "value")

    def _open(self, query: address.Query) -> None:
        """Show what the URL asks for, as far as the data has it. No cell is chosen unless all of it is found."""
        asked = {key: query[key][0] for key in ("var", "x", "y") if query.get(key)}
        if asked.get("var") in self.variable.values:
            self.variable.value = asked["var"]
        selects, name = {"var": self.variable, "x": self.x, "y": self.y}, self.variable.value
        for key in {"x", "y"} & set(asked):
            selects[key].param.update(options=[asked[key]], value=asked[key])
        self._held, missing = address.entries(views.for_variable(self._data, name), name, query)
        self._has_cell = "cell" in query and not missing
        self._arrange(None)
        missing = [*(f"{key}={text}" for key, text in asked.items() if selects[key].value != text), *missing]
        if not missing and self.view.shown and (limits := address.limits(query)):
            self._limits, self.view = limits, self.view.zoomed((limits[:2], limits[2:]))
        self.redraw()
        if self._position() is not None:
            self._show_cell()
        self.link.object = escaped(address.complaint(missing)) if missing else ""

    @property
    def query(self) -> str:
        """The part of the URL that brings back this view and this cell."""
        return address.written(self.view, self.y.value, self._position(), self._limits)

    def _remember(self) -> None:
        if self.command.tags != (tags := [self.query]):
            self.command.tags, self.link.object = tags, ""

    def _choose(self, changed: pn.widgets.Select) -> None:
        """Draw a new variable, or along a new axis."""
        if self._choosing:
            return
        before, drawn = self._position(), (self.view.name, self.view.shown)
        self._arrange(changed)
        if drawn != (self.view.name, self.view.shown):
            self._limits = None
        self.redraw()
        if self._position() != before:
            self._show_cell()

    def _arrange(self, changed: pn.widgets.Select | None) -> None:
        """Make the view and the sliders that the menus call for. The axis that was not changed gives way."""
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
            self.x.param.update(options=views.described(data, axes or [NONE]), value=x)
            self.y.param.update(options=views.described(data, heights), value=y)
        finally:
            self._choosing = False
        shown = tuple(axis for axis in (x, y) if axis != NONE)
        along = View(data, name, shown, {}).along if shown else ()
        held = [str(dim) for dim in data[name].dims if dim not in along]
        self._held |= {dim: data.sizes[dim] // 2 for dim in held if dim not in self._held}
        self.view = View(data, name, shown, {dim: self._held[dim] for dim in held})
        self._captions = {dim: pane("held", width=240) for dim in held}
        self.sliders[:] = [part for dim in held for part in (self._captions[dim], *self._slider(dim))]

    def _slider(self, dim: str) -> list[pn.widgets.IntSlider]:
        if (size := self.view.data.sizes[dim]) == 1:
            return []
        slider = _Slider(start=0, end=size - 1, value=self._held[dim], **_SLIDER_LOOK)
        slider.param.watch(lambda event: self.hold(dim, event.new), "value")
        return [slider]

    def hold(self, dim: str, index: int) -> None:
        """Hold a dimension at an entry. The chosen cell follows the slider, once that rests."""
        self._held[dim], self._moves = index, self._moves + 1
        self.view = replace(self.view, held={**self.view.held, dim: index})
        self.redraw()
        if self._position() is None:
            return
        self.details.abandon()
        self.details.fade()
        if (document := pn.state.curdoc) and document.session_context:
            document.add_timeout_callback(partial(self._follow, self._moves), FOLLOW_MS)
        else:
            self._show_cell()

    def _follow(self, moves: int) -> None:
        if moves == self._moves:
            self._show_cell()

    def zoom(self, across: tuple[float, float], up: tuple[float, float]) -> None:
        """Note the plot's new limits. A thinned map is read again within them."""
        whole = [end for ruler in self.view.rulers.values() for end in ruler.limits]
        self._limits = None if whole and np.allclose([*across, *up], whole, 1e-9, 0) else (*across, *up)
        if (closer := self.view.zoomed((across, up))).zoom != self.view.zoom:
            self.view = closer
            self.redraw()
        self._remember()

    def _blank(self, problem: str) -> None:
        """Show a problem in place of the plot.

        The last picture must not pass for this slice. The next starts from the whole range.
        """
        self.plot[:], self._drawn, self.legend.object, self.command.object = [], None, "", ""
        self.view, self.problem.object = replace(self.view, zoom={}), escaped(problem)
        self._limits = None
        self.details.clear()

    def _is_current(self, renew: bool = False) -> bool:
        """Say whether the store is still the one that the page opened.

        A store that another run has replaced would give its values under our axes. With `renew`, the page goes on with
        the store as just opened: xarray keeps an array that it has read whole.
        """
        if not self._store:
            return True
        try:
            if not self._replaced and ((root := self._origin.root()) != self._root or renew):
                fresh = self._origin.reopen()
                self._root, self._replaced = root, _identity(fresh) != _identity(self._data)
                if renew and not self._replaced:
                    self._go_on_with(fresh)
        except Exception as error:  # whatever the storage raises
            is_ours = isinstance(error, ScenarioError | RunError)
            self._blank(str(error) if is_ours else f"The store cannot be read ({type(error).__name__}); {DAMAGE}")
            return False
        if self._replaced:
            self._blank("Another run has replaced the store; reload the page.")
        return not self._replaced

    def _go_on_with(self, fresh: xarray.Dataset) -> None:
        """Take up the store as just opened.

        The fixed parameters are those already read, unless the run had not yet written them.
        """
        fixed = {name: each.variable for name, each in self._data.coords.items() if not each.ndim}
        constants = {name: each for name, each in fixed.items() if each.notnull()}
        data = _prepared(fresh.assign_coords(constants))
        self._data, self.view = data, replace(self.view, data=views.for_variable(data, self.view.name))
        self.fixed.object = _fixed_parameters(data)

    def redraw(self) -> None:
        view, reads = self.view, self._recent.reads
        try:
            self.slice = view.read(self._recent)
        except Exception as error:  # whatever the storage raises
            if self._is_current():
                self._blank(f"This slice cannot be read ({type(error).__name__}); {DAMAGE}")
            return
        if (self._recent.reads != reads or self.problem.object) and not self._is_current():
            return
        with pn.io.hold():
            self.problem.object = ""
            for dim, index in view.held.items():
                self._captions[dim].object = escaped(setting(view.data[dim], view.data[dim][index]))
            if view.shown:
                self._draw()
            else:
                self.plot[:], self._drawn, self.legend.object = [], None, ""
            code = f'<code style="user-select:all">{escaped(view.command(self._store))}</code>'
            self.command.object = f"To save this view:<br>{code}"
            self._remember()

    def _draw(self) -> None:
        view = self.view
        fitted = self._colours.refitted if view.zoom and self._drawn else charts.ColourScale.of  # a zoom keeps its plot
        colours = self._colours = fitted(self.slice, view.name)
        self._slack = caveats.goes_slack(self.slice, view.name)
        picture = charts.picture(self.slice, view, colours, self._slack)
        if self._drawn == (drawn := (view.name, view.shown, colours.palette, colours.logarithmic)):
            self._limits = self._limits if view.is_map else None  # points are fitted afresh
            self._pipe.send(picture)
        else:
            self._drawn, self._pipe = drawn, hv.streams.Pipe(data=picture)
            plot = hv.DynamicMap(lambda data: data, streams=[self._pipe])
            plot = plot.opts(hooks=[self._listen], backend="bokeh")
            self.plot[:] = [pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False, css_classes=["map"])]
        keys = [SWATCH.format(colour, escaped(text)) for colour, text in charts.legend(self.slice, view.name, colours)]
        if self._slack.any():
            keys.append(SWATCH.format(HATCHING, caveats.SLACK_LABEL) if view.is_map else f"✕ {caveats.SLACK_LABEL}")
        notes = [*charts.beyond_the_scale(self.slice, view.name, colours), *view.notes()]
        self.legend.object = "<br>".join([" &emsp;".join(keys), *map(escaped, notes)])

    def _listen(self, plot: OverlayPlot, element: hv.Overlay) -> None:
        figure = plot.state
        if self.view.is_map:
            charts.name_the_cells(figure, self.view)
        else:
            charts.fit(plot, element)
        if "tap" not in figure.subscribed_events:
            figure.output_backend = "canvas"  # WebGL gains nothing on an image, and is slow without a graphics card
            figure.on_event("tap", self._tapped)
            figure.on_event("rangesupdate", self._moved)
            self._slack_marks, self._marker = charts.add_slack_marks(figure, self.view), charts.add_marker(figure)
        if self._limits:
            charts.zoom(figure, self._limits)
        if self._slack.any() or len(self._slack_marks.data["x"]):
            self._slack_marks.data = dict(charts.slack_marks(self.slice, self.view, self._slack))
        self._mark()

    def _moved(self, event: RangesUpdate) -> None:
        limits = event.x0, event.x1, event.y0, event.y1
        if all(isinstance(limit, int | float) for limit in limits):
            self.zoom(limits[:2], limits[2:])  # type: ignore[arg-type]

    def _tapped(self, event: Tap) -> None:
        """Answer a click. The work comes in a later turn, so that the notice reaches the browser first."""
        self.details.notice.object = COMPUTING
        pn.state.execute(lambda: self.click(event.x, event.y), schedule=True)

    def refresh(self) -> None:
        """Show what a run has written since."""
        is_waiting = self.problem.object or (self.slice["status"] == Status.pending).any()
        if self._store and is_waiting and self._is_current(renew=True):
            self.redraw()
            if self.details.is_pending:
                self._show_cell()

    def click(self, x: float | None, y: float | None) -> None:
        where = None if x is None or y is None else charts.nearest(self.slice, self.view, x, y)
        if where is None:
            self.details.notice.object = "No point has been computed yet." if x is not None and y is not None else ""
            return
        self._held, self._has_cell = self._held | where, True
        self._show_cell()

    def _position(self) -> dict[str, int] | None:
        """Return the position of the chosen cell. Without axes, that is the only one."""
        along = self.view.along if self.view.shown else ()
        if along and not (self._has_cell and set(along) <= set(self._held)):
            return None
        return {dim: self._held[dim] for dim in (*along, *self.view.held)}

    def _mark(self) -> None:
        position = self._position() if self.view.shown else None
        x, y = charts.place(self.slice, self.view, position) if position else ([], [])
        if self._marker.data != (marked := {"x": x, "y": y}):
            self._marker.data = marked

    def _show_cell(self) -> None:
        if (position := self._position()) is None:
            return self.details.clear()
        if self.problem.object or not self._is_current():
            return
        self._mark()
        self._remember()
        whole = set(position) <= set(self._data.dims)
        self.details.show(datasets.with_status(self._data) if whole else self.view.data, position)


def session(origin: Origin, recent: Recent) -> pn.Column:
    """Make the page of a tab that has just connected.

    All tabs share `recent`, so that more of them take no more memory.
    """
    silence(warnings.FIXED_SIZING_MODE)  # Bokeh does not see that a plot with a fixed frame has a size
    arguments = pn.state.session_args.items()
    page = Page(origin, recent, {key: [text.decode(errors="replace") for text in texts] for key, texts in arguments})
    pn.state.on_session_destroyed(lambda context: page.details.abandon())
    pn.state.add_periodic_callback(page.refresh, REFRESH_MS)
    pn.state.onload(partial(settle, page.layout))
    return page.layout
