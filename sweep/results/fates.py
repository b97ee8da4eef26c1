"""What an `attractor` sweep measures of each cell's attractor, and how far each measure may stray on one attractor."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sweep_kernels.analyses.attractor.verdicts import CHAOTIC, PERIODIC, QUASIPERIODIC, REST, UNBOUNDED, UNSETTLED
from sweep_kernels.declarations import Variable
from sweep_kernels.status import Status

UNASSIGNED = -1
# The rows of a fate's measures. The centre follows them, with a row for each of the model's variables.
MEASURES = ("amplitude", "rotation_number", "{first}_range", "lyapunov", "cycle_time")
AMPLITUDE, RATE, RANGE, EXPONENT, CYCLE_TIME, CENTRE = range(len(MEASURES) + 1)
OPTIONAL = ("lyapunov", "lyapunov_error", "cycle_time", "cycle_time_error", "{first}_wrap")  # a store may lack them
CENTRE_ERRORS, OTHER_ERRORS = 3, 10  # so many stated errors are a measure's leeway
# The amplitude, the rate and the range have no stated error. Their leeways are empirical shares of the motion's size.
CYCLE_SHARE, TORUS_SHARE, CHAOS_SHARE = 0.003, 0.05, 0.15
CHAOS_ORBITS = 4000  # the run for which the leeways of chaos hold. Its means scatter more in a shorter one
# A torus whose exponent is 0 within NEUTRAL was surveyed for hundreds of periods, which fixes its range closely.
NEUTRAL, FREE_TORUS_SHARE = 1e-4, 0.005
# Chaos may burst to twice its range too seldom for every cell to see it, as when it hops between two wells.
CHAOS_RANGE_SHARE = 0.5
TORUS_RATE = 2e-3  # a swing of π moves a rotating torus's mean rate by half of this
EXPONENT_SHARE, TIME_SHARE = 0.05, 1e-5  # of an exponent and of a cycle's time, beside their stated errors


class Fates(NamedTuple):
    """What some cells have settled into. Cells are on the last axis, and measures on the first.

    A leeway is how far a cell's measure may lie from that of its attractor.
    """

    kind: np.ndarray  # UNASSIGNED where the cell has no known attractor
    period: np.ndarray  # 0 if there is none
    wrap: np.ndarray  # for each row of the centre, the angle after which it repeats; infinite if it is no angle
    mirror: np.ndarray  # for each row of the centre, the factor that it gains at each wrap of the first
    measures: np.ndarray
    leeway: np.ndarray  # infinite where a measure says nothing


def _leeways(
    stored: Mapping[str, np.ndarray], kind: np.ndarray, errors: np.ndarray, max_orbits: int
) -> list[np.ndarray]:
    """Return how far each of `MEASURES` may lie from its true value, in that order.

    `errors` are those of the centre in the first variable and in its rate.
    """
    is_torus, is_chaos, swing = kind == QUASIPERIODIC, kind == CHAOTIC, stored["{first}_range"]
    exponent, exponent_error = np.abs(stored["lyapunov"]), stored["lyapunov_error"]
    is_free_torus = is_torus & (exponent <= exponent_error) & (exponent_error < NEUTRAL)
    brevity = np.sqrt(max(CHAOS_ORBITS / max_orbits, 1))
    share = np.select([is_torus, is_chaos], [TORUS_SHARE, brevity * CHAOS_SHARE], CYCLE_SHARE)
    range_share = np.select([is_free_torus, is_chaos], [FREE_TORUS_SHARE, CHAOS_RANGE_SHARE], share)
    size = np.where(np.isnan(swing), np.fmax(stored["amplitude"], 1), swing)  # a motion that turns over has no range
    # A tiny forced cycle is known only as well as its points are.
    noise = np.where(np.isfinite(stored["period"]), OTHER_ERRORS * errors[0], 0)
    # The mean rate of chaos wanders by a part of the scatter of its section, which the centre's error reflects.
    rate = np.select([is_torus, is_chaos], [TORUS_RATE, TORUS_RATE + brevity * errors[-1]], 0)
    return [
        share * size + noise,
        rate + CYCLE_SHARE * np.abs(stored["rotation_number"]),
        range_share * swing + noise,
        # At a kink of the force, the exponent of a rest depends on the side from which it was reached.
        np.where(kind == REST, np.inf, OTHER_ERRORS * exponent_error + EXPONENT_SHARE * exponent),
        OTHER_ERRORS * stored["cycle_time_error"] + TIME_SHARE * stored["cycle_time"],
    ]


def fates_of(stored: Mapping[str, np.ndarray], variables: Sequence[Variable], max_orbits: int) -> Fates:
    """Gather the cells' fates from stored variables of one shape. Those of `OPTIONAL` may be missing.

    The keys are as in `MEASURES`, and not spelt out.
    """
    centres = [f"centre_{variable.name}" for variable in variables]
    centre, error = (np.stack([stored[name + ending] for name in centres]) for ending in ("", "_error"))
    known = (stored["status"] == Status.ok) & (stored["kind"] != UNSETTLED)
    known &= (stored["kind"] == UNBOUNDED) | np.isfinite(centre + error).all(axis=0)
    kind, period = np.where(known, stored["kind"], UNASSIGNED), np.nan_to_num(stored["period"])
    filled = dict.fromkeys(OPTIONAL, np.broadcast_to(np.nan, kind.shape)) | dict(stored)
    # Before 0.2.0, a limit cycle had no time, and its amplitude was taken at a frequency that it lacks.
    is_untimed = (kind == PERIODIC) & (period == 0) & np.isnan(filled["cycle_time"])
    filled["amplitude"] = np.where(is_untimed, stored["{first}_range"] / 2, stored["amplitude"])
    measures = np.stack([*(filled[name] for name in MEASURES), *centre])
    of_first = error[: 1 + any(variable.rate_of == variables[0].name for variable in variables)]
    leeway = np.stack([*_leeways(filled, kind, of_first, max_orbits), *(CENTRE_ERRORS * error)])
    leeway[~np.isfinite(measures + leeway) | (kind == UNBOUNDED)] = np.inf
    first = np.where(np.isnan(filled["{first}_wrap"]), np.inf, filled["{first}_wrap"])
    # An angle whose start is limited to less than a turn, as the roll's is, stays within that limit.
    others = [np.full(kind.shape, each.period if 2 * each.limit > each.period else np.inf) for each in variables[1:]]
    # Exchanging a cable's ends mirrors its roll.
    mirror = [np.where(each.spatial & (first == np.pi), np.int8(-1), np.int8(1)) for each in variables]
    return Fates(kind, period, np.stack([first, *others]), np.stack(mirror), measures, leeway)


def measures_near(fates: Fates, place: np.ndarray) -> np.ndarray:
    """Return the measures, with each centre moved by whole turns to lie nearest a place, which has a row like its."""
    measures = fates.measures.copy()
    centre = measures[CENTRE:]
    for row in np.flatnonzero(np.isfinite(fates.wrap).any(axis=1)):
        turns = np.nan_to_num(np.round((centre[row] - place[row]) / fates.wrap[row]))
        centre[row] -= turns * np.where(np.isfinite(fates.wrap[row]), fates.wrap[row], 0)
        if row == 0:
            centre *= np.where(turns % 2 == 1, fates.mirror, 1)
    return measures
