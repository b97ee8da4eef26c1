"""How each cell's equation repeats, in time and in the pitch."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...analysis import Chunk
from ...physics.models.satellite import Satellite
from ...physics.user.equation import UserEquation
from ...records import Numbers
from ..floquet.driver import orbits_to_repeat
from ..stability.kernels import PeriodKernel

REPEATS = 5e-6  # of a user's function's size. A frequency typed to eight digits stays below it
BEAT_ORDERS = 6  # of the near resonances that are waited out. Empirical: higher ones modulate the motion too weakly


class Forcing(NamedTuple):
    period: np.ndarray  # between the points of a section: the equation's own, or with two frequencies the force's
    two_frequencies: np.ndarray  # of a satellite
    irregular: np.ndarray  # a user's function does not repeat after `period`, so only the motion shows what it does
    autonomous: np.ndarray  # the equation has no time in it, so the period is arbitrary
    beat: np.ndarray  # with two frequencies, the orbits in which their slowest combination turns once; else 0
    wrap: np.ndarray  # the pitch after which the equation repeats; infinite if it is no angle


def _all(conditions: Iterable[Numbers]) -> Numbers:
    return functools.reduce(np.logical_and, conditions, True)


def _of_an_oscillator(chunk: Chunk) -> Forcing:
    model, never = chunk.problem.model, np.zeros(chunk.size, bool)
    period, irregular = 2 * np.pi / np.abs(chunk.values["nu"]), never
    autonomous = never | model.is_autonomous(chunk.values)
    if isinstance(model, UserEquation) and model.survey.depends_on_time:
        irregular = chunk.launch(PeriodKernel(model), np.arange(chunk.size), None, None, share=0) > REPEATS
    return Forcing(
        period=np.where(autonomous, np.minimum(period, 2 * np.pi), period),
        two_frequencies=never,
        irregular=irregular,
        autonomous=autonomous,
        beat=np.zeros(chunk.size),
        wrap=np.full(chunk.size, 2 * model.top),
    )


def forcing_of(chunk: Chunk) -> Forcing:
    model, p, never = chunk.problem.model, chunk.values, np.zeros(chunk.size, bool)
    if not isinstance(model, Satellite):
        return _of_an_oscillator(chunk)
    nu = np.abs(p["nu"])
    ends_alike = _all(force.same_at_both_ends | (p[force.strength.name] == 0) for force in model.forces)
    # A paper's printed form departs from its forces only in the magnetic term, with which the ends differ.
    known = model.feels_only_forces | (model.as_printed & ends_alike)
    circular = known & (p["e"] == 0) & _all(force.is_steady(p) for force in model.forces if not force.forced)
    forced = model.is_forced(p) & (nu != 0)
    orbits = np.where(forced, orbits_to_repeat(nu, chunk.problem.options["max_denominator"]), 1)
    two_frequencies = ~circular & np.isnan(orbits)
    detuning = np.min([np.abs(order * nu - np.round(order * nu)) for order in range(1, BEAT_ORDERS + 1)], axis=0)
    return Forcing(
        period=2 * np.pi * np.where(forced & (circular | two_frequencies), 1 / nu, orbits),
        two_frequencies=two_frequencies,
        irregular=never,
        autonomous=circular & ~forced,
        beat=np.where(two_frequencies, 1 / detuning, 0),
        wrap=np.where(never | (known & ends_alike), np.pi, 2 * np.pi),
    )
