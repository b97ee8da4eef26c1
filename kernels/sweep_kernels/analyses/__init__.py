"""One question to a file. A module here that defines `ANALYSIS` is found without further registration."""

import functools
import importlib
import pkgutil

from ..declaration import Analysis


@functools.cache
def analyses() -> dict[str, Analysis]:
    modules = (importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    return {module.ANALYSIS.name: module.ANALYSIS for module in modules if hasattr(module, "ANALYSIS")}
