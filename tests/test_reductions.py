"""Streamed reductions and the axes' influence, against xarray's reductions and closed forms."""

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binned_statistic, binned_statistic_2d, qmc

import sweep
from support import FORCES, SMALL, cli, run
from sweep.results import blocks, datasets, influence, reductions
from sweep.store.schema import attributes
from sweep_kernels.declarations import Output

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
        patch.setattr(blocks, "BLOCK", block)
        for name, how, expected in cases:
            found = reductions.reduced(data, name, how, over)
            np.testing.assert_allclose(found[name if name == "x" else "share"], expected, atol=1e-14)
            np.testing.assert_allclose(found[reductions.COVERAGE], ok.mean(over))
            np.testing.assert_array_equal(found.status == 1, ok.any(over))


def test_influence_matches_the_variances_of_a_known_function(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 7)
    a, b, c = (xarray.DataArray([-1.0, 1.0], dims=dim) for dim in DIMS)
    data = datasets.as_dataset(xarray.Dataset({"x": 1e9 + 3 * a + 2 * a * b + 0 * c, "flag": a * b + 0 * c > 0}))
    found = influence.influences(data, "x")  # the variance is 9 + 4
    assert list(found) == ["a", "b", "c"]
    shares = [[each["alone"], each["total"]] for each in found.values()]
    np.testing.assert_allclose(shares, [[9 / 13, 1], [0, 4 / 13], [0, 0]])
    assert influence.influences(data, "flag")["b"] == pytest.approx({"alone": 0, "total": 1, "cells": 8})
    assert influence.influences(data * 0, "x")["a"] == {"alone": 0, "total": 0, "cells": 8}


def test_info_gives_the_axes_and_ranks_them(store, tmp_path):
    summary, swing = sweep.info(store, var="psi_max"), sweep.open(store).psi_max
    assert (summary["axes"]["nu"]["least"], summary["axes"]["nu"]["greatest"]) == (1.4, 2)
    expected = {"alone": swing.mean(["gamma", "nu"]).var() / swing.var(), "total": swing.var("e").mean() / swing.var()}
    expected["cells"] = swing.size
    assert summary["influence"]["psi_max"]["e"] == pytest.approx({key: float(v) for key, v in expected.items()})
    printed = cli("info", store, "--var", "psi_max", cwd=tmp_path).stdout
    assert "1.4 to 2" in printed and f"{float(expected['total']):.1%}" in printed


def sampled(count=4096, **more):
    """Sobol points in the unit cube, with x = 3a + 2b², which does not depend on c."""
    a, b, c = qmc.Sobol(3, seed=1).random(count).T
    coordinates = {name: ("point", values) for name, values in zip(DIMS, (a, b, c), strict=True)}
    return datasets.as_dataset(xarray.Dataset({"x": ("point", 3 * a + 2 * b * b)}, coordinates | more))


def test_a_samples_parameters_are_ranked_by_their_first_order_indices(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 1000)
    found, parts = influence.influences(sampled(), "x"), np.array([9 / 12, 4 * 4 / 45, 0])
    assert list(found) == ["a", "b", "c"] and {each["total"] for each in found.values()} == {None}
    np.testing.assert_allclose([each["alone"] for each in found.values()], parts / parts.sum(), atol=0.01)


def test_a_short_table_of_noise_credits_no_parameter_with_it():
    noise = np.random.default_rng(0).normal(size=(40, 64))
    alone = [influence.influences(sampled(64).assign(x=("point", row)), "x")["a"]["alone"] for row in noise]
    assert np.mean(alone) < 0.025  # the means of four bins have 3/63 of the variance by chance


def test_an_axis_beside_a_table_does_not_pass_for_more_draws_of_noise():
    noise = np.random.default_rng(0).normal(size=(40, 64, 1)).repeat(20, axis=2)
    tables = (sampled(64).drop_vars("status", errors="ignore").assign(x=(("point", "copy"), row)) for row in noise)
    assert np.mean([influence.influences(table, "x")["a"]["alone"] for table in tables]) < 0.025


