"""XLA as the reference for our compiler."""

import jax

from sweep.engine.backends import xla


def reference(function):
    """Jit a function without optimising it, which for a few numbers would only take time."""
    options = xla.QUICK_CPU_OPTIONS | {"xla_backend_optimization_level": 0}
    return jax.jit(
        function, compiler_options={key: value for key, value in options.items() if xla._accepted(key, value)}
    )
