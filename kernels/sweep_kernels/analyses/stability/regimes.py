"""The rules that turn the stored measurements of `stability` into a regime.

docs/explanation/methods/regimes.md has the reasons.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ...deferred import Array, jnp
from ...records import NumericArray, Real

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


class Circumstances(NamedTuple):
    """What the rules need to know, besides the measurements.

    Attributes:
        lead: The name of the variable whose swing was measured.
        top: Its value at which a swing turns into a rotation. That is infinite if it is no angle.
        orbits, window: The lengths of the run and of its window, in units of 2π.
        e, gamma: The eccentricity, and the friction. That is 0 where it is unknown, and NaN where it may excite.
        time_scale: The model's own. Its orbit, in which the rules count, is 2π times as long.
        plane_flow: Where the motion is an autonomous flow in two variables, which cannot be chaotic.
        others_rest: Where no variable besides the lead moves in the window.
        went_slack: Where a cable went slack, which ends its variational equation.
    """

    lead: str
    top: float
    orbits: Real
    window: Real
    e: Real
    gamma: Real
    time_scale: Real = 1.0
    plane_flow: bool | NumericArray = False
    others_rest: bool | NumericArray = True
    went_slack: bool | NumericArray = False


def classify(measured: Mapping[str, Array], known: Circumstances) -> Array:
    """Return each cell's regime, as a code into `REGIMES`."""
    span, run, window = 2 * math.pi * known.window, 2 * math.pi * known.orbits, known.window / known.time_scale
    (e, gamma, top, time), angle = (known.e, known.gamma, known.top, known.time_scale), math.isfinite(known.top)
    swing, net = measured[f"{known.lead}_range"], jnp.abs(measured["rotation_number"]) * span
    unknown = jnp.full_like(swing, math.nan)
    e_foldings = measured.get("lyapunov", unknown) * span  # of a small displacement
    change = measured.get("lyapunov_change", unknown)
    late_e_foldings = (e_foldings + change * span / 2) / 2  # in the window's second half
    ripple = measured.get("lyapunov_ripple", unknown)
    widening = measured["swing_growth"] * span / 2
    shear = jnp.log((time + run) / (time + run - span)) + 2 * jnp.log((1 + e) / (1 - e))
    decided = (window >= SHORTEST_WINDOW) & (gamma <= 0)
    over_the_top = swing > 2 * top

    regular = decided & (e_foldings < jnp.where(window >= QUIET_WINDOW, jnp.maximum(shear + REGULAR_UP_TO, ripple), -1))
    # Without friction chaos never dies out, though it may linger near an island for a whole window.
    whole_e_foldings = measured.get("lyapunov_whole", unknown) * run
    never_chaotic = whole_e_foldings < jnp.log(1 + run / time) + shear + REGULAR_UP_TO + ripple
    regular &= (gamma < 0) | (e_foldings < -(shear + CHAOTIC_FROM + ripple)) | never_chaotic

    # A limit cycle gives back what it gains. A motion that leaves an unstable rest widens, and then stops stretching.
    chaotic = decided & (e_foldings > jnp.maximum(shear + CHAOTIC_FROM, 2 * ripple)) & (late_e_foldings > QUADRUPLED)
    chaotic &= jnp.logical_not(known.plane_flow)
    chaotic &= over_the_top | (widening < QUADRUPLED)
    if angle:
        chaotic &= swing * jnp.exp(-jnp.maximum(widening, 0)) > LEAST_CHAOTIC_SWING

    slip = jnp.abs(measured["rotation_change"]) * span / 2
    steady = (net > 2 * math.pi) & (slip < jnp.maximum(2 * math.pi, 0.02 * net))
    growing = (gamma > 0) & (window >= 2) & ((e_foldings > 0.25) | (jnp.isnan(e_foldings) & (widening > 0.125)))
    if not angle:
        # Within its own error a range may do anything, unless the exponent bears its growth out.
        real = (swing > 100 * measured["error_estimate"]) | (e_foldings > QUADRUPLED)
        growing |= (window >= 2) & (widening > QUADRUPLED) & real
    at_rest = (swing <= AT_REST * jnp.abs(measured[f"{known.lead}_final"])) & known.others_rest
    rules = {
        "went_slack": jnp.broadcast_to(known.went_slack, swing.shape),
        "growing": growing,
        "unstable_rest": at_rest & (window >= 2) & (e_foldings > shear + REGULAR_UP_TO + ripple),
        "regular_libration": regular & ~over_the_top,
        "chaotic_libration": chaotic & ~over_the_top & ~at_rest,
        "regular_rotation": regular & over_the_top & steady,
        "chaotic_tumbling": chaotic & over_the_top,
    }
    return jnp.select(list(rules.values()), [REGIMES.index(name) for name in rules], REGIMES.index("undecided"))
