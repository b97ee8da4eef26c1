"""Attitude stability of tethered satellites in elliptical orbit, swept over millions of parameter combinations.

Importing this package loads neither JAX nor xarray, and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING

from . import release as _release  # it notes the state of our files, before any other is loaded
from .engine import forks as _forks  # noqa: F401 (it must be watching before the process forks)
from .errors import RunError as RunError
from .errors import ScenarioError as ScenarioError

if TYPE_CHECKING:  # what editors and type checkers see; at run time `__getattr__` imports from `_HOMES`
    from .attractors import basins as basins
    from .boundaries import boundary as boundary
    from .differentiable import critical_eccentricity as critical_eccentricity
    from .differentiable import jumps as jumps
    from .differentiable import threshold as threshold
    from .equations import Model as Model
    from .explorer.server import explore as explore
    from .exports import export as export
    from .forces import WithForce as WithForce
    from .plots.drawing import plot as plot
    from .runs import run as run
    from .scenario import Scenario as Scenario
    from .store.reading import open as open
    from .store.summary import info as info
    from .trajectory import asymptotic as asymptotic
    from .trajectory import simulate as simulate

    __version__: str

_HOMES = {
    "Model": "equations",
    "Scenario": "scenario",
    "WithForce": "forces",
    "asymptotic": "trajectory",
    "basins": "attractors",
    "boundary": "boundaries",
    "critical_eccentricity": "differentiable",
    "explore": "explorer.server",
    "export": "exports",
    "info": "store.summary",
    "jumps": "differentiable",
    "open": "store.reading",
    "plot": "plots.drawing",
    "run": "runs",
    "simulate": "trajectory",
    "threshold": "differentiable",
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
