"""Streamed reductions and the axes' influence, against xarray's reductions and closed forms."""

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from support import cli
from sweep import datasets, reductions

pytestmark = pytest.mark.quick
DIMS = ("a", "b", "c")


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 70), st.sets(st.sampled_from(DIMS), min_size=1, max_size=2))
def test_reductions_do_not_depend_on_the_blocks(seed, block, over):
    random, over = np.random.default_rng(seed), sorted(over)
    values, status = random.normal(size=(3, 4, 5)), random.choice(np.int8([0, 1, 1, 3]), (3, 4, 5))
    data = datasets.as_dataset(
        xarray.Dataset({"x": (DIMS, values), "up": (DIMS, values > 0), "status": (DIMS, status)})
    )
    ok = data.status == 1
    x = data.x.where(ok)
    cases = [("x", "least", x.min(over)), ("x", "max", x.max(over)), ("x", "mean", x.mean(over))]
    cases += [("up", "yes", (x > 0).where(ok).mean(over))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reductions, "BLOCK", block)
        for name, how, expected in cases:
            found = reductions.reduced(data, name, how, over)
            np.testing.assert_allclose(found[name if name == "x" else "share"], expected, atol=1e-14)
            np.testing.assert_allclose(found[reductions.COVERAGE], ok.mean(over))
            np.testing.assert_array_equal(found.status == 1, ok.any(over))


def test_influence_matches_the_variances_of_a_known_function(monkeypatch):
    monkeypatch.setattr(reductions, "BLOCK", 7)
    a, b, c = (xarray.DataArray([-1.0, 1.0], dims=dim) for dim in DIMS)
    data = datasets.as_dataset(xarray.Dataset({"x": 1e9 + 3 * a + 2 * a * b + 0 * c, "flag": a * b + 0 * c > 0}))
    found = reductions.influences(data, "x")  # the variance is 9 + 4
    assert list(found) == ["a", "b", "c"]
    np.testing.assert_allclose([list(each.values()) for each in found.values()], [[9 / 13, 1], [0, 4 / 13], [0, 0]])
    assert reductions.influences(data, "flag")["b"] == pytest.approx({"alone": 0, "total": 1})
    assert reductions.influences(data * 0, "x")["a"] == {"alone": 0, "total": 0}


def test_info_gives_the_axes_and_ranks_them(store, tmp_path):
    summary, swing = sweep.info(store, var="psi_max"), sweep.open(store).psi_max
    assert (summary["axes"]["nu"]["least"], summary["axes"]["nu"]["greatest"]) == (1.4, 2)
    expected = {"alone": swing.mean(["gamma", "nu"]).var() / swing.var(), "total": swing.var("e").mean() / swing.var()}
    assert summary["influence"]["psi_max"]["e"] == pytest.approx({key: float(v) for key, v in expected.items()})
    printed = cli("info", store, "--var", "psi_max", cwd=tmp_path).stdout
    assert "1.4 to 2" in printed and f"{float(expected['total']):.1%}" in printed
