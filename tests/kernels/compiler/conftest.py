import pytest


@pytest.fixture
def unoptimised_xla():
    """XLA gives the reference for a few numbers, so optimising it would only take time."""
    import jax

    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
