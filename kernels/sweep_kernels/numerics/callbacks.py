"""Calls from a JAX program to Python that keep 64-bit numbers whole."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

_WORD = np.dtype(np.uint32)


def _is_wide(dtype: Any) -> bool:
    return np.dtype(dtype).kind in "fiu" and np.dtype(dtype).itemsize == 8


def wide_callback(
    function: Callable[..., Sequence[Any]], results: Sequence[Any], arguments: Sequence[Array], vmap_method: str | None
) -> list[Array]:
    """Call a function of arrays as `jax.pure_callback` does. It must return arrays shaped like `results`.

    XLA may run the function on a thread that has float64 off, where JAX would round its arguments and its results. So
    each 64-bit number crosses as a pair of 32-bit words.
    """
    dtypes = [argument.dtype for argument in arguments]

    def on_host(*words: Array) -> list[np.ndarray]:
        numbers = [
            np.ascontiguousarray(array).view(dtype)[..., 0] if _is_wide(dtype) else np.asarray(array)
            for array, dtype in zip(words, dtypes, strict=True)
        ]
        with jax.enable_x64(True):
            found = [np.asarray(array) for array in function(*numbers)]
        return [_as_words(array, result.dtype) for array, result in zip(found, results, strict=True)]

    shapes = [jax.ShapeDtypeStruct((*each.shape, 2), _WORD) if _is_wide(each.dtype) else each for each in results]
    words = [lax.bitcast_convert_type(each, _WORD) if _is_wide(each.dtype) else each for each in arguments]
    returned = jax.pure_callback(on_host, shapes, *words, vmap_method=vmap_method)
    return [
        lax.bitcast_convert_type(array, result.dtype) if _is_wide(result.dtype) else array
        for array, result in zip(returned, results, strict=True)
    ]


def _as_words(array: np.ndarray, dtype: Any) -> np.ndarray:
    array = array.astype(dtype, copy=False)
    return np.ascontiguousarray(array[..., None]).view(_WORD) if _is_wide(dtype) else array
