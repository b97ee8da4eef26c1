"""Sobol points by index, with SciPy's private attributes and without."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import qmc

from sweep.definition import sobol

RANGES = [(0, 1), (0, 37), (1, 2), (37, 200), (2**16 + 5, 2**16 + 40)]


@pytest.fixture(scope="module")
def expected():
    return qmc.Sobol(3, bits=sobol.SOBOL_BITS, rng=7).random(2**17).T


@pytest.mark.parametrize(("start", "stop"), RANGES)
def test_points_are_scipys(start, stop, expected):
    np.testing.assert_array_equal(sobol.points(3, 7, start, stop), expected[:, start:stop])


def test_the_installed_scipy_gives_points_by_index():
    assert sobol._can_index(sobol._engine(3, 7))


@pytest.mark.parametrize("change", ["removed", "reordered"])
@pytest.mark.parametrize(("start", "stop"), RANGES)
def test_points_stay_the_same_if_the_private_attributes_change(start, stop, change, expected, monkeypatch):
    engine = sobol._engine(3, 7)
    private = {} if change == "removed" else {"_shift": engine._shift, "_sv": engine._sv[:, ::-1]}
    later = SimpleNamespace(random=engine.random, reset=engine.reset, **private)
    monkeypatch.setattr(sobol, "_engine", lambda dimensions, seed: later)
    np.testing.assert_array_equal(sobol.points(3, 7, start, stop), expected[:, start:stop])
