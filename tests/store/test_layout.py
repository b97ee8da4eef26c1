"""How a grid is cut into chunks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.runs import plan
from sweep.storage.layout import Layout

pytestmark = pytest.mark.quick


def span(start, stop, num, **more):
    return {"start": start, "stop": stop, "num": num, **more}


@pytest.mark.parametrize(
    ("analysis", "options", "most"),
    [("hysteresis", {}, 128), ("parametric", {}, 512), ("stability", {"orbits": 4e4}, 512)],
)
def test_slow_points_come_in_small_chunks(analysis, options, most):
    force = {"E": 0.05} if analysis == "hysteresis" else {}
    layout = plan(sweep.Scenario(analysis, parameters={"e": span(0, 0.1, 1000), **force}, options=options))
    assert most / 2 < layout.points(0) <= most


@given(st.lists(st.integers(1, 12), max_size=4), st.integers(1, 300))
def test_chunks_cover_every_cell_once(shape, size):
    layout, visits = Layout.plan(tuple(shape), 1, size, 100), np.zeros(shape)
    for index in range(len(layout)):
        visits[layout.box(index)] += 1
        assert layout.points(index) <= size
    assert (visits == 1).all()


def test_a_billion_points_make_few_files_and_cheap_slices():
    layout = plan(
        sweep.Scenario("stability", parameters={name: span(0, 0.5, 32) for name in ("e", "gamma", "E", "nu", "A", "B")})
    )
    assert len(layout) < 4000
    assert (
        math.ceil(32 / min(layout.read_chunk)) ** 2 * math.prod(layout.read_chunk) * 8 < 30e6
    )  # bytes read for any two axes
