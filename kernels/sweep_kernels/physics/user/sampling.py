"""Trying a user's function at many points, for what its trace alone cannot show."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

SAMPLES = 256


def sampled(
    measure: Callable[[Array, Array, Array, list[Array]], Array],
    shape: tuple[int, ...],
    defaults: Sequence[float | None],
) -> np.ndarray:
    """Return measure(t, x, rate, parameters) along a first axis, for seeded times, and states of this shape."""
    random = np.random.default_rng(0)
    t, (x, rate) = random.uniform(0, 100, SAMPLES), random.standard_cauchy((2, SAMPLES, *shape))
    values = [default or random.uniform(0.1, 0.5) for default in defaults]  # a 0 might turn off what is looked for
    cpu = jax.local_devices(backend="cpu")[0]
    with jax.enable_x64(True), jax.default_device(cpu), jax.core.eval_context():  # the caller may be within jax.jit
        parameters = [jax.numpy.asarray(value, float) for value in values]
        return np.asarray(
            jax.lax.map(lambda moving: measure(moving[0], moving[1], moving[2], parameters), (t, x, rate))
        )
