"""The rules that turn the stored measurements of `stability` into a regime.

docs/explanation/methods/regimes.md has the reasons.
"""

import math
from types import ModuleType

import numpy as np

from ...records import Numbers, Values

REGIMES = (
    "undecided",
    "regular_libration",
    "chaotic_libration",
    "regular_rotation",
    "chaotic_tumbling",
    "growing",
    "went_slack",
    "unstable_rest",
)
CHAOTIC_REGIMES = (REGIMES.index("chaotic_libration"), REGIMES.index("chaotic_tumbling"))
SHORTEST_WINDOW = 10  # orbits, for any verdict
QUIET_WINDOW = 20  # orbits, before the mere absence of growth counts as regular motion
# E-foldings past what shear accounts for. The gap between them is left undecided, rather than risk a wrong word.
REGULAR_UP_TO, CHAOTIC_FROM = 2.5, 6
LEAST_CHAOTIC_SWING = 0.05  # radians; a smaller motion is linear, however it grows
QUADRUPLED = math.log(4)  # a steady motion's range does not change so much from one half of a window to the other
AT_REST = 1e-12  # of the displacement: a range that is only rounding


def classify(
    measured: Values,
    e: Numbers,
    gamma: Numbers,
    orbits: Numbers,
    window: Numbers,
    top: float,
    autonomous: Numbers,
    xp: ModuleType = np,
) -> Numbers:
    """`window` is in orbits. `top` is the angle at which a swing turns into a rotation: infinite if x is no angle.

    An `autonomous` cell has one degree of freedom and no dependence on time, so it cannot be chaotic.
    `xp` is NumPy, or in a kernel JAX's.
    """
    span, run, angle = 2 * math.pi * window, 2 * math.pi * orbits, math.isfinite(top)
    swing, net = measured["psi_range"], xp.abs(measured["rotation_number"]) * span
    unknown = xp.full_like(swing, math.nan)
    e_foldings = measured.get("lyapunov", unknown) * span  # of a small displacement
    change = measured.get("lyapunov_change", unknown)
    late_e_foldings = (e_foldings + change * span / 2) / 2  # in the window's second half
    ripple = measured.get("lyapunov_ripple", unknown)
    widening = measured["swing_growth"] * span / 2
    shear = xp.log((1 + run) / (1 + run - span)) + 2 * xp.log((1 + e) / (1 - e))
    decided = (window >= SHORTEST_WINDOW) & (gamma <= 0)
    over_the_top = swing > 2 * top

    regular = decided & (e_foldings < xp.where(window >= QUIET_WINDOW, xp.maximum(shear + REGULAR_UP_TO, ripple), -1))
    # Without friction chaos never dies out, though it may linger near an island for a whole window.
    never_chaotic = measured.get("lyapunov_whole", unknown) * run < xp.log(1 + run) + shear + REGULAR_UP_TO + ripple
    regular &= (gamma < 0) | (e_foldings < -(shear + CHAOTIC_FROM + ripple)) | never_chaotic

    # A limit cycle gives back what it gains. A motion that leaves an unstable rest widens, and then stops stretching.
    chaotic = decided & (e_foldings > xp.maximum(shear + CHAOTIC_FROM, 2 * ripple)) & (late_e_foldings > QUADRUPLED)
    chaotic &= xp.logical_not(autonomous)
    chaotic &= over_the_top | (widening < QUADRUPLED)
    if angle:
        chaotic &= swing * xp.exp(-xp.maximum(widening, 0)) > LEAST_CHAOTIC_SWING

    steady = (net > 2 * math.pi) & (
        xp.abs(measured["rotation_change"]) * span / 2 < xp.maximum(2 * math.pi, 0.02 * net)
    )
    growing = (gamma > 0) & (window >= 2) & ((e_foldings > 0.25) | (xp.isnan(e_foldings) & (widening > 0.125)))
    if not angle:
        # Within its own error a range may do anything, unless the exponent bears its growth out.
        real = (swing > 100 * measured["error_estimate"]) | (e_foldings > QUADRUPLED)
        growing |= (window >= 2) & (widening > QUADRUPLED) & real
    at_rest = (swing <= AT_REST * xp.abs(measured["psi_final"])) & (measured.get("phi_max", 0) == 0)
    rules = {
        "went_slack": xp.isfinite(measured.get("v_slack", unknown)) & ("impacts" in measured),  # a rod goes on
        "growing": growing,
        "unstable_rest": at_rest & (window >= 2) & (e_foldings > shear + REGULAR_UP_TO + ripple),
        "regular_libration": regular & ~over_the_top,
        "chaotic_libration": chaotic & ~over_the_top & ~at_rest,
        "regular_rotation": regular & over_the_top & steady,
        "chaotic_tumbling": chaotic & over_the_top,
    }
    return xp.select(list(rules.values()), [REGIMES.index(name) for name in rules], REGIMES.index("undecided"))
