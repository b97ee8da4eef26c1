"""Summarising a store, which may still be being written."""

import json
import math
import os
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NotRequired, TypedDict

import numpy as np

from sweep_kernels.declarations import Variable
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..storage.chunks import Store
from ..storage.identity import Document, likely_analysis
from ..storage.locations import locate
from ..store.reading import dataset, run_lengths
from ..store.schema import variable_records
from . import datasets, display, influence, origins, selection

RANGES_UP_TO = 20_000_000  # points; beyond that a summary reads only the one-byte variables


class Axis(TypedDict):
    least: float
    greatest: float
    units: str
    display_units: str


class Summary(TypedDict):
    """What `info` returns, and `sweep info --json` prints."""

    title: str
    analysis: str
    model: str
    state_variables: list[Document]
    format_version: int
    device: str
    precision: str
    points: int
    sizes: dict[str, int]
    axes: dict[str, Axis]
    chunks: int
    complete: bool
    status: dict[str, int]
    flags: dict[str, dict[str, int]]
    flags_along: dict[str, str]
    variables: dict[str, dict[str, str]]
    ranges: dict[str, list[float]]
    infinite: dict[str, int]
    scenario: Document
    versions: dict[str, str]
    regime_run: NotRequired[dict[str, float]]
    influence: NotRequired[dict[str, dict[str, influence.Influence]]]
    damaged: NotRequired[dict[str, str]]


def _statistics(store: Store, names: list[str], pending: list[int]) -> tuple[Document, Document, Document]:
    """Return a summary's `flags`, `ranges` and `infinite`. It reads a chunk at a time, so memory stays bounded."""
    layout = store.layout
    counts: dict[str, Counter[int]] = {name: Counter() for name in names if "flag_meanings" in store.attributes(name)}
    extremes = {}
    infinite: Counter[str] = Counter()
    if math.prod(layout.shape) <= RANGES_UP_TO:
        extremes = {name: (math.inf, -math.inf) for name in names if name not in counts}
    with store.location.reporting("read (`sweep info --verify` lists damaged chunks in)"):
        for box in map(layout.box, sorted(set(range(len(layout))) - set(pending))):
            for name, count in counts.items():
                codes = np.ravel(store.arrays[name][box])  # floats, in a masked copy of a store
                count.update(dict(enumerate(np.bincount(codes[codes >= 0].astype(int, copy=False)).tolist())))
            for name, (low, high) in extremes.items():
                values = np.ravel(store.arrays[name][box]).astype(float, copy=False)
                finite = np.isfinite(values)
                extremes[name] = values.min(initial=low, where=finite), values.max(initial=high, where=finite)
                infinite[name] += int(np.isinf(values).sum())
    counts["status"][Status.pending] += sum(map(layout.points, pending))
    flags = {}
    for name, count in counts.items():
        words = store.attributes(name)["flag_meanings"].split()
        flags[name] = {word: count[code] for code, word in enumerate(words) if count[code]}
    ranges = {name: list(map(float, ends)) for name, ends in extremes.items() if np.isfinite(ends).all()}
    return flags, ranges, dict(+infinite)


def _axes(store: Store, damaged: Collection[str], first: Variable) -> dict[str, Axis]:
    """Find the range of each axis, of each column of a table, and of each parameter of a sample."""
    sample = json.loads(store.attrs.get("scenario", "{}")).get("sample", {})
    listed = [name for name in store.coordinates if store.dimensions(name) == [POINT]]
    axes = {}
    for name in dict.fromkeys([*store.sizes, *listed, *sample]):
        if name not in store.arrays or store.arrays[name].dtype.kind != "f" or name in damaged:
            continue
        values = np.array([sample[name]["start"], sample[name]["stop"]]) if name in sample else store.values(name)
        low, high = float(values.min()), float(values.max())
        attributes = origins.redescribed(name, store.attributes(name), first)
        unit = display.unit_of(attributes, high).name
        axes[name] = Axis(least=low, greatest=high, units=attributes.get("units", "1"), display_units=unit)
    return axes


