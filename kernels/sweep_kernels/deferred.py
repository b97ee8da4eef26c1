"""Libraries that are loaded when one of their names is first used.

JAX is slow to import. LLVM may fail to load, and XLA must then be able to go on without it.
Each module must also be imported under `TYPE_CHECKING`, which is how the cache learns that a kernel uses its source.
"""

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
    import llvmlite.binding as llvm

    from .numerics import trig
else:
    jax, jnp, llvm, trig = map(_Deferred, ("jax", "jax.numpy", "llvmlite.binding", "sweep_kernels.numerics.trig"))

__all__ = ["jax", "jnp", "llvm", "trig"]
