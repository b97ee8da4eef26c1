"""An existing store, chunk by chunk: what is done, what is damaged, and writing the rest."""

import errno
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sweep_kernels.status import Status

from ..errors import RunError, ScenarioError, shown
from . import identity
from .encoding import Encoding
from .identity import BACKUP, FORMAT_VERSION, Document
from .layout import Layout, shape_of
from .locations import ROOT, Location, first_cause

if TYPE_CHECKING:
    import zarr
    from zarr.core.array_spec import ArrayConfigParams

# A failed checksum, too few bytes to hold one, or a shard so cut that a piece passes for an index of huge ones.
_OF_DAMAGE = ValueError, RuntimeError, IndexError, TypeError, MemoryError


class ChunkScan(NamedTuple):
    pending: list[int]  # chunks to compute, the damaged ones among them
    damaged: dict[str, str]  # key -> "missing" or "damaged"


class Store:
    """An existing store that has been recognised as ours, and that can be read and written by chunks."""

    def __init__(self, location: Location, writable: bool = False) -> None:
        root = identity.read_root(location)
        if root is None and not writable and identity.has_our_status(bare := identity.read_document(location, ROOT)):
            root = bare
        if root is None:
            raise ScenarioError(
                f"{location.name} is not a tether-sweep store; check the path, or make one with `sweep run`"
            )
        self.location, self.root, self.attrs, self._writable = location, root, root.get("attributes", {}), writable
        if self.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise ScenarioError(
                f"{location.name} has `format_version` = {self.attrs['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade tether-sweep"
            )
        if not root.get("consolidated_metadata"):
            raise ScenarioError(
                f"another program has removed the consolidated metadata of {location.name}; "
                "restore it with zarr.consolidate_metadata"
            )
        if (name := identity.unsafe_member(root)) is not None:
            raise ScenarioError(
                f"{location.name} holds {shown(name)} in Zarr's older format or as a pickle, and reading that could "
                "run code; no run writes such an array, so get a fresh copy of the store"
            )
        self.documents = identity.array_documents(root)

    @cached_property
    def arrays(self) -> dict[str, "zarr.Array"]:
        import zarr

        store = self.location.zarr_store(read_only=not self._writable)
        with self.location.reporting("read", ScenarioError):
            group = zarr.open_group(store, mode="r+" if self._writable else "r", use_consolidated=True, zarr_format=3)
            arrays = dict(group.arrays())
        # A chunk in which every cell failed must still be written, or it would look lost.
        config: ArrayConfigParams = {"write_empty_chunks": True}
        if "status" not in arrays:
            raise ScenarioError(f"{self.location.name} is a copy without `status`; use the store that it was made from")
        return {
            name: zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))
            for name, array in arrays.items()
        }

    def attributes(self, name: str) -> Document:
        return self.arrays[name].attrs.asdict()

    def values(self, name: str) -> np.ndarray:
        return np.asarray(self.arrays[name][...])

    def dimensions(self, name: str) -> list[str]:
        return self.documents[name].get("dimension_names") or []

    @cached_property
    def layout(self) -> Layout:
        status = self.arrays["status"]
        return Layout(status.shape, status.shards or status.chunks, status.chunks)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dimensions("status"), self.layout.shape, strict=True))

    @cached_property
    def variables(self) -> list[str]:
        """The results, without `status` and without what a user has added."""
        return identity.own_variables(self.attrs, [name for name in self.arrays if name not in self._inputs])

    @cached_property
    def _inputs(self) -> set[str]:
        dimensions = (name for document in self.documents.values() for name in document.get("dimension_names") or ())
        return {*dimensions, *self.attributes("status").get("coordinates", "").split()}

    @cached_property
    def computed(self) -> list[str]:
        """The arrays that are written chunk by chunk, `status` last."""
        per_cell = self.attributes("status").get("computed_coordinates", "").split()
        return [*self.variables, *(name for name in per_cell if name in self.arrays), "status"]

    @cached_property
    def coordinates(self) -> list[str]:
        """The arrays that are written once, at the start."""
        return [name for name in self.arrays if name in self._inputs and name not in self.computed]

    @property
    def added(self) -> list[str]:
        """The arrays and groups that no run wrote."""
        members = self.root["consolidated_metadata"]["metadata"]
        return [name for name in members if name not in (*self.computed, *self.coordinates)]

    def _key(self, name: str, position: tuple[int, ...]) -> str:
        array = self.arrays[name]
        return f"{name}/{array.metadata.encode_chunk_key(position + (0,) * (array.ndim - len(position)))}"

    def _reads(self, name: str, box: tuple[slice, ...], key: str) -> bool:
        if self.arrays[name].shards and not self.location.size(key):  # Zarr takes an empty shard for an unwritten one
            return False
        try:
            self.arrays[name][box]
        except Exception as error:
            cause = first_cause(error)  # EINVAL comes of seeking back from the end of a truncated shard
            if not isinstance(cause, _OF_DAMAGE) and getattr(cause, "errno", None) != errno.EINVAL:
                raise
            return False
        return True

    def scan_chunks(self, verify: bool) -> ChunkScan:
        """Find the chunks that are pending or damaged.

        Only a readable `status` without pending cells makes a chunk done. `verify` reads its other files too.
        """
        names = self.computed if verify else ["status"]

        def inspect(index: int) -> tuple[bool, dict[str, str]]:
            """Tell whether a chunk is done, and which of its files are at fault."""
            position, box = self.layout.position(index), self.layout.box(index)
            keys = {name: self._key(name, position) for name in names}
            if keys["status"] not in present:
                # The status is written last, so this may also be a chunk that was cut short.
                lost = verify and all(keys[name] in present for name in names[:-1])
                return False, {keys["status"]: "missing"} if lost else {}
            faults = {key: "missing" for key in keys.values() if key not in present}
            written = {name: key for name, key in keys.items() if key in present}
            faults |= {key: "damaged" for name, key in written.items() if not self._reads(name, box, key)}
            return not faults and bool(np.all(self.arrays["status"][box] != Status.pending)), faults

        with self.location.reporting("read"):
            # List the status first: whatever it vouches for was written before, even in a store still being written.
            present = {key for name in reversed(names) for key in self.location.keys(f"{name}/")}
            if all(key == BACKUP or key.endswith(f"/{ROOT}") for key in present):
                return ChunkScan(list(range(len(self.layout))), {})
            with ThreadPoolExecutor(4) as pool:
                inspections = list(pool.map(inspect, range(len(self.layout))))
        damaged = {key: fault for _, faults in inspections for key, fault in faults.items()}
        return ChunkScan([index for index, (done, _) in enumerate(inspections) if not done], damaged)

    def damaged_coordinates(self) -> dict[str, str]:
        """Find the files of the coordinates that are "missing" or "damaged", and say which of the two."""
        faults: dict[str, str] = {}
        with self.location.reporting("read"):
            for name in self.coordinates:
                keys = [self._key(name, position) for position in np.ndindex(self.arrays[name].cdata_shape)]
                faults |= {key: "missing" for key in keys if self.location.read(key) is None}
                if keys and not self._reads(name, (), keys[0]):
                    faults[keys[0]] = "damaged"
        return faults

    def unreadable_coordinates(self) -> set[str]:
        return {key.partition("/")[0] for key in self.damaged_coordinates()}

    def _write_array(self, index: int, name: str, cells: np.ndarray) -> None:
        box, array, key = self.layout.box(index), self.arrays[name], self._key(name, self.layout.position(index))
        values = cells.reshape(shape_of(box) + cells.shape[1:])
        if encoding := Encoding.of(self.documents[name]):
            return self.location.write(key, encoding.encoded(values))
        if array.shards:  # Zarr would read a partly covered shard before replacing it, damaged or not
            self.location.delete([key])
        array[box or ...] = values

    def write(self, index: int, results: Mapping[str, np.ndarray], writers: Executor | None = None) -> None:
        """Write a chunk's results, cells first, and last of all the status that vouches for them."""
        # A worker that outlived its run must not write into what has since replaced the store.
        if _marks(identity.read_root(self.location) or {}) != _marks(self.root):
            raise RunError(f"{self.location.name} was replaced or removed while this run was writing it; run again")

        def write_one(name: str) -> None:
            self._write_array(index, name, results[name])

        *vouched_for, status = self.computed
        with self.location.reporting("write"):
            list((writers.map if writers else map)(write_one, vouched_for))
            write_one(status)


def _marks(root: Document) -> tuple[object, object]:
    """Return what tells a store from one that has replaced it."""
    status = identity.array_documents(root).get("status", {})
    return root.get("attributes", {}).get("fingerprint"), status.get("chunk_grid")
