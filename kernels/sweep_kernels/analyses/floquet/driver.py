"""The search for a periodic motion: which cells get which kernel, and how many steps."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...analysis import Chunk, Problem
from ...declarations import Options
from ...kernel import Job, Result
from ...motion.escalation import Attempt, Rung, escalate
from ...motion.multipliers import spectrum
from ...motion.time_scales import accuracy_for, longest_step, may_miss_pulses, repetition_of
from ...records import Arrays, Real, take
from ...status import Status
from ..stability.driver import adaptively
from . import families
from .families import Leg
from .shooting import Shooter, ShootingForm, ShootingSettings, Shot, carry_roll, follow_family, refine

STEP_CLASSES = np.unique(2 * np.round(3 * 1.3 ** np.arange(36)).astype(int))  # steps per period
MAX_STEPS_PER_ORBIT = 2000
OFF_SWITCH = 1e-4  # a guess of 0 often lies on a switch, where the period's map has a corner
STICKING_ORBITS = 20

# A family is followed with rough steps, and again with finer ones if its end is in doubt.
REFINEMENTS = (1, 4)
TRUSTED_JACOBIAN = 0.03  # its relative error; with more, a step's direction could be mistaken for a fold
NEAR_THE_END = 0.97  # of the way; a rough step moves a fold by less than the rest
ROUGH_ERROR = 2e-4  # what the rough steps give, roughly; this only chooses the first fine step
ROLL_STEPS = 1.3  # times the first fine steps of the pitch, which is slower; this too is only a first try
SAME_FAMILY = 0.02  # Newton's method moves a rough state by less; further off, it may have found another family
SETTLED = 1e-3  # a last step above this shows that Newton's method is not converging
LOST_JACOBIAN = 1.0  # in space, a path whose Jacobian is as doubtful as this may have changed its family
# Empirical: the relative change of a monodromy matrix with the state at its start. The state's estimated error has
# margin enough, but Newton's last step is a true error.
MATRIX_SLOPE = 30


def _finer(steps: int, excess: np.ndarray) -> np.ndarray:
    """Return the steps that would remove this excess of the error over the tolerance."""
    return steps * np.clip(1.05 * excess ** (1 / 7), 1.1, 4)


class Solutions(NamedTuple):
    """The periodic motions of a chunk, with the cells on the last axis. The state has a row for each variable."""

    state: np.ndarray
    monodromy: np.ndarray
    period: np.ndarray
    error: np.ndarray
    matrix_error: np.ndarray  # relative, with what the state's error adds
    branch_points: np.ndarray  # that the family's path crossed
    status: np.ndarray


class _Search:
    """The search in a chunk. Cells rise through the step classes, first along the family and then at its end."""

    def __init__(self, chunk: Chunk, options: Options) -> None:
        self.chunk, self.options, self.model = chunk, options, chunk.problem.model
        model, size, p, count = self.model, chunk.size, chunk.values, len(self.model.variables)
        self.guess, self.scales = np.array([p[each.name] for each in model.starts]), model.scales(p)
        self.gated = np.broadcast_to(model.is_gated(p), size)
        self.matrix_error, self.error = np.full((2, size), np.nan)
        self.state, self.monodromy = np.full((count, size), np.nan), np.full((count, count, size), np.nan)
        # The check of a user's function compares seven periods on, and a pulse magnifies the rounding of the time.
        repetition = repetition_of(chunk, mismatch=max(10 * options["tolerance"], 1e-10))
        self.period, self.branch_points = options["period"] * repetition.period, np.zeros(size)
        self.status = np.where(repetition.two_frequencies | repetition.irregular, Status.incommensurate, Status.pending)
        self.symmetric = np.zeros(size, bool)
        self.legs = [Leg(np.ones(size, bool), self.symmetric, {})]
        e, stiffness = model.eccentricity(p), model.stiffness_bound(p)
        if model.pairs:
            self._guess_rotation(e, p["n2"] if model.has_vertical else 0.0)
        if model.has_vertical:
            self._choose_family()
        spin = np.abs(self.guess[1]) if model.pairs and model.lead.is_angle else 0
        fastest = np.maximum(np.sqrt(np.maximum(stiffness, 1)) + spin, model.fastest(p))
        self.rough_steps = self.period / (2 * np.pi) * (3 + 4 * fastest) / (1 - e) ** 0.7
        self.linear_swing = np.broadcast_to(e / (stiffness - np.ones(size)), size)
        self.longest_step = longest_step(chunk, options["max_step"])
        self.adaptive = np.full(size, not model.smooth)
        if trace := model.users_equation:  # its switches and short pulses need adaptive steps
            self.adaptive |= self.longest_step * self.rough_steps < self.period
            self.guess += OFF_SWITCH * trace.survey.switched
            if model.hides_jumps or may_miss_pulses(chunk.problem):
                self.status[:] = Status.hidden_jump

    def _choose_family(self) -> None:
        model, p = self.model, self.chunk.values
        self.symmetric[:] = families.has_symmetry(model, p, self.options)
        if (family := self.options["family"]) != "vertical":
            self.legs, self.guess[1] = families.from_free_swing(model, p, self.symmetric, family)
            self.status[(family == "plus") & (self.guess[1] == 0)] = Status.no_solution
        elif self.options["start"] == "vertical":
            self.legs = families.from_vertical(model, p, self.symmetric)

    def _guess_rotation(self, e: Real, n2: Real) -> None:
        """Guess the rate of a rotation that has none given: a free rotor's, sped up by the potential well."""
        pitch, rate = self.guess[:2]
        mean = np.pi * self.options["half_turns"] / self.period
        free = (1 + mean) * (1 - e * e) ** 1.5 / (1 + e) ** 2 - 1
        rotor = np.sign(mean) * np.sqrt(np.maximum(free**2 + n2 * np.cos(2 * pitch) / 2, 0))
        rate[:] = np.where((rate == 0) & (mean != 0), rotor, rate)

    def mark_sticking(self, cells: np.ndarray) -> None:
        """Mark those whose motion from the guess sticks, among these cells without a solution."""
        run = {"v0": 0.0, "orbits": STICKING_ORBITS, "measure_orbits": 1, "max_step": self.options["max_step"]}
        accuracy = {"tolerance": 1e-6, "max_rate": np.inf, "lyapunov": False, "precision": "float64"}
        summary = adaptively(self.chunk, cells, self.longest_step, run | accuracy)
        self.status[cells[summary.status == Status.sticking]] = Status.sticking

    def _launch(
        self, method: Callable[[Shooter], Result], rungs: list[Rung], state: np.ndarray, leg: Leg | None = None
    ) -> Iterator[tuple[int, np.ndarray, Result]]:
        """Run each group of cells that one compiled kernel serves. Yield its steps, its cells and its result."""
        options, usual = self.options, 2 * np.pi * self.options["period"]
        attempts = accuracy_for(options["tolerance"], np.inf, options["max_step"]).max_attempts
        settings = ShootingSettings(0, usual, np.pi * options["half_turns"], options["tolerance"], attempts)
        share = 0.6 if leg else 0.8  # a family's path leaves the refinement still to do
        leg = leg or Leg(self.symmetric, self.symmetric, {})
        chunk = self.chunk.reposed(self.chunk.problem, **dict.fromkeys(leg.absent, 0.0)) if leg.absent else self.chunk
        # A user's function computes its own sines, so a shared period would only cost it another compilation.
        shared = (self.period == usual) & ~self.adaptive & (self.model.users_equation is None)
        kinds = 8 * leg.symmetric + 4 * shared + 2 * self.adaptive + self.gated
        for kind in np.unique(np.concatenate([kinds[rung.cells] for rung in rungs])).tolist():
            symmetric, shares_period, adaptive, gated = (bool(kind & bit) for bit in (8, 4, 2, 1))
            period, longest_step = None if shares_period else self.period, self.longest_step if adaptive else None
            shot, jobs = Shot(state, period, longest_step, dict(leg.origin)), []
            for steps, cells in rungs:
                group = cells[kinds[cells] == kind]
                group = group[np.argsort(self.linear_swing[group])]  # a vector of cells waits for its longest path
                jobs += [Job(group, take(shot, group), settings._replace(steps=steps))] * bool(group.size)
            model = self.model if gated else self.model.ungated()
            kernel = ShootingForm(method, model, symmetric, chunk.unrolls).kernel()
            for job, result in zip(jobs, chunk.launch_all(kernel, jobs, share), strict=True):
                yield int(job.broadcast.steps), job.cells, result

    def _escalate(self, cells: np.ndarray, wanted: np.ndarray, attempt: Attempt) -> None:
        escalate(STEP_CLASSES, cells, wanted, attempt, MAX_STEPS_PER_ORBIT * np.maximum(self.period / (2 * np.pi), 1))

    def _follow_leg(self, leg: Leg, cells: np.ndarray, refinement: float, reached: np.ndarray) -> None:
        start, crossed, status = self.state.copy(), self.branch_points.copy(), self.status

        def attempt(rungs: list[Rung]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for steps, group, family in self._launch(follow_family, rungs, start, leg):
                self.state[:, group], status[group], reached[group] = family.state, family.status, family.reached
                self.branch_points[group] = crossed[group] + family.branch_points
                if len(start) > 2:
                    status[group[family.jacobian_error > LOST_JACOBIAN]] = Status.degenerate
                trusted = family.jacobian_error < TRUSTED_JACOBIAN / refinement**4
                yield group, np.where(~trusted & (steps < 8 * refinement * self.rough_steps[group]), 1.6 * steps, 0)

        status[cells] = Status.tolerance_not_met
        self._escalate(cells, refinement * self.rough_steps, attempt)

    def follow(self, cells: np.ndarray, refinement: float) -> np.ndarray:
        """Find rough periodic states, and return the cells whose family ends too near them to be sure."""
        status, reached = self.status, np.zeros(self.chunk.size)
        self.state[:, cells], self.branch_points[cells], status[cells] = self.guess[:, cells], 0, Status.ok
        for leg in self.legs:
            self._follow_leg(leg, cells[leg.cells[cells] & (status[cells] == Status.ok)], refinement, reached)
        clearly_ended = (status[cells] == Status.family_ended) & ~(reached[cells] > NEAR_THE_END)
        return cells[(status[cells] != Status.ok) & ~clearly_ended]

    def fine_steps(self) -> np.ndarray:
        """Guess the steps a period that each cell needs for the tolerance."""
        return self.rough_steps * max(1.0, (ROUGH_ERROR / self.options["tolerance"]) ** 0.125)

    def refine(self, cells: np.ndarray) -> np.ndarray:
        """Bring the states and multipliers to the tolerance, and return the cells where that failed."""
        tolerance, status = self.options["tolerance"], self.status
        extent, unit = (np.broadcast_to(each, self.chunk.size) for each in (self.scales.extent, self.scales.size_unit))

        def attempt(rungs: list[Rung]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for steps, group, found in self._launch(refine, rungs, self.state):
                moved = np.linalg.norm(found.state - self.state[:, group], axis=0) / extent[group]
                off, last_step = found.state_error + found.last_step, found.last_step / extent[group]
                error = np.maximum(off / found.magnification, found.matrix_error)
                near = (moved < SAME_FAMILY) & (last_step < SETTLED)
                self.state[:, group[near]] = found.state[:, near]
                self.monodromy[..., group[near]] = found.monodromy[..., near]
                self.error[group[near]] = np.maximum(off * unit[group], found.matrix_error)[near]
                self.matrix_error[group[near]] = (error + MATRIX_SLOPE * last_step)[near]
                singular = near & ~np.isfinite(found.state_error)  # the guess is one of a continuum of solutions
                verdicts = {Status.not_converged: ~near, Status.ok: error <= tolerance, Status.degenerate: singular}
                status[group] = np.select(list(verdicts.values()), list(verdicts), Status.tolerance_not_met)
                yield group, np.where(near & ~singular & (error > tolerance), _finer(steps, error / tolerance), 0)

        cells = cells[status[cells] == Status.ok]
        status[cells] = Status.tolerance_not_met
        self._escalate(cells, self.fine_steps(), attempt)
        return cells[status[cells] == Status.not_converged]

    def roll(self, cells: np.ndarray, planar: Solutions) -> Solutions:
        """Carry a small roll about the planar motions of these cells, with steps that meet the tolerance."""
        tolerance, status = self.options["tolerance"], planar.status.copy()

        def attempt(rungs: list[Rung]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for steps, group, (matrix, error) in self._launch(carry_roll, rungs, planar.state):
                self.monodromy[..., group], self.error[group] = matrix, error
                status[group[error <= tolerance]] = Status.ok
                yield group, np.where(error > tolerance, _finer(steps, error / tolerance), 0)

        cells = cells[status[cells] == Status.ok]
        status[cells] = Status.tolerance_not_met
        self._escalate(cells, ROLL_STEPS * self.fine_steps(), attempt)
        error = np.maximum(planar.error, self.error)
        return planar._replace(monodromy=self.monodromy, error=error, matrix_error=error, status=status)


def search(chunk: Chunk, cells: np.ndarray, options: Options) -> Solutions:
    """Find the periodic motion of each of these cells, with the options of `floquet`. The others stay pending."""
    so_far = _Search(chunk, options)
    status, model = so_far.status, chunk.problem.model
    cells = cells[status[cells] == Status.pending]
    for refinement in REFINEMENTS:
        cells = np.union1d(so_far.follow(cells, refinement), so_far.refine(cells))
    if options["start"] == "guess" or not model.has_vertical:
        status[np.isin(status, (Status.family_ended, Status.not_converged))] = Status.no_solution
    failed = np.flatnonzero(np.isin(status, (Status.no_solution, Status.degenerate, Status.tolerance_not_met)))
    if failed.size and not model.smooth:
        so_far.mark_sticking(failed)
    errors = so_far.error, so_far.matrix_error
    return Solutions(so_far.state, so_far.monodromy, so_far.period, *errors, so_far.branch_points, status)


def roll(chunk: Chunk, cells: np.ndarray, options: Options, planar: Solutions) -> Solutions:
    """Return the planar motions of these cells, with the monodromy matrix of a small roll in place of their own."""
    return _Search(chunk, options).roll(cells, planar)


def common_outputs(chunk: Chunk, solutions: Solutions) -> Arrays:
    """Return the outputs that do not need the multipliers."""
    states = zip(chunk.problem.model.variables, solutions.state, strict=True)
    return {f"{variable.name}_periodic": values for variable, values in states} | {
        "trace": np.trace(solutions.monodromy),
        "error_estimate": solutions.error,
        "period": solutions.period,
        "status": solutions.status,
    }


def outputs_of_two(chunk: Chunk, solutions: Solutions) -> Arrays:
    """Return the outputs for two variables. Within its error of the unit circle, a multiplier is taken to lie on it."""
    model, p, ((a, b), (c, d)) = chunk.problem.model, chunk.values, solutions.monodromy
    liouville = np.exp(model.linear_friction(p) * solutions.period / np.sqrt(1 - model.eccentricity(p) ** 2))
    determinant = np.where(model.has_other_friction(p), np.nan, liouville)
    found = spectrum(solutions.monodromy, solutions.matrix_error, determinant=determinant)
    stable = found.stable != 0
    largest = found.multipliers[0] / np.where(stable, np.maximum(found.largest, 1), 1)
    return common_outputs(chunk, solutions) | {
        "stable": stable,
        "multiplier_max": np.where(stable, np.minimum(found.largest, 1), found.largest),
        "multiplier_real": largest.real,
        "multiplier_imag": abs(largest.imag),
        "determinant": a * d - b * c,
    }


def libration(chunk: Chunk, cells: np.ndarray) -> Arrays:
    """Find the unforced periodic libration, for another analysis of the planar model."""
    motion = {"period": 1, "half_turns": 0, "start": "vertical", "family": "vertical"}
    options = {**motion, "tolerance": 1e-8, "max_step": 0}
    model = chunk.problem.model
    forces = tuple(force for force in model.forces if not force.forced)
    problem = Problem(dataclasses.replace(model, forces=forces), options, chunk.problem.ranges)
    unforced = chunk.reposed(problem, E=0, nu=1, **{start.name: 0 for start in model.starts})
    return outputs_of_two(unforced, search(unforced, cells, options))
