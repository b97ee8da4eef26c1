"""Attitude stability of tethered satellites in elliptical orbit, swept over millions of parameter combinations.

Importing this package loads neither JAX nor xarray, and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import RunError, ScenarioError

if TYPE_CHECKING:
    from .equations import Model
    from .runs import run
    from .scenario import Scenario
    from .store.reading import info, open
    from .trajectory import simulate

_HOMES = {
    "Model": "equations",
    "Scenario": "scenario",
    "info": "store.reading",
    "open": "store.reading",
    "run": "runs",
    "simulate": "trajectory",
}
__all__ = ["Model", "RunError", "Scenario", "ScenarioError", "info", "open", "run", "simulate"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("tether-sweep")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
