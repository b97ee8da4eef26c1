"""Whether an existing store, perhaps of an earlier release, holds the sweep that a scenario describes."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import version

import numpy as np

from ..definition.scenario import Scenario
from ..errors import shown
from ..inputs.records import AS_GIVEN
from .chunks import Store
from .identity import Document

RECORD_ROUNDING = 1e-14  # relative; releases may round a conversion of units differently
AXIS_ROUNDING = 1e-12  # of an axis's largest value


def flag_words(array: Document) -> list[str]:
    return array.get("attributes", {}).get("flag_meanings", "").split()


def _same(old: object, new: object) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=RECORD_ROUNDING)
    if isinstance(old, list) and isinstance(new, list):
        return old == new or (len(old) == len(new) and all(map(_same, old, new)))
    return old == new


def _differences(old: object, new: object, path: str = "") -> Iterator[tuple[str, object, object]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif not _same(old, new):
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 6:
            index = next(i for i in range(len(old)) if not _same(old[i], new[i]))
            old, new, path = old[index], new[index], f"{path}, value {index + 1}"
        yield path, old, new


def _with_defaults(record: Document, scenario: Scenario) -> Document:
    """The record as this release would have written it: what did not exist then was at its default."""
    completed = dict(record)
    listed = {*record.get("points", ()), *record.get("sample", ())}
    for section, defaults in scenario.defaults().items():
        absent = {name: value for name, value in defaults.items() if name not in listed}
        completed[section] = absent | record.get(section, {})
    return completed


def _comparable(record: Mapping[str, object]) -> Document:
    plain = json.loads(json.dumps(record))
    if "outputs" in plain:
        plain["outputs"].sort()
    return {key: value for key, value in plain.items() if value != {} and key != AS_GIVEN}


def _changed_function(store: Store, part: str) -> str:
    """The digest is of the text to which JAX lowers the function, and another JAX may word that differently."""
    then, now = json.loads(store.attrs["versions"]).get("jax"), version("jax")
    if then == now:
        return f"the model's {part} has changed"
    return (
        f"the model's {part} has changed, or JAX {now} compiles it differently from JAX {then}, "
        f"which began the store (if it is the same function, resume with jax=={then})"
    )


def doubt_about_model(store: Store, scenario: Scenario) -> str | None:
    """Say why nobody can tell whether the store's cells came from this scenario's model, if that is so."""
    for record in (scenario.resolved, json.loads(store.attrs["scenario"])):
        if isinstance(model := record.get("model"), dict) and "callback" in model:
            return (
                f"the model calls code outside JAX (through `{model['callback']}`), and there is no telling whether "
                "that code is the same as when the store was written"
            )
    return None


def scenario_differences(store: Store, scenario: Scenario, ignored: re.Pattern[str] | None = None) -> Iterator[str]:
    record = json.loads(store.attrs["scenario"])
    if record["analysis"] == scenario.analysis:
        record = _with_defaults(record, scenario)
    found = {path: both for path, *both in _differences(_comparable(record), _comparable(scenario.resolved))}
    for path, (old, new) in found.items():
        if ignored and ignored.fullmatch(path):
            continue
        if path == "model.function":
            yield _changed_function(store, "function")
        elif path == "model.derivative":
            if old and "model.function" not in found:  # the first releases did not record it
                yield _changed_function(store, "derivative")
        else:
            there, here = ("absent" if value is None else shown(value) for value in (old, new))
            yield f"`{path}` is {there} there and {here} here"


def same_axis(old: np.ndarray, new: np.ndarray) -> bool:
    if new.dtype.kind != "f":
        return np.array_equal(old, new)
    scale = np.abs(new[np.isfinite(new)]).max(initial=0)
    return np.allclose(old, new, rtol=0, atol=AXIS_ROUNDING * scale, equal_nan=True)


def array_differences(store: Store, fresh: Store) -> Iterator[str]:
    """Why chunks cannot be written into `store`, given the empty store that this release would make in its place."""
    for name in store.computed:
        if name not in fresh.computed:
            yield f"this scenario does not compute `{name}`"
    for name in sorted({*store.sizes, *fresh.sizes} - {*store.documents, "point"}):
        yield f"the axis `{name}` is missing"
    damaged = {key.partition("/")[0] for key in store.damaged_coordinates()}
    for name, new in fresh.documents.items():
        if name not in (*store.computed, *store.coordinates):
            continue
        old = store.documents[name]
        aspects = {"dimension_names": "dimensions", "shape": "shape", "data_type": "type", "chunk_grid": "chunks"}
        changed = [word for key, word in aspects.items() if (old.get(key) or None) != (new.get(key) or None)]
        if changed:
            yield f"`{name}` differs in its {changed[0]}"
        elif any(a != b for a, b in zip(flag_words(old), flag_words(new), strict=False)):
            yield f"the flags of `{name}` have other meanings"
        elif name in store.coordinates and name not in damaged:
            stored, expected = (np.asarray(each.arrays[name][...]) for each in (store, fresh))
            if not same_axis(stored, expected):
                yield f"`{name}` has other values"
