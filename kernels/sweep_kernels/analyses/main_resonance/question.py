"""What refinement needs to know of the cusp, a fold or a point of the curve."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...records import Arrays, Real, merged, scatter
from ...status import Status
from ..gradients import Derivatives, Differentiation
from . import roll
from .iteration import Condition, Iterate
from .motion import TorusMeasures
from .tori import Level, Tori


class Secant(NamedTuple):
    """Where a fold lies along the curve of folds."""

    excess: np.ndarray  # the log(E/E_k) that a cubic spring would have there
    slope: np.ndarray  # of the true log E with that


def unsolved(size: int) -> Iterate:
    """Make an iterate without a series, which is NaN in each of so many cells."""
    return Iterate(np.empty((0, size)), *np.full((4, size), np.nan))


def with_scalars(whole: Iterate, cells: np.ndarray, part: Iterate) -> Iterate:
    """Copy an iterate that has no series, with the numbers of `part` in these cells."""
    return merged(whole, cells, part._replace(series=np.empty((0, len(cells)))))


class Attempt(NamedTuple):
    """The answers of some cells at one level."""

    state: Iterate
    values: np.ndarray  # what must agree, each row scaled to the unit of `error`
    error: np.ndarray  # from the iteration; infinite where that failed
    correction: np.ndarray  # the iteration's last, relative
    search: Secant | None = None  # of a fold

    @classmethod
    def starting(cls, guess: Iterate, search: Secant | None = None) -> "Attempt":
        unknown = np.full(len(guess.a), np.inf)
        return cls(guess, unknown, unknown, unknown, search)


class Converged(NamedTuple):
    """Cells whose answer stands, unless a finer level replaces it."""

    level: Level
    cells: np.ndarray
    state: Iterate
    error: np.ndarray
    slopes: dict[str, Derivatives]  # of the results' logarithms
    nearest_resonance: np.ndarray


class Question(ABC):
    """A question that is asked of a chunk's cells. It collects their statuses and their results."""

    condition: Condition

    def __init__(self, tori: Tori, differentiation: Differentiation) -> None:
        self.tori, self.chunk, self.differentiation = tori, tori.chunk, differentiation
        self.tolerance = self.chunk.problem.options["tolerance"]
        self.status = np.full(self.chunk.size, Status.pending.value)
        self.depth = np.zeros(self.chunk.size, int)  # how many levels each answer took
        self.averaged = unsolved(self.chunk.size)  # the first guesses
        self.resonance_strength = np.full(self.chunk.size, np.nan)  # at the last level that was solved
        self.results: Arrays = {}

    @abstractmethod
    def precision(self, cells: np.ndarray) -> Real:
        """Return the relative precision that the iteration needs, away from any further resonance.

        It is a small share of the error allowed.
        """

    @abstractmethod
    def first(self, cells: np.ndarray) -> Attempt:
        """Find a first answer by averaging. It is the final answer of the approximate methods."""

    @abstractmethod
    def attempt(self, level: Level, cells: np.ndarray, start: Attempt, precision: Real) -> Attempt:
        """Solve these cells at one level to this precision, starting from an earlier attempt."""

    @abstractmethod
    def keep(self, converged: Converged) -> None:
        """Store what is wanted of cells that have converged."""

    def measured(self, converged: Converged) -> TorusMeasures:
        """Measure the motions of converged cells and store their roll. Those that pass the horizontal fail."""
        level, cells, state, *_ = converged
        motion = self.tori.motion(level, cells, state)
        self.status[cells[~(motion.swing < np.pi / 2)]] = Status.left_libration
        scatter(self.results, cells, roll.measured(self.tori, level, cells, state), self.chunk.size)
        return motion

    def allowed(self, cells: np.ndarray) -> Real:
        """Return the error that is allowed in the `values` of an attempt."""
        return self.tolerance

    def value_width(self, cells: np.ndarray, state: Iterate) -> Real:
        """Return how much the `values` of an attempt change across the resonance."""
        return self.tori.damping[cells]

    def width(self, name: str, cells: np.ndarray, state: Iterate) -> Real:
        """Return how much the logarithm of the named result changes across the resonance."""
        return self.tori.damping[cells] / state.nu if name == "nu" else 1.0

    def slope_scale(self, name: str, state: Iterate) -> Real:
        """Return the slope of a result's logarithm below which the tolerance is absolute, and not relative."""
        return 1 / (state.nu if name == "nu" else state.a)

    def gain(self, trial: Attempt) -> np.ndarray | None:
        """Return d log cot φ / d log E at a fold, for the adjoint. Other questions have none."""
        return None
