"""Where the explorer's data comes from."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import xarray

from ..results import datasets
from ..storage import identity
from ..storage.locations import locate
from ..store import reading


class Origin(NamedTuple):
    reopen: Callable[[], xarray.Dataset]
    store: str | None  # its name on the command line
    root: Callable[[], object]  # one small file, which any other run would change

    @classmethod
    def of(cls, source: datasets.Source, storage_options: Mapping[str, object] | None = None) -> "Origin":
        if not isinstance(source, str | os.PathLike):
            return cls(partial(datasets.as_dataset, source), None, lambda: None)
        place = locate(source, storage_options)  # once, so that a link or the working folder may change
        root = partial(identity.read_root, place)
        return cls(lambda: datasets.as_dataset(reading.dataset(place)), os.fspath(source), root)
