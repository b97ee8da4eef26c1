"""A file system that ignores case, made of links."""

import shutil

import numpy as np
import pytest
import xarray
import zarr

import sweep
from support import SMALL

BOTH = SMALL | {"parameters": SMALL["parameters"] | {"E": [0.01, 0.02, 0.03]}}


@pytest.mark.filterwarnings("ignore:.*not recognized as a component")
def test_a_reader_without_consolidated_metadata_never_gets_the_other_axis(tmp_path):
    store = tmp_path / "out.zarr"
    expected = sweep.run(BOTH, store).load()
    if not (store / "ZARR.JSON").exists():  # as if it were copied to a Mac
        shutil.copytree(store / "e", store / "E", dirs_exist_ok=True)
        shutil.rmtree(store / "e")
        (store / "e").symlink_to("E")
        (store / "ZARR.JSON").symlink_to("zarr.json")
        np.testing.assert_array_equal(zarr.open_array(store / "E", mode="r")[:], expected.e)
    for _ in range(2):
        xarray.testing.assert_identical(sweep.run(BOTH, store).load(), expected)
    xarray.testing.assert_identical(xarray.open_zarr(store).load(), expected)
    assert sweep.info(store, verify=True)["damaged"] == {}
    for name, copy in (("e", "e_lower_case"), ("E", "E_upper_case")):
        with pytest.raises(FileNotFoundError):
            zarr.open_array(store / name, mode="r")
        np.testing.assert_array_equal(zarr.open_array(store / copy, mode="r")[:], expected[name])
