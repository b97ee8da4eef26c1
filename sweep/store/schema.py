"""What a scenario's store contains. docs/reference/store-format.md describes the format."""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import fields
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep_kernels.declarations import TIME, Dimension, Output, Parameter, Variable
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..definition.scenario import Scenario
from ..release import SOFTWARE, source_digest
from ..storage.identity import BACKUP, FORMAT_VERSION, Document
from ..storage.layout import Layout
from ..storage.locations import ROOT, MemoryLocation

LIBRARIES = (SOFTWARE, "jax", "jaxlib", "diffrax", "numpy", "zarr")
RUN_LENGTHS = ("orbits", "measure_orbits")
TYPED_UNITS = "display_units"  # the attribute of a variable that is shown in another unit than it is stored in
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
        is_time = item.powers == TIME or item.may_be_never
        return cls(
            item.meaning, item.name, analysis, item.label, item.absent, item.may_be_never, item.measures, is_time
        )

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


def flag_attributes(flags: Sequence[str]) -> Document:
    return {"flag_values": list(range(len(flags))), "flag_meanings": " ".join(flags)}


def serialised(document: Document) -> bytes:
    return json.dumps(document, indent=1).encode()


def per_cell_coordinates(scenario: Scenario) -> list[str]:
    """List the coordinates too large to write at the start, which are therefore written with each chunk's results."""
    return [*(scenario.grid.listed if scenario.grid.sample else ()), *scenario.per_cell]


def bytes_per_point(scenario: Scenario) -> int:
    """Count the bytes that a cell takes before compression."""
    lengths = {dimension.name: len(dimension.values) for dimension in scenario.dimensions}
    outputs = sum(np.dtype(output.dtype).itemsize * lengths.get(output.along or "", 1) for output in scenario.variables)
    return 1 + outputs + 8 * (len(per_cell_coordinates(scenario)) + len(scenario.grid.table))


def template(scenario: Scenario, layout: Layout, device: str) -> MemoryLocation:
    """Make an empty store: all metadata, and the coordinates that are known at the start."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    backend, grid, dims = MemoryLocation(), scenario.grid, tuple(scenario.sizes)
    root_attributes = {
        "software": SOFTWARE,
        "format_version": FORMAT_VERSION,
        "title": scenario.title,
        "analysis": scenario.analysis,
        **model_attributes(scenario),
        "scenario": json.dumps(scenario.record),
        "fingerprint": scenario.fingerprint,
        "versions": json.dumps({name: version(name) for name in LIBRARIES}),
        "source_digest": source_digest(),
        "device": device,
        "precision": scenario.options.get("precision", "float64"),
        "computed_variables": " ".join(output.name for output in scenario.variables),
    }
    if scenario.picture:
        root_attributes["plot"] = json.dumps(scenario.picture)
    root = zarr.create_group(backend.zarr_store(), attributes=root_attributes)
    folded: set[str] = set()

    def create(name: str, dims: Sequence[str], attributes: Document, **array: Any) -> zarr.Array:
        # Where file names ignore case, `e` and `E` share a folder. Different chunk names keep their data
        # apart, and readers take the metadata from the consolidated copy.
        keys = "v2" if name.casefold() in folded else "default"
        folded.add(name.casefold())
        return root.create_array(
            name,
            dimension_names=dims or None,
            attributes=attributes,
            compressors=[BloscCodec(cname="lz4", clevel=3, shuffle="shuffle"), Crc32cCodec()],
            chunk_key_encoding={"name": keys},
            config={"write_empty_chunks": True},
            **array,
        )

    def known(name: str, dims: Sequence[str], attributes: Document, values: ArrayLike) -> None:
        values = np.asarray(values)
        dtype, fill = {"O": (str, ""), "f": (float, math.nan), "i": (int, -1)}[values.dtype.kind]
        chunks = tuple(min(length, 2**20) for length in values.shape)
        create(name, dims, attributes, shape=values.shape, chunks=chunks, dtype=dtype, fill_value=fill)[...] = values

    extra = {dimension.name: len(dimension.values) for dimension in scenario.dimensions}

    def computed(name: str, attributes: Document, dtype: str, fill: float, along: str | None = None) -> None:
        tail = (extra[along],) if along else ()
        shards = layout.chunk + tail if layout.chunk != layout.read_chunk else None
        shapes = {"shape": layout.shape + tail, "chunks": layout.read_chunk + tail, "shards": shards}
        create(name, (*dims, along) if along else dims, attributes, dtype=dtype, fill_value=fill, **shapes)

    inputs: dict[str, ArrayLike] = {**scenario.scalars, **grid.axes, **grid.table}
    for name in sorted(inputs):
        own_dims = (name,) if name in grid.axes else (POINT,) if name in grid.table else ()
        known(name, own_dims, input_attributes(scenario, name), inputs[name])
    for name, labels in grid.labels.items():
        known(name, (POINT,), {"long_name": name, "units": "1"}, labels)
    for dimension in scenario.dimensions:
        known(dimension.name, (dimension.name,), attributes(dimension), dimension.values)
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
    status = Output("status", "whether the cell has an answer, and if not, why", flags=[code.name for code in Status])
    listed = {"computed_coordinates": " ".join(per_cell_coordinates(scenario))}
    computed("status", attributes(status) | shared | listed, "int8", Status.pending.value)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(backend.zarr_store())
    # Zarr lists the arrays in no fixed order, and equal runs should give equal files.
    document = json.loads(backend.read(ROOT) or b"")
    arrays = document["consolidated_metadata"]["metadata"]
    document["consolidated_metadata"]["metadata"] = dict(sorted(arrays.items()))
    backend.write(ROOT, serialised(document))
    backend.write(BACKUP, serialised(document["attributes"]))
    return backend
