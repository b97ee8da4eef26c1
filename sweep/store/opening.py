"""Creating a store, or deciding that an existing one may be resumed or replaced."""

from ..definition.scenario import Scenario
from ..errors import ScenarioError, log
from . import compatibility, provenance, schema
from .backends import ROOT, Backend, MemoryBackend
from .chunks import Store
from .folded_names import keep_apart
from .identity import has_our_status, read_document, read_root
from .layout import Layout
from .repair import repair

SHOWN_DIFFERENCES = 4


def listed(differences: list[str]) -> str:
    more = f"; and {len(differences) - SHOWN_DIFFERENCES} more" if len(differences) > SHOWN_DIFFERENCES else ""
    return "; ".join(differences[:SHOWN_DIFFERENCES]) + more


def _check_vacant(backend: Backend, overwrite: bool) -> None:
    with backend.reporting("read", ScenarioError):
        if backend.is_vacant():
            return
    kept = ", so `--overwrite` will not delete it" if overwrite else ""
    if has_our_status(read_document(backend, ROOT)):
        raise ScenarioError(
            f'{backend.name} has lost the attributes that record its scenario, as after to_zarr(mode="a"){kept}; '
            "it can still be read, but choose another output for a run"
        )
    raise ScenarioError(f"{backend.name} exists and is not a tether-sweep store{kept}; choose another output")


def _check_nothing_added(backend: Backend) -> None:
    try:
        with backend.reporting("read", ScenarioError):
            added = Store(backend).added
    except ScenarioError:  # a store too damaged to list is just what `--overwrite` is for
        return
    if added:
        raise ScenarioError(
            f"{backend.name} holds `{added[0]}`, which no run wrote, so `--overwrite` will not delete it; "
            "choose another output, or remove the store yourself"
        )


def check_resumable(backend: Backend, scenario: Scenario, overwrite: bool) -> Store | None:
    """The store to resume, or None if a new one is to be made. It changes nothing, and refuses what it must."""
    if read_root(backend) is None:
        _check_vacant(backend, overwrite)
        return None
    if overwrite:
        _check_nothing_added(backend)
        return None
    store = Store(backend, writable=True)
    if doubt := compatibility.doubt_about_model(store, scenario):
        raise ScenarioError(
            f"{backend.name} cannot be resumed: {doubt}. Choose another output, or replace it with `--overwrite`"
        )
    if differences := list(compatibility.scenario_differences(store, scenario)):
        raise ScenarioError(
            f"{backend.name} holds a different scenario: {listed(differences)}. "
            "Choose another output, or replace it with `--overwrite`. "
            f"If only the axes differ, a new output can take the cells that they share with `--reuse {backend.name}`"
        )
    if store.layout.shape != tuple(scenario.sizes.values()):
        differences = [f"its shape is {store.layout.shape} and not {tuple(scenario.sizes.values())}"]
    else:
        differences = list(compatibility.array_differences(store, _fresh(store, scenario)))
    if differences:
        raise ScenarioError(
            f"{backend.name} is not as this scenario writes it, and may be an edited copy: {listed(differences)}. "
            "Choose another output"
        )
    return store


def _fresh(store: Store, scenario: Scenario) -> Store:
    """The empty store that this release would make in its place."""
    return Store(schema.template(scenario, store.layout, store.attrs["device"]))


def check_room(backend: Backend, needed: int) -> None:
    if needed > (free := backend.free_bytes()):
        fix = (
            "give `out` a path" if isinstance(backend, MemoryBackend) else "free some disk space, choose another output"
        )
        raise ScenarioError(
            f"the results need up to {needed / 1e9:.3g} GB, and {backend.name} has {free / 1e9:.3g} GB free; {fix}, "
            "or sweep fewer points"
        )


def create(backend: Backend, scenario: Scenario, layout: Layout, device: str) -> Store:
    """The root comes first. From then on the store is ours, and `repair_metadata` can complete it after a kill."""
    template = schema.template(scenario, layout, device)
    root = template.read(ROOT) or b""
    with backend.reporting("write"):
        if (old := read_root(backend)) is None:
            backend.claim(root)
        else:
            backend.write(
                ROOT, schema.serialised(old)
            )  # its attributes may survive only in the backup, which goes next
            backend.delete(list(backend.keys("status/")))  # first, so that nothing half-deleted counts as done
            backend.clear()
            backend.write(ROOT, root)
        for key in template.content:
            if key != ROOT:
                backend.write(key, template.read(key) or b"")
        store = Store(backend, writable=True)
        keep_apart(store, template)
    return store


def repair_metadata(store: Store, scenario: Scenario, device: str) -> None:
    """Make a store that `check_resumable` accepted ready for more chunks. It keeps the variables it began with."""
    if store.attrs["device"] != device:
        log.warning(
            f"{store.backend.name} was begun on {store.attrs['device']} and goes on on {device}; "
            "results may differ in the last digits"
        )
    provenance.tell_of_other_releases(store, "choose another output or use `--overwrite`")
    fresh = _fresh(store, scenario)
    if lacking := [f"`{name}`" for name in fresh.variables if name not in store.variables]:
        log.warning(
            f"{store.backend.name} lacks {', '.join(lacking)}, as a store of an earlier release may; it goes on without"
        )
    with store.backend.reporting("write"):
        store.backend.tidy()
        repair(store, fresh)
