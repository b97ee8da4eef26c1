"""How near a periodic motion is to a fold."""

import numpy as np

from ...records import Arrays

FOLD_WITNESSES = ("trace", "determinant", "multipliers_real", "multipliers_imag")


def fold_margin(results: Arrays) -> np.ndarray:
    """Compute det(M − I)² from the `FOLD_WITNESSES`. Near a fold it is in proportion to the distance from the fold."""
    if "multipliers_real" in results:
        return ((results["multipliers_real"] - 1) ** 2 + results["multipliers_imag"] ** 2).prod(axis=1)
    return (1 - results["trace"] + results["determinant"]) ** 2
