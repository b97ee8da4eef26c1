"""Which integrator, and which step, each cell gets. The choice rests on that cell alone."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...analysis import Chunk, Problem
from ...declarations import Options
from ...kernel import Job
from ...motion import calibration
from ...motion.observables import OBSERVABLES, Observable
from ...motion.time_scales import longest_step, max_attempts, may_miss_pulses
from ...physics.models.satellite import Satellite
from ...physics.user.equation import UserEquation
from ...records import Arrays, Numbers, take
from ...status import Status
from .kernels import (
    MAX_ROLL,
    AdaptiveKernel,
    AdaptiveSettings,
    Criteria,
    FixedStepKernel,
    StepLimits,
    StepPlan,
    Summary,
    Traits,
    Trajectory,
    TrajectoryKernel,
)
from .regimes import CHAOTIC_REGIMES, REGIMES
from .unforced import unforced

STEPS_PER_BLOCK = 10  # `gauss_jackson.HISTORY_LENGTH`, which cannot be imported without JAX
STEP_CLASSES = np.array([16, 20, 24, 28, 32, 36, 40, 46, 52, 60, 70, 84, 100, 128, 160, 200, 256, 320, 400, 512, 640])
_CLASS_BY_STEPS = np.searchsorted(STEP_CLASSES, np.arange(STEP_CLASSES[-1] + 2)).astype(np.int8)
MAX_ECCENTRICITY = 0.7  # beyond this, steps that shorten near apogee win
MAX_STABLE_STEPS = 256  # an orbit. The adaptive integrator bears fifty times the friction, and is then the faster
STEPS_PER_CYCLE = 10  # of the force; the amplitude is summed over every other step
STEPS_PER_ADAPTIVE_STEP = 3  # so that fixed steps lie as close as its stages
PILOT_STEPS, PILOT_ORBITS, PILOT_MARGIN = 32, 3, 1.1
POWER_LAW_LIMIT = 1e4  # times the tolerance, past which an error no longer says what step is needed


def tangent_tolerance(tolerance: float) -> float:
    """Relative, per orbit. It leaves an error in the exponent far below that of any window's finite length."""
    return min(100 * tolerance, 1e-3)


def _observables(problem: Problem) -> tuple[Observable, ...]:
    def is_needed(observable: Observable) -> bool:
        slack_needs_it = observable.name == "tension_min" and problem.wants("slack")
        return observable.essential or problem.wants(observable.name) or slack_needs_it

    return tuple(each for each in OBSERVABLES if each.describe(problem.model) is not None and is_needed(each))


def _sine_accuracy(options: Options) -> float:
    """Few values, since each is a separate compilation."""
    if options["precision"] == "float32":
        return 2e-7
    return 1e-8 if options["tolerance"] >= 1e-6 else 1e-15


def _class_of(steps: Numbers) -> np.ndarray:
    """The first with at least so many steps. NaN gives one past the last."""
    return _CLASS_BY_STEPS[np.ceil(np.fmin(steps, len(_CLASS_BY_STEPS) - 1)).astype(np.intp)]


def _criteria(options: Options) -> Criteria:
    tolerance = options["tolerance"]
    limits = options["orbits"], options["measure_orbits"], tolerance, tangent_tolerance(tolerance), options["max_rate"]
    return Criteria(*map(float, limits))


def _traits(chunk: Chunk) -> Traits:
    model, p = chunk.problem.model, chunk.compact
    return Traits(chunk.spread(model.is_autonomous(p)), chunk.spread(model.has_other_friction(p)))


