"""What every right-hand side is given."""

from typing import Any, NamedTuple

import jax
from jax import Array

from ..numerics.trig import EXACT, sincos


@jax.tree_util.register_pytree_node_class
class Parameters(dict[str, Any]):
    """Parameter values by name. A force whose parameter is absent is compiled out; it reads as zero."""

    def __missing__(self, name: str) -> float:
        return 0.0

    def but(self, **changes: Any) -> "Parameters":
        return Parameters({**self, **changes})

    def tree_flatten(self) -> tuple[list[Any], tuple[str, ...]]:
        names = tuple(sorted(self))
        return [self[name] for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Any]) -> "Parameters":
        return cls(zip(names, values, strict=True))


class Clock(NamedTuple):
    """The functions of the true anomaly that the forces need. Solvers tabulate them where they can."""

    v: Any
    sin: Any
    cos: Any
    forcing: Any  # sin νv
    lit: Any = 1.0  # χ: solvers hold it fixed between the shadow's edges

    @classmethod
    def at(cls, v: Array, p: Parameters, accuracy: float = EXACT) -> "Clock":
        return cls(v, *sincos(v, accuracy), sincos(p["nu"] * v, accuracy)[0] if "E" in p else 0.0)
