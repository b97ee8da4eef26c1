"""JAX, for modules that must be quick to import. It is loaded when one of its names is first used."""

import importlib
from typing import TYPE_CHECKING


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # as when a tool inspects the modules that are loaded
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp

    from .numerics import trig
else:
    jax, jnp, trig = map(_Deferred, ("jax", "jax.numpy", "sweep_kernels.numerics.trig"))

__all__ = ["jax", "jnp", "trig"]
