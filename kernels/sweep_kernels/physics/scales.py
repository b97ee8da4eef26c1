"""The records in which a model says how large and how quick its motion is, and how its equation repeats."""

from typing import NamedTuple

import numpy as np

from ..records import Real

MAX_RATE = 200  # the default of `max_rate`. For a user's equation, this one value is a multiple of a typical rate


class Scales(NamedTuple):
    """The typical sizes in each cell. They are all 1 for a model that is written in its natural units.

    Attributes:
        time_unit, size_unit: The units in which the kernels work, measured in the user's units. The other fields are
            measured in the kernels' units.
        time: The time scale. An orbit, for which tolerances and verdicts are stated, lasts 2π times as long.
        size: The size of motion against which a transient counts as over.
        extent: How far the state may move before the equation changes its character.
        rate_limit: The factor on the option `max_rate`.
    """

    time_unit: Real = 1.0
    size_unit: Real = 1.0
    time: Real = 1.0
    size: Real = 1.0
    extent: Real = 1.0
    rate_limit: Real = 1.0


class Repetition(NamedTuple):
    """How each cell's equation repeats, in time and in its first variable.

    Attributes:
        period: The time between the points of a Poincaré section. It is the equation's period if there is one, and
            otherwise the forcing's.
        two_frequencies: Where the equation is known to have two frequencies, with no common period.
        irregular: Where it fails to repeat after `period` in some unknown way.
        autonomous: Where it is known to have no time in it, so that the period is arbitrary.
        may_be_autonomous: Where that cannot be ruled out.
        beat: With two frequencies, the orbits in which their slowest combination turns once. Otherwise it is 0.
        wrap: The change of the first variable after which the equation repeats. It is infinite if that is no angle.
    """

    period: np.ndarray
    two_frequencies: np.ndarray
    irregular: np.ndarray
    autonomous: np.ndarray
    may_be_autonomous: np.ndarray
    beat: np.ndarray
    wrap: np.ndarray


def orbits_to_repeat(nu: np.ndarray, most: int) -> np.ndarray:
    """Return the denominator of ν, or NaN if it is past `most`."""
    orbits = np.full(nu.shape, np.nan)
    for denominator in range(most, 0, -1):
        orbits[np.abs(nu * denominator - np.round(nu * denominator)) < 1e-12 * denominator] = denominator
    return orbits
