"""An empty store's files are those that Zarr would write."""

import json

import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from sweep.storage import blank
from sweep.storage.locations import MemoryLocation

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")]
KNOWN = {"e": 0.5, "E": [0.1, 0.2], "x": [0.3], "X": 2.0, "long": [1.0, 2, 3], "whole": [-1], "name": ["", "ψ"]}


def test_zarr_writes_the_same_metadata_and_reads_the_values(monkeypatch):
    monkeypatch.setattr(blank, "KNOWN_CHUNK", 2)
    ours, theirs = blank.BlankStore({"title": "a"}), MemoryLocation()
    root = zarr.create_group(theirs.zarr_store(), attributes={"title": "a"})
    shared = {"compressors": [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle"), Crc32cCodec()]}
    for name, given in KNOWN.items():
        values = np.array(given, object if name == "name" else None)
        dims, chunks = [name] * values.ndim, tuple(min(length, 2) for length in values.shape)
        ours.add_known(name, dims, {}, values)
        dtype, fill = {"whole": (int, -1), "name": (str, "")}.get(name, (float, np.nan))
        keys = {"chunk_key_encoding": {"name": "v2" if name.isupper() else "default"}, "dimension_names": dims or None}
        root.create_array(name, shape=values.shape, chunks=chunks, dtype=dtype, fill_value=fill, **keys, **shared)
    for name, dtype, fill, shards in (("flag", "int8", 0, None), ("number", "float64", np.nan, (4,))):
        ours.add(name, ["point"], {"units": "1"}, dtype, [(9,), shards or (2,), (2,)], fill)
        described = {"dimension_names": ["point"], "attributes": {"units": "1"}, "fill_value": fill}
        root.create_array(name, shape=(9,), chunks=(2,), shards=shards, dtype=dtype, **described, **shared)
    zarr.consolidate_metadata(theirs.zarr_store())
    made = ours.finished()
    for key in theirs.keys():  # noqa: SIM118
        assert json.loads(made.read(key)) == json.loads(theirs.read(key)), key
    group = zarr.open_group(made.zarr_store())
    assert {name: np.asarray(group[name][...]).tolist() for name in KNOWN} == KNOWN
    assert made.read("whole/c/0"), "a file that holds only the fill value would look lost"
