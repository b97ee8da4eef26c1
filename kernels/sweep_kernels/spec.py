"""How an analysis describes itself. Validation, the store, the help and the reference all read this.

Nothing here imports JAX, and an analysis must not do so on import, so that bad input is answered at once.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .digests import Digested
from .records import Numbers

if TYPE_CHECKING:
    from .physics.models.base import Model
    from .physics.values import Parameters

Arrays = dict[str, np.ndarray]
Ranges = Mapping[str, tuple[float, float]]  # each parameter's least and greatest value in a sweep
Options = Mapping[str, Any]  # each has the type that its `Option` declares
Values = Mapping[str, Numbers]  # parameters by name, on the host or in a kernel
LARGEST = 1e6


class InvalidProblem(ValueError):
    """The problem makes no sense for this analysis. The message says how to mend it."""


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float | None
    meaning: str
    symbol: str = ""
    unit: str = "1"
    low: float = -LARGEST
    high: float = LARGEST
    excluded: float | None = None  # an end of the range that is not itself allowed
    spatial: bool = False  # it has a meaning only out of the orbital plane
    optional: bool = False  # without a default, it may still be left out

    def allows(self, values: Numbers) -> Numbers:
        return (
            (values >= self.low)
            & (values <= self.high)
            & (values != (math.inf if self.excluded is None else self.excluded))
        )

    @property
    def interval(self) -> str:
        opening, closing = "(" if self.excluded == self.low else "[", ")" if self.excluded == self.high else "]"
        return f"{opening}{self.low:g}, {self.high:g}{closing}"


@dataclass(frozen=True)
class Option:
    """`kind` is a type annotation with its bounds. A callable default reads the options declared before it."""

    name: str
    kind: object
    default: object
    meaning: str


@dataclass(frozen=True)
class Output:
    """A float that is NaN where there is no answer, or else a code into `flags` that is −1 there."""

    name: str
    meaning: str
    symbol: str = ""
    unit: str = "1"
    flags: Sequence[str] = ()
    along: str | None = None  # an extra dimension, for a curve or a list in every cell
    measures: str | None = None  # "tension", "torque" or "frequency": a real spacecraft gets it in its own units too
    may_be_never: bool = False  # it is the time of an event, and NaN in a cell that is ok says that there was none
    statuses: tuple[str, ...] = ("status",)  # it is kept where any of these has an answer; with none, everywhere

    def holds(self, results: Arrays, accepted: Sequence[int]) -> np.ndarray:
        """Mark the cells in which one of this output's statuses is among those `accepted`."""
        vouched = np.full(len(results["status"]), not self.statuses)
        for name in self.statuses:
            for code in accepted:
                vouched |= results[name] == code
        return vouched

    @property
    def dtype(self) -> str:
        return "int8" if self.flags else "float64"

    @property
    def missing(self) -> float:
        return -1 if self.flags else math.nan


@dataclass(frozen=True)
class Dimension:
    """An extra dimension. If `per_cell`, its entries are cells of their own, each with a status."""

    name: str
    meaning: str
    values: np.ndarray
    symbol: str = ""
    per_cell: bool = False


@dataclass(frozen=True)
class Problem:
    """What holds for a whole sweep. The model has only the forces that act somewhere in it."""

    model: Model
    options: Options
    ranges: Ranges
    given_options: frozenset[str] = frozenset()
    wanted_outputs: frozenset[str] | None = None  # None for all

    def is_nonzero(self, name: str) -> bool:
        """Whether the sweep has the parameter, and it is anything but zero throughout."""
        return self.ranges.get(name, (0, 0)) != (0, 0)

    def wants(self, output: str) -> bool:
        return self.wanted_outputs is None or output in self.wanted_outputs

    def refuse_options(self, reason: str, *names: str) -> None:
        for name in names:
            if name in self.given_options:
                raise InvalidProblem(f"option `{name}` = {self.options[name]!r} has no effect {reason}; remove it")


class Tuning(NamedTuple):
    """How a kernel is best run on a CPU."""

    batch_size: int  # cells that XLA takes at a time
    vectors: int | None = (
        None  # of doubles, that a fused kernel runs in step; 0 for one cell; None if it cannot be fused
    )
    compile_quickly: bool = False  # XLA then compiles in half the time, and the kernel runs a little slower
    max_width: float = math.inf  # cells in step; fewer keep long arrays in the cache, and wait less for each other


