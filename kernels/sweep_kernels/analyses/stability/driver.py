"""Which integrator, and which step, each cell gets. The choice rests on that cell alone."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...physics.models.satellite import Satellite
from ...records import scatter
from ...spec import Arrays, Chunk, Options, Problem
from ...status import Status
from . import calibration
from .kernels import (
    AdaptiveKernel,
    AdaptiveSettings,
    FixedStepKernel,
    StepLimits,
    StepPlan,
    Summary,
    Trajectory,
    TrajectoryKernel,
)
from .observables import OBSERVABLES, Observable
from .time_scales import longest_step, max_attempts, may_miss_pulses

STEPS_PER_BLOCK = 10  # `gauss_jackson.HISTORY_LENGTH`, which cannot be imported without JAX
STEP_CLASSES = np.array([16, 20, 24, 28, 32, 36, 40, 46, 52, 60, 70, 84, 100, 128, 160, 200, 256, 320, 400, 512, 640])
MAX_ROLL = 1.2  # pitch and roll are singular at 90°
MAX_ECCENTRICITY = 0.7  # beyond this, steps that shorten near apogee win
MAX_STABLE_STEPS = 256  # an orbit. The adaptive integrator bears fifty times the friction, and is then the faster
STEPS_PER_CYCLE = 10  # of the force; the amplitude is summed over every other step
STEPS_PER_ADAPTIVE_STEP = 3  # so that fixed steps lie as close as its stages
HOPELESS = 1e9  # times the tolerance: stands for any failure, and makes the step eight times finer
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


def _rising(classes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each step class with its cells. A cell that is raised meanwhile comes up again."""
    for index in range(len(STEP_CLASSES)):
        if (cells := np.flatnonzero(classes == index)).size:
            yield index, cells


class _Attempt(NamedTuple):
    outputs: Arrays
    excess: np.ndarray  # the error over the tolerance
    steps: float  # an orbit, as they were taken


