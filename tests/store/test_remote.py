"""Stores in object storage, and stores that a cluster writes."""

import logging

import pytest
import xarray

import sweep
from support import FEW_ARRAYS, SMALL
from sweep.explorer.origin import Origin
from sweep.storage import layout
from sweep.storage.locations import locate

SECRET = "not-a-real-secret-7f3a"
ONE_RESULT = FEW_ARRAYS | {"outputs": ["E_k"]}


@pytest.fixture
def bucket(monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {"key": "tester", "secret": SECRET, "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}"}
    objects = s3fs.S3FileSystem(**options, use_listings_cache=False)
    objects.mkdir("atlases")
    yield objects, options
    objects.rm("atlases", recursive=True)
    server.stop()


@pytest.mark.slow
def test_large_chunks_work_in_object_storage(bucket, monkeypatch):
    expected = sweep.run(FEW_ARRAYS)
    monkeypatch.setattr(layout, "SHARD_FROM", 4)
    monkeypatch.setattr(layout, "READ_POINTS", 2)
    found = sweep.run(FEW_ARRAYS, "s3://atlases/sharded.zarr", chunk_size=6, storage_options=bucket[1])
    assert found.status.encoding["shards"]
    xarray.testing.assert_identical(found.load(), expected)


@pytest.mark.slow
def test_object_storage_is_written_repaired_and_read_without_leaking_credentials(bucket, client, caplog, capfd):
    (objects, options), url = bucket, "s3://atlases/small.zarr"
    caplog.set_level(logging.DEBUG, "sweep")
    sweep.run(FEW_ARRAYS, url, chunk_size=3, storage_options=options, client=client)
    before = objects.cat(objects.find("atlases"))
    objects.rm("atlases/small.zarr/E_k/c/0/0")
    assert sweep.info(url, verify=True, storage_options=options)["damaged"] == {"E_k/c/0/0": "missing"}
    xarray.testing.assert_identical(sweep.run(FEW_ARRAYS, url, storage_options=options).load(), sweep.run(FEW_ARRAYS))
    assert objects.cat(objects.find("atlases")) == before
    other = FEW_ARRAYS | {"parameters": {"gamma": -0.1}}
    with pytest.raises(sweep.ScenarioError, match="different scenario"):
        sweep.run(other, url, storage_options=options)
    assert sweep.run(other, url, overwrite=True, storage_options=options).E_k.shape == ()
    for bad, message in (
        ("s3://absent/x.zarr", "does not exist"),
        (f"s3://tester:{SECRET}@atlases/x.zarr", "must be plain"),
    ):
        with pytest.raises(sweep.ScenarioError, match=message) as refusal:
            sweep.run(FEW_ARRAYS, bad, storage_options=options)
        assert SECRET not in str(refusal.value)
    assert SECRET not in caplog.text + "".join(capfd.readouterr()) + str(before)


@pytest.mark.slow
def test_a_cluster_reuses_a_store_and_locates_a_boundary(store, tmp_path, client):
    finer = SMALL | {"parameters": SMALL["parameters"] | {"nu": {"start": 1.4, "stop": 2, "num": 13}}}
    assert sweep.run(finer, tmp_path / "finer.zarr", reuse=store, client=client).equals(sweep.run(finer))
    boundary = {"analysis": "floquet", "parameters": {"e": [0.3, 0.35, 0.4], "n2": [2.9, 3]}}
    boundary["locate"] = {"along": "e", "variable": "stable", "tolerance": 1e-3}
    found = sweep.run(boundary, client=client)
    assert (found.status == 1).all() and found.equals(sweep.run(boundary))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run#1.zarr", "run[1].zarr", "a b::c%20*.zarr"])
def test_any_character_in_a_path_leads_to_one_place(name, bucket):
    (objects, options), url = bucket, f"s3://atlases/{name}"
    objects.pipe_file("atlases/run1.zarr/status/c/0/0", b"a neighbour that a pattern would match")
    sweep.run(ONE_RESULT, url, storage_options=options)
    found = sweep.run(ONE_RESULT, url, storage_options=options, overwrite=True)
    xarray.testing.assert_identical(found.load(), sweep.run(ONE_RESULT))
    assert {key.split("/")[1] for key in objects.find("atlases")} == {name, "run1.zarr"}
    for key in objects.find("atlases"):
        objects.rm_file(key)


def test_a_server_without_conditional_writes_holds_a_store(bucket, notices, monkeypatch):
    from moto.s3.exceptions import S3ClientError
    from moto.s3.responses import S3Response

    class Unimplemented(S3ClientError):
        code = 501

    def refusing(response):
        if response.headers.get("If-None-Match"):
            raise Unimplemented("NotImplemented", "A header you provided implies functionality that is not implemented")
        return put_object(response)

    put_object = S3Response.put_object
    monkeypatch.setattr(S3Response, "put_object", refusing)
    found = sweep.run(ONE_RESULT, "s3://atlases/plain.zarr", storage_options=bucket[1])
    assert (found.status == 1).all() and "no conditional writes" in notices[0]
    with pytest.raises(sweep.ScenarioError, match="another run has just created"):
        locate("s3://atlases/plain.zarr", bucket[1]).claim(b"{}")


def test_the_explorer_reads_a_slice_from_object_storage(bucket):
    from sweep.explorer.page import Page

    url, options = "s3://atlases/small.zarr", bucket[1]
    cube = ONE_RESULT | {"parameters": ONE_RESULT["parameters"] | {"n2": [2.5, 3]}}
    sweep.run(cube, url, chunk_size=8, storage_options=options)
    sweep.explore(url, storage_options=options).close()
    page = Page(Origin.of(url, options))
    page.variable.value, page.x.value, page.y.value = "E_k", "n2", "gamma"
    page.hold("e", 2)
    xarray.testing.assert_equal(page.slice.E_k.variable, sweep.run(cube).E_k.isel(e=2).variable)
    assert url in page.command.object and SECRET not in page.command.object
