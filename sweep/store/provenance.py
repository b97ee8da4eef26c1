"""Recording which releases computed a store's cells. A later one may have mended a fault, so mixing gives a notice."""

import json
from collections.abc import Collection

from .. import release
from ..errors import log
from ..storage.chunks import Store
from .repair import save_attributes

KEPT_AS_COMPUTED = (
    "they stay as that release computed them, with any faults that have since been mended. "
    "For this release's results throughout, "
)


def _named(version: str, source: str | None) -> str:
    """Name a release as Python names a local version. The first releases recorded no digest."""
    return f"{version}+{source}" if source else version


def this_release() -> str:
    return _named(release.version(), release.source_digest())


def releases(store: Store) -> list[str]:
    """List the release that began a store, and then any others whose cells it holds."""
    first = _named(json.loads(store.attrs["versions"])[release.SOFTWARE], store.attrs.get("source_digest"))
    return [first, *store.attrs.get("mixed_with", "").split()]


def tell_of_other_releases(store: Store, consequence: str) -> None:
    """Give a notice if some of the store's cells come from code other than this."""
    if others := [each for each in releases(store) if each != this_release()]:
        log.warning(
            f"{store.location.name} holds cells from {release.SOFTWARE} {' and '.join(others)}, and this is "
            f"{this_release()}; {consequence}"
        )


def record(store: Store, others: Collection[str]) -> None:
    """Note in the store that this release and these `others` are about to add cells to it."""
    known = releases(store)
    if new := [each for each in dict.fromkeys([this_release(), *others]) if each not in known]:
        store.attrs["mixed_with"] = " ".join([*known[1:], *new])
        with store.location.reporting("write"):
            save_attributes(store)
