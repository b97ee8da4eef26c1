"""How the results of `stability` are shown."""

import numpy as np

from ...presentation import OF_A_MOTION, Presentation, Replay, Results, Witness
from .regimes import REGIMES

_ROTATIONS = [REGIMES.index(word) for word in ("regular_rotation", "chaotic_tumbling")]
_LIBRATIONS = [REGIMES.index(word) for word in ("regular_libration", "chaotic_libration", "unstable_rest")]


def _maps(results: Results) -> list[str]:
    """Put the regime first, unless the run lacks the exponent, without which few regimes are decided."""
    measures = ["tension_min_newtons", "impact_speed_max", "{first}_max"]
    return ["regime", *measures] if "lyapunov" in results or results.options.get("lyapunov") else [*measures, "regime"]


PRESENTATION = Presentation(
    main=(
        *("regime", "slack", "{first}_max", "{others}_max", "amplitude", "lyapunov"),
        *("tension_min", "v_slack", "v_escape", "impact_speed_max"),
    ),
    errors={"{all}_final": "final_error"},
    # In space the error is that of the cable's direction. Near a pole, the pitch and the rates can be off by far more.
    spatial_errors={"{others}_final": "final_error"},
    method="direct integration",
    notes=lambda options, symbol: [f"run of {options['orbits']:,.10g} orbits"] if "orbits" in options else [],
    maps=_maps,
    axes=("{first}0", "{second}0", "nu", "E"),
    pictures=OF_A_MOTION,
    replay=Replay(),
    witnesses=(
        Witness("{first}_range", lambda swing, top: swing > 2 * top),
        Witness("regime", lambda codes, top: np.isin(codes, _ROTATIONS), lambda codes: np.isin(codes, _LIBRATIONS)),
        Witness("v_escape", lambda time, top: ~np.isnan(time), certain=False),
        Witness("{first}_max", lambda largest, top: largest > top, certain=False),
    ),
)
