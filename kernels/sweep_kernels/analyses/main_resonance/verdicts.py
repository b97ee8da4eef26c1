"""The status of one parameter point, and the results that it allows."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..models.base import Parameters
from ..numerics.fixed_point import nan_unless
from ..parameters import CATALOGUE
from ..status import Status


def screen(p: Parameters) -> Array:
    """Traced parameters cannot be refused beforehand."""
    valid = jnp.all(jnp.array([CATALOGUE[name].allows(value) for name, value in p.items() if name in CATALOGUE]))
    return jnp.where(valid, Status.ok, Status.invalid_parameter)


def unless(status: Any, *causes: tuple[Any, Any]) -> Array:
    """The first cause that applies to a point that is so far fine."""
    for applies, cause in causes:
        status = jnp.where((status == Status.ok) & applies, cause, status)
    return status


def finished(status: Array, p: Parameters, smooth: dict[str, Array], plain: dict[str, Array]) -> dict[str, Array]:
    """NaN for a failed point. Only the `smooth` results are differentiable."""
    good = status == Status.ok
    found = {name: nan_unless(good, value, p) for name, value in smooth.items()}
    return (
        found
        | {name: jnp.where(good, value, jnp.nan) for name, value in plain.items()}
        | {"status": status.astype(jnp.int8)}
    )
