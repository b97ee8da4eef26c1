"""Attitude stability of tethered satellites in elliptical orbit, swept over millions of parameter combinations.

Importing this package loads neither JAX nor xarray, and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING

from . import release as _release  # isort: skip (it notes the state of our files, before any other is loaded)
from . import forks as _forks  # noqa: F401 (it must be watching before the process forks)
from .errors import RunError as RunError
from .errors import ScenarioError as ScenarioError

if TYPE_CHECKING:  # what editors and type checkers see; at run time `__getattr__` imports from `_HOMES`
    from .definition.scenario import Scenario as Scenario
    from .differentiable.functions import critical_eccentricity as critical_eccentricity
    from .differentiable.functions import jumps as jumps
    from .differentiable.functions import threshold as threshold
    from .explorer.server import explore as explore
    from .plots.drawing import plot as plot
    from .results.basins import basins as basins
    from .results.boundaries import boundary as boundary
    from .results.exports import export as export
    from .results.summary import info as info
    from .runs import run as run
    from .store.reading import open as open
    from .trajectory import asymptotic as asymptotic
    from .trajectory import simulate as simulate
    from .user_models.equations import Model as Model
    from .user_models.forces import WithForce as WithForce

    __version__: str

_HOMES = {
    "Model": "user_models.equations",
    "Scenario": "definition.scenario",
    "WithForce": "user_models.forces",
    "asymptotic": "trajectory",
    "basins": "results.basins",
    "boundary": "results.boundaries",
    "critical_eccentricity": "differentiable.functions",
    "explore": "explorer.server",
    "export": "results.exports",
    "info": "results.summary",
    "jumps": "differentiable.functions",
    "open": "store.reading",
    "plot": "plots.drawing",
    "run": "runs",
    "simulate": "trajectory",
    "threshold": "differentiable.functions",
}
__all__ = sorted(["RunError", "ScenarioError", *_HOMES])


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _release.version()
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
