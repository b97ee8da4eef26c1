"""A product in which zero times NaN is zero, and which JAX knows to be bilinear.

With it a failed point has NaN for every derivative that is asked of it, yet does not spoil
the gradient of a masked sum.
"""

import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

_PRODUCT = Primitive("sweep_strong_product")


def strong_product(a: ArrayLike, b: ArrayLike) -> Array:
    """Multiply two arrays, and give zero wherever either is zero."""
    return _PRODUCT.bind(*jnp.broadcast_arrays(a, b))


def _value(a: Array, b: Array) -> Array:
    return jnp.where((a == 0) | (b == 0), 0, a * b)


def _transposed(weight: Array, a: Array, b: Array) -> list[Array | None]:
    weight = ad.instantiate_zeros(weight)
    return [strong_product(weight, b), None] if ad.is_undefined_primal(a) else [None, strong_product(a, weight)]


def _batched(factors: tuple[Array, ...], axes: tuple[int | None, ...]) -> tuple[Array, int]:
    a, b = (each if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in zip(factors, axes, strict=True))
    return strong_product(a, b), 0


_PRODUCT.def_impl(_value)
_PRODUCT.def_abstract_eval(lambda a, b: ShapedArray(a.shape, a.dtype))
mlir.register_lowering(_PRODUCT, mlir.lower_fun(_value, multiple_results=False))
ad.defjvp(_PRODUCT, lambda da, a, b: strong_product(da, b), lambda db, a, b: strong_product(a, db))
ad.primitive_transposes[_PRODUCT] = _transposed
batching.primitive_batchers[_PRODUCT] = _batched
