"""A user's own oscillator x'' = acceleration(t, x, x', **parameters), with the planar model's interface."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..declaration import USER_PREFIX
from .base import Clock, Parameters


@dataclass(frozen=True)
class UserEquation:
    """Equal, and cached alike, when the traced computations are equal."""

    digest: str
    names: tuple[str, ...]
    angle: bool
    function: Callable[..., Any] = field(compare=False, repr=False)

    def balance(self, clock: Clock, x: Array, rate: Array, p: Parameters, accuracy: float = 0) -> tuple[Array, Array]:
        def one(t: Array, x: Array, rate: Array, values: dict[str, Array]) -> Array:
            return jnp.asarray(self.function(t, x, rate, **values), x.dtype)

        t = jnp.broadcast_to(clock.v, x.shape)
        return jax.vmap(one)(t, x, rate, {name: p[USER_PREFIX + name] for name in self.names}), jnp.ones_like(x)


def trace(function: Callable[..., Any], names: tuple[str, ...]) -> tuple[str, Any]:
    """A digest of what the function computes, constants and helpers included, and the shape of its result."""

    def positional(t: Array, x: Array, rate: Array, *values: Array) -> Any:
        return function(t, x, rate, **dict(zip(names, values, strict=True)))

    with jax.enable_x64(True):
        traced = jax.jit(positional).trace(*[np.float64(0)] * (3 + len(names)))
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    constants = b"".join(np.asarray(constant).tobytes() for constant in traced.jaxpr.consts)
    return hashlib.sha256(f"{names}{text}".encode() + constants).hexdigest(), traced.out_info
