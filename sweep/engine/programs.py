"""A kernel as the compilers take it: a function of two flat dicts of arrays."""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple

import numpy as np

from sweep_kernels.kernel import Kernel, Result
from sweep_kernels.records import Numbers, Record, flattened, mapped

Flat = Mapping[str, Numbers]


def outline(record: Record) -> Record:
    """With each array's path in its place."""
    return mapped(lambda path, array: path, record)


def filled(outlined: Record, arrays: Flat) -> Record:
    return mapped(lambda path, _: arrays[path], outlined)


class Program(NamedTuple, Generic[Result]):
    """The parameters go by their names, and the arrays of a record by their paths, which begin with a dot."""

    kernel: Kernel[Result]
    batched: object  # outlines
    broadcast: object

    def symbols(self, path: str) -> tuple[str, ...]:
        _, dot, field = path.rpartition(".")
        return self.kernel.symbolic_axes.get(field, ()) if dot else ()

    def __call__(self, batched: Flat, broadcast: Flat) -> Result:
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
        shared = {path: np.asarray(value) for path, value in flattened(broadcast).items()}
        return cls(Program(kernel, outline(batched), outline(broadcast)), {**parameters, **flattened(batched)}, shared)

    @property
    def cells(self) -> int:
        return next(iter(self.batched.values())).shape[-1]

    def part(self, cells: np.ndarray | slice) -> "Call[Result]":
        return self._replace(batched={name: values[..., cells] for name, values in self.batched.items()})


class Started(NamedTuple, Generic[Result]):
    """A call that is under way."""

    result: Callable[[], Result]  # waits for it
    fraction_done: Callable[[], float]
    stop: Callable[[], object]
