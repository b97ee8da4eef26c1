"""What a cell's dependence on time asks of its steps, and whether it repeats. A user's function is probed for both."""

import math

import numpy as np

from ..analysis import Chunk, Problem
from ..numerics.sequences import spread_phase
from ..physics.scales import Repetition
from ..physics.user.survey import TraceSurvey
from .adaptive import Accuracy
from .probe import Sampling, fastest_feature, period_mismatch, probing_kernel

RADIANS_PER_STEP = 2.5  # of the fastest feature; the adaptive integrator's stages then lie under 0.7 radians apart
DIVISIONS = (4099, 65_537)  # of a period. Primes, so that no harmonic is sampled at one phase throughout
WAVE_SAMPLES = 32  # plain waves show their frequencies anywhere
UNRESOLVED = 1.2  # radians between samples, past which a feature may be much faster than it looks
MAX_ATTEMPTS = 20_000  # of the adaptive integrator in an orbit, so that one hopeless cell cannot hold up a sweep
REPEATS = 5e-6  # of a user's function's size. A frequency typed to eight digits stays below it
STATES = 32  # at which a function is sampled for any force, since that may act only in a part of the motion


def _timed_survey(chunk: Chunk) -> TraceSurvey | None:
    """Return the survey of a user's equation that depends on time, or None for any other model."""
    trace = chunk.problem.model.users_equation
    return trace.survey if trace and trace.survey.depends_on_time else None


def _probed(chunk: Chunk, survey: TraceSurvey, v0: float, span: float) -> np.ndarray:
    cells, frequency = np.arange(chunk.size), np.zeros(chunk.size)
    periods = 1
    if survey.hides_pulses and np.isfinite(span):  # a pulse that is not located may come at any time
        periods = max(1, math.ceil(span * np.abs(chunk.values["nu"]).max() / (2 * np.pi)))
    for divisions in DIVISIONS:
        if cells.size:
            sampling = Sampling(v0, span, divisions, WAVE_SAMPLES if survey.only_waves else divisions * periods)
            kernel = probing_kernel(fastest_feature, chunk.problem.model)
            feature = chunk.launch(kernel, cells, None, sampling, share=0.02)
            frequency[cells] = feature.frequency
            cells = cells[feature.sharpness > UNRESOLVED]
    frequency[cells] *= MAX_ATTEMPTS  # no step is known to be short enough, so the run must not finish
    return frequency


def longest_step(chunk: Chunk, max_step: float, v0: float = 0.0, span: float = np.inf) -> np.ndarray:
    """Find the longest step that misses nothing in a run of this `span`. A user's `max_step` replaces the probing."""
    model = chunk.problem.model
    fastest = chunk.spread(model.fastest(chunk.compact))
    if (survey := _timed_survey(chunk)) and not max_step:
        fastest = np.maximum(fastest, _probed(chunk, survey, v0, span))
        if (2 * np.pi * fastest > RADIANS_PER_STEP * MAX_ATTEMPTS).any():
            chunk.notify(
                "the model's function changes too sharply in time for the steps allowed, as `sqrt` or `cbrt` does "
                "at 0, so cells may be `tolerance_not_met`; set the option `max_step` to the duration of its shortest "
                "pulse, or to 0.1 if it has none"
            )
    return np.minimum(RADIANS_PER_STEP / np.maximum(fastest, 1e-6), max_step or np.inf)


def may_miss_pulses(problem: Problem) -> bool:
    """Say whether unlocated jumps in time may lie closer together than any sampling. Only the user knows."""
    trace = problem.model.users_equation
    return trace is not None and trace.survey.hides_jumps_in_time and not problem.options["max_step"]


def accuracy_for(tolerance: float, max_rate: float, max_step: float) -> Accuracy:
    """Complete the limits of the adaptive integrator.

    The tangent's tolerance leaves an error in the exponent far below that of any window's finite length.
    """
    attempts = max(MAX_ATTEMPTS, 8 * np.pi / (max_step or np.inf))
    return Accuracy(*map(float, (tolerance, min(100 * tolerance, 1e-3), max_rate, attempts)))


def repetition_of(chunk: Chunk, mismatch: float = REPEATS) -> Repetition:
    """Find how each cell's equation repeats. A user's function is `irregular` if it misses by more than `mismatch`."""
    model, options = chunk.problem.model, chunk.problem.options
    repetition = model.repetition(chunk.values, options.get("max_denominator", 1))
    if not _timed_survey(chunk):
        return repetition
    kernel, v0 = probing_kernel(period_mismatch, model), float(options.get("v0", 0))
    found = chunk.launch(kernel, np.arange(chunk.size), None, v0, share=0)
    return repetition._replace(irregular=np.asarray(found > mismatch))


def unforced(chunk: Chunk, cells: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Find the cells in which a user's function does not depend on time after all, as where its force is 0.

    It is sampled at the start, and at states up to each cell's `reach`, which is given for the whole chunk.
    """
    if not (survey := _timed_survey(chunk)) or not cells.size:
        return cells[:0]
    model, options = chunk.problem.model, chunk.problem.options
    kernel = probing_kernel(fastest_feature, model)
    sampling = Sampling(options["v0"], 2 * np.pi * options["orbits"], DIVISIONS[0], WAVE_SAMPLES)
    cells = cells[chunk.launch(kernel, cells, None, sampling, share=0).varies == 0]  # a glance is enough for most
    if not cells.size:
        return cells
    shares = np.linspace(-1, 1, STATES), 2 * spread_phase(np.arange(STATES)) - 1
    by_start = zip(model.starts, shares, strict=True)
    starts = {each.name: np.outer(reach[cells], share).ravel() for each, share in by_start}
    spread = chunk.selected(np.repeat(cells, STATES), chunk.problem, **starts)
    sampling = sampling._replace(samples=WAVE_SAMPLES if survey.only_waves else DIVISIONS[0])
    varies = spread.launch(kernel, np.arange(spread.size), None, sampling, share=0).varies
    return cells[~varies.reshape(len(cells), STATES).any(axis=1)]
