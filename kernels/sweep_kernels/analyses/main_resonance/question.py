"""What refinement needs to know of the cusp, a fold or a point of the curve."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...records import Numbers
from ...status import Status
from ..gradients import Differentiation, Slopes
from .kernels import Condition, Iterate
from .tori import Level, Tori


class Trial(NamedTuple):
    """The answers of some cells at one level."""

    state: Iterate
    values: np.ndarray  # what must agree, each row scaled to the unit of `error`
    error: np.ndarray  # from the iteration; infinite where that failed
    correction: np.ndarray  # the iteration's last, relative
    search: Numbers = None  # whatever else the next level starts from

    @classmethod
    def starting(cls, guess: Iterate, search: Numbers = None) -> "Trial":
        unknown = np.full(len(guess.a), np.inf)
        return cls(guess, unknown, unknown, unknown, search)


class Converged(NamedTuple):
    """Cells whose answer stands, unless a finer level replaces it."""

    level: Level
    cells: np.ndarray
    state: Iterate
    error: np.ndarray
    slopes: dict[str, Slopes]  # of the results' logarithms
    nearest_resonance: np.ndarray


class Question(ABC):
    """It is asked of a chunk's cells, and collects their statuses."""

    condition: Condition

    def __init__(self, tori: Tori, differentiation: Differentiation) -> None:
        self.tori, self.chunk, self.differentiation = tori, tori.chunk, differentiation
        self.tolerance = self.chunk.problem.options["tolerance"]
        self.status = np.full(self.chunk.size, Status.pending.value)
        self.depth = np.zeros(self.chunk.size, int)  # how many levels each answer took
        self.averaged = Iterate(None, *np.full((4, self.chunk.size), np.nan))  # the first guesses
        self.resonance_strength = np.full(self.chunk.size, np.nan)  # at the last level that was solved

    @abstractmethod
    def precision(self, cells: np.ndarray) -> Numbers:
        """That the iteration needs, away from any further resonance. It is a small share of the error allowed."""

    @abstractmethod
    def first(self, cells: np.ndarray) -> Trial:
        """By averaging. It is the answer of the approximate methods."""

    @abstractmethod
    def attempt(self, level: Level, cells: np.ndarray, start: Trial, precision: Numbers) -> Trial: ...

    @abstractmethod
    def keep(self, converged: Converged) -> None: ...

    def allowed(self, cells: np.ndarray) -> Numbers:
        return self.tolerance

    def value_width(self, cells: np.ndarray, state: Iterate) -> Numbers:
        """How much the `values` of a trial change across the resonance."""
        return self.tori.damping[cells]

    def width(self, name: str, cells: np.ndarray, state: Iterate) -> Numbers:
        """The same for this result's logarithm."""
        return self.tori.damping[cells] / state.nu if name == "nu" else 1.0

    def slope_scale(self, name: str, state: Iterate) -> Numbers:
        """A slope of this result's logarithm that is smaller is held to the same error as this one."""
        return 1 / (state.nu if name == "nu" else state.a)

    def gain(self, trial: Trial) -> Numbers:
        """See `AdjointStart`."""
        return None
