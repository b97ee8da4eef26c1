"""Making the bytes of our chunk files without Zarr.

Zarr's own writer holds the interpreter's lock for most of its time, and takes several times as long; see bench/host.py.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .identity import Document
from .layout import boxes

_ABSENT = 2**64 - 1  # in a shard's index, for a piece that lies outside the array
_LITTLE_ENDIAN: tuple[Document, Document] = (
    {"name": "bytes"},
    {"name": "bytes", "configuration": {"endian": "little"}},
)
_CHECKSUM = {"name": "crc32c"}
_SHUFFLES = ("noshuffle", "shuffle", "bitshuffle")


def codecs(dtype: str, piece_shape: list[int] | None) -> list[Document]:
    """List the codecs of a new array, as its metadata has them. With a `piece_shape` its files are shards."""
    size = 1 if dtype == "string" else np.dtype(dtype).itemsize
    serialiser = {"name": "vlen-utf8", "configuration": {}} if dtype == "string" else _LITTLE_ENDIAN[size > 1]
    blosc = {"typesize": size, "cname": "lz4", "clevel": 3, "shuffle": "shuffle", "blocksize": 0}
    chain: list[Document] = [serialiser, {"name": "blosc", "configuration": blosc}, _CHECKSUM]
    if piece_shape is None:
        return chain
    index = {"index_codecs": [_LITTLE_ENDIAN[1], _CHECKSUM], "index_location": "end"}
    return [{"name": "sharding_indexed", "configuration": {"chunk_shape": piece_shape, "codecs": chain, **index}}]


def _with_checksum(data: bytes) -> list[bytes]:
    import google_crc32c

    return [data, google_crc32c.value(data).to_bytes(4, "little")]


@dataclass(frozen=True)
class Encoding:
    """The way in which an array's values become the bytes of its files."""

    file_shape: tuple[int, ...]
    piece_shape: tuple[int, ...] | None  # within a shard
    dtype: np.dtype
    fill: float
    blosc: Document

    @classmethod
    def of(cls, document: Document) -> Self | None:
        """Read the encoding from an array's metadata. Return None if another program has given it other codecs."""
        codecs, piece_shape = list(document["codecs"]), None
        if [codec["name"] for codec in codecs] == ["sharding_indexed"]:
            shard = codecs[0]["configuration"]
            if list(shard["index_codecs"]) != [_LITTLE_ENDIAN[1], _CHECKSUM] or shard.get("index_location") != "end":
                return None
            codecs, piece_shape = list(shard["codecs"]), tuple(shard["chunk_shape"])
        is_ours = codecs[0] in _LITTLE_ENDIAN and codecs[2:] == [_CHECKSUM] and codecs[1]["name"] == "blosc"
        if not is_ours or document["data_type"] not in ("float64", "int8"):
            return None
        file_shape = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        dtype = np.dtype(document["data_type"]).newbyteorder("<")
        return cls(file_shape, piece_shape, dtype, float(document["fill_value"]), codecs[1]["configuration"])

    def _piece(self, values: np.ndarray, shape: tuple[int, ...]) -> list[bytes]:
        from numcodecs import Blosc

        if values.shape != shape:  # it lies at the array's edge
            whole = np.full(shape, self.fill, self.dtype)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        blosc = self.blosc
        compressor = Blosc(blosc["cname"], blosc["clevel"], _SHUFFLES.index(blosc["shuffle"]), blosc["blocksize"])
        return _with_checksum(compressor.encode(np.ascontiguousarray(values, self.dtype)))

    def encoded(self, values: np.ndarray) -> bytes:
        if self.piece_shape is None:
            return b"".join(self._piece(values, self.file_shape))
        counts = [whole // edge for whole, edge in zip(self.file_shape, self.piece_shape, strict=True)]
        index, parts, offset = np.full((*counts, 2), _ABSENT, "<u8"), [], 0
        for box in boxes(values.shape, self.piece_shape):
            position = tuple(part.start // edge for part, edge in zip(box, self.piece_shape, strict=True))
            piece = self._piece(values[box], self.piece_shape)
            index[position] = offset, (size := sum(map(len, piece)))
            parts += piece
            offset += size
        return b"".join([*parts, *_with_checksum(index.tobytes())])
