"""Checking the frequency stated for a user's equation against the function itself."""

import numpy as np

from sweep_kernels.physics.models.user import PREFIX, UserEquation, near_start, spread_phase

from .errors import ScenarioError, log
from .scenario import Scenario

CELLS, PERIODS, PHASES = 24, 48, 61
SAME = 1e-7  # of the function's size. The rounding of a phase, or a frequency typed to eight digits, stays below it
FAINT = 1e-3  # of the variance in time


def _values(scenario: Scenario, model: UserEquation) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The function near the start of some cells, by (cell, period, phase); and those cells."""
    import jax

    columns = scenario.completed(scenario.grid.random_columns(CELLS, np.random.default_rng(0)), CELLS).for_kernels
    cells = {name: column.at(np.arange(CELLS)) for name, column in columns.items()}
    fractions = np.arange(PERIODS)[:, None] + spread_phase(np.arange(PHASES))
    t = scenario.options.get("v0", 0) + 2 * np.pi * fractions.ravel() / np.where(cells["nu"], cells["nu"], 1)[:, None]

    def at_times(t: jax.Array, cell: dict[str, jax.Array]) -> jax.Array:
        values = {name: cell[PREFIX + name] for name in model.names}
        return jax.vmap(lambda t: model.function(t, *near_start(cell), **values))(t)

    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        values = np.asarray(jax.jit(jax.vmap(at_times))(t, cells), float)
    return values.reshape(CELLS, PERIODS, PHASES), cells


def _has_another_period(values: np.ndarray) -> bool:
    """It varies steadily, yet not at all at the stated frequency or its harmonics."""
    early, late = (np.var(half) for half in np.split(values, 2))
    repeating = np.average(values, axis=0, weights=np.hanning(PERIODS))
    return bool(0.5 * early < late < 2 * early and np.var(repeating) < FAINT * np.var(values))


def check_period(scenario: Scenario) -> None:
    """`floquet` needs the period. `stability` only measures at it, so there a force may have other parts as well."""
    scenario = scenario.search.scanned if scenario.search else scenario
    model = scenario.problem.model
    if not (isinstance(model, UserEquation) and model.survey.depends_on_time):
        return
    values, cells = _values(scenario, model)
    with np.errstate(invalid="ignore"):
        mismatch = np.fmax.reduce(np.abs(values - values[:, :1]), axis=(1, 2), initial=0)
        sizes = np.fmax.reduce(np.abs(values), axis=(1, 2), initial=0)
        wrong = np.flatnonzero(mismatch > SAME * PERIODS * sizes)
        refused = [cell for cell in wrong if scenario.declaration.needs_period or _has_another_period(values[cell])]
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