def test_an_event_that_never_came_is_the_latest_of_all():
    """It goes over the top from ψ' = √3, so the rate decides, and the friction hardly matters."""
    found = run(dpsi0=[0.1, 3], gamma=[-0.02, -0.01], e=0.01, options=SMALL["options"], **FORCES)
    assert found.v_escape.isnull().all("gamma").values.tolist() == [True, False]
    greatest, least = (reductions.reduced(found, "v_escape", how, ["dpsi0"]) for how in ("greatest", "least"))
    assert np.isposinf(greatest.v_escape).all() and (least[reductions.COVERAGE] == 1).all()
    np.testing.assert_array_equal(least.v_escape, found.v_escape.sel(dpsi0=3))
    ranked = influence.influences(found, "v_escape")
    assert ranked["dpsi0"]["alone"] > 0.99 and ranked["dpsi0"]["cells"] == 4
    legend = sweep.plot(found, var="v_escape", x="gamma", reduce="greatest").axes[0].get_legend()
    assert "never" in legend.get_texts()[0].get_text()


def test_never_is_not_claimed_of_cells_that_have_no_answer():
    times = xarray.DataArray([[np.nan, np.nan], [1, 2]], {"a": [0, 1], "b": [0, 1]}, name="v_escape")
    times.attrs = attributes(Output("v_escape", "time of the event", may_be_never=True))
    bare = reductions.reduced(datasets.with_status(times.to_dataset()), "v_escape", "least", ["b"])
    np.testing.assert_array_equal(bare.v_escape, [np.nan, 1])
    for choices in ({}, {"reduce": "least"}):
        legend = sweep.plot(times, x="a", **choices).axes[0].get_legend()
        assert not [text for text in legend.get_texts() if "never" in text.get_text()]
    half_pending = times.to_dataset().assign(status=(("a", "b"), np.int8([[1, 0], [1, 1]])))
    ax = sweep.plot(half_pending, var="v_escape", x="a", reduce="least").axes[0]
    assert next(line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "|") == [[0, 0.98]]


@pytest.mark.parametrize("block", [100, 10_000])
def test_bins_of_a_list_agree_with_scipys(block, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", block)
    data = datasets.with_status(sampled(512, few=("point", np.resize([0.1, 0.2, 0.7], 512))))
    bins = {name: blocks.Bins.of(data, name, 5) for name in ("a", "few")}
    found = reductions.reduced(data, "x", "greatest", ["point"], bins)
    expected = binned_statistic_2d(data.a, data.few, data.x, "max", [5, [0, 0.15, 0.5, 1]])
    np.testing.assert_allclose(found.x, expected.statistic)
    np.testing.assert_allclose(found.a, (expected.x_edge[1:] + expected.x_edge[:-1]) / 2)
    assert found.few.values.tolist() == [0.1, 0.2, 0.7]


def test_a_sample_beside_an_axis_is_ranked_and_reduced_while_part_of_it_is_pending(tmp_path):
    sample = {"num": 64, "psi0": ["0 deg", "20 deg"], "gamma": {"start": -0.1, "stop": -0.001, "spacing": "log"}}
    scenario = {"analysis": "stability", "parameters": {"e": [0, 0.01], **FORCES}, "sample": sample}
    found = sweep.run(scenario | {"options": {"orbits": 6}}, tmp_path / "s.zarr").load()
    ranked = sweep.info(tmp_path / "s.zarr", var="psi_max")["influence"]["psi_max"]
    assert next(iter(ranked)) == "psi0" and ranked["psi0"]["total"] is None and ranked["e"]["total"] > 0
    line = sweep.plot(found, var="psi_max", x="e", reduce="mean").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), np.degrees(found.psi_max.mean("point")))
    found["status"][32:], found["psi0"][32:] = 0, np.nan
    line = sweep.plot(found, var="psi_max", x="psi0", reduce="least").axes[0].lines[0]
    written = found.isel(point=slice(32))
    least = binned_statistic(written.psi0.values.ravel(), written.psi_max.values.ravel(), "min", 4, (0, np.radians(20)))
    np.testing.assert_allclose(line.get_xydata().T, [[2.5, 7.5, 12.5, 17.5], np.degrees(least.statistic)])