Batched = TypeVar("Batched")
Broadcast = TypeVar("Broadcast")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Kernel(Digested, ABC, Generic[Batched, Broadcast, Result]):
    """A JAX function of a batch of cells. It is compiled once for each value of its fields.

    `Batched` and `Result` are records of arrays with the cells on their last axis; all cells share `Broadcast`.
    `__call__` imports its JAX code when it is called, so a run with a warm cache never does.
    """

    # By a field's name, symbols for the last axes of its array, before that of the cells. The fused compiler loops over
    # those, so that one compilation serves every length.
    symbolic_axes: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    @property
    @abstractmethod
    def inputs(self) -> Sequence[str]:
        """The parameters that it reads."""

    @property
    @abstractmethod
    def tuning(self) -> Tuning: ...

    @abstractmethod
    def __call__(self, p: Parameters, batched: Batched, broadcast: Broadcast) -> Result: ...


class Job(NamedTuple, Generic[Batched, Broadcast]):
    """The arguments of one launch."""

    cells: np.ndarray
    batched: Batched
    broadcast: Broadcast


class Chunk(Protocol):
    """Some cells of a sweep, as the engine hands them to an analysis."""

    problem: Problem
    size: int
    on_gpu: bool  # a launch then needs tens of thousands of cells to fill the device
    unrolls: bool  # whether a Runge-Kutta step should have its stages unrolled, as suits the fused compiler

    @property
    def values(self) -> Mapping[str, np.ndarray]:
        """Each parameter in every cell."""

    @property
    def compact(self) -> Mapping[str, np.ndarray]:
        """Each parameter along its own axes only. Arithmetic on these costs less, and `spread` completes it."""

    def spread(self, values: Numbers) -> np.ndarray:
        """In every cell, from an array that broadcasts as those of `compact` do."""

    def launch(
        self,
        kernel: Kernel[Batched, Broadcast, Result],
        cells: np.ndarray,
        batched: Batched,
        broadcast: Broadcast,
        share: float = 0.9,
    ) -> Result:
        """Run the kernel on these cells. `share` is how much of the work that they have left it does."""

    def launch_all(
        self, kernel: Kernel[Batched, Broadcast, Result], jobs: Sequence[Job[Batched, Broadcast]], share: float = 0.9
    ) -> list[Result]:
        """The same for several groups of cells, which the device may run at once."""

    def notify(self, message: str) -> None:
        """Give the user a notice, once in a run however many chunks send it."""

    def reposed(self, problem: Problem, **fixed: float) -> Chunk:
        """The same cells for another analysis, with these further parameters."""

    def selected(self, cells: np.ndarray, problem: Problem, **values: np.ndarray) -> Chunk:
        """These cells alone, which may repeat, each with its own values of these parameters."""


@dataclass(frozen=True)
class Analysis:
    """`solve` returns `status` and every output, cells first. The engine blanks the cells that failed."""

    name: str
    summary: str
    accepts: Callable[[Model], bool]  # the first registered model that it accepts is its default
    parameters: Callable[[Model], Sequence[Parameter]]
    options: Sequence[Option]
    outputs: Callable[[Problem], Sequence[Output]]
    solve: Callable[[Chunk], Arrays]
    # The method, as sentences in the past tense for a paper. The model is None for a user's own equation.
    in_words: Callable[[Options, Model | None], str] = lambda options, model: ""
    check: Callable[[Problem], None] = lambda problem: None
    dimensions: Callable[[Problem], Sequence[Dimension]] = lambda problem: ()
    solves_for: Mapping[str, str] = field(default_factory=dict)  # parameter -> why it cannot be given
    chunk_points: Callable[[Problem], float] = lambda problem: 2**16  # a few seconds of work for one core
    differentiated: Sequence[str] = ()  # the outputs of which the option `gradients` gives derivatives
    parts: Collection[str] = ()  # of a cell's answer, each with its own status; see analyses/parts.py
    zero_without_friction: str | None = None  # an output, of which a scenario without `gamma` is warned
    takes_users_equations: bool = False
    takes_users_forces: bool = False  # added to a model that it `accepts`
    needs_period: bool = False  # a user's equation must repeat at its stated frequency


YES_NO = ("no", "yes")
UNDECIDED = len(YES_NO)  # the code of a flag's third word
