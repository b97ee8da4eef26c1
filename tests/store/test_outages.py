"""Object storage that goes away in the middle of a run."""

import json
import logging
import os
import re
import subprocess
import sys
import threading

import pytest
import xarray

import sweep
from support import FEW_ARRAYS

ONE_RESULT = FEW_ARRAYS | {"outputs": ["E_k"]}
URL = "s3://outages/small.zarr"
RESUME = "finished chunks are kept.*run the same command again"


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

    def stop_after(self, last_key, patch):
        from moto.s3.responses import S3Response

        def put_and_stop(response):
            if response.path.endswith(last_key):
                self.stop()
            return put(response)

        put = S3Response.put_object
        patch.setattr(S3Response, "put_object", put_and_stop)

    def command(self, *arguments, cwd):
        """Run the command in a process of its own, since a session left open shows only as Python exits."""
        environment = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | {
            "AWS_ENDPOINT_URL": self.options["endpoint_url"],
            "AWS_ACCESS_KEY_ID": self.options["key"],
            "AWS_SECRET_ACCESS_KEY": self.options["secret"],
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
        }
        script = "import s3fs, sweep.cli; s3fs.S3FileSystem.retries = 1; sweep.cli.main()"
        command = [sys.executable, "-c", script, *arguments]
        return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=400)


@pytest.fixture
def server(monkeypatch):
    import s3fs

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    server = Server()
    objects = s3fs.S3FileSystem(**server.options, use_listings_cache=False)
    objects.mkdir("outages")
    yield server
    server.stop()
    server.start()
    objects.rm("outages", recursive=True)
    server.stop()


def assert_resumes(server):
    server.start()
    found = sweep.run(ONE_RESULT, URL, storage_options=server.options).load()
    xarray.testing.assert_equal(found, sweep.run(ONE_RESULT))


def test_a_run_that_loses_its_storage_before_a_chunk_is_written_says_how_to_resume(server, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(sweep.RunError, match=f"{RESUME}$"):
        server.stop_after("status/run.json", patch)
        sweep.run(ONE_RESULT, URL, storage_options=server.options)
    assert_resumes(server)


def test_a_command_says_how_to_resume_after_an_outage_and_always_closes_its_session(server, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        server.stop_after("status/c/0/0", patch)  # between the last chunk and the summary
        failed = server.command("run", json.dumps(ONE_RESULT), "-o", URL, cwd=tmp_path)
    assert failed.returncode == 1 and re.search(f"{RESUME}$", failed.stderr)
    assert "Unclosed" not in failed.stderr and "Traceback" not in failed.stderr
    assert_resumes(server)
    done = server.command("info", URL, "--verify", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


def test_storage_that_is_absent_from_the_start_is_bad_input(server):
    server.stop()
    with pytest.raises(sweep.ScenarioError, match=r"check the location$"):
        sweep.run(ONE_RESULT, URL, storage_options=server.options)
