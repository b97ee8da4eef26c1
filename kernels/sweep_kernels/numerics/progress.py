"""The primitive by which a program says how far it has come. XLA ignores it."""

from jax import Array
from jax.extend import core
from jax.interpreters import mlir

PRIMITIVE = core.Primitive("sweep_progress")
PRIMITIVE.multiple_results = True
PRIMITIVE.def_impl(lambda fraction: [])
PRIMITIVE.def_abstract_eval(lambda fraction: [])
mlir.register_lowering(PRIMITIVE, lambda context, fraction: [])


def report(fraction: Array) -> None:
    """Report the share of a cell's work that is done."""
    PRIMITIVE.bind(fraction)
