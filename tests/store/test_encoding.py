"""Our own writer of chunk files, against Zarr's reader and writer."""

import json

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from sweep.storage.encoding import Encoding
from sweep.storage.locations import MemoryLocation

OURS = [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle"), Crc32cCodec()]


def created(compressors=OURS, **array):
    backend = MemoryLocation()
    array = zarr.create_array(
        backend.zarr_store(), compressors=compressors, config={"write_empty_chunks": True}, **array
    )
    return backend, array, Encoding.of(json.loads(backend.read("zarr.json")))


@pytest.mark.quick
@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(1, 5), st.integers(1, 3)), max_size=3),
    st.booleans(),
    st.sampled_from([("float64", np.nan), ("int8", -1)]),
)
def test_zarr_reads_what_we_write(axes, sharded, kind):
    (dtype, fill), chunks = kind, tuple(piece for _, piece, _ in axes)
    shards = tuple(piece * count for _, piece, count in axes) if sharded and axes else None
    shape = tuple(min(length, most) for (length, _, _), most in zip(axes, shards or chunks, strict=True))
    backend, array, encoding = created(shape=shape, chunks=chunks, shards=shards, dtype=dtype, fill_value=fill)
    values, key = np.random.default_rng(0).normal(0, 30, shape).astype(dtype), "/".join("c" + "0" * len(axes))
    array[...] = values
    theirs = backend.read(key)
    backend.write(key, encoding.encoded(values))
    np.testing.assert_array_equal(array[...], values)
    assert shards or backend.read(key) == theirs  # a shard's pieces may lie in any order


def test_other_codecs_are_left_to_zarr():
    assert created([ZstdCodec()], shape=4, chunks=4, dtype="float64")[2] is None
    assert created(shape=4, chunks=4, dtype="float32")[2] is None
