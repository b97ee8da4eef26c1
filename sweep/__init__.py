"""Attitude stability of tethered satellites in elliptical orbit, swept over millions of parameter combinations.

Importing this package loads neither JAX nor xarray, and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import RunError, ScenarioError

if TYPE_CHECKING:
    from .boundaries import boundary
    from .differentiable import critical_eccentricity, jumps, threshold
    from .equations import Model
    from .exports import export
    from .plots import plot
    from .runs import run
    from .scenario import Scenario
    from .store.reading import info, open
    from .trajectory import asymptotic, simulate

_HOMES = {
    "Model": "equations",
    "Scenario": "scenario",
    "asymptotic": "trajectory",
    "boundary": "boundaries",
    "critical_eccentricity": "differentiable",
    "export": "exports",
    "info": "store.reading",
    "jumps": "differentiable",
    "open": "store.reading",
    "plot": "plots",
    "run": "runs",
    "simulate": "trajectory",
    "threshold": "differentiable",
}
__all__ = [
    "Model",
    "RunError",
    "Scenario",
    "ScenarioError",
    "asymptotic",
    "boundary",
    "critical_eccentricity",
    "export",
    "info",
    "jumps",
    "open",
    "plot",
    "run",
    "simulate",
    "threshold",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("tether-sweep")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
