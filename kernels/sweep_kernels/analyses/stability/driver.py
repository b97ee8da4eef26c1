"""Choosing each cell's integrator and step. The choice rests on that cell alone."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...analysis import Chunk
from ...declarations import Options
from ...kernel import Job, Kernel
from ...motion.escalation import Rung, escalate
from ...motion.flow import RunForm
from ...motion.time_scales import accuracy_for, longest_step, unforced
from ...numerics.gauss_jackson import HISTORY_LENGTH
from ...physics.models.base import Model
from ...records import Arrays, scatter, take
from ...status import Status
from .observables import observables_of
from .regimes import CHAOTIC_REGIMES, REGIMES
from .summaries import CellTraits, RunPlan, RunSummary, summary_kernel

STEP_CLASSES = np.array([16, 20, 24, 28, 32, 36, 40, 46, 52, 60, 70, 84, 100, 128, 160, 200, 256, 320, 400, 512, 640])
STEPS_PER_CYCLE = 10  # of the force; the amplitude is summed over every other step
STEPS_PER_ADAPTIVE_STEP = 3  # so that fixed steps lie as close as its stages
PILOT_STEPS, PILOT_ORBITS, PILOT_MARGIN = 32, 3, 1.1
POWER_LAW_LIMIT = 1e4  # times the tolerance, past which an error no longer says what step is needed


def _kernel(chunk: Chunk, model: Model, options: Options, sine_accuracy: float | None = None) -> Kernel[RunSummary]:
    wanted = tuple(each for each in observables_of(model) if each.essential or chunk.problem.wants(each.output.name))
    form = RunForm(model, wanted, options["lyapunov"], options["precision"], chunk.unrolls)
    return summary_kernel(form, sine_accuracy)


def _traits(chunk: Chunk) -> CellTraits:
    model, p = chunk.problem.model, chunk.compact
    return CellTraits(chunk.spread(model.is_plane_flow(p)), chunk.spread(model.has_other_friction(p)))


def _plan(options: Options, stops: np.ndarray) -> RunPlan:
    accuracy = accuracy_for(options["tolerance"], options["max_rate"], options["max_step"])
    return RunPlan(options["v0"] + stops, float(options["orbits"]), float(options["measure_orbits"]), accuracy)


class _FixedSteps:
    """The runs of a chunk's cells in fixed steps. The window's opening and its middle each fall on a block's edge."""

    def __init__(self, chunk: Chunk, window_share: Fraction, results: Arrays) -> None:
        self.chunk, self.window_share, self.traits, self.results = chunk, window_share, _traits(chunk), results
        self.options = options = chunk.problem.options
        # The sines have few accuracies, since each is a separate compilation. So is a gate, which no cell here has.
        sine_accuracy = 2e-7 if options["precision"] == "float32" else 1e-8 if options["tolerance"] >= 1e-6 else 1e-15
        self.kernel = _kernel(chunk, chunk.problem.model.ungated(), options, sine_accuracy)

    def _job(self, rung: Rung, orbits: float) -> Job[CellTraits, RunPlan]:
        group = self.window_share.denominator * (1 + self.window_share.numerator % 2)
        total = group * math.ceil(orbits * rung.steps / HISTORY_LENGTH / group)
        half, h = int(total * self.window_share) // 2, 2 * np.pi / (HISTORY_LENGTH * total / orbits)
        blocks = np.array([total - 2 * half, half, half])
        plan = _plan(self.options, h * HISTORY_LENGTH * np.append(0, np.cumsum(blocks)))
        return Job(rung.cells, take(self.traits, rung.cells), plan._replace(h=h, blocks=blocks))

    def _launched(
        self, rungs: list[Rung], orbits: float, share: float
    ) -> Iterator[tuple[np.ndarray, float, RunSummary]]:
        """Run all the rungs at once. Yield the cells of each, the steps an orbit that they took, and their summary."""
        jobs = [self._job(rung, orbits) for rung in rungs]
        for job, summary in zip(jobs, self.chunk.launch_all(self.kernel, jobs, share), strict=True):
            yield job.cells, 2 * np.pi / np.asarray(job.broadcast.h).item(), summary

    def piloted(self, fewest: np.ndarray) -> np.ndarray:
        """Find the steps an orbit that each cell needs, from the error in its first orbits."""
        guess, orbits = np.maximum(fewest, PILOT_STEPS), self.options["orbits"]

        def pilot(rungs: list[Rung]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for cells, steps, summary in self._launched(rungs, max(PILOT_ORBITS, orbits / 16), share=0.05):
                excess = np.asarray(summary.excess)
                guess[cells] = steps * np.maximum(PILOT_MARGIN * excess**0.1, 0.6)
                yield cells, np.where(excess >= POWER_LAW_LIMIT, guess[cells], 0)

        if orbits >= 2 * PILOT_ORBITS:
            escalate(STEP_CLASSES, np.arange(self.chunk.size), guess, pilot)
        return guess

    def attempt(self, rungs: list[Rung]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Make the whole run, and keep its results. This is the `Attempt` of the escalation."""
        for cells, steps, summary in self._launched(rungs, self.options["orbits"], share=0.9):
            scatter(self.results, cells, {**summary.outputs, "status": summary.status}, self.chunk.size)
            missed = np.flatnonzero(summary.status != Status.ok)
            yield cells[missed], 1.03 * steps * np.asarray(summary.excess)[missed] ** 0.1


def _by_fixed_steps(chunk: Chunk, longest: np.ndarray, results: Arrays) -> np.ndarray:
    """Integrate the cells that fixed steps suit, and return the rest."""
    model, options, p, cells = chunk.problem.model, chunk.problem.options, chunk.compact, np.arange(chunk.size)
    orbits, form = options["orbits"], model.second_order
    window_share = Fraction(options["measure_orbits"] / orbits).limit_denominator(max(2, int(2 * orbits)))
    aligned = abs(window_share * orbits - options["measure_orbits"]) < 1e-12 * orbits
    if not (form and model.smooth and aligned) or model.large or orbits < form.shortest_run:
        return cells
    fewest = 2 * np.pi / longest * (1 if options["max_step"] else STEPS_PER_ADAPTIVE_STEP)
    fewest = np.maximum(fewest, STEPS_PER_CYCLE * chunk.spread(np.abs(p["nu"])))
    fixed_steps = _FixedSteps(chunk, window_share, results)
    if known := form.error_model:
        guess = chunk.spread(np.maximum(known.guess_steps(p, options["tolerance"]), known.fewest_steps(p)))
    else:
        guess = fixed_steps.piloted(fewest)
    return escalate(STEP_CLASSES, cells, np.maximum(guess, fewest), fixed_steps.attempt)


def adaptively(chunk: Chunk, cells: np.ndarray, longest: np.ndarray, options: Options) -> RunSummary:
    """Integrate these cells in adaptive steps. `longest` is the longest step of every cell in the chunk."""
    ends = 2 * np.pi * (options["orbits"] - options["measure_orbits"] * np.array([1, 0.5, 0]))
    traits = take(_traits(chunk)._replace(longest_step=longest), cells)
    kernel = _kernel(chunk, chunk.problem.model, options)
    return chunk.launch(kernel, cells, traits, _plan(options, np.append(0, ends)), share=0.99)


def _withdraw_unforced_chaos(chunk: Chunk, results: Arrays) -> None:
    """Undo the verdict of chaos where a user's force is 0, since an unforced flow in the plane has none."""
    model = chunk.problem.model
    if model.users_equation:
        cells = np.flatnonzero(np.isin(results["regime"], CHAOTIC_REGIMES) & (results["status"] == Status.ok))
        x, rate = (variable.name for variable in model.variables)
        reach = results[f"{x}_max"] + np.abs(results[f"{rate}_final"])
        results["regime"][unforced(chunk, cells, reach)] = REGIMES.index("undecided")


def integrate(chunk: Chunk) -> Arrays:
    """Compute the outputs and the status of every cell, in the kernels' units."""
    options, form = chunk.problem.options, chunk.problem.model.second_order
    results: Arrays = {}
    longest = longest_step(chunk, options["max_step"], options["v0"], 2 * np.pi * options["orbits"])
    if (cells := _by_fixed_steps(chunk, longest, results)).size:
        work = STEPS_PER_ADAPTIVE_STEP * 2 * np.pi / longest
        if form and form.error_model:
            work += chunk.spread(form.error_model.guess_steps(chunk.compact, options["tolerance"]))
        cells = cells[np.argsort(work[cells], kind="stable")]  # a vector of cells waits for its slowest
        summary = adaptively(chunk, cells, longest, options)
        scatter(results, cells, {**summary.outputs, "status": summary.status}, chunk.size)
    _withdraw_unforced_chaos(chunk, results)
    return results
