"""Opening and summarising a store, which may still be being written."""

import json
import math
import os
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .chunks import Store
from .places import Place, locate

if TYPE_CHECKING:
    import xarray

RANGES_UP_TO = 20_000_000  # points; beyond that a summary reads only the one-byte variables


def dataset(place: Place) -> "xarray.Dataset":
    import xarray

    Store(place)
    with place.reporting("read"):
        return xarray.open_zarr(place.zarr_store(read_only=True), chunks=None, consolidated=True, zarr_format=3)


def open(store: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> "xarray.Dataset":
    """A store as a lazy Dataset: only what you select is read. Cells whose `status` is 0 are still pending."""
    return dataset(locate(store, storage_options))


def info(
    store: str | os.PathLike[str], verify: bool = False, storage_options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A summary of a store, as plain values. With `verify`, `damaged` lists each missing or damaged chunk."""
    opened = Store(locate(store, storage_options))
    arrays, layout = opened.arrays, opened.layout
    survey = opened.survey(verify)
    points = math.prod(layout.shape)
    results = [name for name in opened.computed if name == "status" or "ancillary_variables" in arrays[name].attrs]
    counts: dict[str, Counter[int]] = {name: Counter() for name in results if "flag_values" in arrays[name].attrs}
    ranges = {name: (math.inf, -math.inf) for name in results if name not in counts and points <= RANGES_UP_TO}
    with opened.place.reporting("read (`sweep info --verify` lists damaged chunks in)"):
        for box in map(layout.box, opened.finished(survey.pending)):
            for name, count in counts.items():
                count.update(dict(enumerate(np.bincount(np.ravel(arrays[name][box]) + 1).tolist(), -1)))
            for name, (low, high) in ranges.items():
                values = np.ravel(arrays[name][box])
                ranges[name] = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
    counts["status"][0] += points - counts["status"].total()
    flags = {
        name: {
            word: count[code] for code, word in enumerate(arrays[name].attrs["flag_meanings"].split()) if count[code]
        }
        for name, count in counts.items()
    }
    summary = {
        **{key: opened.attrs[key] for key in ("title", "analysis", "model", "format_version", "device", "precision")},
        "points": points,
        "sizes": opened.sizes,
        "chunks": len(layout),
        "complete": not survey.pending,
        "status": flags.pop("status"),
        "flags": flags,
        "variables": {name: {key: arrays[name].attrs[key] for key in ("long_name", "units")} for name in results},
        "ranges": {
            name: [float(low), float(high)] for name, (low, high) in ranges.items() if math.isfinite(high - low)
        },
        "scenario": json.loads(opened.attrs["scenario"]),
        "versions": json.loads(opened.attrs["versions"]),
    }
    if verify or survey.damaged:
        summary["damaged"] = survey.damaged | opened.damaged_coordinates()
    return summary
