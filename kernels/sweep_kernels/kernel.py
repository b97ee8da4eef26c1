"""A kernel: a JAX function of a batch of cells, with all that a backend must know to compile it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .digests import Digested

Batched = TypeVar("Batched")
Broadcast = TypeVar("Broadcast")
Result = TypeVar("Result")


class Tuning(NamedTuple):
    """How a kernel is best run on a CPU.

    Attributes:
        batch_size: How many cells XLA takes at a time.
        vectors: How many vectors of doubles a fused kernel runs in step. 0 is one cell, and None forbids fusing.
        compile_quickly: Whether XLA should compile in half the time, for a kernel that runs a little slower.
        max_width: The most cells in step. Fewer keep long arrays in the cache, and wait less for each other.
    """

    batch_size: int
    vectors: int | None = None
    compile_quickly: bool = False
    max_width: float = math.inf


@dataclass(frozen=True)
class Kernel(Digested, Generic[Result]):
    """A function that a backend compiles once, and then runs on any number of cells.

    Attributes:
        function: It is called as `function(p, batched, broadcast)`. `p` holds the cells' parameters by name. `batched`
            and the result are records of arrays with the cells on their last axis. All cells share `broadcast`.
            Anything else that shapes the program is bound by keyword in the `partial`, so that the cache's key covers
            it. The function's module may import JAX. It imports diffrax only when it is called, which a run with a
            warm cache never does.
        inputs: The parameters that it reads. It is given no others, so reading a misspelt one raises an error.
        tuning: How it is best run.
        symbolic_axes: For a field of its records, symbols for the last axes of that array, before the cells' axis.
            The fused compiler loops over those axes, so one compilation serves every length.
        traces_with_xla: Whether tracing it runs XLA, as `diffeqsolve` does. That would hang in a forked process.
    """

    function: functools.partial[Result]
    inputs: tuple[str, ...]
    tuning: Tuning
    symbolic_axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    traces_with_xla: bool = False

    @property
    def name(self) -> str:
        return self.function.func.__name__


class Job(NamedTuple, Generic[Batched, Broadcast]):
    """The arguments of one launch of a kernel."""

    cells: np.ndarray
    batched: Batched
    broadcast: Broadcast
