"""Creating a store, or deciding that an existing one may be resumed or replaced."""

import json
from collections.abc import Iterator
from typing import Any

from ..errors import ScenarioError, log, shown
from ..scenario import Scenario
from . import schema
from .chunks import Store, read_root
from .layout import Layout
from .places import ROOT, Memory, Place

SHOWN_DIFFERENCES = 4


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif old != new and path == "model.function":
        yield "the model's function has changed"
    elif old != new:
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 6:
            index = next(i for i, (a, b) in enumerate(zip(old, new, strict=True)) if a != b)
            old, new, path = old[index], new[index], f"{path}, value {index + 1}"
        there, here = ("absent" if value is None else shown(value) for value in (old, new))
        yield f"`{path}` is {there} there and {here} here"


def examine(place: Place, scenario: Scenario, overwrite: bool) -> Store | None:
    """The store to resume, or None if a new one is to be made. It changes nothing, and refuses what it must."""
    if read_root(place) is None:
        with place.reporting("read", ScenarioError):
            vacant = place.is_vacant()
        if not vacant:
            kept = ", so `--overwrite` will not delete it" if overwrite else ""
            raise ScenarioError(f"{place.name} exists and is not a tether-sweep store{kept}; choose another output")
        return None
    if overwrite:
        return None
    store = Store(place, writable=True)
    found = list(_differences(json.loads(store.attrs["scenario"]), json.loads(json.dumps(scenario.resolved))))
    if found:
        more = f"; and {len(found) - SHOWN_DIFFERENCES} more" if len(found) > SHOWN_DIFFERENCES else ""
        raise ScenarioError(
            f"{place.name} holds a different scenario: {'; '.join(found[:SHOWN_DIFFERENCES])}{more}. "
            "Choose another output, or replace it with `--overwrite`"
        )
    return store


def check_room(place: Place, needed: int) -> None:
    if needed > (free := place.free_bytes()):
        fix = "give `out` a path" if isinstance(place, Memory) else "free some disk space, choose another output"
        raise ScenarioError(
            f"the results need up to {needed / 1e9:.3g} GB, and {place.name} has {free / 1e9:.3g} GB free; {fix}, "
            "or sweep fewer points"
        )


def _copy(template: Memory, place: Place, only_if_different: bool) -> None:
    for key in template.content:
        data = template.read(key)
        if key != ROOT and data is not None and not (only_if_different and place.read(key) == data):
            place.write(key, data)


def create(place: Place, scenario: Scenario, layout: Layout, device: str) -> Store:
    """The root comes first. From then on the store is ours, and `restore` can complete it after a kill."""
    template = schema.template(scenario, layout, device)
    root = template.read(ROOT) or b""
    with place.reporting("write"):
        if read_root(place) is None:
            place.claim(root)
        else:
            place.delete(list(place.keys("status/")))  # first, so that nothing half-deleted counts as done
            place.clear()
            place.write(ROOT, root)
        _copy(template, place, only_if_different=False)
    return Store(place, writable=True)


def restore(store: Store, scenario: Scenario, device: str) -> None:
    """Rewrite any coordinate or array metadata that is missing or damaged."""
    if store.attrs["device"] != device:
        log.warning(
            f"{store.place.name} was begun on {store.attrs['device']} and goes on on {device}; "
            "results may differ in the last digits"
        )
    with store.place.reporting("write"):
        store.place.tidy()
        _copy(schema.template(scenario, store.layout, device), store.place, only_if_different=True)
