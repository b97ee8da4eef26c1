"""Workbooks."""

import numpy as np
import openpyxl
import pytest
import xarray

import sweep
from support import SMALL

pytestmark = pytest.mark.quick


def test_a_workbook_has_units_words_and_the_scenario(store, tmp_path):
    sweep.export(store, tmp_path / "all.xlsx")
    book, found = openpyxl.load_workbook(tmp_path / "all.xlsx"), sweep.open(store)
    heading, *rows = book["results"].values
    table = dict(zip(heading, zip(*rows, strict=True), strict=True))
    assert heading[:4] == ("e", "gamma", "nu", "status") and heading.index("A") > heading.index("tension_min")
    np.testing.assert_allclose(table["psi_max (rad)"], found.psi_max.values.ravel(), rtol=1e-15)
    assert set(table["status"]) == {"ok"} and book.sheetnames[1] == "scenario"
    assert ("options.orbits", 6, None, None) in book["scenario"].values


def test_the_scenario_has_its_units(tmp_path):
    parameters = {**SMALL["parameters"], "nu": 1.5, "psi0": {"start": 0, "stop": "70 deg", "num": 2}}
    sweep.export(sweep.run({**SMALL, "parameters": parameters}), tmp_path / "a.xlsx")
    rows = {key: rest for key, *rest in openpyxl.load_workbook(tmp_path / "a.xlsx")["scenario"].values}
    assert rows["parameters.psi0.stop"] == [pytest.approx(np.radians(70)), "rad", "70 deg"]
    assert rows["parameters.psi0.num"] == [2, None, None]


def test_labels_are_never_formulas_and_gaps_are_empty(tmp_path):
    data = xarray.Dataset({"x": ("case", [np.nan, np.inf, 1.5])}, {"case": ["=1+1", "b\x07", "c"]})
    sweep.export(data, tmp_path / "odd.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "odd.xlsx")["results"]
    assert list(sheet.values)[1:] == [("=1+1", None), ("b\\x07", "inf"), ("c", 1.5)] and sheet["A2"].data_type == "s"


def test_too_many_rows_are_refused_and_the_old_file_stays(tmp_path):
    (tmp_path / "big.xlsx").write_text("old")
    with pytest.raises(sweep.ScenarioError, match=r"1,048,576 rows.*1,048,575.*--at a="):
        sweep.export(xarray.Dataset({"x": (("a", "b"), np.zeros((2, 2**19)))}), tmp_path / "big.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_scenario_keeps_its_unit_when_an_axis_is_converted(tmp_path):
    found = sweep.run({**SMALL, "parameters": {**SMALL["parameters"], "nu": 1.5, "psi0": ["10 deg", "20 deg"]}})
    sweep.export(found.assign_coords(psi0=np.degrees(found.psi0).assign_attrs(units="deg")), tmp_path / "a.xlsx")
    rows = {key: rest for key, *rest in openpyxl.load_workbook(tmp_path / "a.xlsx")["scenario"].values}
    assert rows["parameters.psi0"][0].startswith("[0.1745") and rows["parameters.psi0"][1] == "rad"
