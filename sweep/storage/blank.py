"""Making an empty Zarr store in memory. Its metadata is written here, since Zarr takes 2 ms over each array."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .encoding import Encoding, codecs
from .identity import BACKUP, Document, serialised
from .locations import ROOT, MemoryLocation

Shapes = Sequence[tuple[int, ...]]
KNOWN_CHUNK = 2**20  # values in one file of a coordinate
_FILLS = {"float64": "NaN", "int64": -1, "string": ""}


class BlankStore:
    """A store to which arrays are added one by one, until it is `finished`."""

    def __init__(self, attributes: Document) -> None:
        self._location, self._attributes = MemoryLocation(), attributes
        self._arrays: dict[str, Document] = {}

    def add(
        self, name: str, dims: Sequence[str], attributes: Document, dtype: str, shapes: Shapes, fill: float = -1
    ) -> Document:
        """Add an unwritten array, and return its metadata.

        `shapes` are those of the array, of one file, and of what a reader fetches. `fill` is for an array of codes.
        """
        shape, file_shape, piece_shape = map(list, shapes)
        # Where file names ignore case, `e` and `E` share a folder. Different chunk names keep their data
        # apart, and readers take the metadata from the consolidated copy.
        keys, separator = ("v2", ".") if name.casefold() in map(str.casefold, self._arrays) else ("default", "/")
        self._arrays[name] = document = {
            "shape": shape,
            "data_type": dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": file_shape}},
            "chunk_key_encoding": {"name": keys, "configuration": {"separator": separator}},
            "fill_value": _FILLS.get(dtype, fill),
            "codecs": codecs(dtype, None if piece_shape == file_shape else piece_shape),
            "attributes": attributes,
            **({"dimension_names": list(dims)} if dims else {}),
            "zarr_format": 3,
            "node_type": "array",
            "storage_transformers": [],
        }
        self._location.write(f"{name}/{ROOT}", serialised(document))
        return document

    def add_known(self, name: str, dims: Sequence[str], attributes: Document, values: ArrayLike) -> None:
        """Add a single value or a list, and write it."""
        import zarr

        values = np.asarray(values)
        chunk = tuple(min(length, KNOWN_CHUNK) for length in values.shape)
        dtype = {"O": "string", "f": "float64", "i": "int64"}[values.dtype.kind]
        document = self.add(name, dims, attributes, dtype, (values.shape, chunk, chunk))
        if chunk == values.shape and (encoding := Encoding.of(document)):
            key = "0" if document["chunk_key_encoding"]["name"] == "v2" else "c/0" if dims else "c"
            return self._location.write(f"{name}/{key}", encoding.encoded(values))
        array = zarr.open_array(self._location.zarr_store(), path=name, zarr_format=3)
        assert array.metadata.zarr_format == 3
        zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, {"write_empty_chunks": True}))[...] = values

    def finished(self) -> MemoryLocation:
        """Write the root with the consolidated metadata, and return the store."""
        consolidated = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(self._arrays.items()))}
        root = {"attributes": self._attributes, "zarr_format": 3, "consolidated_metadata": consolidated}
        self._location.write(ROOT, serialised(root | {"node_type": "group"}))
        self._location.write(BACKUP, serialised(self._attributes))
        return self._location
