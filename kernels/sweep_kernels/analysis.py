"""What an analysis declares, and what the engine gives it to work on.

An analysis's declaration must not import JAX, so that bad input is answered at once.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .declarations import Dimension, InvalidProblem, Option, Options, Output, Parameter, Ranges
from .kernel import Batched, Broadcast, Job, Kernel, Result
from .physics.models.base import Model
from .presentation import Presentation
from .records import Arrays


@dataclass(frozen=True)
class Problem:
    """What holds for a whole sweep.

    Attributes:
        model: The model, with only the forces that act somewhere in the sweep.
        options: The value of each of the analysis's options.
        ranges: The least and the greatest value of each parameter.
        given_options: The options that the user gave.
        wanted_outputs: The outputs that are to be stored, or None for all.
    """

    model: Model
    options: Options
    ranges: Ranges
    given_options: frozenset[str] = frozenset()
    wanted_outputs: frozenset[str] | None = None

    def is_nonzero(self, name: str) -> bool:
        """Say whether the sweep has the parameter, and it is anything but zero throughout."""
        return self.ranges.get(name, (0, 0)) != (0, 0)

    def wants(self, output: str) -> bool:
        """Say whether an output is to be stored."""
        return self.wanted_outputs is None or output in self.wanted_outputs

    def refuse_options(self, reason: str, *names: str) -> None:
        """Raise `InvalidProblem` if the user gave any of these options."""
        for name in names:
            if name in self.given_options:
                raise InvalidProblem(f"option `{name}` = {self.options[name]!r} has no effect {reason}; remove it")


class Chunk(Protocol):
    """Some cells of a sweep, as the engine hands them to an analysis. Cells are named by their indices in the chunk.

    Attributes:
        problem: What holds for the whole sweep.
        size: The number of cells.
        on_gpu: Whether kernels run on a GPU. A launch then needs tens of thousands of cells to fill the device.
        unrolls: Whether a Runge-Kutta step should have its stages unrolled, as suits the fused compiler.
    """

    problem: Problem
    size: int
    on_gpu: bool
    unrolls: bool

    @property
    def values(self) -> Mapping[str, np.ndarray]:
        """The value of each parameter in every cell."""

    @property
    def compact(self) -> Mapping[str, np.ndarray]:
        """The values of each parameter along its own axes only. Arithmetic on these costs less."""

    def spread(self, values: ArrayLike) -> np.ndarray:
        """Expand an array that broadcasts as those of `compact` do, to one value in every cell."""

    def launch(
        self, kernel: Kernel[Result], cells: np.ndarray, batched: object, broadcast: object, share: float = 0.9
    ) -> Result:
        """Run a kernel on these cells, and return its result as NumPy arrays.

        `batched` has one entry for each of `cells`. For the progress bar, `share` says how much of those cells'
        remaining work this launch does.
        """

    def launch_all(
        self, kernel: Kernel[Result], jobs: Sequence[Job[Batched, Broadcast]], share: float = 0.9
    ) -> list[Result]:
        """Run a kernel on several groups of cells, which the device may take at once."""

    def notify(self, message: str) -> None:
        """Give the user a notice, once in a run however many chunks send it."""

    def reposed(self, problem: Problem, **fixed: float) -> "Chunk":
        """Return the same cells with another problem, and with these parameters added or replaced."""

    def selected(self, cells: np.ndarray, problem: Problem, **values: np.ndarray) -> "Chunk":
        """Return a chunk of these cells, which may repeat. Each has its own values of these parameters."""


@dataclass(frozen=True)
class Analysis:
    """A question that can be asked at every point of a sweep.

    Attributes:
        name: Its name in a scenario.
        summary: One line for the help.
        accepts: Says whether it takes a registered model. The first that it takes is its default.
        parameters: Lists what a scenario may give, for a model.
        options: Its settings.
        outputs: Lists its results, in the order of a table's columns.
        solve: Computes `status` and every output for a chunk, with the cells on the first axis. The engine then blanks
            the cells that failed. It imports its numerical code when it is called.
        in_words: States the method as sentences in the past tense, for a paper. The model is None for a user's own.
        check: Raises `InvalidProblem` for options and parameters that do not go together.
        dimensions: Lists the further dimensions of its outputs.
        solves_for: For each parameter that cannot be given, the reason.
        chunk_points: Estimates how many cells make a few seconds of work for one core.
        differentiated: The outputs of which the option `gradients` gives derivatives.
        parts: The parts of a cell's answer that have a status of their own; see analyses/parts.py.
        zero_without_friction: An output that is 0 without `gamma`. A scenario that leaves that out is warned.
        takes_users_equations: Whether the model may be a user's own equation.
        takes_users_forces: Whether a user's own force may be added to a model that it `accepts`.
        needs_period: Whether a user's equation must repeat at its stated frequency.
        presentation: Describes how its results are shown, in pictures and in lists.
    """

    name: str
    summary: str
    accepts: Callable[[Model], bool]
    parameters: Callable[[Model], Sequence[Parameter]]
    options: Sequence[Option]
    outputs: Callable[[Problem], Sequence[Output]]
    solve: Callable[[Chunk], Arrays]
    in_words: Callable[[Options, Model | None], str] = lambda options, model: ""
    check: Callable[[Problem], None] = lambda problem: None
    dimensions: Callable[[Problem], Sequence[Dimension]] = lambda problem: ()
    solves_for: Mapping[str, str] = field(default_factory=dict)
    chunk_points: Callable[[Problem], float] = lambda problem: 2**16
    differentiated: Sequence[str] = ()
    parts: Collection[str] = ()
    zero_without_friction: str | None = None
    takes_users_equations: bool = False
    takes_users_forces: bool = False
    needs_period: bool = False
    presentation: Presentation = field(default_factory=Presentation)
