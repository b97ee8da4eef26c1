"""Rounds of `stability`, after each of which the cells whose fate is clear leave.

docs/guides/attractors.md has the rules.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ...analysis import Chunk
from ...records import Arrays, take
from ...status import Status
from ..stability.driver import integrate
from ..stability.observables import others_of
from ..stability.regimes import CHAOTIC_REGIMES, REGIMES
from .cycles import close_cycles
from .escapes import escapes
from .limit_cycles import close_limit_cycles
from .stroboscope import Points, Stroboscope
from .surveys import SectionSurvey, surveys
from .verdicts import CHAOTIC, QUASIPERIODIC, SETTLED, SHORTEST_ROUND, UNBOUNDED, Verdicts

FORGOTTEN = -np.log(SETTLED)  # e-foldings of contraction, after which a displacement as large as the motion is settled
# Nothing like Newton's method confirms a torus, so it must go on contracting, for longer than chaos lingers. Empirical.
TORUS_FOLDS, TORUS_ORBITS = FORGOTTEN + 2, 64
BEATS = 2  # in a torus's first window, which puts a neighbouring frequency outside the main lobe of Hann's
ROTATION_ORBITS = 512  # in a rotating torus's window, so that a swing of π moves its mean rate by under 1e-3
# Chaos must go on past `max_orbits`, for long enough to stretch by so many e-foldings, and reach this share of them.
LASTING_ORBITS, LASTING_FOLDS, LASTING_SHARE = 64, 20, 0.25
NEUTRAL_FOLDS = 3  # in a round's window: within this a displacement has neither grown nor shrunk
STEADY_SWING = 0.02  # relative change of the range within a window, below which a survey is worth its cost
NO_FRICTION = 0.1  # e-foldings of area in `max_orbits`
CURVE_POINTS, CHAOS_POINTS, TORUS_POINTS = 512, 256, 64  # of a survey
MOST_POINTS = 4096
# Of the points' spread, the least error of their centre. Chaos mixes slowly: it counts as a dozen independent points.
TORUS_ERROR, CHAOS_ERROR = 0.02, 0.3
_MEASURED = ("amplitude", "rotation_number", "lyapunov", "lyapunov_error", "error_estimate")
_OF_THE_UNSETTLED = ("lyapunov", "lyapunov_error", "error_estimate")


def rounds(max_orbits: int) -> Iterator[int]:
    """Yield the length of each round. Each adds half, so little is run past a verdict. The last, for chaos, is long."""
    done = 0
    while done < max_orbits:
        length = max(SHORTEST_ROUND, done // 16 * 8)
        length = max_orbits - done if done + 1.75 * length > max_orbits else length
        done += length
        yield length


def _power_of_two(at_least: np.ndarray) -> np.ndarray:
    """Round up to a power of two. Cells that run together share their length, so lengths are few."""
    return np.asarray(2 ** np.ceil(np.log2(at_least)), int)


class _Settling:
    """The state of a chunk's cells between rounds. Every array is for the whole chunk."""

    def __init__(self, chunk: Chunk, verdicts: Verdicts) -> None:
        self.chunk, self.verdicts, self.model = chunk, verdicts, chunk.problem.model
        self.scope = Stroboscope(chunk)
        self.forcing, self.orbits = self.scope.forcing, 0
        self.starts = np.array([chunk.values[start.name] for start in self.model.starts])
        self.state = self.starts.copy()
        self.size = np.ones(chunk.size) * self.model.scales(chunk.values).size
        self.scale, self.range = self.size.copy(), f"{self.model.lead.name}_range"
        self.folds = np.zeros(chunk.size)  # by which a displacement has shrunk since it was largest
        self.calm = np.zeros(chunk.size)  # orbits since then
        self.forgotten_at = np.full(chunk.size, np.nan)
        self.latest: Arrays = {}
        self.friction = np.zeros(chunk.size) + self.model.linear_friction(chunk.values)
        self._other_friction = np.zeros(chunk.size, bool) | self.model.has_other_friction(chunk.values)
        self.describes = any(name.startswith(("centre_", "section_")) for name in verdicts.arrays)

    @property
    def v(self) -> float:
        return 2 * np.pi * self.orbits

    def _open(self, condition: np.ndarray | bool = True) -> np.ndarray:
        return np.flatnonzero(self.verdicts.is_open & condition)

    def _on_section(self, cells: np.ndarray) -> Points:
        return self.scope.aligned(cells, self.v, self.state[:, cells])

    def _surveys(self, cells: np.ndarray, count: int) -> Iterator[SectionSurvey]:
        return surveys(self.scope, self._on_section(cells), count)

    @property
    def _curve_points(self) -> int:
        """The length of a survey. It grows with the run, since near a resonance the averages converge slowly."""
        return int(np.clip(_power_of_two(np.array(self.orbits)), CURVE_POINTS, MOST_POINTS))

    def _ahead(self, cells: np.ndarray, length: int, window: float) -> Arrays:
        """Return what `stability` finds in so many orbits from now. The cells stay where they are."""
        problem, names = self.chunk.problem, [start.name for start in self.model.starts]
        options = {name: problem.options[name] for name in ("tolerance", "max_rate", "max_step")}
        options |= {"orbits": length, "measure_orbits": window, "v0": self.v}
        options |= {"precision": "float64", "lyapunov": True}
        posed = dataclasses.replace(problem, options=options, wanted_outputs=frozenset(("regime", *_MEASURED)))
        found = integrate(self.chunk.selected(cells, posed, **dict(zip(names, self.state[:, cells], strict=True))))
        slack = (found["status"] == Status.ok) & (found["regime"] == REGIMES.index("went_slack"))
        return {**found, "status": np.where(slack, Status.went_slack, found["status"])}

    def _unbounded(self, cells: np.ndarray) -> np.ndarray:
        """Mark those that grow without bound, among cells that pass `max_rate` in the coming round."""
        if self.model.declares_friction:  # γ > 0 expands every volume, so nothing attracts; γ < 0 bounds the spin
            return (self.friction > 0)[cells] & ~self._other_friction[cells]
        first = Points(cells, np.zeros(len(cells)), self.starts[:, cells])
        begins_within = self.scope.speed(first) < self.chunk.problem.options["max_rate"]
        return begins_within & escapes(self.scope, Points(cells, np.full(len(cells), self.v), self.state[:, cells]))

    def _run(self, cells: np.ndarray, length: int) -> None:
        """Run these cells for one more round, and close those that fail or escape."""
        found = self._ahead(cells, length, length / 2)
        for name, values in found.items():
            self.latest.setdefault(name, np.full(self.chunk.size, np.nan))[cells] = values
        status = found["status"]
        unbounded = status == Status.runaway
        unbounded[unbounded] = self._unbounded(cells[unbounded])
        self.state[:, cells] = [found[f"{variable.name}_final"] for variable in self.model.variables]
        self.verdicts.close(cells[unbounded], kind=UNBOUNDED)
        failed = (status != Status.ok) & ~unbounded
        self.verdicts.close(cells[failed], status=status[failed])

        if not np.isfinite(self.model.top):  # no angle, so only the motion itself has a scale
            size = self.size[cells]
            start = np.minimum(found[f"{self.model.lead.name}_max"] if self.orbits == 0 else self.scale[cells], size)
            self.scale[cells] = np.maximum(np.where(start > 0, start, size), found[self.range] / 2)
        # Each round takes a new tangent, whose turning at the start would pass for contraction; the window's does not.
        gain = -2 * np.pi * length * np.maximum(found["lyapunov"], found["lyapunov_whole"])
        before = self.folds[cells]
        self.folds[cells] = np.maximum(before + gain, 0)
        self.calm[cells] = np.where(gain > 0, self.calm[cells] + length, 0)
        passed = (before < FORGOTTEN) & (self.folds[cells] >= FORGOTTEN)
        self.forgotten_at[cells[passed]] = self.orbits + (length * (FORGOTTEN - before) / gain)[passed]
        self.orbits += length

    def _close(self, cells: np.ndarray, kind: int, **values: np.ndarray | float) -> None:
        """Close these cells with the measurements of the latest round, unless `values` has better."""
        measured = take({name: self.latest[name] for name in (*_MEASURED, self.range)}, cells)
        turns = measured[self.range] > 2 * self.model.top
        measured["rotation_number"] = np.where(turns, measured["rotation_number"], 0)
        measured[self.range] = np.where(turns, np.nan, measured[self.range])
        self.verdicts.close(cells, kind=kind, **(measured | values))

    def _refuse_frictionless(self) -> None:
        """Close the cells that have no friction, and so no attractor."""
        if self.model.declares_friction:
            lacks = (self.friction == 0) & ~self._other_friction
            self.verdicts.close(self._open(lacks), status=Status.undamped)
        elif self.model.smooth:  # dry friction has no slope either
            points = self.scope.aligned(self._open(), self.v, self.state + 0.01)  # not at rest, where a drag is flat
            if points.cells.size:
                arrival = self.scope.step(points)[1]
                lacks = (arrival.divergence == 0) & (arrival.status == Status.ok)
                self.verdicts.close(points.cells[lacks], status=Status.undamped)

    def _area_folds(self, survey: SectionSurvey) -> np.ndarray:
        """Return the e-foldings by which a volume of states has shrunk. A cell in which it keeps its size is closed."""
        if self.model.declares_friction:
            return -self.friction[survey.cells] * self.v
        folds, longest = -survey.divergence * self.v, 2 * np.pi * self.chunk.problem.options["max_orbits"]
        keeps_size = np.abs(survey.divergence) * longest < NO_FRICTION
        if not self.model.events:  # a reset may shrink a volume too, which the divergence does not show
            self.verdicts.close(survey.cells[keeps_size], status=Status.undamped)
        return folds

    def _cycles(self, is_last: bool) -> None:
        """Close the cells that lie on a cycle of the forcing, or at rest."""
        cells = self._open(~self.forcing.two_frequencies & (is_last | (self.folds >= FORGOTTEN)))
        if cells.size:
            close_cycles(self.scope, self._on_section(cells), self.scale, self.latest, self.verdicts)

    def _measured_tori(self, cells: np.ndarray) -> np.ndarray:
        """Find the cells that keep contracting, and whose amplitude stays when the window doubles. Update `latest`.

        A round's window is often shorter than a beat, and would mix the response at ν with that at its neighbours.
        """
        turns = self.latest[self.range][cells] > 2 * self.model.top
        windows = _power_of_two(np.maximum(BEATS * self.forcing.beat[cells], np.where(turns, ROTATION_ORBITS, 1)))
        windows = np.maximum(windows, SHORTEST_ROUND)
        longest = np.maximum(8 * windows, self.orbits)  # a cell that needs more waits for a later round
        amplitude, steady = self.latest["amplitude"][cells], np.zeros(len(cells), bool)
        while (waiting := windows > 0).any():
            window = int(windows[waiting].min())
            now = np.flatnonzero(windows == window)
            found = self._ahead(cells[now], window, window)
            contracts = (found["status"] == Status.ok) & (found["lyapunov"] < 0)
            stays = np.abs(found["amplitude"] - amplitude[now]) <= SETTLED * self.scale[cells[now]]
            steady[now] = agrees = contracts & stays
            amplitude[now] = found["amplitude"]
            for name in (*_MEASURED, self.range):
                self.latest[name][cells[now[agrees]]] = found[name][agrees]
            windows[now] = np.where(contracts & ~agrees & (2 * window <= longest[now]), 2 * window, 0)
        return cells[steady]

    def _forced_tori(self) -> None:
        """Close the cells that two known frequencies drive onto a torus."""
        waited = self.calm >= np.maximum(TORUS_ORBITS, self.forcing.beat)
        cells = self._measured_tori(self._open(self.forcing.two_frequencies & (self.folds >= TORUS_FOLDS) & waited))
        self._close(cells, QUASIPERIODIC, settling_orbits=self.forgotten_at[cells])
        if not self.describes:
            return
        # Each half should hold two beats. Counts are few, since cells are surveyed together.
        needed = 4 * 2 * np.pi * self.forcing.beat[cells] / self.forcing.period[cells]
        counts = np.clip(_power_of_two(needed), TORUS_POINTS, CURVE_POINTS)
        for count in np.unique(counts):
            for survey in self._surveys(cells[counts == count], int(count)):
                survey.describe(survey.status == Status.ok, TORUS_ERROR, self.verdicts)

    def _close_tori(self, survey: SectionSurvey, found: np.ndarray, settling_orbits: np.ndarray | float) -> None:
        self._close(survey.cells[found], QUASIPERIODIC, settling_orbits=settling_orbits, **take(survey.measures, found))
        survey.describe(found, TORUS_ERROR, self.verdicts)

    def _driven_tori(self) -> None:
        """Close the cells of a user's equation that a second frequency, which we are not told, drives onto a torus."""
        cells = self._open(self.forcing.irregular & (self.folds >= TORUS_FOLDS) & (self.calm >= TORUS_ORBITS))
        for survey in self._surveys(cells, self._curve_points):
            found = survey.is_driven_torus()
            self._close_tori(survey, found, self.forgotten_at[survey.cells[found]])

    def _is_neutral(self, length: int, allowance: np.ndarray | float = 0.0) -> np.ndarray:
        """Mark where the latest round suggests a free phase: the swing is steady, and nothing grows."""
        span, latest = np.pi * length, self.latest
        neutral = np.abs(latest["lyapunov"]) * span < NEUTRAL_FOLDS + allowance
        rotates = latest[self.range] > 2 * self.forcing.wrap
        neutral &= (np.abs(latest["swing_growth"]) * span / 2 < STEADY_SWING) | rotates
        neutral &= ~self.forcing.two_frequencies & (self.orbits >= 4 * SHORTEST_ROUND)
        if self.model.declares_friction:
            neutral &= -self.friction * self.v >= 2 * FORGOTTEN
            neutral &= np.abs(latest["lyapunov"]) < -self.friction / 4  # a plain decay has half the friction
            if len(self.state) == 2:  # friction shrinks every area, so a closed curve can only go round the cylinder
                neutral &= latest[self.range] > np.pi
        return neutral

    def _limit_cycles(self, length: int) -> None:
        """Close the cells that lie on a cycle with a period of its own."""
        # A cycle with slow and fast phases stretches a displacement, and gives that back.
        neutral = self._is_neutral(length, allowance=self.latest["lyapunov_ripple"])
        cells = self._open(neutral & self.forcing.may_be_autonomous)
        close_limit_cycles(self.scope, self._on_section(cells), np.pi * length, self.verdicts)
        self._note_sections(cells[~self.verdicts.is_open[cells]])

    def _free_tori(self, length: int) -> None:
        """Close the cells that lie on a torus because they keep a frequency of their own beside the forcing's."""
        cells = self._open(self._is_neutral(length) & (self.folds < FORGOTTEN))
        for survey in self._surveys(cells, self._curve_points):
            damped = self._area_folds(survey) >= 2 * FORGOTTEN
            self._close_tori(survey, survey.is_free_torus(damped), self.orbits)

    def _note_steady_rotations(self, length: int) -> None:
        """Give an unsettled rotation its mean rate, if that is steady. Whether it is locked hardly changes the rate."""
        rate, resolution = self.latest["rotation_number"], self.forcing.wrap / (np.pi * length)
        for survey in self._surveys(self._open(np.abs(rate) > 2 * resolution), CURVE_POINTS):
            steady = (self._area_folds(survey) >= 2 * FORGOTTEN) & survey.rotates_steadily
            steady &= np.abs(survey.rotation_number - rate[survey.cells]) <= resolution[survey.cells]
            self.verdicts.note(survey.cells[steady], rotation_number=survey.rotation_number[steady])

    def _note_sections(self, cells: np.ndarray) -> None:
        if self.verdicts.samples:
            for survey in self._surveys(cells, 2):
                sound = survey.status == Status.ok
                self.verdicts.note_section(survey.cells[sound], survey.section[..., sound])

    def _still_stretching(self, cells: np.ndarray) -> np.ndarray:
        """Find the cells whose chaos goes on. A transient that ends late in the last round makes that look chaotic."""
        exponent, lasts = self.latest["lyapunov"][cells], np.zeros(len(cells), bool)
        lengths = _power_of_two(np.maximum(LASTING_FOLDS / (2 * np.pi * exponent), LASTING_ORBITS))
        for length in np.unique(lengths).tolist():
            now = lengths == length
            found = self._ahead(cells[now], length, length)
            lasts[now] = (found["status"] == Status.ok) & (found["lyapunov"] > LASTING_SHARE * exponent[now])
        return cells[lasts]

    def _chaos(self) -> None:
        """Close the cells that are still chaotic at the end of the last round."""
        chaotic = np.isin(self.latest["regime"], CHAOTIC_REGIMES)
        # A motion that keeps a variable at exactly 0, as a planar one does its roll, may stretch only that variable.
        for variable in others_of(self.model):
            chaotic &= self.latest[f"{variable.name}_max"] != 0
        # A run that ends within one period of the forcing has not seen what the rest of it does.
        chaotic &= self.scope.periods_in_run(np.arange(self.chunk.size)) >= 1
        cells = self._still_stretching(self._open(chaotic))
        if not self.describes and self.model.declares_friction:
            self._close(cells, CHAOTIC)
            return
        for survey in self._surveys(cells, CHAOS_POINTS):
            self._area_folds(survey)
            found = self.verdicts.is_open[survey.cells]
            self._close(survey.cells[found], CHAOTIC)
            found &= survey.status == Status.ok
            # By the survey's end a long transient may be over. It then has no centre, and only its first points count.
            survey.describe(found & survey.stretches_to_the_end, CHAOS_ERROR, self.verdicts)
            self.verdicts.note_section(survey.cells[found], survey.section[: max(self.verdicts.samples, 1), :, found])

    def settle(self) -> None:
        self._refuse_frictionless()
        max_orbits = self.chunk.problem.options["max_orbits"]
        for length in rounds(max_orbits):
            if not (cells := self._open()).size:
                return
            self._run(cells, length)
            if self.orbits == max_orbits:
                self._chaos()
            self._cycles(is_last=self.orbits == max_orbits)
            self._forced_tori()
            self._driven_tori()
            self._limit_cycles(length)
            self._free_tori(length)
        self._note_steady_rotations(length)
        cells = self._open()
        self._note_sections(cells)  # a bifurcation diagram shows where the unsettled are, too
        self.verdicts.note(cells, **{name: self.latest[name][cells] for name in _OF_THE_UNSETTLED})


def settle(chunk: Chunk, names: list[str]) -> Arrays:
    """Compute the outputs of these names, with `kind` and `status`, in the kernels' units."""
    verdicts = Verdicts(chunk, names)
    settling = _Settling(chunk, verdicts)
    settling.settle()
    verdicts.note(np.arange(chunk.size), **{f"{chunk.problem.model.lead.name}_wrap": settling.forcing.wrap})
    return verdicts.arrays
