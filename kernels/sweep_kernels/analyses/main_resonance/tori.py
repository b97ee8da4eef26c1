"""The tori on which a cell is solved, and the kernels that do it, for one chunk."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...analysis import Chunk
from ...numerics.torus import Torus, angles, cas_table
from ...records import Real
from ..limits import MIN_DAMPING
from .adjoint import AdjointSettings, AdjointStart, Gradient, differentiate_on_torus
from .harmonic_balance import Resolution, TorusEquation
from .iteration import Condition, CurvePlace, Iterate, IterationStart, Unknowns, solve_on_torus
from .lyapunov import PitchStability, RollAveraging, RollGrowth, pitch_exponents, roll_exponents
from .motion import FineGrid, TorusMeasures, measure_torus
from .scope import unforced

WithSeries = TypeVar("WithSeries", Iterate, Unknowns)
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
    """Make the tables and choose the iteration's effort for one level."""
    highest = 1 if level.averaged else level.of_force
    memory, iterations = next(effort for limit, effort in EFFORTS.items() if highest <= limit)
    nodes, weights = np.polynomial.legendre.leggauss(2 * level.of_orbit + 40)
    torus = Torus.of(level.of_orbit, level.of_force)
    return Resolution(torus, float(highest), (nodes + 1) / 2, weights / 2, np.arange(memory), iterations)


def resized(record: WithSeries, level: Level) -> WithSeries:
    """Pad a record's series with zeros, to as many harmonics as this level has."""
    return record._replace(series=resolution(level).torus.resized(record.series))


@functools.cache
def _fine_grid(level: Level, overlapping: bool, phase_count: int = 31) -> FineGrid:
    """Make a grid to measure on. For extremes it overlaps itself, and for exponents it has an odd number of phases."""
    phases, anomalies = angles(phase_count), angles(1)
    if overlapping:
        counts = 32, max(24, 2 * level.of_orbit) if level.of_orbit else 1
        phases, anomalies = (2 * np.pi / count * np.arange(-1, count + 1) for count in counts)
    across, along = cas_table(level.of_force, phases), cas_table(level.of_orbit, anomalies)
    return FineGrid(resolution(level), phases, anomalies, across, along)


class RollEffort(NamedTuple):
    """How much work goes into the exponent of roll."""

    phases: int  # of the force; an odd number
    steps: int  # an orbit
    orbits: int


class Tori:
    """The launches of the torus's kernels for one chunk.

    `by` names the parameters of any derivatives. `attainable`, if given, is a precision that will do where the one
    asked for is not reached.
    """

    def __init__(self, chunk: Chunk, by: Sequence[str] = (), attainable: float = 0.0) -> None:
        self.chunk, self.by, self._attainable = chunk, tuple(by), attainable
        self.method = chunk.problem.options["method"]
        self.model = unforced(chunk.problem, by)
        self._equation = TorusEquation(self.model, self.method == "published")
        self.damping = np.maximum(np.abs(chunk.values["gamma"]), MIN_DAMPING)
        self.first_level = FIRST_GUESS if self.method == "full" else AVERAGED

    def routes(self, cells: np.ndarray, may_be_circular: bool = True) -> list[tuple[np.ndarray, tuple[Level, ...]]]:
        """Sort cells into groups, each with the levels that follow the first."""
        p = self.chunk.values
        circular = (self.model.is_autonomous(p) & may_be_circular)[cells]
        strengths = [p[force.strength.name][cells] for force in self.model.forces if force.sharp]
        sharp = np.any(strengths, axis=0) & ~circular
        groups = {CIRCULAR: circular, WITH_SHARP_FORCES: sharp, ELLIPTIC: ~circular & ~sharp}
        if self.method != "full":
            groups = {(): np.ones_like(circular)}
        return [(cells[chosen], levels) for levels, chosen in groups.items() if chosen.any()]

    def guess(self, condition: Condition, a: np.ndarray, nu: np.ndarray) -> Iterate:
        """Make a first iterate, which is a pure cosine."""
        return Iterate(np.zeros((condition.orders, 1, 1, len(a))), a, nu, np.full_like(a, 3**-0.5), a)

    def solve(
        self,
        condition: Condition,
        level: Level,
        cells: np.ndarray,
        start: Iterate,
        precision: Real,
        place: CurvePlace | None = None,
    ) -> tuple[Iterate, np.ndarray]:
        """Solve some cells at one level. Return the iteration's relative error too, which is infinite if it failed."""
        # Rounding counts against the width of the resonance.
        rounding = 1e-14 * (1 + np.abs(self.chunk.values["e"][cells]) / start.a) / self.damping[cells]
        precision = precision + rounding
        begun = IterationStart(resized(start, level), precision, place)
        kernel = self._equation.kernel(solve_on_torus, condition is Condition.curve, sought=condition)
        state, correction = self.chunk.launch(kernel, cells, begun, resolution(level), share=0.3)
        solved = (correction <= np.maximum(10 * precision, self._attainable)) & (state.nu > 0)
        return state, np.where(solved, correction, np.inf)

    def gradient(self, condition: Condition, level: Level, cells: np.ndarray, start: AdjointStart, of: str) -> Gradient:
        """Differentiate the logarithm of one of the `RESULTS`."""
        kernel = self._equation.kernel(differentiate_on_torus, condition is Condition.fold, sought=condition)
        places = np.array([kernel.inputs.index(name) for name in self.by])
        settings = AdjointSettings(resolution(level), np.array([float(name == of) for name in RESULTS]), places)
        adjoint = resized(start.adjoint, level)
        return self.chunk.launch(kernel, cells, start._replace(adjoint=adjoint), settings, share=0.3)

    def motion(self, level: Level, cells: np.ndarray, state: Iterate) -> TorusMeasures:
        """Measure the amplitude and the extremes of solved cells."""
        kernel = self._equation.kernel(measure_torus)
        return self.chunk.launch(kernel, cells, state.with_orders(1), _fine_grid(level, True), share=0.3)

    def stability(self, level: Level, cells: np.ndarray, state: Iterate) -> PitchStability:
        """Find the exponents of solved cells in the orbit's plane."""
        kernel = self._equation.kernel(pitch_exponents, averaged=level.averaged)
        return self.chunk.launch(kernel, cells, state, _fine_grid(level, False))

    def roll(self, level: Level, cells: np.ndarray, state: Iterate, effort: RollEffort) -> RollGrowth:
        """Find the exponents of a small roll about solved cells."""
        settings = RollAveraging(_fine_grid(level, False, effort.phases), effort.steps, effort.orbits)
        kernel = self._equation.kernel(roll_exponents)
        return self.chunk.launch(kernel, cells, state.with_orders(1), settings, share=0.3)
