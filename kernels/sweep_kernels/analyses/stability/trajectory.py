"""One motion, sampled at given times, for `simulate`."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...analysis import Chunk
from ...kernel import Kernel, Tuning
from ...motion.adaptive import Accuracy, Course, Motion
from ...motion.flow import Flow
from ...motion.time_scales import accuracy_for, longest_step, may_miss_pulses
from ...motion.units import in_own_units, unanswered
from ...physics.models.base import Model
from ...physics.values import Parameters
from ...records import Arrays, NumericArray, Real
from ...status import Status
from .spec import ERROR, OPTIONS, samples
from .summaries import motion_inputs


class Timetable(NamedTuple):
    """The times of the samples, each of which ends a step, and the accuracy that is asked for."""

    stops: NumericArray
    first: Real  # the ends of `stops`, so that the kernel need only scan that long array
    last: Real
    accuracy: Accuracy


def sample_motion(
    p: Parameters, longest: Array, timetable: Timetable, *, model: Model, precision: str, unroll: bool
) -> dict[str, Array]:
    """Return the model's samples by name, with a row for each stop, and then the error and the status."""
    stops, first, last, accuracy = timetable
    steps = Flow(model, p, unroll).adaptive(Course(first, first, last, accuracy, longest, precision))
    flags = {force.gate_flag.name: force.strength.name for force in model.forces if force.gate_flag}

    def row(motion: Motion, stop: Array) -> dict[str, Array]:
        sample = steps.sample(motion)
        values = {each.name: sample[each.name] for each in samples(model) if each.name not in flags}
        gates = {name: motion.gates.get(force, 1.0) for name, force in flags.items()}
        return {name: jnp.where(motion.v >= stop, value, jnp.nan) for name, value in {**values, **gates}.items()}

    rows, end, status = steps.through_stops(jnp.asarray(stops), False, row)
    return {**rows, ERROR.name: steps.error_estimate(end), "status": status}


def trajectory(chunk: Chunk, times: np.ndarray) -> Arrays:
    """Integrate a chunk of one cell. A sample has a value at each of `times`, or NaN once the run has failed."""
    model = chunk.problem.model

    def solve(chunk: Chunk) -> Arrays:
        options, v = chunk.problem.options, times / model.scales(chunk.values).time_unit
        length = max(2 ** math.ceil(math.log2(len(v))), 4096)  # few lengths to compile for
        accuracy = accuracy_for(options["tolerance"], options["max_rate"], options["max_step"])
        function = functools.partial(sample_motion, model=model, precision=options["precision"], unroll=chunk.unrolls)
        kernel = Kernel(function, motion_inputs(model), Tuning(batch_size=1, vectors=0, compile_quickly=True))
        longest = longest_step(chunk, options["max_step"], v[0], v[-1] - v[0])
        timetable = Timetable(np.pad(v, (0, length - len(v)), "edge"), v[0], v[-1], accuracy)
        found = chunk.launch(kernel, np.arange(1), longest, timetable)
        return {name: np.asarray(values[: len(v)].T, float) for name, values in found.items()}

    outputs = [*samples(model), ERROR]
    hidden = may_miss_pulses(chunk.problem)
    found = unanswered(chunk, outputs, Status.hidden_jump) if hidden else in_own_units(chunk, solve, OPTIONS, outputs)
    sampled = {each.name: np.broadcast_to(found[each.name][0], times.shape) for each in samples(model)}
    return sampled | {name: found[name][0] for name in (ERROR.name, "status")}
