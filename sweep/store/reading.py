"""Opening a store, which may still be being written."""

import json
import os
from collections.abc import Mapping

from ..deferred import xarray
from ..storage.chunks import Store
from ..storage.identity import Document
from ..storage.locations import Location, locate
from .schema import RUN_LENGTHS


def dataset(backend: Location) -> "xarray.Dataset":

    attributes = Store(backend).attrs
    with backend.reporting("read"):
        data = xarray.open_zarr(backend.zarr_store(read_only=True), chunks=None, consolidated=True, zarr_format=3)
    data.attrs.update(attributes)
    return data


def run_lengths(regime: Document, store: Document) -> dict[str, float]:
    """Return the run's length and window, from the attributes of a variable or else of its store.

    Empty if both are lost.
    """
    for source in (regime, json.loads(store.get("scenario", "{}")).get("options", {})):
        if all(name in source for name in RUN_LENGTHS):
            return {name: float(source[name]) for name in RUN_LENGTHS}
    return {}


def open(store: str | os.PathLike[str], storage_options: Mapping[str, object] | None = None) -> "xarray.Dataset":
    """Open a store as a lazy Dataset, of which only what you select is read. A run may still be writing it.

    Args:
        store: A folder, or an s3://bucket/path URL.
        storage_options: Arguments of `s3fs.S3FileSystem`, such as `endpoint_url`. Ignored for a folder.

    Returns:
        A Dataset with a dimension for each axis (or `point` for a list or a sample), the parameters as coordinates
        and the results as variables. Each has `long_name` and `units` among its attributes; angles are in radians.
        A result holds only where `status` is 1 (ok): 0 is pending, and higher codes say why there is no answer.
        Flags such as `status` and `regime` are integers, whose words are in the attribute `flag_meanings`.

    Raises:
        ScenarioError: There is no tether-sweep store there, or its format is newer than this release reads.
        RunError: The storage failed while the store was being read.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> _ = sweep.run(scenario, "small.zarr")
        >>> results = sweep.open("small.zarr")
        >>> results["psi_max"].dims, results["psi_max"].attrs["units"]
        (('e', 'E'), 'rad')
        >>> results["status"].sel(e=0.05).values.tolist()
        [1, 1]
    """
    return dataset(locate(store, storage_options))
