"""Where can the cable rest on a circular orbit, and does it stay there?"""

from typing import Literal

import numpy as np

from .. import parameters
from ..declaration import YES_NO, Analysis, Arrays, Dimension, Job, Option, Output, Refusal, Request

ACTING = ("A", "B", "n2", "f", "S", "epsilon", "r_earth", "inclination")
AVERAGED_OUT = ("alpha", "perigee", "sigma")  # allowed, so that one description serves `stability` too
MOST = 6


def _all(request: Request) -> bool:
    return request.options["equilibria"] == "all"


def outputs(request: Request) -> list[Output]:
    along = "equilibrium" if _all(request) else None
    return [
        Output("psi_eq", "pitch at equilibrium", r"\psi_\mathrm{eq}", "rad", along=along),
        Output("phi_eq", "roll at equilibrium", r"\phi_\mathrm{eq}", "rad", along=along),
        Output("tension", "tension at equilibrium, in m l mu/p^3", "T", along=along, measures="tension"),
        Output("slack", "whether a cable would be slack there", flags=YES_NO, along=along),
        Output(
            "stable",
            "Lyapunov stability; undecided where only the Coriolis force holds it",
            flags=(*YES_NO, "undecided"),
            along=along,
        ),
        Output("jacobi", "Jacobi integral at equilibrium", "J", along=along),
        Output(
            "frequency_low",
            "lower frequency of small oscillations; NaN if that mode grows",
            r"\omega_1",
            along=along,
            measures="frequency",
        ),
        Output(
            "frequency_high",
            "higher frequency of small oscillations; NaN if that mode grows",
            r"\omega_2",
            along=along,
            measures="frequency",
        ),
        Output("equilibria", "number of equilibria"),
    ]


def check(request: Request) -> None:
    parameters.check_model(request)
    if request.acts("e"):
        raise Refusal(
            f"`e` = {request.ranges['e'][1]:g}, but there are equilibria only on a circular orbit; set e = 0 "
            '(equal perigee and apogee heights), or use analysis = "floquet" for the periodic libration'
        )


def solve(job: Job) -> Arrays:
    found = job.launch("equilibria", np.arange(job.size), ACTING, width=256, hot=False)
    found["equilibria"] = found.pop("count")
    return {name: values.T if _all(job.request) or values.ndim == 1 else values[0] for name, values in found.items()}


ANALYSIS = Analysis(
    name="equilibrium",
    summary="equilibria on a circular orbit, with their tension, frequencies and Lyapunov stability",
    models=("spatial", "tether"),
    parameters=lambda model: parameters.named("e", *ACTING, *AVERAGED_OUT),
    options=(
        Option(
            "equilibria",
            Literal["vertical", "all"],
            "vertical",
            "the one nearest the upward vertical, or all of them in order of that distance",
        ),
    ),
    outputs=outputs,
    solve=solve,
    check=check,
    dimensions=lambda request: (
        [Dimension("equilibrium", "rank by distance from the upward vertical", np.arange(MOST))] * _all(request)
    ),
)
