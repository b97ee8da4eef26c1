"""Creating a store, or deciding that an existing one may be resumed or replaced."""

from typing import NamedTuple

from ..definition.scenario import Scenario
from ..errors import ScenarioError, listed, log
from ..storage.chunks import Store
from ..storage.identity import has_our_status, read_document, read_root, serialised
from ..storage.layout import Layout
from ..storage.locations import ROOT, Location, MemoryLocation
from . import compatibility, provenance, schema
from .folded_names import keep_apart
from .repair import repair


class Resumable(NamedTuple):
    """A store that a scenario may resume, and the empty one that this release would make in its place."""

    store: Store
    fresh: Store


def _check_vacant(location: Location, overwrite: bool) -> None:
    with location.reporting("read", ScenarioError):
        if location.is_vacant():
            return
    kept = ", so `--overwrite` will not delete it" if overwrite else ""
    if has_our_status(read_document(location, ROOT)):
        raise ScenarioError(
            f'{location.name} has lost the attributes that record its scenario, as after to_zarr(mode="a"){kept}; '
            "it can still be read, but choose another output for a run"
        )
    raise ScenarioError(f"{location.name} exists and is not a tether-sweep store{kept}; choose another output")


def _check_nothing_added(location: Location) -> None:
    try:
        with location.reporting("read", ScenarioError):
            added = Store(location).added
    except ScenarioError:  # a store too damaged to list is just what `--overwrite` is for
        return
    if added:
        raise ScenarioError(
            f"{location.name} holds `{added[0]}`, which no run wrote, so `--overwrite` will not delete it; "
            "choose another output, or remove the store yourself"
        )


def check_resumable(location: Location, scenario: Scenario, overwrite: bool) -> Resumable | None:
    """Return the store to resume, or None if a new one is to be made. Refuse one that can be neither.

    Nothing is written.
    """
    if read_root(location) is None:
        _check_vacant(location, overwrite)
        return None
    if overwrite:
        _check_nothing_added(location)
        return None
    store = Store(location, writable=True)
    if doubt := compatibility.doubt_about_model(store, scenario):
        raise ScenarioError(
            f"{location.name} cannot be resumed: {doubt}. Choose another output, or replace it with `--overwrite`"
        )
    if differences := scenario.differences(store):
        raise ScenarioError(
            f"{location.name} holds a different scenario: {listed(differences)}. "
            "Choose another output, or replace it with `--overwrite`. "
            f"If only the axes differ, a new output can take the cells that they share with `--reuse {location.name}`"
        )
    if store.layout.shape != tuple(scenario.sizes.values()):
        differences = [f"its shape is {store.layout.shape} and not {tuple(scenario.sizes.values())}"]
    else:
        fresh = Store(schema.template(scenario, store.layout, store.attrs["device"]))
        if not (differences := list(compatibility.array_differences(store, fresh))):
            return Resumable(store, fresh)
    raise ScenarioError(
        f"{location.name} is not as this scenario writes it, and may be an edited copy: {listed(differences)}. "
        "Choose another output"
    )


def check_room(location: Location, needed: int) -> None:
    if needed > (free := location.free_bytes()):
        in_memory = isinstance(location, MemoryLocation)
        fix = "give `out` a path" if in_memory else "free some disk space, choose another output"
        raise ScenarioError(
            f"the results need up to {needed / 1e9:.3g} GB, and {location.name} has {free / 1e9:.3g} GB free; {fix}, "
            "or sweep fewer points"
        )


def create(location: Location, scenario: Scenario, layout: Layout, device: str) -> Store:
    """Write an empty store, root first. From then on it is ours, and `repair_metadata` can complete it after a kill."""
    template = schema.template(scenario, layout, device)
    root = template.read(ROOT) or b""
    with location.reporting("write"):
        if (old := read_root(location)) is None:
            location.claim(root)
        else:
            location.write(ROOT, serialised(old))  # its attributes may be only in the backup, which goes next
            location.delete(list(location.keys("status/")))  # first, so that nothing half-deleted counts as done
            location.clear()
            location.write(ROOT, root)
        for key in template.content:
            if key != ROOT:
                location.write(key, template.read(key) or b"")
        store = Store(location, writable=True)
        keep_apart(store, template)
    return store


def repair_metadata(store: Store, fresh: Store, device: str) -> None:
    """Make a store that `check_resumable` accepted ready for more chunks. It keeps the variables it began with."""
    name = store.location.name
    if store.attrs["device"] != device:
        log.warning(
            f"{name} was begun on {store.attrs['device']} and goes on on {device}; "
            "results may differ in the last digits"
        )
    provenance.tell_of_other_releases(store, provenance.KEPT_AS_COMPUTED + "choose another output or use `--overwrite`")
    if lacking := [f"`{each}`" for each in fresh.variables if each not in store.variables]:
        log.warning(f"{name} lacks {', '.join(lacking)}, as a store of an earlier release may; it goes on without")
    with store.location.reporting("write"):
        store.location.tidy()
        repair(store, fresh)
