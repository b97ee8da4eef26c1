"""Telling whether an existing store, perhaps of an earlier release, can take a scenario's chunks."""

import json
from collections.abc import Iterator

from ..definition.comparing import same_axis
from ..definition.scenario import Scenario
from ..storage.chunks import Store
from ..storage.identity import Document


def flag_words(array: Document) -> list[str]:
    return array.get("attributes", {}).get("flag_meanings", "").split()


def doubt_about_model(store: Store, scenario: Scenario) -> str | None:
    """Say why nobody can tell whether the store's cells came from this scenario's model, if that is so."""
    for record in (scenario.resolved, json.loads(store.attrs["scenario"])):
        if isinstance(model := record.get("model"), dict) and "callback" in model:
            return (
                f"the model calls code outside JAX (through `{model['callback']}`), and there is no telling whether "
                "that code is the same as when the store was written"
            )
    return None


def array_differences(store: Store, fresh: Store) -> Iterator[str]:
    """Say why chunks cannot be written into `store`, given the empty one that this release would make."""
    for name in store.computed:
        if name not in fresh.computed:
            yield f"this scenario does not compute `{name}`"
    for name in sorted({*store.sizes, *fresh.sizes} - {*store.documents, "point"}):
        yield f"the axis `{name}` is missing"
    readable = set(store.coordinates) - store.unreadable_coordinates()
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
        elif name in readable and not same_axis(store.values(name), fresh.values(name)):
            yield f"`{name}` has other values"
