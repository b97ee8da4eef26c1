"""Checking that a user's equation repeats at its stated frequency, and a user's force in every orbit."""

import dataclasses

import jax
import numpy as np

from sweep_kernels.analysis import Chunk
from sweep_kernels.motion.probe import period_mismatch, probing_kernel, values_in_time
from sweep_kernels.motion.time_scales import REPEATS
from sweep_kernels.motion.units import in_own_units
from sweep_kernels.numerics.sequences import spread_phase
from sweep_kernels.physics.user.force import HIGHEST_HARMONIC, UserForce
from sweep_kernels.physics.user.survey import PREFIX
from sweep_kernels.records import Arrays

from ..definition.scenario import Scenario
from ..errors import ScenarioError, log
from ..forks import refuse_if_forked
from .discovery import find_devices
from .executors.local import on_this_cpu

CELLS, PERIODS, PHASES = 24, 48, 61
SAME = 1e-7  # of a force's size. The rounding of a phase stays below it
FAINT = 1e-3  # of the variance in time
FORCE_CELLS, FORCE_PHASES = 256, 2048
NEGLIGIBLE_HARMONIC = 1e-6  # of the largest
_DRIFTING = "your force does not repeat after an orbit{}; use whole multiples of v"
_TOO_SHARP = f"your force has harmonics of the orbit past the {HIGHEST_HARMONIC}th{{}}, as a short pulse does; widen it"


def _probed(chunk: Chunk) -> Arrays:
    """Mark the cells whose function does not repeat, and sample those by (cell, period, phase)."""
    model, v0, values = chunk.problem.model, chunk.problem.options["v0"], np.zeros((chunk.size, PERIODS, PHASES))
    wrong = chunk.launch(probing_kernel(period_mismatch, model), np.arange(chunk.size), None, v0) > REPEATS
    if (cells := np.flatnonzero(wrong)).size:
        times = {"v0": v0, "periods": np.add.outer(np.arange(PERIODS), spread_phase(np.arange(PHASES))).ravel()}
        sampled = chunk.launch(probing_kernel(values_in_time, model), cells, None, times)
        values[cells] = sampled.T.reshape(-1, PERIODS, PHASES)
    # If only a switch's margin fails to repeat, the analysis says so cell by cell.
    mismatch = np.fmax.reduce(np.abs(values - values[:, :1]), axis=(1, 2), initial=0)
    return {"wrong": mismatch > REPEATS * np.fmax.reduce(np.abs(values), axis=(1, 2), initial=0), "values": values}


def _has_another_period(values: np.ndarray) -> bool:
    """Whether a function varies steadily, yet not at all at the stated frequency or its harmonics."""
    early, late = (np.var(half) for half in np.split(values, 2))
    repeating = np.average(values, axis=0, weights=np.hanning(PERIODS))
    return bool(0.5 * early < late < 2 * early and np.var(repeating) < FAINT * np.var(values))


def _has_stated_frequency(values: np.ndarray) -> bool:
    """Whether some part of a function repeats at the stated frequency, and keeps its phase."""
    early, late = (np.average(half, axis=0, weights=np.hanning(len(half))) for half in np.split(values, 2))
    return bool(np.var(early) > FAINT * np.var(values) and np.var(late - early) < FAINT * np.var(early))


def _check_force(scenario: Scenario, force: UserForce) -> None:
    names, columns = force.traced.names, scenario.seeded_cells(FORCE_CELLS)
    cells = {name: column.at(np.arange(FORCE_CELLS)) for name, column in columns.items() if name in names}
    orbit = 2 * np.pi * (np.arange(FORCE_PHASES) + spread_phase(0)) / FORCE_PHASES
    v = np.concatenate([orbit, orbit[::64] + 2 * np.pi])
    direction, rate = np.array([0.96, 0.224, 0.168]), np.array([-0.0147, 0.015, 0.064])  # nothing special

    def along_orbit(_: jax.Array, cell: dict[str, jax.Array]) -> jax.Array:
        u, du = jax.numpy.asarray(direction), jax.numpy.asarray(rate)
        return jax.vmap(lambda v: jax.numpy.asarray(force.function(v, u, du, **cell), float))(v)

    refuse_if_forked()
    with jax.enable_x64(True), jax.default_device(find_devices("cpu")[0]):
        values = np.asarray(jax.jit(jax.vmap(along_orbit))(np.arange(FORCE_CELLS), cells))
    first, second = np.split(values, [FORCE_PHASES], axis=1)
    with np.errstate(invalid="ignore"):
        harmonics = abs(np.fft.rfft(first, axis=1)).max(axis=2)
        rounding = 1e-13 * harmonics.max(axis=1)
        allowed = NEGLIGIBLE_HARMONIC * harmonics[:, 1:].max(axis=1) + rounding
        drifts = abs(second - first[:, ::64]).max(axis=(1, 2)) > SAME * abs(first).max(axis=(1, 2))
        is_sharp = harmonics[:, HIGHEST_HARMONIC + 1 :].max(axis=1) > allowed
    for fault, found in ((_DRIFTING, drifts), (_TOO_SHARP, is_sharp)):
        if found.any():
            where = ", ".join(f"{name} = {cells[name][found.argmax()]:g}" for name in names)
            raise ScenarioError(fault.format(f" (with {where})" if where else ""))


def check_period(scenario: Scenario, compiler: str) -> None:
    """Refuse a user's function that lacks its stated period, or tell of one that has other parts as well.

    `floquet` needs the period. The other analyses only measure at it.
    """
    scenario = scenario.scanned
    problem, trace = scenario.problem, scenario.problem.model.users_equation
    for force in problem.model.forces:
        if isinstance(force, UserForce) and force.traced.survey.depends_on_time:
            _check_force(scenario, force)
    if not (trace and trace.survey.depends_on_time):
        return
    posed = dataclasses.replace(problem, options={"v0": float(problem.options.get("v0", 0))})
    with on_this_cpu(posed, scenario.seeded_cells(CELLS), CELLS, compiler) as chunk:
        found, cells = in_own_units(chunk, _probed, scenario.declaration.options, ()), chunk.values
        wrong, values = np.flatnonzero(found["wrong"]), found["values"]
        if scenario.declaration.needs_period:
            refused = list(wrong)
        elif any(_has_stated_frequency(values[cell]) for cell in wrong):
            refused = []  # it has two frequencies, though in some cells the stated one may have no force
        else:
            refused = [cell for cell in wrong if _has_another_period(values[cell])]
    if not wrong.size:
        return
    cell = (refused or wrong)[0]
    where = ", ".join(f"{name} = {cells[PREFIX + name][cell]:g}" for name in trace.names)
    finding = f"the model's function does not repeat at `frequency` = {cells['nu'][cell]:g}"
    finding += f" (with {where})" if where else ""
    if refused:
        raise ScenarioError(
            f"{finding}; give the forcing's angular frequency, or the name of the parameter that holds it, "
            'as in sweep.Model(function, frequency="omega")'
        )
    log.warning(
        f"{finding}. `amplitude` is taken at that frequency, and only the first period is searched for short pulses; "
        "set `max_step` if there are later ones"
    )
