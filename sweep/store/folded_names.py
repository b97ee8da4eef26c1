"""Arrays whose names differ only in case, such as `e` and `E`, where file names ignore it.

They then share a folder, and one metadata file. A reader that trusts that file would be given the one for the other.
"""

from collections import Counter

from ..storage.chunks import Store
from ..storage.locations import ROOT, Location


def colliding(store: Store) -> list[str]:
    counts = Counter(name.casefold() for name in store.documents)
    twins = [name for name in store.documents if counts[name.casefold()] > 1]
    ignores_case = twins and store.location.read(ROOT.upper()) is not None
    return twins if ignores_case else []


def keep_apart(store: Store, template: Location) -> None:
    """Remove each shared metadata file, so that such a reader gets an error. Copy each axis to a name of its own."""
    for name in colliding(store):
        store.location.delete([f"{name}/{ROOT}"])
        copy = f"{name}_{'upper' if name[0].isupper() else 'lower'}_case"
        for key in template.keys(f"{name}/") if name in store.coordinates else ():
            store.location.write(copy + key.removeprefix(name), template.read(key) or b"")
