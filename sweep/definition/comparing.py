"""Comparing a scenario's record with the one in a store, which an earlier release may have written."""

import json
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import shown
from ..inputs.records import AS_GIVEN
from ..storage.chunks import Store
from ..storage.identity import Document

RECORD_ROUNDING = 1e-14  # relative; releases may round a conversion of units differently
AXIS_ROUNDING = 1e-12  # of an axis's largest value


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


def _with_defaults(record: Document, defaults: Document) -> Document:
    """Complete a record as this release would have written it. What did not exist then was at its default."""
    completed = dict(record)
    listed = {*record.get("points", ()), *record.get("sample", ())}
    for section, values in defaults.items():
        absent = {name: value for name, value in values.items() if name not in listed}
        completed[section] = absent | record.get(section, {})
    return completed


def _comparable(record: Mapping[str, object]) -> Document:
    plain = json.loads(json.dumps(record))
    if "outputs" in plain:
        plain["outputs"].sort()
    return {key: value for key, value in plain.items() if value != {} and key != AS_GIVEN}


def _changed_function(store: Store, part: str) -> str:
    """Say that a user's function has another digest, which may also be because another JAX lowers it otherwise."""
    from importlib.metadata import version

    then, now = json.loads(store.attrs["versions"]).get("jax"), version("jax")
    if then == now:
        return f"the model's {part} has changed"
    return (
        f"the model's {part} has changed, or JAX {now} compiles it differently from JAX {then}, "
        f"which began the store (if it is the same function, resume with jax=={then})"
    )


def differences(store: Store, resolved: Document, defaults: Document, ignored: str) -> Iterator[str]:
    """Say how the store's record differs from `resolved`, except at the paths that match the pattern `ignored`."""
    record = json.loads(store.attrs["scenario"])
    if record["analysis"] == resolved["analysis"]:
        record = _with_defaults(record, defaults)
    found = {path: both for path, *both in _differences(_comparable(record), _comparable(resolved))}
    for path, (old, new) in found.items():
        if re.fullmatch(ignored, path):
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
    """Tell whether two axes have the same values, up to the rounding in which releases may differ."""
    if new.dtype.kind != "f":
        return np.array_equal(old, new)
    scale = np.abs(new[np.isfinite(new)]).max(initial=0)
    return np.allclose(old, new, rtol=0, atol=AXIS_ROUNDING * scale, equal_nan=True)
