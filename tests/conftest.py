import logging
import os
from pathlib import Path

# Compiling is most of the suite's time, so programs are kept between runs, but apart from the user's own.
os.environ.setdefault("SWEEP_CACHE_DIR", str(Path(__file__).parent.parent / ".sweep_cache"))
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def notices():
    """The package's notices, even after the command has stopped them from propagating."""
    found = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: found.append(record.getMessage())
    logging.getLogger("sweep").addHandler(handler)
    yield found
    logging.getLogger("sweep").removeHandler(handler)


@pytest.fixture
def launched(monkeypatch):
    """The classes of the kernels that run fused, by name."""
    from sweep.engine.devices import DeviceRunner

    names, original = [], DeviceRunner._fused

    def recording(runner, call, *more):
        names.append(type(call.program.kernel).__name__)
        return original(runner, call, *more)

    monkeypatch.setattr(DeviceRunner, "_fused", recording)
    return names
