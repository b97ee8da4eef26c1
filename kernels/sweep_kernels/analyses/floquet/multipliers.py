"""The Floquet multipliers of a motion in one coordinate, and how near any motion is to a fold."""

import numpy as np

from ...records import Arrays


def multipliers(monodromy: np.ndarray, relative_error: np.ndarray, exact_determinant: np.ndarray) -> Arrays:
    """Within its error of the unit circle, a multiplier is taken to lie on it. An unknown determinant is NaN."""
    (a, b), (c, d) = monodromy
    integrated = {"trace": a + d, "determinant": a * d - b * c}
    norm = np.maximum(np.abs(monodromy).max(axis=(0, 1)), 1)
    trace, determinant = integrated.values()
    error = 4 * relative_error * norm  # two entries make the trace, and each estimate is given a margin of two
    determinant = np.where(np.abs(determinant - 1) <= error * norm, 1, determinant)
    determinant = np.where(np.isnan(exact_determinant), determinant, exact_determinant)
    excess = np.abs(trace) - 1 - determinant
    trace = np.where((excess > 0) & (excess <= error), np.sign(trace) * (1 + determinant), trace)
    discriminant = trace**2 / 4 - determinant
    real = trace / 2 + np.sign(trace) * np.sqrt(np.maximum(discriminant, 0))
    stable = (excess <= error) & (determinant <= 1)
    modulus = np.where(discriminant > 0, np.abs(real), np.sqrt(determinant))
    return integrated | {
        "stable": stable,
        "multiplier_max": np.where(stable, np.minimum(modulus, 1), modulus),
        "multiplier_real": real,
        "multiplier_imag": np.sqrt(np.maximum(-discriminant, 0)),
    }


FOLD_WITNESSES = ("trace", "determinant", "multipliers_real", "multipliers_imag")


def fold_margin(results: Arrays) -> np.ndarray:
    """Compute det(M − I)² from the `FOLD_WITNESSES`. Near a fold it is in proportion to the distance from the fold."""
    if "multipliers_real" in results:
        return ((results["multipliers_real"] - 1) ** 2 + results["multipliers_imag"] ** 2).prod(axis=1)
    return (1 - results["trace"] + results["determinant"]) ** 2
