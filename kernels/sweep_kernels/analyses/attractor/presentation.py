"""How the results of `attractor` are shown."""

import numpy as np

from ...presentation import OF_ATTRACTORS, Presentation, Replay, Witness

PRESENTATION = Presentation(
    main=(
        *("kind", "period", "cycle_time", "amplitude", "{first}_range"),
        *("rotation_number", "lyapunov", "settling_orbits"),
    ),
    method="integration until settled",
    maps=lambda results: ["kind"],
    axes=("{first}0", "{second}0", "nu", "E"),
    curve="sample",
    pictures=OF_ATTRACTORS,
    replay=Replay(transient=("settling_orbits", "max_orbits")),
    witnesses=(
        Witness("{first}_range", lambda swing, top: np.isnan(swing)),
        # A motion that turns both ways may have no mean rate, so a rate of 0 proves nothing.
        Witness("rotation_number", lambda rate, top: abs(rate) > 0, lambda rate: np.zeros(rate.shape, bool)),
    ),
)