def info(
    store: str | os.PathLike[str],
    verify: bool = False,
    storage_options: Mapping[str, object] | None = None,
    *,
    var: str | None = None,
) -> Summary:
    """Summarise a store, as `sweep info --json` does. A run may still be writing it.

    Args:
        store: A folder, or an s3://bucket/path URL.
        verify: Read every file of every finished chunk, and check it against its checksum.
        storage_options: Arguments of `s3fs.S3FileSystem`, such as `endpoint_url`. Ignored for a folder.
        var: A variable, for which to find the axes that matter most. It is read once for each axis.

    Returns:
        A dict of plain values that can be written as JSON.

        - `title`, `analysis`, `model`, `format_version`, `device`, `precision`: what was run, and on what.
        - `state_variables`: the `name`, `label` and other fields of each of the model's variables.
        - `scenario`, `versions`: the resolved scenario, and the version of each library that began the store.
        - `points`, `sizes`, `chunks`: the number of cells, the length of each dimension, and the number of chunks.
        - `axes`: the `least` and `greatest` value of each axis in its `units`, and the `display_units` of pictures.
        - `influence`, with `var`: under its name, each axis's share of its variance, `alone` and in `total` with its
          interactions, the largest first. A parameter of a sample or a table has None for its total. Only cells with
          a finite answer count, and `cells` is their number. An event that never came counts as at the run's end.
        - `complete`: whether every chunk is finished.
        - `status`: the number of cells with each status, by its word. `flags` has the same for every other flag,
          and `flags_along` names the further dimension of a flag that has several values in a cell.
        - `variables`: the `long_name` and `units` of each result.
        - `ranges`: each numeric result's least and greatest finite value, in its units. Empty beyond 20 million points.
        - `infinite`: the number of infinite values of each result that has any.
        - `regime_run`, if there is a `regime`: the run's length and the window in which it was judged, in orbits.
        - `damaged`, with `verify` or if damage was met: each faulty file, as "missing" or "damaged".

    Raises:
        ScenarioError: There is no tether-sweep store there, or its format is newer than this release reads.
        RunError: A chunk could not be read. With `verify`, damaged chunks are listed instead.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> _ = sweep.run(scenario, "small.zarr")
        >>> summary = sweep.info("small.zarr", verify=True)
        >>> summary["sizes"], summary["status"], summary["complete"], summary["damaged"]
        ({'e': 3, 'E': 2}, {'ok': 6}, True, {})
    """
    opened = Store(locate(store, storage_options))
    layout, sizes, attributes = opened.layout, opened.sizes, opened.attrs
    data = datasets.as_dataset(dataset(opened.location)) if var else None
    var = selection.numeric_variable(data, var) if data and var else None
    scan, unreadable = opened.scan_chunks(verify), opened.damaged_coordinates()
    names = [*opened.variables, "status"]
    flags, ranges, infinite = _statistics(opened, names, scan.pending)
    status = flags.pop("status")
    state = origins.variables_from(attributes, opened.arrays)
    described = {name: origins.redescribed(name, opened.attributes(name), state[0]) for name in names}
    summary = Summary(
        title=attributes.get("title", ""),
        analysis=attributes.get("analysis", likely_analysis(names) or "unknown"),
        model=attributes.get("model", "unknown"),
        state_variables=variable_records(state),
        format_version=attributes.get("format_version", 1),
        device=attributes.get("device", "unknown"),
        precision=attributes.get("precision", "unknown"),
        points=math.prod(layout.shape),
        sizes=sizes,
        axes=_axes(opened, {key.partition("/")[0] for key in unreadable}, state[0]),
        chunks=len(layout),
        complete=not scan.pending,
        status=status,
        flags=flags,
        flags_along={name: opened.dimensions(name)[-1] for name in flags if opened.arrays[name].ndim > len(sizes)},
        variables={name: {key: described[name].get(key, "") for key in ("long_name", "units")} for name in names},
        ranges=ranges,
        infinite=infinite,
        scenario=json.loads(attributes.get("scenario", "{}")),
        versions=json.loads(attributes.get("versions", "{}")),
    )
    if "regime" in flags:
        summary["regime_run"] = run_lengths(opened.attributes("regime"), attributes)
    if verify or scan.damaged:
        summary["damaged"] = scan.damaged | unreadable
    if data and var:
        with opened.location.reporting("read (`sweep info --verify` lists damaged chunks in)"):
            summary["influence"] = {var: influence.influences(data, var)}
    return summary
