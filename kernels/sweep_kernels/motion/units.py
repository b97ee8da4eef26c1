"""Solving a user's equation in the units that suit it, so that no result depends on the units that it is written in.

Each cell's units are powers of two, so the conversions are exact. docs/explanation/methods/units.md has the reasons.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ..analysis import Chunk
from ..declarations import TIME, Option, Output
from ..physics.models.user import NATURAL_FREQUENCY, SCALES
from ..physics.scales import MAX_RATE, Scales
from ..physics.user.survey import UsersTrace
from ..records import Arrays
from ..status import Status
from .sizing import UNSEEN, Sizing, sizing_kernel

LONGEST_RUN = 3.2e7  # of the equation's own orbits. Such a run takes a minute in each cell
IDLE_FREQUENCY = 64  # times its own. An equation with no time in it has nothing at a stated frequency above this


def unanswered(chunk: Chunk, outputs: Sequence[Output], status: Status) -> Arrays:
    """Give every cell this status, and no values."""
    lengths = {each.name: (chunk.problem.options["samples"],) if each.along else () for each in outputs}
    blank = {name: np.full((chunk.size, *length), np.nan) for name, length in lengths.items()}
    return {**blank, "status": np.full(chunk.size, status)}


def _scales(chunk: Chunk, trace: UsersTrace, found: Sizing, needs_period: bool) -> Scales:
    """Choose each cell's units, and express its scales in them."""
    may_hide_pulses = trace.survey.depends_on_time and not trace.survey.only_waves
    # From a tiny size the tolerance grows with the motion, and so suits whatever a pulse that was missed brings.
    size = np.where(found.size > 0, found.size, UNSEEN if may_hide_pulses and not needs_period else 1)
    time_unit, size_unit = 2 ** np.ceil(np.log2(found.time)), 2 ** np.floor(np.log2(size))
    is_default = chunk.problem.options.get("max_rate", MAX_RATE) == MAX_RATE
    fastest = np.maximum(found.rate, float(may_hide_pulses)) if is_default else 1
    sizes = size / size_unit, found.extent / size_unit, fastest * time_unit / size_unit
    return Scales(time_unit, size_unit, found.time / time_unit, *sizes)


def in_own_units(
    chunk: Chunk,
    solve: Callable[[Chunk], Arrays],
    options: Sequence[Option],
    outputs: Sequence[Output],
    needs_period: bool = False,
) -> Arrays:
    """Call `solve` in each cell's own units, and convert its results back. A built-in model is in those already.

    Args:
        chunk, solve: The cells, and the analysis's driver.
        options, outputs: Their declarations, whose `powers` say how each is converted.
        needs_period: Whether the stated frequency matters even to an equation with no time in it.
    """
    problem, p = chunk.problem, chunk.values
    if (trace := problem.model.users_equation) is None:
        return solve(chunk)
    start, span = problem.options.get("v0", 0.0), 2 * np.pi * problem.options.get("orbits", np.inf)
    kernel = sizing_kernel(trace, problem.model.variables)
    found = chunk.launch(kernel, np.arange(chunk.size), None, np.array([start, span], float), share=0)
    scales = _scales(chunk, trace, found, needs_period)
    time_unit, size_unit = np.asarray(scales.time_unit), np.asarray(scales.size_unit)
    values = dict(zip(SCALES, map(np.asarray, scales), strict=True))
    values |= {NATURAL_FREQUENCY: time_unit * found.frequency, "nu": p["nu"] * time_unit}
    if not (needs_period or trace.survey.depends_on_time):
        values["nu"] = np.where(np.abs(values["nu"]) > IDLE_FREQUENCY, 0.0, values["nu"])
    for variable in problem.model.variables:
        values[variable.start.name] = p[variable.start.name] / (size_unit * time_unit**variable.powers.time)

    results: Arrays = {}
    times = [option.name for option in options if option.powers == TIME and option.name in problem.options]
    for unit in np.unique(time_unit).tolist():
        cells = np.flatnonzero(time_unit == unit)
        rescaled = {name: problem.options[name] / unit for name in times}
        posed = dataclasses.replace(problem, options={**problem.options, **rescaled})
        part = chunk.selected(cells, posed, **{name: each[cells] for name, each in values.items()})
        if (orbits := posed.options.get("orbits", 0)) > LONGEST_RUN:
            chunk.notify(
                f"`orbits` = {problem.options['orbits']:g} is a time of {span:.3g}, in which your equation would swing "
                f"{orbits:.0e} times, so cells are `tolerance_not_met`; lower it, since an orbit is 2π of your t"
            )
        solved = unanswered(part, outputs, Status.tolerance_not_met) if orbits > LONGEST_RUN else solve(part)
        for output in outputs:
            if output.name in solved and any(output.powers):
                factor = size_unit[cells] ** output.powers.size * unit**output.powers.time
                solved[output.name] = (solved[output.name].T * factor).T
        if len(cells) == chunk.size:
            return solved
        for name, each in solved.items():
            results.setdefault(name, np.zeros((chunk.size, *each.shape[1:])))[cells] = each
    return results
