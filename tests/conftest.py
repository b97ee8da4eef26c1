import contextlib
import gc
import logging
import os
from pathlib import Path

# Compiling is most of the suite's time, so programs are kept between runs, but apart from the user's own.
os.environ.setdefault("SWEEP_CACHE_DIR", str(Path(__file__).parent.parent / ".sweep_cache"))
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the other worker's core

import pytest
from hypothesis import settings

pytest_plugins = ["compilations"]

gc.set_threshold(100_000)  # tracing makes many objects that last, and collecting them takes a sixth of the time
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests stay to the end, so no collection need walk them


def pytest_unconfigure():
    gc.freeze()


@pytest.fixture
def x64():
    import jax

    before = jax.config.jax_enable_x64
    with jax.enable_x64(True):
        yield
    jax.config.update("jax_enable_x64", before)  # an example may have turned it on for the whole process


@pytest.fixture
def notices():
    """Collect the package's notices."""
    found = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: found.append(record.getMessage())
    logging.getLogger("sweep").addHandler(handler)
    yield found
    logging.getLogger("sweep").removeHandler(handler)


@pytest.fixture
def launched():
    """The names of the kernels that run fused."""
    from engine_events import listening

    names = []

    def note(backend, calls):
        if backend != "xla":
            names.append(calls[0].program.kernel.name)

    with listening("launched", note):
        yield names


@pytest.fixture
def quick_xla(monkeypatch):
    """XLA compiles for two lanes, without optimising. That suits a test of a few cells, whose subject is not speed."""
    from sweep.engine.backends import xla

    monkeypatch.setattr(xla, "MAX_BATCH_SIZE", 2)
    monkeypatch.setattr(xla, "CPU_OPTIONS", xla.QUICK_CPU_OPTIONS | {"xla_backend_optimization_level": 0})


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """The results of SMALL, with each `e` in four chunks of its own. Tests share it, so copy it to change it."""
    import sweep
    from support import NASTY, SMALL

    path = tmp_path_factory.mktemp("store") / "small.zarr"
    sweep.run({**SMALL, "title": NASTY}, path, chunk_size=4)
    return path


@contextlib.contextmanager
def _client_of(workers):
    import distributed

    settings = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    with distributed.LocalCluster(**settings) as local, distributed.Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def client():
    """The client of a cluster of two processes."""
    with _client_of(2) as client:
        yield client


@pytest.fixture(scope="module")
def client_of_one():
    """The client of a cluster of one process, which spares a second import of JAX."""
    with _client_of(1) as client:
        yield client
