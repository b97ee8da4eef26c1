"""Object storage that goes away in the middle of a run."""

import json
import logging
import os
import threading

import pytest
import xarray

import sweep
from support import SMALL, cli

URL = "s3://outages/small.zarr"


class Server:
    """A mock of S3 on loopback. It keeps its objects and its port while it is down."""

    def __init__(self):
        self.port, self._server = 0, None
        self.start()
        self.options = {"key": "tester", "secret": "not-a-secret", "endpoint_url": f"http://127.0.0.1:{self.port}"}

    def start(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        application = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", self.port, application, threaded=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.socket.close()

    def command(self, folder, *more):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | {
            "AWS_ENDPOINT_URL": self.options["endpoint_url"],
            "AWS_ACCESS_KEY_ID": self.options["key"],
            "AWS_SECRET_ACCESS_KEY": self.options["secret"],
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
        }
        (folder / "small.json").write_text(json.dumps(SMALL))
        return cli("run", "small.json", "-o", URL, *more, cwd=folder, env=environment)


@pytest.fixture
def server(monkeypatch):
    import s3fs

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = Server()
    objects = s3fs.S3FileSystem(**server.options, use_listings_cache=False)
    objects.mkdir("outages")
    yield server
    server.stop()
    server.start()
    objects.rm("outages", recursive=True)
    server.stop()


@pytest.mark.parametrize(
    "last_key", ["status/run.json", "status/c/0/0/0"], ids=["before the chunk is written", "before the summary"]
)
def test_a_run_that_loses_its_storage_says_how_to_resume(server, store, tmp_path, monkeypatch, last_key):
    from moto.s3.responses import S3Response

    def put_and_stop(response):
        if response.path.endswith(last_key):
            server.stop()
        return put(response)

    put = S3Response.put_object
    with monkeypatch.context() as patch:
        patch.setattr(S3Response, "put_object", put_and_stop)
        failed = server.command(tmp_path, "--chunk-size", 42)
    assert failed.returncode == 1 and failed.stderr.strip().endswith("run the same command again")
    assert "finished chunks are kept" in failed.stderr
    assert "Unclosed" not in failed.stderr and "Traceback" not in failed.stderr
    server.start()
    xarray.testing.assert_equal(sweep.run(SMALL, URL, storage_options=server.options).load(), sweep.open(store).load())


def test_storage_that_is_absent_from_the_start_is_bad_input(server, tmp_path):
    server.stop()
    failed = server.command(tmp_path)
    assert failed.returncode == 2 and failed.stderr.strip().endswith("check the location")


def test_a_run_that_succeeds_leaves_no_session_open(server, tmp_path):
    done = server.command(tmp_path, "-q")
    assert (done.returncode, done.stderr) == (0, "")
