import pytest


@pytest.fixture
def quick_xla(monkeypatch):
    """XLA compiles for two lanes, without optimising. That suits a test of a few cells, whose subject is not speed."""
    from sweep.engine.backends import xla

    monkeypatch.setattr(xla, "MAX_BATCH_SIZE", 2)
    monkeypatch.setattr(xla, "CPU_OPTIONS", xla.QUICK_CPU_OPTIONS | {"xla_backend_optimization_level": 0})
