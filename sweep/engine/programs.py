"""Kernels in the form that the backends take, as functions of two flat dicts of arrays."""

from collections.abc import Mapping
from typing import Generic, NamedTuple

import numpy as np

from sweep_kernels.kernel import Kernel, Result
from sweep_kernels.records import NumericArray, Record, flattened, mapped

Flat = Mapping[str, np.ndarray]
Traced = Mapping[str, NumericArray]


def outline(record: Record) -> Record:
    """Return a copy of a record with each array's path in its place."""
    return mapped(lambda path, array: path, record)


def filled(outlined: Record, arrays: Traced) -> Record:
    """Undo `outline`, by putting in the array that each path names."""
    return mapped(lambda path, _: arrays[path], outlined)


class Program(NamedTuple, Generic[Result]):
    """A kernel with the outlines of its two records.

    In the flat dicts, a parameter goes by its name, and an array of a record by its path, which begins with a dot.
    """

    kernel: Kernel[Result]
    batched: object  # outlines
    broadcast: object

    def symbols(self, path: str) -> tuple[str, ...]:
        """Return the symbols for the last axes of the array at this path."""
        _, dot, field = path.rpartition(".")
        return self.kernel.symbolic_axes.get(field, ()) if dot else ()

    def __call__(self, batched: Traced, broadcast: Traced) -> Result:
        from sweep_kernels.physics.values import Parameters

        p = Parameters({name: batched[name] for name in self.kernel.inputs})
        return self.kernel.function(p, filled(self.batched, batched), filled(self.broadcast, broadcast))


class Call(NamedTuple, Generic[Result]):
    """A program with its arguments. The parameters are among the batched ones."""

    program: Program[Result]
    batched: Flat
    broadcast: Flat

    @classmethod
    def of(cls, kernel: Kernel[Result], parameters: Flat, batched: object, broadcast: object) -> "Call[Result]":
        """Make a call from a kernel's parameters and its two records."""
        shared = {path: np.asarray(value) for path, value in flattened(broadcast).items()}
        return cls(Program(kernel, outline(batched), outline(broadcast)), {**parameters, **flattened(batched)}, shared)

    @property
    def cells(self) -> int:
        return next(iter(self.batched.values())).shape[-1]

    def part(self, cells: np.ndarray | slice) -> "Call[Result]":
        """Return the same call for some of its cells."""
        return self._replace(batched={name: values[..., cells] for name, values in self.batched.items()})