class _FixedSteps:
    """Cells rise through the step classes until their error is within the tolerance. Past the last they are left."""

    def __init__(self, chunk: Chunk, window_share: Fraction) -> None:
        self.chunk, self.window_share = chunk, window_share
        self.model, self.options = chunk.problem.model, chunk.problem.options
        if isinstance(self.model, Satellite):  # no gated cell comes here, and a gate would be a second compilation
            self.model = self.model.ungated()

    def _blocks(self, orbits: float, steps: int) -> np.ndarray:
        """Before the window and in its two halves, so that each boundary falls on a block's edge."""
        group = self.window_share.denominator * (1 + self.window_share.numerator % 2)
        total = group * math.ceil(orbits * steps / STEPS_PER_BLOCK / group)
        half = int(total * self.window_share) // 2
        return np.array([total - 2 * half, half, half])

    def _excess(self, summary: Summary, cells: np.ndarray, steps: float) -> np.ndarray:
        tolerance = self.options["tolerance"]
        excess = summary.outputs["error_estimate"].astype(float) / tolerance
        if summary.tangent_error is not None:
            excess = np.maximum(excess, summary.tangent_error / tangent_tolerance(tolerance))
        if summary.stiffness is not None:
            excess = np.maximum(excess, (calibration.stable_steps(summary.stiffness, summary.friction) / steps) ** 10)
        e = np.broadcast_to(self.model.eccentricity(self.chunk.values), self.chunk.size)[cells]
        sound = summary.rate_bound * (1 + e) ** 2 < self.options["max_rate"]
        sound &= summary.outputs.get("phi_max", 0) < MAX_ROLL
        sound &= np.isfinite(sum(values for name, values in summary.outputs.items() if name != "final_error"))
        return np.where(sound, np.fmin(excess, HOPELESS), HOPELESS)

    def attempt(self, cells: np.ndarray, steps: int, orbits: float, share: float) -> _Attempt:
        chunk, options, blocks = self.chunk, self.options, self._blocks(orbits, steps)
        taken = STEPS_PER_BLOCK * blocks.sum() / orbits
        kernel = FixedStepKernel(
            model=self.model,
            observables=_observables(chunk.problem),
            lyapunov=options["lyapunov"],
            precision=options["precision"],
            sine_accuracy=_sine_accuracy(options),
            unroll=chunk.unrolls,
            fixed_blocks=tuple(blocks.tolist()) if chunk.on_gpu else None,
        )
        summary = chunk.launch(kernel, cells, None, StepPlan(options["v0"], 2 * np.pi / taken, blocks), share)
        return _Attempt(summary.outputs, self._excess(summary, cells, taken), taken)

    def guessed(self, model: Satellite, fewest: np.ndarray) -> np.ndarray:
        """Classes, from the parameters. Stability rests on an orbit's means: growth in part of one shows as error."""
        p = self.chunk.values
        mean = 1 / np.sqrt(1 - p["e"] ** 2)
        roll_stiffness = 0 if model.is_planar else 1
        stable = calibration.stable_steps(
            mean * model.stiffness_bound(p) + roll_stiffness, mean * model.friction_bound(p)
        )
        steps = np.maximum(
            calibration.STEP_GUESS.steps(model, p, self.options["tolerance"]), np.maximum(stable, fewest)
        )
        unsuited = model.is_gated(p) | (p["e"] > MAX_ECCENTRICITY) | (stable > MAX_STABLE_STEPS)
        unsuited |= not all(force.has_bounds for force in model.forces)
        if not model.is_planar:
            unsuited |= np.abs(p["phi0"]) > MAX_ROLL
        return np.searchsorted(STEP_CLASSES, np.where(unsuited, np.inf, steps))

    def piloted(self, fewest: np.ndarray) -> np.ndarray:
        """Classes, from the error in the first orbits. Nothing else tells what another equation needs."""
        classes = np.searchsorted(STEP_CLASSES, np.maximum(fewest, PILOT_STEPS))
        orbits, chosen = self.options["orbits"], np.full_like(classes, len(STEP_CLASSES))
        if orbits < 2 * PILOT_ORBITS:
            return classes
        for index, cells in _rising(classes):
            pilot = self.attempt(cells, STEP_CLASSES[index], max(PILOT_ORBITS, orbits / 16), share=0.05)
            wanted = np.searchsorted(STEP_CLASSES, pilot.steps * np.maximum(PILOT_MARGIN * pilot.excess**0.1, 0.6))
            measured = pilot.excess < POWER_LAW_LIMIT
            chosen[cells[measured]] = wanted[measured]
            classes[cells] = np.where(measured, -1, wanted)
        return np.maximum(chosen, np.searchsorted(STEP_CLASSES, fewest))

    def run(self, classes: np.ndarray, results: Arrays) -> np.ndarray:
        """Returns the cells that are left."""
        for index, cells in _rising(classes):
            attempt = self.attempt(cells, STEP_CLASSES[index], self.options["orbits"], share=0.9)
            scatter(results, cells, {**attempt.outputs, "status": np.array([Status.ok])}, self.chunk.size)
            finer = np.searchsorted(STEP_CLASSES, 1.03 * attempt.steps * attempt.excess**0.1)
            classes[cells] = np.where(attempt.excess <= 1, -1, np.maximum(finer, index + 1))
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
    fewest = np.maximum(fewest, STEPS_PER_CYCLE * np.abs(chunk.values["nu"]))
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
    observables, unroll = _observables(chunk.problem), chunk.unrolls or chunk.on_gpu
    kernel = AdaptiveKernel(chunk.problem.model, observables, options["lyapunov"], options["precision"], unroll)
    return chunk.launch(kernel, cells, StepLimits(longest[cells]), _settings(options, stops), share=0.99)


def integrate(chunk: Chunk) -> Arrays:
    """The outputs that are measured along the motion, and a status."""
    model, options = chunk.problem.model, chunk.problem.options
    results: Arrays = {}
    longest = longest_step(chunk, options["max_step"], options["v0"], 2 * np.pi * options["orbits"])
    cells = _by_fixed_steps(chunk, longest, results)
    if cells.size:
        work = STEPS_PER_ADAPTIVE_STEP * 2 * np.pi / longest
        if isinstance(model, Satellite):
            work += calibration.STEP_GUESS.steps(model, chunk.values, options["tolerance"])
        cells = cells[np.argsort(work[cells], kind="stable")]  # a vector of cells waits for its slowest
        summary = adaptively(chunk, cells, longest, options)
        scatter(results, cells, {**summary.outputs, "status": summary.status}, chunk.size)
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
