"""Tables, NetCDF files and boundaries."""

import csv

import numpy as np
import pytest
import xarray

import sweep
from sweep.results import exports


@pytest.fixture(scope="module")
def found(store):
    return sweep.open(store).load()


def test_exports_hold_every_value_however_they_are_cut(store, found, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "CSV_BLOCK", 5)
    monkeypatch.setattr(exports, "NETCDF_BLOCK", 16)
    sweep.export(store, tmp_path / "all.nc")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "all.nc"), found)
    sweep.export(store, tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").open()))
    assert [float(row["psi_final"]) for row in rows] == found.psi_final.values.ravel().tolist()
    assert [rows[8][name] for name in ("e", "gamma", "nu", "E", "status")] == ["0.0", "-0.05", "1.5", "0.05", "ok"]
    sweep.export(store, tmp_path / "cut.csv", variables=["psi_max"], at={"e": 0})
    assert len((tmp_path / "cut.csv").read_text().splitlines()) == 15


def test_boundaries_follow_known_curves():
    rests = sweep.run(
        {"analysis": "equilibrium", "parameters": {"A": np.linspace(0, 0.1, 21), "B": np.linspace(2.001, 4.001, 41)}}
    )
    edge = sweep.boundary(rests, "stable")
    assert edge.sizes["vertex"] > 20 and abs(edge.B - 3 - 5 * edge.A).max() < 0.05
    level = sweep.boundary(rests, "tension", 0.5)
    np.testing.assert_allclose(3 + 4 * level.A - level.B, 0.5, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "suffix", "message"),
    [
        (lambda data: data.assign_attrs(title="a\0b"), "nc", r"'\\x00' in the attribute 'title'"),
        (lambda data: data.assign_attrs(title="a\udce9"), "nc", "in the attribute 'title'"),
        (lambda data: data.assign(psi_max=data.psi_max.assign_attrs(note="\0")), "nc", "in the attribute 'note'"),
        (lambda data: data.assign_attrs({"a\0": 1}), "nc", "in the name of an attribute"),
        (lambda data: data.assign_attrs(CLASS="mine"), "nc", "an attribute named 'CLASS'"),
        (lambda data: data.assign_coords(site=("e", ["a", "b\0c", "d"])), "nc", "in a label of `site`"),
        (lambda data: data.rename(psi_max="psi\0max"), "nc", "in a name"),
        (lambda data: data.rename(nu="nu/n"), "nc", "the name 'nu/n'"),
        (lambda data: data.assign_coords(site=("e", ["a", "\udce9", "d"])), "csv", "CSV cannot hold"),
    ],
)
def test_text_that_a_format_cannot_hold_is_refused_and_leaves_no_file(found, tmp_path, change, suffix, message):
    data = change(found[["status", "psi_max"]])
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.export(data, tmp_path / f"all.{suffix}")
    assert not list(tmp_path.iterdir())
    sweep.export(data, tmp_path / "all.xlsx")  # as the message advises
    assert (tmp_path / "all.xlsx").exists()
