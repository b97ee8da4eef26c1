"""How a model declares what is measured along its motion.

A *quantity* is a function of the state at one moment. The integrators keep its extremes, its mean and its Fourier sums.
An *observable* computes a result from those. A kernel keeps only what the wanted observables read.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..declarations import Output
from ..deferred import Array, jnp
from ..digests import Digested
from ..records import Real, Values
from .orbit import OrbitPhase

Lazy = Mapping[str, Callable[[], Array]]  # values by name, each of which is traced only if it is asked for


class Swing(NamedTuple):
    """The multiple of the lead whose `amplitude` is reported, with its name in plain text and that output's label."""

    factor: int
    name: str
    label: str


@dataclass(frozen=True)
class Sample:
    """The motion at some times. `sample[name]` is a state variable, or a value that the model derives from them."""

    phase: OrbitPhase
    p: Values
    values: Lazy

    def __getitem__(self, name: str) -> Array:
        return self.values[name]()


@dataclass(frozen=True)
class Quantity:
    """A function of the state at one moment.

    Attributes:
        name: A name that no other quantity has.
        function: Computes it from a `Sample`. By default it is the sample's value of that name.
        coarse: Whether float32 is ample for the value itself, and not only for its changes.
        inputs: The parameters that it reads, and that the model's equation may not.
        limits: Gives its floor and its ceiling from the parameters, if its first passage beyond them is wanted.
        to_variable: Turns it back into the state variable for which it stands, if it is not that variable itself.
    """

    name: str
    function: Callable[[Sample], Array] | None = None
    coarse: bool = False
    inputs: tuple[str, ...] = ()
    limits: Callable[[Values], tuple[Real, Real]] | None = None
    to_variable: Callable[[Array], Array] = lambda value: value

    def value(self, sample: Sample) -> Array:
        return self.function(sample) if self.function else sample[self.name]


class Measured(NamedTuple):
    """What a run found of one quantity.

    The run has three segments: the time before the window, and the window's two halves.

    Attributes:
        low, high: The quantity's extremes, with a row for each segment.
        mean: Its mean in the window, with Hann's weights.
        fourier: The modulus of its Fourier coefficient at the forcing's frequency, with the same weights.
        first_passage: Computes the time at which it first left its limits, or NaN.
        ends: Each state variable by name, with a row for the end of each segment.
        span: The window's length.
        p: The parameters.
    """

    low: Array
    high: Array
    mean: Array
    fourier: Array
    first_passage: Callable[[], Array]
    ends: Mapping[str, Array]
    span: Real
    p: Values

    @property
    def least(self) -> Array:
        return self.low.min(axis=0)

    @property
    def largest_size(self) -> Array:
        return jnp.maximum(self.high, -self.low).max(axis=0)

    @property
    def range(self) -> Array:
        """The greatest value in the window, less the least."""
        return self.high[1:].max(axis=0) - self.low[1:].min(axis=0)


@dataclass(frozen=True)
class Observable(Digested):
    """An output of `stability`, with the function that computes it from what was measured of a quantity.

    If it is `essential`, the regime or the error rests on it, so it is measured even when it is not stored.
    """

    output: Output
    quantity: Quantity
    result: Callable[[Measured], Array]
    essential: bool = False
