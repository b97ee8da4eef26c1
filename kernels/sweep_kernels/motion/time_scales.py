"""The longest step that misses nothing in a cell's dependence on time."""

import math

import numpy as np

from ..analyses.stability.kernels import ProbeKernel, Sampling
from ..analysis import Chunk, Problem
from ..physics.user.equation import UserEquation

RADIANS_PER_STEP = 2.5  # of the fastest feature; the adaptive integrator's stages then lie under 0.7 radians apart
DIVISIONS = (4099, 65_537)  # of a period. Primes, so that no harmonic is sampled at one phase throughout
WAVE_SAMPLES = 32  # plain waves show their frequencies anywhere
UNRESOLVED = 1.2  # radians between samples, past which a feature may be much faster than it looks
MAX_ATTEMPTS = 20_000  # of the adaptive integrator in an orbit, so that one hopeless cell cannot hold up a sweep


def _probed(chunk: Chunk, model: UserEquation, v0: float, span: float) -> np.ndarray:
    cells, frequency = np.arange(chunk.size), np.zeros(chunk.size)
    periods = 1
    if model.survey.hides_pulses and np.isfinite(span):  # a pulse that is not located may come at any time
        periods = max(1, math.ceil(span * np.abs(chunk.values["nu"]).max() / (2 * np.pi)))
    for divisions in DIVISIONS:
        if cells.size:
            sampling = Sampling(v0, span, divisions, WAVE_SAMPLES if model.survey.only_waves else divisions * periods)
            feature = chunk.launch(ProbeKernel(model), cells, None, sampling, share=0.02)
            frequency[cells] = feature.frequency
            cells = cells[feature.sharpness > UNRESOLVED]
    return frequency


def longest_step(chunk: Chunk, max_step: float, v0: float = 0.0, span: float = np.inf) -> np.ndarray:
    """For a run of this `span` from `v0`. A `max_step` of the user's own takes the place of probing their function."""
    model = chunk.problem.model
    fastest = chunk.spread(model.fastest(chunk.compact))
    if isinstance(model, UserEquation) and model.survey.depends_on_time and not max_step:
        fastest = np.maximum(fastest, _probed(chunk, model, v0, span))
        if (2 * np.pi * fastest > RADIANS_PER_STEP * MAX_ATTEMPTS).any():
            chunk.notify(
                "the model's function changes too sharply in time for the steps allowed, as `sqrt` or `cbrt` does "
                "at 0, so cells may be `tolerance_not_met`; set the option `max_step` to the duration of its shortest "
                "pulse, or to 0.1 if it has none"
            )
    return np.minimum(RADIANS_PER_STEP / np.maximum(fastest, 1e-6), max_step or np.inf)


def may_miss_pulses(problem: Problem) -> bool:
    """Jumps in time that cannot be located may lie closer together than any sampling. Only the user knows."""
    return problem.model.hides_jumps_in_time and not problem.options["max_step"]


def max_attempts(max_step: float) -> float:
    return float(max(MAX_ATTEMPTS, 8 * np.pi / (max_step or np.inf)))
