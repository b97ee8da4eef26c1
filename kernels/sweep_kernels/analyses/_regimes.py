"""The rules that turn the stored measurements of `stability` into a regime. docs/stability.md gives the reasons."""

import numpy as np

from ..declaration import Arrays

REGIMES = (
    "undecided",
    "regular_libration",
    "chaotic_libration",
    "regular_rotation",
    "chaotic_tumbling",
    "growing",
    "went_slack",
)
SHORTEST_WINDOW = 10  # orbits, for any verdict
QUIET_WINDOW = 20  # orbits, before the mere absence of growth counts as regular motion


def classify(found: Arrays, e: np.ndarray, gamma: np.ndarray, orbits: float, window: float, angle: bool) -> np.ndarray:
    """`window` is in orbits. Only an `angle` can rotate."""
    span = 2 * np.pi * window
    swing, net = found["psi_range"], np.abs(found["rotation_number"]) * span
    folds = found.get("lyapunov", np.full_like(swing, np.nan)) * span  # e-foldings of a small displacement
    shear = np.log((1 + 2 * np.pi * orbits) / (1 + 2 * np.pi * (orbits - window))) + 2 * np.log((1 + e) / (1 - e))
    decided = (window >= SHORTEST_WINDOW) & (gamma <= 0)
    regular = decided & (folds < (shear + 2.5 if window >= QUIET_WINDOW else -1))
    # Without friction chaos never dies out, though it may linger near an island for a whole window.
    run = 2 * np.pi * orbits
    regular &= (gamma < 0) | (found.get("lyapunov_whole", 0) * run < np.log(1 + run) + shear + 2.5)
    chaotic = decided & (folds > shear + 6) & ((swing > 0.05) | (not angle))
    over_the_top = (swing > np.pi) & angle
    steady = (net > 2 * np.pi) & (np.abs(found["rotation_change"]) * span / 2 < np.maximum(2 * np.pi, 0.02 * net))
    widening = found["swing_growth"] * span / 2
    growing = (gamma > 0) & (window >= 2) & ((folds > 0.25) | (np.isnan(folds) & (widening > 0.125)))
    growing |= (not angle) & (window >= 2) & (widening > np.log(4))
    rules = {
        "went_slack": np.isfinite(found.get("v_slack", np.nan)),
        "growing": growing,
        "regular_libration": regular & ~over_the_top,
        "chaotic_libration": chaotic & ~over_the_top,
        "regular_rotation": regular & over_the_top & steady,
        "chaotic_tumbling": chaotic & over_the_top,
    }
    return np.select(list(rules.values()), [REGIMES.index(name) for name in rules], REGIMES.index("undecided"))
