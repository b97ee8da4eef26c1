"""Whole records of JAX arrays at once."""

import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..records import Numbers

Tree = TypeVar("Tree")


def select(condition: Numbers, yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)


def largest(tree: object) -> Array:
    """The greatest magnitude among the arrays, elementwise."""
    return functools.reduce(jnp.maximum, [abs(leaf) for leaf in jax.tree.leaves(tree)])
