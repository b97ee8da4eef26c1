"""The tori on which a cell is solved, and the kernels that do it, for one chunk."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis import Chunk, Problem
from ...numerics.torus import Torus, angles, cas_table
from ...physics.forces.base import Force
from ...physics.models.planar import Planar
from ...physics.models.published import IN_THE_PAPERS
from ...physics.registry import FORCES
from ..limits import MIN_DAMPING
from .kernels import (
    Adjoint,
    AdjointSettings,
    AdjointStart,
    Condition,
    CurvePlace,
    Gradient,
    GradientKernel,
    Iterate,
    Motion,
    MotionKernel,
    Resolution,
    Roll,
    RollKernel,
    RollSettings,
    SolveKernel,
    Stability,
    StabilityKernel,
    Start,
    Survey,
)

ROUNDING = 1e-13  # to which the approximate methods are solved
RESULTS = ("force", "nu", "amplitude")  # that can be differentiated


class Level(NamedTuple):
    """How many harmonics a torus has."""

    of_orbit: int
    of_force: int
    averaged: bool = False  # only the first of the force's is kept; the others are points at which to average

    @property
    def size(self) -> int:
        return (2 * self.of_orbit + 1) * (2 * self.of_force + 1)


def _levels(*harmonics: tuple[int, int]) -> tuple[Level, ...]:
    return tuple(Level(*pair) for pair in harmonics)


FIRST_GUESS, AVERAGED = Level(0, 6, averaged=True), Level(0, 12, averaged=True)
CIRCULAR = _levels((0, 4), (0, 6), (0, 8), (0, 11), (0, 15), (0, 22))
ELLIPTIC = _levels((4, 5), (6, 6), (8, 7), (11, 10), (14, 13), (18, 16), (23, 19))
WITH_SHARP_FORCES = _levels((6, 5), (9, 6), (14, 8), (21, 10), (32, 13), (48, 16))
# Anderson's memory and its iterations, up to so many harmonics of the force. A cell that needs a fine torus has
# strongly coupled harmonics, and repays a longer memory.
EFFORTS = {5: (6, 60), 6: (9, 60), 8: (13, 120), np.inf: (25, 200)}


@functools.cache
def resolution(level: Level) -> Resolution:
    highest = 1 if level.averaged else level.of_force
    memory, iterations = next(effort for limit, effort in EFFORTS.items() if highest <= limit)
    nodes, weights = np.polynomial.legendre.leggauss(2 * level.of_orbit + 40)
    torus = Torus.of(level.of_orbit, level.of_force)
    return Resolution(torus, float(highest), (nodes + 1) / 2, weights / 2, np.arange(memory), iterations)


@functools.cache
def _survey(level: Level, overlapping: bool, phase_count: int = 31) -> Survey:
    """For extremes, the grid overlaps itself. For the exponent it has an odd number of phases."""
    phases, anomalies = angles(phase_count), angles(1)
    if overlapping:
        counts = 32, max(24, 2 * level.of_orbit) if level.of_orbit else 1
        phases, anomalies = (2 * np.pi / count * np.arange(-1, count + 1) for count in counts)
    across, along = cas_table(level.of_force, phases), cas_table(level.of_orbit, anomalies)
    return Survey(resolution(level), phases, anomalies, across, along)


def is_classical(force: Force) -> bool:
    """The first guess and the printed formulas know it."""
    return isinstance(force, IN_THE_PAPERS)


def unforced(problem: Problem, by: Sequence[str]) -> Planar:
    """The model without its periodic force, for derivatives `by` these parameters.

    The classical forces stay even where they are zero, so that one kernel serves nearly every scenario.
    """

    def is_needed(force: Force) -> bool:
        return (
            is_classical(force) or problem.is_nonzero(force.strength.name) or any(name in by for name in force.inputs)
        )

    assert isinstance(problem.model, Planar)
    every = Planar.with_forces(FORCES)
    own = [force for force in problem.model.forces if force.strength.name not in every.inputs]  # not registered
    forces = [force for force in (*every.forces, *own) if is_needed(force) and not force.forced]
    return dataclasses.replace(every, forces=tuple(forces))


class RollEffort(NamedTuple):
    phases: int  # of the force; an odd number
    steps: int  # an orbit
    orbits: int


class Solution(NamedTuple):
    """Of some cells at one level."""

    state: Iterate
    error: np.ndarray  # relative, from the iteration; infinite where that failed


class Tori:
    """`attainable`, if given, is a precision that will do where the one asked for is not reached."""

    def __init__(self, chunk: Chunk, by: Sequence[str] = (), attainable: float = 0.0) -> None:
        self.chunk, self.by, self._attainable = chunk, tuple(by), attainable
        self.method = chunk.problem.options["method"]
        self.model = unforced(chunk.problem, by)
        self._kernel_fields = self.model, self.method == "published"
        self.damping = np.maximum(np.abs(chunk.values["gamma"]), MIN_DAMPING)
        self.first_level = FIRST_GUESS if self.method == "full" else AVERAGED

    def routes(self, cells: np.ndarray, may_be_circular: bool = True) -> list[tuple[np.ndarray, tuple[Level, ...]]]:
        """Groups of the cells, each with the levels that follow the first."""
        p = self.chunk.values
        circular = (self.model.is_autonomous(p) & may_be_circular)[cells]
        strengths = [p[force.strength.name][cells] for force in self.model.forces if force.sharp]
        sharp = np.any(strengths, axis=0) & ~circular
        groups = {CIRCULAR: circular, WITH_SHARP_FORCES: sharp, ELLIPTIC: ~circular & ~sharp}
        if self.method != "full":
            groups = {(): np.ones_like(circular)}
        return [(cells[chosen], levels) for levels, chosen in groups.items() if chosen.any()]

    def guess(self, condition: Condition, a: np.ndarray, nu: np.ndarray) -> Iterate:
        """A pure cosine."""
        return Iterate(np.zeros((condition.orders, 1, 1, len(a))), a, nu, np.full_like(a, 3**-0.5), a)

    def solve(
        self,
        condition: Condition,
        level: Level,
        cells: np.ndarray,
        start: Iterate,
        precision: np.ndarray | float,
        place: CurvePlace | None = None,
    ) -> Solution:
        shared = resolution(level)
        # Rounding counts against the width of the resonance.
        rounding = 1e-14 * (1 + np.abs(self.chunk.values["e"][cells]) / start.a) / self.damping[cells]
        precision = precision + rounding
        start = start._replace(series=shared.torus.resized(start.series))
        kernel = SolveKernel(*self._kernel_fields, condition)
        state, correction = self.chunk.launch(kernel, cells, Start(start, precision, place), shared, share=0.3)
        solved = (correction <= np.maximum(10 * precision, self._attainable)) & (state.nu > 0)
        return Solution(state, np.where(solved, correction, np.inf))

    def gradient(self, condition: Condition, level: Level, cells: np.ndarray, start: AdjointStart, of: str) -> Gradient:
        """Of the logarithm of one of the `RESULTS`."""
        kernel, shared = GradientKernel(*self._kernel_fields, condition), resolution(level)
        places = np.array([kernel.inputs.index(name) for name in self.by])
        settings = AdjointSettings(shared, np.array([float(name == of) for name in RESULTS]), places)
        adjoint = Adjoint(shared.torus.resized(start.adjoint.series), start.adjoint.scalars)
        return self.chunk.launch(kernel, cells, start._replace(adjoint=adjoint), settings, share=0.3)

    def motion(self, level: Level, cells: np.ndarray, state: Iterate) -> Motion:
        alone = state._replace(series=state.series[:1])
        return self.chunk.launch(MotionKernel(*self._kernel_fields), cells, alone, _survey(level, True), share=0.3)

    def stability(self, level: Level, cells: np.ndarray, state: Iterate) -> Stability:
        kernel = StabilityKernel(*self._kernel_fields, level.averaged)
        return self.chunk.launch(kernel, cells, state, _survey(level, False))

    def roll(self, level: Level, cells: np.ndarray, state: Iterate, effort: RollEffort) -> Roll:
        settings = RollSettings(_survey(level, False, effort.phases), effort.steps, effort.orbits)
        alone = state._replace(series=state.series[:1])
        return self.chunk.launch(RollKernel(*self._kernel_fields), cells, alone, settings, share=0.3)
