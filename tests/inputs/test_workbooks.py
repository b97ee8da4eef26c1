"""Formulas and dates in workbooks, as libraries and spreadsheets store them."""

import datetime
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import sweep

pytestmark = pytest.mark.quick
CALCULATED = {' fullCalcOnLoad="1"': ""}  # a spreadsheet drops this request once it has met it


def with_openpyxl(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def with_xlsxwriter(path, rows):
    """A pair is a formula and the result to store for it."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(i, j, cell[0], None, cell[1])
                else:
                    sheet.write(i, j, cell)


def rewrite(path, replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for pattern, new in replacements.items():
        assert any(re.search(pattern, part) for part in parts.values()), pattern
        parts = {name: re.sub(pattern, new, part) for name, part in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)


def grid(path):
    return sweep.Scenario("stability", points=path).grid


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cases.xlsx"


@given(
    st.sampled_from([with_openpyxl, with_xlsxwriter]),
    st.sets(st.tuples(st.integers(1, 4), st.integers(0, 2)), min_size=1),
)
def test_an_uncalculated_formula_is_refused_wherever_it_is(tmp_path_factory, write, places):
    path = tmp_path_factory.getbasetemp() / "formulas.xlsx"
    rows = [["e", "nu", "name"], *([0.1, 1.5, "a"] for _ in range(4))]
    for row, column in places:
        rows[row][column] = "=1/8"
    write(path, rows)
    row, column = min(places)
    with pytest.raises(sweep.ScenarioError, match=rf"row {row + 1}, column {column + 1}: .*'=1/8'.*recalculate.*save"):
        grid(path)


@pytest.mark.parametrize("write", [with_openpyxl, with_xlsxwriter])
@pytest.mark.parametrize("rows", [[["e"], [0.01], ["=A2+0.01"]], [["e", '="nu"'], [0.01]], [['="e"'], [0.01]]])
def test_rows_and_headings_made_of_formulas_are_not_dropped(write, rows, path):
    write(path, rows)
    with pytest.raises(sweep.ScenarioError, match="recalculate"):
        grid(path)


def test_calculated_formulas_give_their_values(path, notices):
    with_xlsxwriter(path, [["e"], [0.25], [("=A2*2", 0.5)], [("=A2-A2", 0)], [('=IF(A2>0,"",1)', "blank")]])
    rewrite(path, CALCULATED | {"<v>blank</v>": "<v></v>"})
    assert grid(path).table["e"].tolist() == [0.25, 0.5, 0] and not notices


@pytest.mark.parametrize(
    ("stored", "changes", "message"),
    [
        ("", CALCULATED, "no stored value"),
        ("text", CALCULATED | {"<v>text</v>": ""}, "no stored value"),
        ("", {r' r="[A-Z]?\d+"': ""}, "row 3, column 1.*no stored value"),
        (0.5, {'fullCalcOnLoad="1"': 'calcMode="manual" calcOnSave="0"'}, "out of date"),
        (0.5, {'fullCalcOnLoad="1"': 'calcCompleted="0"'}, "out of date"),
        (0.5, {"<f>": '<f t="array" ref="A3:A5">'}, "placeholder"),
        (0, CALCULATED | {'appName="xl"': 'appName="Calc"'}, "placeholder"),
        ("#DIV/0!", CALCULATED, "'#DIV/0!' is not a number"),
    ],
)
def test_other_doubtful_results_are_refused(stored, changes, message, path):
    with_xlsxwriter(path, [["e"], [0.25], [("=A2*2", stored)]])
    rewrite(path, changes)
    with pytest.raises(sweep.ScenarioError, match=message):
        grid(path)


@pytest.mark.parametrize(("stored", "changes"), [(0.5, {}), (0, CALCULATED)])
def test_plausible_but_unconfirmed_results_get_a_notice(stored, changes, path, notices):
    with_xlsxwriter(path, [["e"], [0.25], [("=Z1", stored)]])
    rewrite(path, changes)
    assert grid(path).table["e"].tolist() == [0.25, stored]
    assert len(notices) == 1 and "recalculate" in notices[0]


def test_formulas_outside_the_table_do_not_matter(path, notices):
    book = openpyxl.Workbook()
    book.active.append(["=1+1"])
    sheet = book.create_sheet("cases")
    for row in (["Made on", "=TODAY()"], ["e"], [0.25]):
        sheet.append(row)
    book.save(path)
    assert grid(path).table["e"].tolist() == [0.25] and not notices


def test_dates_times_and_truth_values_are_labels(path):
    row = [datetime.datetime(2031, 3, 4), datetime.time(12, 30), datetime.timedelta(hours=2), True, 0.25]
    expected = {"date": ["2031-03-04 00:00:00"], "start": ["12:30:00"], "took": ["2:00:00"], "done": ["True"]}
    headings = [*expected, "e"]
    with_openpyxl(path, [headings, row])
    for points in (path, {heading: [cell] for heading, cell in zip(headings, row, strict=True)}):
        assert {name: column.tolist() for name, column in grid(points).labels.items()} == expected


def test_a_number_that_a_spreadsheet_made_a_date_is_refused(path):
    with_openpyxl(path, [["nu"], [datetime.date(2031, 5, 1)]])
    with pytest.raises(sweep.ScenarioError, match=r"row 2, column 1 \(`nu`\) holds the date or time 2031-05-01"):
        grid(path)
