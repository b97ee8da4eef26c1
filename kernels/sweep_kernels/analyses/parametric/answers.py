"""What every method finds of the tongue. It imports no JAX."""

from typing import NamedTuple

import numpy as np

from ...declarations import YES_NO

MOTIONS = (*YES_NO, "absent", "not_converged")  # whether the motion on a branch is stable
TIP = "critical"  # the part of the answer that holds even if no edge is then found
VARIED = ("theta", "gamma", "A", "B")  # what a solution's slopes are with, where θ and γ are the first two held


class Tip(NamedTuple):
    """The point at which the tongue opens."""

    e: np.ndarray
    n2: np.ndarray
    error: np.ndarray  # of e
    slopes: np.ndarray  # of e and of n2, with each of `VARIED`
    slope_errors: np.ndarray


class Branch(NamedTuple):
    """An edge of the tongue, and the motion born there."""

    edge: np.ndarray
    amplitude: np.ndarray
    stable: np.ndarray
    edge_error: np.ndarray | float = 0.0
    amplitude_error: np.ndarray | float = 0.0
