"""Making a store's metadata and coordinates fit for more chunks, while keeping all that a user has added."""

import json

import numpy as np

from ..storage.chunks import Store
from ..storage.identity import BACKUP, Document, read_document, serialised
from ..storage.locations import ROOT
from .compatibility import flag_words
from .folded_names import colliding, keep_apart
from .schema import flag_attributes

_STRUCTURE = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "codecs")


def _add_flag_words(array: Document, fresh: Document) -> bool:
    """Add the flag words that an earlier release did not have, and return whether there were any."""
    words = flag_words(fresh)
    if len(words) <= len(flag_words(array)):
        return False
    array.setdefault("attributes", {}).update(flag_attributes(words))
    return True


def _array_metadata(store: Store, fresh: Store, name: str) -> None:
    key, consolidated = f"{name}/{ROOT}", store.documents[name]
    _add_flag_words(consolidated, fresh.documents[name])
    separate = read_document(store.location, key)
    if any(separate.get(aspect) != consolidated.get(aspect) for aspect in _STRUCTURE):
        unaltered = consolidated == fresh.documents[name]
        original = fresh.location.read(key) if unaltered else None
        store.location.write(key, original or serialised(consolidated))
    elif _add_flag_words(separate, fresh.documents[name]):
        store.location.write(key, serialised(separate))


def _coordinates(store: Store, fresh: Store) -> None:
    """Rewrite the coordinates that are damaged, or whose last digits an earlier release rounded badly."""
    damaged = store.unreadable_coordinates()
    for name in set(store.coordinates) & set(fresh.coordinates):
        values = fresh.values(name)
        if name in damaged or not np.array_equal(store.values(name), values):
            store.arrays[name][...] = values


def repair(store: Store, fresh: Store) -> None:
    """Mend a store from `fresh`, the empty one that this release would make. Each step may be cut short and redone."""
    without_metadata = colliding(store)
    for name in (*store.computed, *store.coordinates):
        if name in fresh.documents and name not in without_metadata:
            _array_metadata(store, fresh, name)
    keep_apart(store, fresh.location)
    _coordinates(store, fresh)
    save_attributes(store)


def save_attributes(store: Store) -> None:
    """Write the root and the copy of its attributes, where the files differ from what `store` holds."""
    for key, document in ((ROOT, store.root), (BACKUP, store.attrs)):
        # As text, because a user's attribute may be NaN, which is not equal to itself.
        if json.dumps(read_document(store.location, key)) != json.dumps(document):
            store.location.write(key, serialised(document))
