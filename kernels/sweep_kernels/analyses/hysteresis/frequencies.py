"""The frequencies of the ramp, which the declaration and the driver share."""

import numpy as np

from ...declarations import Options

RISING_RAMP = "amplitude_up"  # the part of the answer that holds even if the falling ramp then fails


def edges(options: Options) -> np.ndarray:
    """Return the frequencies between which the samples lie."""
    return np.linspace(options["nu_min"], options["nu_max"], options["samples"] + 1)
