"""The tongue, and whether each cell lies inside it."""

import numpy as np

from ...spec import UNDECIDED, Arrays, Chunk
from ...status import Status
from ..floquet.driver import libration
from .kernels import TongueKernel


def solve(chunk: Chunk) -> Arrays:
    options, n2 = chunk.problem.options, chunk.values["n2"]
    kernel = TongueKernel(options["method"], tuple(options["gradients"]), chunk.on_gpu)
    tongue, gradients = chunk.launch(kernel, np.arange(chunk.size), None, options["tolerance"])
    excited = ((tongue.n2_lower < n2) & (n2 < tongue.n2_upper)).astype(int)
    # With one edge missing, ask the multipliers of the 2π-periodic libration themselves.
    cells = np.flatnonzero(np.isnan(tongue.n2_lower) != np.isnan(tongue.n2_upper))
    if cells.size:
        periodic = libration(chunk, cells)
        flips = periodic["trace"] < -1 - periodic["determinant"]
        excited[cells] = np.where(periodic["status"] == Status.ok, flips, UNDECIDED)[cells]
    return tongue._asdict() | gradients | {"excited": excited}