def _keep(results: Arrays, chunk: Chunk, cells: np.ndarray, summary: Summary) -> None:
    for name, values in (summary.outputs | {"status": summary.status}).items():
        if name not in results:
            results[name] = np.full(chunk.size, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        results[name][cells] = values


class _Attempt(NamedTuple):
    cells: np.ndarray
    steps: float  # an orbit, as they were taken
    summary: Summary


class _FixedSteps:
    """Cells rise through the step classes until their error is within the tolerance. Past the last they are left.

    All classes are launched together, and then all the cells that must be done again. That keeps a GPU full.
    """

    def __init__(self, chunk: Chunk, window_share: Fraction) -> None:
        self.chunk, self.window_share, self.traits = chunk, window_share, _traits(chunk)
        self.options = options = chunk.problem.options
        self.kernel = FixedStepKernel(
            model=chunk.problem.model.ungated(),  # no gated cell comes here, and a gate would be a second compilation
            observables=_observables(chunk.problem),
            lyapunov=options["lyapunov"],
            precision=options["precision"],
            sine_accuracy=_sine_accuracy(options),
            unroll=chunk.unrolls,
        )

    def _plan(self, orbits: float, steps: int) -> StepPlan:
        """The window's opening and its middle each fall on a block's edge."""
        group = self.window_share.denominator * (1 + self.window_share.numerator % 2)
        total = group * math.ceil(orbits * steps / STEPS_PER_BLOCK / group)
        half = int(total * self.window_share) // 2
        h = 2 * np.pi / (STEPS_PER_BLOCK * total / orbits)
        return StepPlan(self.options["v0"], h, np.array([total - 2 * half, half, half]), _criteria(self.options))

    def attempts(self, cells: np.ndarray, classes: np.ndarray, orbits: float, share: float) -> list[_Attempt]:
        """One for each step class that these cells have. The finest come first, since they take longest."""
        own = classes[cells]
        groups = np.split(cells[np.argsort(own, kind="stable")], np.cumsum(np.bincount(own)))
        jobs = [
            Job(group, take(self.traits, group), self._plan(orbits, steps))
            for steps, group in reversed(list(zip(STEP_CLASSES, groups, strict=False)))
            if group.size
        ]
        summaries = self.chunk.launch_all(self.kernel, jobs, share)
        return [
            _Attempt(job.cells, 2 * np.pi / job.broadcast.h, each) for job, each in zip(jobs, summaries, strict=True)
        ]

    def guessed(self, model: Satellite, fewest: np.ndarray) -> np.ndarray:
        """Classes, from the parameters. Stability rests on an orbit's means: growth in part of one shows as error."""
        p = self.chunk.compact
        mean = 1 / np.sqrt(1 - p["e"] ** 2)
        roll_stiffness = 0 if model.is_planar else 1
        stable = calibration.stable_steps(
            mean * model.stiffness_bound(p) + roll_stiffness, mean * model.friction_bound(p)
        )
        unsuited = model.is_gated(p) | (p["e"] > MAX_ECCENTRICITY) | (stable > MAX_STABLE_STEPS)
        unsuited |= not all(force.has_bounds for force in model.forces)
        if not model.is_planar:
            unsuited = unsuited | (np.abs(p["phi0"]) > MAX_ROLL)
        guess = calibration.STEP_GUESS.steps(model, p, self.options["tolerance"])
        return _class_of(np.maximum(self.chunk.spread(np.maximum(guess, np.where(unsuited, np.inf, stable))), fewest))

    def piloted(self, fewest: np.ndarray) -> np.ndarray:
        """Classes, from the error in the first orbits. Nothing else tells what another equation needs."""
        classes, orbits = _class_of(np.maximum(fewest, PILOT_STEPS)), self.options["orbits"]
        if orbits < 2 * PILOT_ORBITS:
            return classes
        unmeasured = np.ones(self.chunk.size, bool)
        while (cells := np.flatnonzero(unmeasured & (classes < len(STEP_CLASSES)))).size:
            for group, steps, pilot in self.attempts(cells, classes, max(PILOT_ORBITS, orbits / 16), share=0.05):
                classes[group] = _class_of(steps * np.maximum(PILOT_MARGIN * pilot.excess**0.1, 0.6))
                unmeasured[group] = pilot.excess >= POWER_LAW_LIMIT
        return np.maximum(classes, _class_of(fewest))

    def run(self, classes: np.ndarray, results: Arrays) -> np.ndarray:
        """Returns the cells that are left."""
        while (cells := np.flatnonzero((classes >= 0) & (classes < len(STEP_CLASSES)))).size:
            for group, steps, summary in self.attempts(cells, classes, self.options["orbits"], share=0.9):
                _keep(results, self.chunk, group, summary)
                missed = np.flatnonzero(summary.status != Status.ok)
                finer = _class_of(1.03 * steps * summary.excess[missed] ** 0.1)
                following = np.maximum(finer, classes[group[missed]] + 1)
                classes[group], classes[group[missed]] = -1, following
        return np.flatnonzero(classes >= 0)


def _by_fixed_steps(chunk: Chunk, longest: np.ndarray, results: Arrays) -> np.ndarray:
    """Integrate the cells that fixed steps suit, and return the rest."""
    model, options = chunk.problem.model, chunk.problem.options
    orbits = options["orbits"]
    window_share = Fraction(options["measure_orbits"] / orbits).limit_denominator(max(2, int(2 * orbits)))
    aligned = abs(window_share * orbits - options["measure_orbits"]) < 1e-12 * orbits
    if not (model.smooth and aligned) or model.large or orbits < model.shortest_fixed_step_run:
        return np.arange(chunk.size)
    fewest = 2 * np.pi / longest * (1 if options["max_step"] else STEPS_PER_ADAPTIVE_STEP)
    fewest = np.maximum(fewest, STEPS_PER_CYCLE * chunk.spread(np.abs(chunk.compact["nu"])))
    fixed_steps = _FixedSteps(chunk, window_share)
    classes = fixed_steps.guessed(model, fewest) if isinstance(model, Satellite) else fixed_steps.piloted(fewest)
    return fixed_steps.run(classes, results)


def _settings(options: Options, stops: np.ndarray) -> AdaptiveSettings:
    return AdaptiveSettings(
        v0=options["v0"],
        stops=stops,
        window_start=stops[0],
        end=stops[-1],
        tolerance=options["tolerance"],
        tangent_tolerance=tangent_tolerance(options["tolerance"]),
        max_rate=options["max_rate"],
        max_attempts=max_attempts(options["max_step"]),
    )


def adaptively(chunk: Chunk, cells: np.ndarray, longest: np.ndarray, options: Options) -> Summary:
    """With the options of `stability`. `longest` is the longest step of every cell in the chunk."""
    stops = options["v0"] + 2 * np.pi * (options["orbits"] - options["measure_orbits"] * np.array([1, 0.5, 0]))
    model, observables = chunk.problem.model, _observables(chunk.problem)
    kernel = AdaptiveKernel(model, observables, options["lyapunov"], options["precision"], chunk.unrolls)
    settings = _settings(options, stops)._replace(criteria=_criteria(options))
    return chunk.launch(kernel, cells, take(StepLimits(longest, _traits(chunk)), cells), settings, share=0.99)


def _withdraw_unforced_chaos(chunk: Chunk, results: Arrays) -> None:
    """A flow in the plane has no chaos. The kernels know that only of a function that has no time in it at all."""
    model = chunk.problem.model
    if isinstance(model, UserEquation) and model.survey.depends_on_time:
        cells = np.flatnonzero(np.isin(results["regime"], CHAOTIC_REGIMES) & (results["status"] == Status.ok))
        results["regime"][unforced(chunk, model, cells, results)] = REGIMES.index("undecided")


def integrate(chunk: Chunk) -> Arrays:
    """The outputs, and a status."""
    model, options = chunk.problem.model, chunk.problem.options
    results: Arrays = {}
    longest = longest_step(chunk, options["max_step"], options["v0"], 2 * np.pi * options["orbits"])
    cells = _by_fixed_steps(chunk, longest, results)
    if cells.size:
        work = STEPS_PER_ADAPTIVE_STEP * 2 * np.pi / longest
        if isinstance(model, Satellite):
            work += chunk.spread(calibration.STEP_GUESS.steps(model, chunk.compact, options["tolerance"]))
        cells = cells[np.argsort(work[cells], kind="stable")]  # a vector of cells waits for its slowest
        _keep(results, chunk, cells, adaptively(chunk, cells, longest, options))
    _withdraw_unforced_chaos(chunk, results)
    return results


def trajectory(chunk: Chunk, v: np.ndarray) -> Trajectory:
    """One cell's motion at these anomalies."""
    options = chunk.problem.options
    length = max(2 ** math.ceil(math.log2(len(v))), 4096)  # few lengths to compile for
    limits = StepLimits(longest_step(chunk, options["max_step"], v[0], v[-1] - v[0]))
    kernel = TrajectoryKernel(chunk.problem.model, options["precision"], chunk.unrolls)
    padded = chunk.launch(kernel, np.arange(1), limits, _settings(options, np.pad(v, (0, length - len(v)), "edge")))
    samples = {name: values[: len(v), 0] for name, values in padded.samples.items()}
    if may_miss_pulses(chunk.problem):
        return Trajectory(samples, np.zeros(len(v), bool), padded.error[0], Status.hidden_jump)
    return Trajectory(samples, padded.reached[: len(v), 0], padded.error[0], padded.status[0])
