"""Checking that a user's equation repeats at its stated frequency, and a user's force in every orbit."""

import numpy as np

from sweep_kernels.physics.models.satellite import Satellite
from sweep_kernels.physics.user.equation import PREFIX, UserEquation, near_start, spread_phase
from sweep_kernels.physics.user.force import HIGHEST_HARMONIC, UserForce

from ..definition.scenario import Scenario
from ..errors import ScenarioError, log
from ..forks import refuse_if_forked

CELLS, PERIODS, PHASES = 24, 48, 61
SAME = 1e-7  # of the function's size. The rounding of a phase, or a frequency typed to eight digits, stays below it
FAINT = 1e-3  # of the variance in time
FORCE_CELLS, FORCE_PHASES = 256, 2048
NEGLIGIBLE_HARMONIC = 1e-6  # of the largest


def seeded_cells(scenario: Scenario, count: int) -> dict[str, np.ndarray]:
    """Draw the same random cells of a sweep every time, with their parameters under the names that kernels know."""
    columns = scenario.completed(scenario.grid.random_columns(count, np.random.default_rng(0)), count).for_kernels
    return {name: column.at(np.arange(count)) for name, column in columns.items()}


def _values(scenario: Scenario, model: UserEquation) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The function near the start of some cells, by (cell, period, phase); and those cells."""
    import jax

    from .discovery import find_devices

    cells = seeded_cells(scenario, CELLS)
    fractions = np.arange(PERIODS)[:, None] + spread_phase(np.arange(PHASES))
    t = scenario.options.get("v0", 0) + 2 * np.pi * fractions.ravel() / np.where(cells["nu"], cells["nu"], 1)[:, None]

    def at_times(t: jax.Array, cell: dict[str, jax.Array]) -> jax.Array:
        values = {name: cell[PREFIX + name] for name in model.names}
        return jax.vmap(lambda t: model.function(t, *near_start(cell), **values))(t)

    refuse_if_forked()
    with jax.enable_x64(True), jax.default_device(find_devices("cpu")[0]):
        values = np.asarray(jax.jit(jax.vmap(at_times))(t, cells), float)
    return values.reshape(CELLS, PERIODS, PHASES), cells


def _has_another_period(values: np.ndarray) -> bool:
    """It varies steadily, yet not at all at the stated frequency or its harmonics."""
    early, late = (np.var(half) for half in np.split(values, 2))
    repeating = np.average(values, axis=0, weights=np.hanning(PERIODS))
    return bool(0.5 * early < late < 2 * early and np.var(repeating) < FAINT * np.var(values))


def _has_stated_frequency(values: np.ndarray) -> bool:
    """Some part of it repeats at the stated frequency, and keeps its phase."""
    early, late = (np.average(half, axis=0, weights=np.hanning(len(half))) for half in np.split(values, 2))
    return bool(np.var(early) > FAINT * np.var(values) and np.var(late - early) < FAINT * np.var(early))


def _check_force(scenario: Scenario, force: UserForce) -> None:
    import jax

    from .discovery import find_devices

    names = force.traced.names
    cells = {name: values for name, values in seeded_cells(scenario, FORCE_CELLS).items() if name in names}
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
        faults = {
            "does not repeat after an orbit{}; use whole multiples of v": (
                abs(second - first[:, ::64]).max(axis=(1, 2)) > SAME * abs(first).max(axis=(1, 2))
            ),
            f"has harmonics of the orbit past the {HIGHEST_HARMONIC}th{{}}, as a short pulse does; widen it": (
                harmonics[:, HIGHEST_HARMONIC + 1 :].max(axis=1) > allowed
            ),
        }
    for fault, found in faults.items():
        if found.any():
            where = ", ".join(f"{name} = {cells[name][found.argmax()]:g}" for name in names)
            raise ScenarioError("your force " + fault.format(f" (with {where})" if where else ""))


def check_period(scenario: Scenario) -> None:
    """`floquet` needs the period. The others only measure at it, so there a force may have other parts as well."""
    scenario = scenario.scanned
    model = scenario.problem.model
    if isinstance(model, Satellite) and (force := model.users_force) and force.traced.survey.depends_on_time:
        _check_force(scenario, force)
    if not (isinstance(model, UserEquation) and model.survey.depends_on_time):
        return
    values, cells = _values(scenario, model)
    with np.errstate(invalid="ignore"):
        mismatch = np.fmax.reduce(np.abs(values - values[:, :1]), axis=(1, 2), initial=0)
        sizes = np.fmax.reduce(np.abs(values), axis=(1, 2), initial=0)
        wrong = np.flatnonzero(mismatch > SAME * PERIODS * sizes)
        if scenario.declaration.needs_period:
            refused = list(wrong)
        elif any(_has_stated_frequency(values[cell]) for cell in wrong):
            refused = []  # it has two frequencies, though in some cells the stated one may have no force
        else:
            refused = [cell for cell in wrong if _has_another_period(values[cell])]
    if not wrong.size:
        return
    cell = (refused or wrong)[0]
    where = ", ".join(f"{name} = {cells[PREFIX + name][cell]:g}" for name in model.names)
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
