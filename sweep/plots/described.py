"""The bridge from a dataset to an analysis's own description of its charts, for the plots and the explorer alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray
from numpy.typing import ArrayLike

from sweep_kernels.analyses.registry import ANALYSES, models_of
from sweep_kernels.declarations import InvalidProblem, Options
from sweep_kernels.presentation import Chart, Picture
from sweep_kernels.status import Status

from ..errors import ScenarioError
from ..results import datasets, display, origins
from ..results.flags import flag_words
from ..results.selection import parameter_values
from ..runs import run
from . import style


@dataclass
class StoredResults:
    """A dataset as the `Results` of a presentation, whose protocol documents each method."""

    data: xarray.Dataset
    along: str = ""

    @property
    def options(self) -> Options:
        return origins.recorded_options(self.data)

    def __iter__(self) -> Iterator[str]:
        return map(str, self.data.data_vars)

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data[name].values

    def varies(self, name: str) -> bool:
        return name in self.data.coords and self.data[name].ndim > 0

    def answers(self, name: str) -> np.ndarray:
        return datasets.answers(datasets.loaded(self.data, name), name)

    def failure(self, among: np.ndarray | None = None) -> str:
        codes = self["status"].ravel() if among is None else self["status"][among]
        if not (failed := codes[codes != Status.ok]).size:
            return ""
        first = failed[np.argmax(failed != Status.no_jump)]  # a curve of folds is expected to begin without any
        cause = [*flag_words(self.data["status"]), "masked"][first].replace("_", " ")
        return cause if failed.size == codes.size else f"in part {cause}"

    def solve(self, analysis: str, options: Options, **changes: ArrayLike) -> "StoredResults":
        accepted = models_of(ANALYSES[analysis])
        model = accepted.get(self.data.attrs.get("model", "")) or next(iter(accepted.values()))
        kept = [each for each in ANALYSES[analysis].parameters(model) if each.name not in changes]
        given = {name: np.asarray(values).tolist() for name, values in changes.items()}
        parameters = parameter_values(self.data, kept) | given
        found = run({"analysis": analysis, "model": model.name, "parameters": parameters, "options": dict(options)})
        return StoredResults(found.transpose(*(name for name in changes if name in found.dims), ...))


def _labelled(chart: Chart, data: xarray.Dataset) -> Chart:
    """Replace the names on a chart's axes by labels, and put its lines in the units that those state."""
    shown = display.in_typed_units(data[[name for name in (chart.x, chart.y) if name in data.variables]])
    (x, x_size), (y, y_size) = (
        (style.label(shown[name]), display.unit(data[name]).size) if name in data.variables else (name, 1)
        for name in (chart.x, chart.y)
    )
    return chart._replace(x=x, y=y, lines=[line._replace(x=line.x / x_size, y=line.y / y_size) for line in chart.lines])


def charts(picture: Picture, curve: xarray.Dataset, along: str | None) -> list[Chart]:
    """Describe one curve or one cell as a picture's charts, ready to be drawn."""
    assert picture.describe
    if along in curve.coords and along != origins.presentation(curve).curve:
        curve = curve.sortby(along)
    try:
        return [_labelled(chart, curve) for chart in picture.describe(StoredResults(curve, along or ""))]
    except InvalidProblem as refusal:
        raise ScenarioError(str(refusal)) from None
