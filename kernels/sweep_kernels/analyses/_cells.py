"""Gathering results that arrive for some cells at a time."""

import numpy as np

from ..declaration import Arrays


def keep(results: Arrays, cells: np.ndarray, found: Arrays, size: int) -> None:
    """Put what was found for these cells into `results`, whose arrays have all `size` cells on the last axis."""
    for name, values in found.items():
        if name not in results:
            results[name] = np.full((*values.shape[:-1], size), np.nan)
        results[name][..., cells] = values
