"""Libraries that are loaded when one of their names is first used.

JAX is slow to import. LLVM may fail to load, and XLA must then be able to go on without it.
`Array` lets a module that must not load JAX name its arrays in annotations.

Each module must also be imported under `TYPE_CHECKING`, which is how the cache learns that a kernel uses its source.
"""

import importlib
from typing import TYPE_CHECKING


class Deferred:
    """A stand-in for a module, which imports it when one of its names is first read."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # as when a tool inspects the modules that are loaded
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    import llvmlite.binding as llvm
    from jax import Array
else:
    Array = object  # it serves only in annotations
    jax, jnp, llvm = map(Deferred, ("jax", "jax.numpy", "llvmlite.binding"))

__all__ = ["Array", "Deferred", "jax", "jnp", "llvm"]
