"""Which tori each cell is solved on. Each pass is one kernel, and takes the cells that the one before left."""

from collections.abc import Sequence

import numpy as np

from ...records import Numbers, scatter
from ...spec import UNDECIDED, Arrays, Chunk
from ...status import Status
from .kernels import (
    CurveKernel,
    CurveSettings,
    CuspKernel,
    CuspSettings,
    FoldKernel,
    FoldSettings,
    Level,
    ResonanceKernel,
    Scheme,
    Settings,
)


def _levels(*harmonics: tuple[int, int]) -> tuple[Level, ...]:
    return tuple(Level(*pair) for pair in harmonics)


CIRCULAR_PASSES = (_levels((0, 4), (0, 6)), _levels((0, 7), (0, 10), (0, 15), (0, 22)))
ELLIPTIC_PASSES = (
    _levels((4, 5), (6, 6)),
    _levels((6, 7), (8, 9)),
    _levels((9, 9), (12, 11)),
    _levels((13, 12), (18, 16)),
)
DIFFERENTIABLE_LEVELS = _levels((4, 5), (6, 7), (9, 9), (13, 12))
BATCH_SIZES = (32, 2, 1, 1)  # of each pass
SIDES = {"both": (1.0, -1.0), "up": (1.0, 1.0), "down": (-1.0, -1.0)}
MARGINAL = 1e-3  # of |γ|: an exponent this near zero is within the error of its finite average


def _in_passes(chunk: Chunk, kind: type[ResonanceKernel[Settings, Numbers]], settings: Settings) -> Arrays:
    options, circular = chunk.problem.options, chunk.values["e"] == 0
    routes: list[tuple[np.ndarray, Sequence[tuple[Level, ...]]]] = [(np.arange(chunk.size), [()])]
    if options["method"] == "full":
        routes = [(np.flatnonzero(circular), CIRCULAR_PASSES), (np.flatnonzero(~circular), ELLIPTIC_PASSES)]
    results: Arrays = {}
    for cells, passes in routes:
        for levels, batch_size in zip(passes, BATCH_SIZES, strict=False):
            if cells.size:
                scheme, gradients = Scheme(options["method"], levels), tuple(options.get("gradients", ()))
                result, slopes = chunk.launch(kind(scheme, gradients, chunk.on_gpu, batch_size), cells, None, settings)
                scatter(results, cells, result._asdict() | slopes, chunk.size)
                cells = cells[result.status == Status.not_converged]
    return results | {"slack": results["tension_min"] < 0}


def threshold(chunk: Chunk) -> Arrays:
    # The adjoint's error reaches the gradients much reduced: at the default tolerance they are good to about 1e-6.
    options = chunk.problem.options
    adjoint = min(200 * options["tolerance"], 2e-5) if options["method"] == "full" else 0
    return _in_passes(chunk, CuspKernel, CuspSettings(options["tolerance"], max(adjoint, 1e-7)))


def jumps(chunk: Chunk) -> Arrays:
    options = chunk.problem.options
    return _in_passes(chunk, FoldKernel, FoldSettings(options["tolerance"], np.array(SIDES[options["folds"]])))


def response(chunk: Chunk) -> Arrays:
    options = chunk.problem.options
    results = _in_passes(chunk, CurveKernel, CurveSettings(options["tolerance"], options["span"]))
    marginal = np.abs(results["exponent"]) < MARGINAL * np.abs(chunk.values["gamma"])
    return results | {"stable": np.where(marginal, UNDECIDED, results["exponent"] < 0)}
