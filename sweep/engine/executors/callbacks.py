"""The check that a user's callback gives a worker what it gives this process.

A callback cannot be traced, so a worker gets the function itself, and imports its module afresh. Whatever the user has
set in that module since importing it is then lost.
"""

import numpy as np

from sweep_kernels.numerics.sequences import spread_phase
from sweep_kernels.physics.user.survey import PREFIX, near_start

from ...definition.scenario import Scenario
from ...errors import RunError

CELLS = 24
SAME = 1e-9  # relative; another processor may round differently


def sampled_values(scenario: Scenario) -> np.ndarray | None:
    """Evaluate the user's function near the starts of some seeded cells. Return None if it has no callback."""
    import jax

    scenario = scenario.scanned
    equation = scenario.problem.model.users_trace
    if equation is None or "callback" not in equation.function.record:
        return None
    cells = {name: column.at(np.arange(CELLS)) for name, column in scenario.seeded_cells(CELLS).items()}
    values = {name: cells[PREFIX + name if PREFIX + name in cells else name] for name in equation.names}
    t = scenario.options.get("v0", 0) + 2 * np.pi * spread_phase(np.arange(CELLS))
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        return np.asarray(jax.vmap(equation.function)(t, *near_start(cells), **values), float)


def check_agrees(scenario: Scenario, expected: np.ndarray | None) -> None:
    """Raise a RunError unless the function has these `sampled_values` in this process too."""
    found = None if expected is None else sampled_values(scenario)
    if expected is not None and found is not None and not np.allclose(found, expected, SAME, 0, equal_nan=True):
        raise RunError(
            "the model's callback gives a worker other values than it gives here, as when it reads a global that was "
            "changed after its module was imported; pass such values to the callback as arguments, or use no workers"
        )
