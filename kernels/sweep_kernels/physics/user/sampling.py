"""Trials of a user's function at many points, for what its trace alone cannot show.

Nothing says in what units the function takes t and x. So only the first samples are of about unit size, and the rest
are spread evenly over many decades.
"""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

NEAR, SAMPLES = 256, 2048  # those of about unit size, and all of them
# Decades to either side of 1: of t, of x, and of the rate, whose unit is made of both.
NEAR_DECADES, DECADES = (0, 1.5, 1.5), (6, 7.5, 13)


def sampled(
    measure: Callable[[Array, Array, Array, list[Array]], Array],
    shape: tuple[int, ...],
    defaults: Sequence[float | None],
    count: int = SAMPLES,
) -> np.ndarray:
    """Return measure(t, x, rate, parameters) along a first axis, for seeded times, and states of this shape."""
    random = np.random.default_rng(0)
    values = [default or random.uniform(0.1, 0.5) for default in defaults]  # a 0 might turn off what is looked for
    decades = np.where(np.arange(count)[:, None] < NEAR, NEAR_DECADES, DECADES)
    time, *sizes = (10 ** random.uniform(-decades, decades)).T
    points = time * random.uniform(0, 100, count), *((size * random.normal(size=(*shape, count))).T for size in sizes)
    cpu = jax.local_devices(backend="cpu")[0]

    def at(point: tuple[Array, Array, Array]) -> Array:
        return measure(*point, list(map(jax.numpy.float64, values)))

    with jax.enable_x64(True), jax.default_device(cpu), jax.core.eval_context():  # the caller may be within jax.jit
        program = jax.jit(lambda points: jax.lax.map(at, points)).lower(points)
        try:
            compiled = program.compile({"xla_cpu_use_fusion_emitters": False})  # in half the time
        except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases
            compiled = program.compile()
        return np.asarray(compiled(points))
