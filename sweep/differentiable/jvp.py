"""JAX's side of the differentiable functions: a call to the host, with the rule for its derivatives."""

import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sweep_kernels.numerics.callbacks import wide_callback
from sweep_kernels.numerics.strong_zero import strong_product

from . import host
from .host import Request

Points = dict[str, Array]  # all of one shape


def _on_host(request: Request, names: Sequence[str], *columns: np.ndarray) -> list[np.ndarray]:
    """Solve the points on the host, and put their axes first in the results, as `vmap` needs."""
    arrays = host.evaluate(request, {name: column.ravel() for name, column in zip(names, columns, strict=True)})
    return [np.moveaxis(array, -1, 0).reshape(*columns[0].shape, *array.shape[:-1]) for array in arrays]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def evaluate(request: Request, points: Points) -> list[Array]:
    """Return the fields, and their derivatives up to the request's order."""
    on_host, columns = functools.partial(_on_host, request, list(points)), list(points.values())
    if not any(isinstance(column, jax.core.Tracer) for column in columns):
        return list(map(jnp.asarray, on_host(*map(np.asarray, columns))))
    shapes = [jax.ShapeDtypeStruct((*columns[0].shape, *own), jnp.float64) for own in host.shapes(request)]
    return wide_callback(on_host, shapes, columns, "broadcast_all")


@functools.partial(evaluate.defjvp, symbolic_zeros=True)
def _differentiate(
    request: Request, primals: Sequence[Points], tangents: Sequence[Points]
) -> tuple[list[Array], list[Array]]:
    (points,), (changes,) = primals, tangents
    moved = [name for name, change in changes.items() if not isinstance(change, SymbolicZero)]
    by, rank = tuple(dict.fromkeys([*request.by, *moved])), points["gamma"].ndim
    arrays = evaluate(request._replace(by=by, order=request.order + 1), points)
    values, slopes = [], []
    for order, (array, following) in enumerate(itertools.pairwise(arrays)):
        own = (*[slice(None)] * (rank + 1), *[slice(len(request.by))] * order)  # this request's parameters come first
        spread = {name: jnp.expand_dims(changes[name], range(rank, rank + order + 1)) for name in moved}
        terms = [strong_product(following[(*own, by.index(name))], change) for name, change in spread.items()]
        values.append(array[own])
        slopes.append(functools.reduce(jnp.add, terms))
    constant = len(request.solver.fields) - request.solver.differentiable
    slopes[0] = jnp.pad(slopes[0], [*[(0, 0)] * rank, (0, constant)])
    return values, slopes
