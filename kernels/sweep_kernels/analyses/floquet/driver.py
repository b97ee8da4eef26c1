"""The search for a periodic motion: which cells get which kernel, and how many steps."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...analysis import Chunk, Problem
from ...declarations import Options
from ...kernel import Result
from ...motion.time_scales import longest_step, max_attempts, may_miss_pulses
from ...physics.forces.periodic import PeriodicForce
from ...physics.models.base import Model
from ...physics.models.satellite import Satellite
from ...physics.user.equation import UserEquation
from ...records import Arrays
from ...status import Status
from ..stability.driver import adaptively
from ..stability.kernels import PeriodKernel
from . import paths
from .kernels import FamilyKernel, MonodromyKernel, RollKernel, ShootingKernel, ShootingSettings, Shot
from .multipliers import multipliers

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


def orbits_to_repeat(nu: np.ndarray, most: int) -> np.ndarray:
    """The denominator of ν, or NaN if it is past `most`."""
    orbits = np.full(nu.shape, np.nan)
    for denominator in range(most, 0, -1):
        orbits[np.abs(nu * denominator - np.round(nu * denominator)) < 1e-12 * denominator] = denominator
    return orbits


def _finer(steps: int, excess: np.ndarray) -> np.ndarray:
    """The steps that would remove this excess of the error over the tolerance."""
    return steps * np.clip(1.05 * excess ** (1 / 7), 1.1, 4)


class Solutions(NamedTuple):
    """In any number of coordinates. Cells are on the last axis."""

    state: np.ndarray
    monodromy: np.ndarray
    period: np.ndarray
    error: np.ndarray
    matrix_error: np.ndarray  # relative, with what the state's error adds
    branch_points: np.ndarray  # that the family's path crossed
    status: np.ndarray


class _Search:
    """Cells rise through the step classes, first along the family and then at its end, until they are settled."""

    def __init__(self, chunk: Chunk, options: Options) -> None:
        self.chunk, self.options, self.model = chunk, options, chunk.problem.model
        size, p = chunk.size, chunk.values
        names = [f"{prefix}{name}0" for prefix in ("", "d") for name in self.model.coordinates]
        self.guess = np.array([p[name] for name in names])
        self.symmetric, self.adaptive = np.zeros((2, size), bool)
        self.gated = np.broadcast_to(self.model.is_gated(p), size)
        self.legs = [paths.Leg(np.ones(size, bool), self.symmetric, {})]
        self.matrix_error, self.branch_points = np.full(size, np.nan), np.zeros(size)
        self.status, self.error = np.full(size, Status.pending.value), np.full(size, np.nan)
        self.state, self.monodromy = (
            np.full((len(names), size), np.nan),
            np.full((len(names), len(names), size), np.nan),
        )
        stiffness = self._prepare_satellite(self.model) if isinstance(self.model, Satellite) else self._prepare_other()
        e, pitch_rate = self.model.eccentricity(p), self.guess[len(self.model.coordinates)]
        fastest = np.maximum(np.sqrt(np.maximum(stiffness, 1)) + np.abs(pitch_rate), self.model.fastest(p))
        self.rough_steps = self.period / (2 * np.pi) * (3 + 4 * fastest) / (1 - e) ** 0.7
        self.linear_swing = e / (stiffness - 1)
        if isinstance(self.model, UserEquation):
            self._examine(self.model)

    def _prepare_other(self) -> np.ndarray:
        self.period = self.options["period"] * 2 * np.pi / np.abs(self.chunk.values["nu"])
        self._guess_rotation(0.0, 0.0)
        return np.zeros(self.chunk.size)

    def _prepare_satellite(self, model: Satellite) -> np.ndarray:
        """Returns a bound on the stiffness."""
        p, options = self.chunk.values, self.options
        nu = np.abs(p["nu"])
        forced, orbits = model.is_forced(p) & (nu > 0), np.ones(self.chunk.size)
        if forced.any():
            steady = model.is_steady_but_for_forcing(p)
            orbits[forced] = np.where(steady, 1 / nu, orbits_to_repeat(nu, options["max_denominator"]))[forced]
        self.period = options["period"] * 2 * np.pi * orbits
        self.status[np.isnan(self.period)] = Status.incommensurate
        self._guess_rotation(p["e"], p["n2"])
        self.symmetric[:] = self._has_symmetry(model)
        if (family := options["family"]) != "vertical":
            self.legs, self.guess[1] = paths.from_free_swing(model, p, self.symmetric, family)
            self.status[(family == "plus") & (self.guess[1] == 0)] = Status.no_solution
        elif options["start"] == "vertical":
            self.legs = paths.from_vertical(model, p, self.symmetric)
        return model.stiffness_bound(p) + (0 if model.is_planar else 1)

    def _has_symmetry(self, model: Satellite) -> np.ndarray:
        """In which cells half a period fixes the motion."""
        p, options = self.chunk.values, self.options
        if model.is_planar:
            symmetric = self.guess[0] == 0
        else:
            symmetric = (p["e"] == 0) & (options["start"] == "vertical") & (options["period"] == 1)
        for force in model.forces:
            keeps = force.reversible if model.is_planar else force.steady or force.mirrored_after_half_an_orbit
            symmetric &= keeps | (p[force.strength.name] == 0)
        return symmetric & model.feels_only_forces

    def _guess_rotation(self, e: np.ndarray | float, n2: np.ndarray | float) -> None:
        """For a rotation without a given rate: a free rotor's, sped up by the potential well."""
        pitch, rate = self.guess[0], self.guess[len(self.model.coordinates)]
        mean = np.pi * self.options["half_turns"] / self.period
        free = (1 + mean) * (1 - e * e) ** 1.5 / (1 + e) ** 2 - 1
        rotor = np.sign(mean) * np.sqrt(np.maximum(free**2 + n2 * np.cos(2 * pitch) / 2, 0))
        rate[:] = np.where((rate == 0) & (mean != 0), rotor, rate)

    def _examine(self, model: UserEquation) -> None:
        """A user's equation may not repeat, and its switches and short pulses need adaptive steps."""
        self.longest_step = longest_step(self.chunk, self.options["max_step"])
        self.adaptive = (self.longest_step * self.rough_steps < self.period) | (not model.smooth)
        if model.survey.switched:
            self.guess += OFF_SWITCH
        if model.hides_jumps or may_miss_pulses(self.chunk.problem):
            self.status[:] = Status.hidden_jump
        elif model.survey.depends_on_time:
            mismatch = self.chunk.launch(PeriodKernel(model), np.arange(self.chunk.size), None, None, share=0)
            # It compares seven periods on, and a pulse magnifies the rounding of the time.
            self.status[mismatch > max(10 * self.options["tolerance"], 1e-10)] = Status.incommensurate

    def mark_sticking(self, cells: np.ndarray) -> None:
        """Of cells without a solution, those whose motion from the guess sticks."""
        run = {"v0": 0.0, "orbits": STICKING_ORBITS, "measure_orbits": 1, "max_step": self.options["max_step"]}
        accuracy = {"tolerance": 1e-6, "max_rate": np.inf, "lyapunov": False, "precision": "float64"}
        summary = adaptively(self.chunk, cells, self.longest_step, run | accuracy)
        self.status[cells[summary.status == Status.sticking]] = Status.sticking

    def _launch(
        self,
        kernel: Callable[[Model, bool], ShootingKernel[Result]],
        cells: np.ndarray,
        steps: int,
        state: np.ndarray,
        share: float,
        leg: paths.Leg | None = None,
    ) -> Iterator[tuple[np.ndarray, Result]]:
        """Each group of cells that one compiled kernel serves, with its result. `kernel` is told if it is symmetric."""
        options, usual = self.options, 2 * np.pi * self.options["period"]
        attempts = max_attempts(options["max_step"])
        settings = ShootingSettings(steps, usual, np.pi * options["half_turns"], options["tolerance"], attempts)
        leg = leg or paths.Leg(cells, self.symmetric, {})
        chunk = self.chunk.reposed(self.chunk.problem, **dict.fromkeys(leg.absent, 0.0)) if leg.absent else self.chunk
        kinds = np.stack([leg.symmetric, self.period == usual, self.adaptive, self.gated], axis=1)[cells]
        for symmetric, shares_period, adaptive, gated in itertools.product((False, True), repeat=4):
            group = cells[(kinds == (symmetric, shares_period, adaptive, gated)).all(axis=1)]
            if group.size:
                group = group[
                    np.argsort(self.linear_swing[group])
                ]  # like paths together: a vector waits for its longest
                period = self.period[group] if adaptive or not shares_period else None
                origin = np.array([values[group] for values in leg.origin.values()]) if leg.origin else None
                shot = Shot(state[:, group], period, self.longest_step[group] if adaptive else None, origin)
                model = self.model if gated else self.model.ungated()
                yield group, chunk.launch(kernel(model, symmetric), group, shot, settings, share)

    def _classes(self, cells: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each class with its cells. Raising a cell's `wanted` steps meanwhile brings it back in a later class."""
        done, most = 0, MAX_STEPS_PER_ORBIT * np.maximum(self.period[cells] / (2 * np.pi), 1)
        for steps in STEP_CLASSES:
            chosen = cells[(wanted[cells] > done) & (wanted[cells] <= steps) & (steps <= most)]
            if chosen.size:
                yield int(steps), chosen
            done = steps

    def _follow_leg(self, leg: paths.Leg, cells: np.ndarray, refinement: float, reached: np.ndarray) -> None:
        def kernel(model: Model, symmetric: bool) -> FamilyKernel:
            return FamilyKernel(model, symmetric, self.chunk.unrolls, tuple(leg.origin))

        wanted, status = refinement * self.rough_steps, self.status
        start, crossed = self.state.copy(), self.branch_points.copy()
        status[cells] = Status.tolerance_not_met
        for steps, chosen in self._classes(cells, wanted):
            for group, family in self._launch(kernel, chosen, steps, start, 0.6, leg):
                self.state[:, group], status[group], reached[group] = family.state, family.status, family.reached
                self.branch_points[group] = crossed[group] + family.branch_points
                if len(self.model.coordinates) > 1:
                    status[group[family.jacobian_error > LOST_JACOBIAN]] = Status.degenerate
                trusted = family.jacobian_error < TRUSTED_JACOBIAN / refinement**4
                retry = ~trusted & (steps < 8 * refinement * self.rough_steps[group])
                wanted[group] = np.where(retry, 1.6 * steps, 0)

    def follow(self, cells: np.ndarray, refinement: float) -> np.ndarray:
        """Find rough periodic states. Returns the cells whose family ends too near them to be sure."""
        status, reached = self.status, np.zeros(self.chunk.size)
        self.state[:, cells], self.branch_points[cells], status[cells] = self.guess[:, cells], 0, Status.ok
        for leg in self.legs:
            self._follow_leg(leg, cells[leg.cells[cells] & (status[cells] == Status.ok)], refinement, reached)
        clearly_ended = (status[cells] == Status.family_ended) & ~(reached[cells] > NEAR_THE_END)
        return cells[(status[cells] != Status.ok) & ~clearly_ended]

    def fine_steps(self) -> np.ndarray:
        return self.rough_steps * max(1.0, (ROUGH_ERROR / self.options["tolerance"]) ** 0.125)

    def refine(self, cells: np.ndarray) -> np.ndarray:
        """Bring the states and multipliers to the tolerance. Returns the cells where that failed."""

        def kernel(model: Model, symmetric: bool) -> MonodromyKernel:
            return MonodromyKernel(model, symmetric, self.chunk.unrolls)

        tolerance, status = self.options["tolerance"], self.status
        cells = cells[status[cells] == Status.ok]
        wanted = self.fine_steps()
        status[cells] = Status.tolerance_not_met
        for steps, chosen in self._classes(cells, wanted):
            for group, periodic in self._launch(kernel, chosen, steps, self.state, share=0.8):
                moved = np.linalg.norm(periodic.state - self.state[:, group], axis=0)
                error = np.maximum(periodic.state_error + periodic.last_step, periodic.matrix_error)
                near = (moved < SAME_FAMILY) & (periodic.last_step < SETTLED)
                self.state[:, group[near]], self.error[group[near]] = periodic.state[:, near], error[near]
                self.monodromy[..., group[near]] = periodic.monodromy[..., near]
                self.matrix_error[group[near]] = (error + MATRIX_SLOPE * periodic.last_step)[near]
                singular = near & ~np.isfinite(periodic.state_error)  # the guess is one of a continuum of solutions
                verdicts = {Status.not_converged: ~near, Status.ok: error <= tolerance, Status.degenerate: singular}
                status[group] = np.select(list(verdicts.values()), list(verdicts), Status.tolerance_not_met)
                wanted[group] = np.where(near & ~singular & (error > tolerance), _finer(steps, error / tolerance), 0)
        return cells[status[cells] == Status.not_converged]

    def roll(self, cells: np.ndarray, planar: Solutions) -> Solutions:
        tolerance, status = self.options["tolerance"], planar.status.copy()
        cells, wanted = cells[status[cells] == Status.ok], ROLL_STEPS * self.fine_steps()
        status[cells] = Status.tolerance_not_met
        kernel = functools.partial(RollKernel, unroll=self.chunk.unrolls)
        for steps, chosen in self._classes(cells, wanted):
            for group, (matrix, error) in self._launch(kernel, chosen, steps, planar.state, share=0.8):
                self.monodromy[..., group], self.error[group] = matrix, error
                status[group[error <= tolerance]] = Status.ok
                wanted[group] = np.where(error > tolerance, _finer(steps, error / tolerance), 0)
        error = np.maximum(planar.error, self.error)
        return planar._replace(monodromy=self.monodromy, error=error, matrix_error=error, status=status)


def search(chunk: Chunk, cells: np.ndarray, options: Options) -> Solutions:
    """With the options of `floquet`. Cells other than these stay pending."""
    so_far = _Search(chunk, options)
    status, model = so_far.status, chunk.problem.model
    cells = cells[status[cells] == Status.pending]
    for refinement in REFINEMENTS:
        cells = np.union1d(so_far.follow(cells, refinement), so_far.refine(cells))
    if options["start"] == "guess" or not isinstance(model, Satellite):
        status[np.isin(status, (Status.family_ended, Status.not_converged))] = Status.no_solution
    failed = np.flatnonzero(np.isin(status, (Status.no_solution, Status.degenerate, Status.tolerance_not_met)))
    if failed.size and isinstance(model, UserEquation) and model.survey.switched:
        so_far.mark_sticking(failed)
    return Solutions(
        so_far.state, so_far.monodromy, so_far.period, so_far.error, so_far.matrix_error, so_far.branch_points, status
    )


def roll(chunk: Chunk, cells: np.ndarray, options: Options, planar: Solutions) -> Solutions:
    """The planar motions of these cells, with the monodromy matrix of a small roll in place of their own."""
    return _Search(chunk, options).roll(cells, planar)


def planar_outputs(chunk: Chunk, solutions: Solutions) -> Arrays:
    model = chunk.problem.model
    gamma, e = model.linear_friction(chunk.values), model.eccentricity(chunk.values)
    liouville = np.exp(gamma * solutions.period / np.sqrt(1 - e**2))
    determinant = np.where(model.has_other_friction(chunk.values), np.nan, liouville)
    return multipliers(solutions.monodromy, solutions.error, determinant) | {
        "psi_periodic": solutions.state[0],
        "dpsi_periodic": solutions.state[1],
        "error_estimate": solutions.error,
        "period": solutions.period,
        "status": solutions.status,
    }


def libration(chunk: Chunk, cells: np.ndarray) -> Arrays:
    """The unforced periodic libration, for another analysis of the planar model."""
    options = {
        "tolerance": 1e-8,
        "period": 1,
        "half_turns": 0,
        "start": "vertical",
        "family": "vertical",
        "max_step": 0,
    }
    model = chunk.problem.model
    assert isinstance(model, Satellite)
    forces = tuple(force for force in model.forces if not isinstance(force, PeriodicForce))
    problem = Problem(dataclasses.replace(model, forces=forces), options, chunk.problem.ranges)
    unforced = chunk.reposed(problem, E=0, nu=1, psi0=0, dpsi0=0)
    return planar_outputs(unforced, search(unforced, cells, options))
