"""Flag variables: small integers that stand for words."""

from collections.abc import Mapping

import numpy as np

from ..deferred import xarray

NO_ANSWER = -1


def flag_words(array: "xarray.DataArray | xarray.Variable") -> list[str]:
    """List the word of each code from 0 up. Any other variable has none, a flag with other codes included."""
    words = str(array.attrs.get("flag_meanings", "")).split()
    codes = np.atleast_1d(array.attrs.get("flag_values", np.arange(len(words))))
    return words if np.array_equal(codes, np.arange(len(words))) else []


def is_regime(array: "xarray.DataArray") -> bool:
    """Say whether an array holds regimes, by its words, since a user may have renamed it."""
    return "regular_libration" in flag_words(array)


def describe_run(lengths: Mapping[str, float]) -> str:
    """State the run's length and window.

    A regime describes a stretch of one run, and a longer run may end in another.
    """
    if not lengths:
        return "the run's length and window are not recorded"
    return f"run of {lengths['orbits']:,.10g} orbits, judged in a window of the last {lengths['measure_orbits']:,.10g}"
