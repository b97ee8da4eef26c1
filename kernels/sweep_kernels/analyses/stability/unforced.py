"""Finding the cells in which a user's function does not depend on time after all, as where its force is 0."""

import numpy as np

from ...analysis import Chunk
from ...motion.time_scales import DIVISIONS, WAVE_SAMPLES
from ...numerics.sequences import spread_phase
from ...physics.user.equation import UserEquation
from ...records import Arrays
from .kernels import ProbeKernel, Sampling

STATES = 32  # at which the function is sampled, since a force may act only in a part of the motion


def unforced(chunk: Chunk, model: UserEquation, cells: np.ndarray, measured: Arrays) -> np.ndarray:
    """Find the cells whose function is constant in time, at the start and throughout their `measured` motion."""
    options = chunk.problem.options
    sampling = Sampling(options["v0"], 2 * np.pi * options["orbits"], DIVISIONS[0], WAVE_SAMPLES)
    if cells.size:  # a glance is enough for most
        cells = cells[chunk.launch(ProbeKernel(model), cells, None, sampling, share=0).varies == 0]
    if not cells.size:
        return cells
    reach = measured["psi_max"][cells] + np.abs(measured["dpsi_final"][cells])
    x = np.outer(reach, np.linspace(-1, 1, STATES))
    rate = np.outer(reach, 2 * spread_phase(np.arange(STATES)) - 1)
    spread = chunk.selected(np.repeat(cells, STATES), chunk.problem, psi0=x.ravel(), dpsi0=rate.ravel())
    sampling = sampling._replace(samples=WAVE_SAMPLES if model.survey.only_waves else DIVISIONS[0])
    varies = spread.launch(ProbeKernel(model), np.arange(spread.size), None, sampling, share=0).varies
    return cells[~varies.reshape(len(cells), STATES).any(axis=1)]
