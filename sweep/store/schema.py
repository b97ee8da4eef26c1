"""What a scenario's store contains. docs/reference/store-format.md describes the format."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import fields
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep_kernels.declarations import TIME, Dimension, Output, Parameter, Variable
from sweep_kernels.status import STATUS_WORDS, Status

from ..definition.grid import POINT
from ..definition.scenario import Scenario
from ..inputs.quantities import TYPED_UNITS
from ..release import SOFTWARE, source_digest
from ..storage.blank import BlankStore
from ..storage.identity import FORMAT_VERSION, Document
from ..storage.layout import Layout
from ..storage.locations import MemoryLocation

LIBRARIES = (SOFTWARE, "jax", "jaxlib", "diffrax", "numpy", "zarr")
RUN_LENGTHS = ("orbits", "measure_orbits")
DECLARATION, STATE_VARIABLES = "declaration", "state_variables"  # attributes of an array, and of the root


class Declaration(NamedTuple):
    """What pictures and lists need of a declared result or parameter. Most fields are as in `Output`."""

    meaning: str
    name: str = ""
    analysis: str = ""
    label: str = ""
    absent: str = ""
    may_be_never: bool = False
    measures: str | None = None
    is_time: bool = False

    @classmethod
    def of(cls, item: Parameter | Output | Dimension, analysis: str = "") -> "Declaration":
        if not isinstance(item, Output):
            return cls(item.meaning, item.name, label=getattr(item, "label", ""))
        common = cls(item.meaning, item.name, analysis, item.label, item.absent, item.may_be_never, item.measures)
        return common._replace(is_time=item.powers == TIME or item.may_be_never)

    def as_json(self) -> str:
        return json.dumps({field: value for field, value in self._asdict().items() if value})


def variable_records(variables: Sequence[Variable]) -> list[Document]:
    """List a model's variables as plain values, without the fields that are at their defaults."""
    return [
        {each.name: value for each in fields(variable) if (value := getattr(variable, each.name)) != each.default}
        for variable in variables
    ]


def model_attributes(scenario: Scenario) -> Document:
    """Return the root attributes that describe a scenario's model, for a store or a trajectory."""
    return {"model": scenario.model, STATE_VARIABLES: json.dumps(variable_records(scenario.problem.model.variables))}


def attributes(item: Parameter | Output | Dimension, analysis: str = "") -> Document:
    """Return the attributes of the array that holds a parameter, a dimension, or an output of this analysis."""
    described: Document = {"long_name": item.meaning, "units": getattr(item, "unit", "1")}
    described[DECLARATION] = Declaration.of(item, analysis).as_json()
    if item.symbol:
        described["symbol"] = item.symbol
    if flags := getattr(item, "flags", ()):
        described |= flag_attributes(flags)
    return described


def _typed(scenario: Scenario, name: str) -> Document:
    return {TYPED_UNITS: scenario.typed_units[name]} if name in scenario.typed_units else {}


def input_attributes(scenario: Scenario, name: str) -> Document:
    return attributes(scenario.declared[name]) | _typed(scenario, name)


def pure_number(meaning: str) -> Document:
    """Return the attributes of an array that has no unit and no declaration."""
    return {"long_name": meaning, "units": "1"}


def flag_attributes(flags: Sequence[str]) -> Document:
    return {"flag_values": list(range(len(flags))), "flag_meanings": " ".join(flags)}


def per_cell_coordinates(scenario: Scenario) -> list[str]:
    """List the coordinates too large to write at the start, which are therefore written with each chunk's results."""
    return [*(scenario.grid.listed if scenario.grid.sample else ()), *scenario.per_cell]


def bytes_per_point(scenario: Scenario) -> int:
    """Count the bytes that a cell takes before compression."""
    lengths = {dimension.name: len(dimension.values) for dimension in scenario.dimensions}
    outputs = sum(np.dtype(output.dtype).itemsize * lengths.get(output.along or "", 1) for output in scenario.variables)
    return 1 + outputs + 8 * (len(per_cell_coordinates(scenario)) + len(scenario.grid.table))


@functools.cache
def _versions() -> str:
    return json.dumps({name: version(name) for name in LIBRARIES})


def template(scenario: Scenario, layout: Layout, device: str) -> MemoryLocation:
    """Make an empty store: all metadata, and the coordinates that are known at the start."""
    grid, dims = scenario.grid, tuple(scenario.sizes)
    root_attributes = {
        "software": SOFTWARE,
        "format_version": FORMAT_VERSION,
        "title": scenario.title,
        "analysis": scenario.analysis,
        **model_attributes(scenario),
        "scenario": json.dumps(scenario.record),
        "fingerprint": scenario.fingerprint,
        "versions": _versions(),
        "source_digest": source_digest(),
        "device": device,
        "precision": scenario.options.get("precision", "float64"),
        "computed_variables": " ".join(output.name for output in scenario.variables),
    }
    if scenario.picture:
        root_attributes["plot"] = json.dumps(scenario.picture)
    blank = BlankStore(root_attributes)
    extra = {dimension.name: len(dimension.values) for dimension in scenario.dimensions}

    def computed(name: str, attributes: Document, dtype: str, fill: float, along: str | None = None) -> None:
        tail = (extra[along],) if along else ()
        shapes = [shape + tail for shape in (layout.shape, layout.chunk, layout.read_chunk)]
        blank.add(name, (*dims, along) if along else dims, attributes, dtype, shapes, fill)

    inputs: dict[str, ArrayLike] = {**scenario.scalars, **grid.axes, **grid.table}
    for name in sorted(inputs):
        own_dims = (name,) if name in grid.axes else (POINT,) if name in grid.table else ()
        blank.add_known(name, own_dims, input_attributes(scenario, name), inputs[name])
    for name, labels in grid.labels.items():
        blank.add_known(name, (POINT,), pure_number(name), labels)
    for dimension in scenario.dimensions:
        blank.add_known(dimension.name, (dimension.name,), attributes(dimension), dimension.values)
    for name in per_cell_coordinates(scenario):
        computed(name, input_attributes(scenario, name), "float64", math.nan)

    coordinates = sorted([*scenario.scalars, *grid.table, *grid.labels, *per_cell_coordinates(scenario)])
    shared = {"coordinates": " ".join(coordinates)} if coordinates else {}
    for output in scenario.variables:
        described = attributes(output, scenario.analysis) | shared | {"ancillary_variables": "status"}
        if scenario.search and output.name.startswith(f"{scenario.search.along}_boundary"):
            described |= _typed(scenario, scenario.search.along) | {"level_units": scenario.search.variable.unit}
        if output.name == "regime":  # a regime holds only for these, so they stay with it wherever it is copied
            described |= {name: scenario.options[name] for name in RUN_LENGTHS}
        computed(output.name, described, output.dtype, output.missing, output.along)
    status = Output("status", "whether the cell has an answer, and if not, why", flags=STATUS_WORDS)
    listed = {"computed_coordinates": " ".join(per_cell_coordinates(scenario))}
    computed("status", attributes(status) | shared | listed, "int8", Status.pending.value)

    return blank.finished()
