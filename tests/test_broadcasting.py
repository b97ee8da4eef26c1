import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from sweep.results.broadcasting import repeated

pytestmark = pytest.mark.quick

SIZES = {"p": 3, "q": 2, "a": 4, "b": 5}


def picks(size):
    index, end = st.integers(-size, size - 1), st.none() | st.integers(0, size)
    return index | st.builds(slice, end, end, st.sampled_from([1, 2])) | st.lists(index, min_size=1, max_size=4)


@given(st.fixed_dictionaries({}, optional={dim: picks(size) for dim, size in SIZES.items()}), st.permutations("pqab"))
def test_any_slice_is_that_of_the_whole_broadcast(at, order):
    variable = xarray.Variable(("a", "b"), np.arange(20, dtype=np.int8).reshape(4, 5), {"units": "1"})
    lazy, eager = repeated(variable, {"p": 3, "q": 2}), variable.set_dims(SIZES)
    xarray.testing.assert_identical(lazy.isel(at), eager.isel(at))
    xarray.testing.assert_identical(lazy.transpose(*order).isel(at), eager.transpose(*order).isel(at))


def test_a_single_value_is_repeated():
    np.testing.assert_array_equal(repeated(xarray.Variable((), np.int8(2)), {"p": 3}).values, [2, 2, 2])
