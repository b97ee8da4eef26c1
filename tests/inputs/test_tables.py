"""Scenario files and tables as people save them."""

import contextlib
import math

import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep

pytestmark = pytest.mark.quick
CLEAN = "e,E,gamma,nu\n0.05,0.1,-0.02,1.5\n0.1,0.25,-0.04,1.625\n"
EXPECTED = {"e": [0.05, 0.1], "E": [0.1, 0.25], "gamma": [-0.02, -0.04], "nu": [1.5, 1.625]}
GREEK = CLEAN.replace("gamma", "γ").replace("nu", "ν")
TABLES = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": GREEK.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Greek code page": GREEK.encode("cp1253"),
    "Western code page": ("Größen für März\n" + CLEAN).encode("cp1252"),
    "CR LF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "quoted decimal commas": b'e,E,gamma,nu\n"0,05","0,1","-0,02","1,5"\n"0,1","0,25","-0,04","1,625"\n',
    "title and empty rows": ("My cases, e and E,,\n,,,\n" + CLEAN.replace("\n", ",,\n\n")).encode(),
    "spaces and case": CLEAN.replace("e,E,gamma,nu", " e , E,GAMMA , Nu").replace(",", ", ").encode(),
    "Unicode minus": GREEK.replace("-", "−").encode(),
    "aligned": ("# " + CLEAN).replace(",", "    ").replace("# ", "#").encode(),
}
TOML = 'analysis = "stability"  # café\n[parameters]\ngamma = -0.05\nnu = [1.5, 1.6]\npsi0 = "10 deg"\n'
SCENARIOS = {
    "byte-order mark": TOML.encode("utf-8-sig"),
    "UTF-16": TOML.encode("utf-16"),
    "code page": TOML.replace(" deg", "°").encode("cp1252"),
    "CR": TOML.replace("\n", "\r").encode(),
    "typographic": TOML.replace("gamma", "γ")
    .replace("nu =", "ν\u00a0=")
    .replace("-", "−")
    .replace('"10 deg"', "“10 deg”")
    .encode(),
}


def table(folder, data, **settings):
    if data is not None:
        (folder / "cases").write_bytes(data.encode() if isinstance(data, str) else data)
    return sweep.Scenario("stability", folder=folder, points={"file": "cases", **settings}).grid


def numbers(grid):
    return {name: column.tolist() for name, column in grid.table.items()}


@pytest.mark.parametrize("form", TABLES)
def test_tables_read_alike(form, tmp_path):
    assert numbers(table(tmp_path, TABLES[form])) == EXPECTED


@pytest.mark.parametrize("form", SCENARIOS)
def test_scenario_files_read_alike(form, tmp_path):
    (tmp_path / "clean.toml").write_text(TOML, "utf-8")
    (tmp_path / "saved.toml").write_bytes(SCENARIOS[form])
    assert (
        sweep.Scenario.load(tmp_path / "saved.toml").resolved == sweep.Scenario.load(tmp_path / "clean.toml").resolved
    )


def test_a_workbook_with_notes_a_title_and_labels(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["These notes come first."])
    sheet = book.create_sheet("cases")
    for row in (
        ["Runs"],
        [],
        ["name", "e", "E", "γ", "ν"],
        ["low", 0.05, 0.1, "−0,02", 1.5],
        [],
        ["high", 0.1, 0.25, -0.04, 1.625],
    ):
        sheet.append(row)
    book.save(tmp_path / "cases")
    grid = table(tmp_path, None)
    assert numbers(grid) == EXPECTED and grid.labels["name"].tolist() == ["low", "high"]


def test_a_data_frame_is_a_table():
    frame = pandas.DataFrame(EXPECTED | {"name": ["low", "high"]}, index=[7, 3])
    grid = sweep.Scenario("stability", points=frame).grid
    assert numbers(grid) == EXPECTED and grid.labels["name"].tolist() == ["low", "high"]


def test_units_in_headings_and_cells(tmp_path):
    assert numbers(table(tmp_path, "psi0 (deg),dpsi0 [-]\n180,1\n1 rad,2\n")) == {
        "psi0": [pytest.approx(3.14159265), 1],
        "dpsi0": [1, 2],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("e,E\n0.1,\n", r"row 2, column 2 \(`E`\) is empty"),
        ("e,E\n\n0.1,x\n", "row 3, column 2.*'x' is not a number"),
        ("e,E\n1.5,0\n", "row 2, column 1.*out of range"),
        ("e,E\n0,1,0,2\n", "row 2, column 4.*no heading"),
        ("nu;E\n1,234;2\n", "row 2, column 1.*thousands separator"),
        ("nu;E\n1,5;0.2\n", "row 2, column 2.*ambiguous"),
        ("e,gama\n0.1,0.2\n", "column 2.*did you mean `gamma`"),
        ("e,gamma,γ\n0,0,0\n", "heads two columns"),
        ("psi0 (deg-1)\n5\n", "unit 'deg-1', which does not fit"),
        ("psi0 [1 deg]\n5\n", "unit '1 deg', which does not fit"),
        ("e psi0 (deg)\n0.1 5\n", r"heads a column of its own.*psi0\(deg\)"),
        ("e,psi0, deg\n0.1,5\n", "heads a column of its own"),
        ("e (-1)\n0.1\n", "pure number"),
        ("e,pis0\n0.1,5 degs\n", "did you mean `psi0`"),
        ("e,phi0\n0,0\n", "roll"),
        ("e,E\n0.1,nan\n", "not a number"),
        ('e,name\n0.1,"open\n0.2,b\n', "quotation"),
        ("0.1,0.2\n", "no header"),
        ("e,E\n", "no rows"),
        ("name,e\na,0.1\nTotal,0.1\n", "row 3, column 1.*summary"),
        ("PK\x03\x04 broken", "not a readable workbook"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(text, message, tmp_path):
    with pytest.raises(sweep.ScenarioError, match=message):
        table(tmp_path, text)


@pytest.mark.parametrize("unit", ["(1)", "[-]", "[−]", "( )"])
def test_a_heading_may_say_that_there_is_no_unit(unit, tmp_path):
    assert numbers(table(tmp_path, f"e {unit},nu\n0.25,2\n"))["e"] == [0.25]


@pytest.mark.parametrize("date", ["2031-03-04", "3/4/2031", "04.03.2031", "12:30", "4 Mar 2031", "2031年3月4日"])
def test_a_column_of_dates_is_a_label(date, tmp_path):
    assert table(tmp_path, f"when,e\n{date},0.1\n").labels["when"].tolist() == [date]


def test_so_is_one_of_serial_numbers_headed_date(tmp_path):
    assert table(tmp_path, "Date e psi0(deg)\n47911 0.1 5\n").labels["Date"].tolist() == ["47911"]


@pytest.mark.parametrize(
    ("header", "noticed"),
    [
        ("E,GAMMA,NU", True),
        ("E,Gamma,Nu", True),
        ("E,A,B", True),
        ("E,gamma,nu", False),
        ("E,e,NU", False),
        ("A,GAMMA,NU", False),
    ],
)
def test_a_capital_e_among_capitals_gets_a_notice(header, noticed, tmp_path, notices):
    assert list(table(tmp_path, f"{header}\n0.1,0.0,1.5\n").table).count("e") == header.split(",").count("e")
    assert ["not the eccentricity" in notice for notice in notices] == [True] * noticed


@pytest.mark.parametrize(
    ("keys", "noticed"),
    [
        ({"parameters": {"E": 0.1, "GAMMA": -0.1}}, True),
        ({"points": {"E": [0.1], "NU": [1.5]}}, True),
        ({"sample": {"NUM": 4, "E": [0, 0.1], "NU": [1, 2]}}, True),
        ({"parameters": {"E": 0.1}}, False),
        ({"points": {"E": [0.1], "NU": [1.5]}, "parameters": {"e": 0}}, False),
    ],
)
def test_so_does_one_in_the_scenario_itself(keys, noticed, notices):
    sweep.Scenario("stability", **keys)
    assert ["not the eccentricity" in notice for notice in notices] == [True] * noticed


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Трос на орбите", "cp1251"), ("2 троса", "koi8-r"), ("テザー衛星", "cp932"), ("绳系卫星", "gbk")],
)
def test_text_in_a_guessed_code_page_gets_a_notice(title, encoding, tmp_path, notices):
    text = f'analysis = "stability"\ntitle = "{title}"\n'
    (tmp_path / "saved.toml").write_text(text, "utf-8")
    assert sweep.Scenario.load(tmp_path / "saved.toml").title == title and not notices
    (tmp_path / "saved.toml").write_text(text, encoding)
    sweep.Scenario.load(tmp_path / "saved.toml")
    table(tmp_path, f"e,{title}\n0.1,plain\n".encode(encoding))
    assert [notice.split(",")[0] for notice in notices] == ["saved.toml is not UTF-8", "cases is not UTF-8"]


def test_a_guess_that_touches_only_comments_and_units_gets_none(tmp_path, notices):
    (tmp_path / "saved.toml").write_bytes(SCENARIOS["code page"])
    sweep.Scenario.load(tmp_path / "saved.toml")
    assert not notices


def test_the_decimal_mark_can_be_named(tmp_path):
    assert numbers(table(tmp_path, "nu;E\n1,234;2\n", decimal=","))["nu"] == [1.234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = " + "[" * 500, "deeper than the limit"),
        ("a." * 500 + "b = 1", "deeper than the limit"),
        ("e = 0,1", "decimal point"),
        ("#" * 2**24 + "\n", "larger than the limit"),
    ],
    ids=range(4),
)
def test_scenario_files_have_limits(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.Scenario.load(tmp_path / "bad.toml")


def mutations(originals):
    splice = st.tuples(
        st.integers(0, 120),
        st.integers(0, 4),
        st.binary(max_size=3) | st.text(',;\t\n"-.e0 []{}=#γ', max_size=4).map(str.encode),
    )

    def mutate(data, splices):
        for place, dropped, added in splices:
            data = data[:place] + added + data[place + dropped :]
        return data

    return st.builds(mutate, st.sampled_from(list(originals.values())), st.lists(splice, min_size=1, max_size=4))


@settings(max_examples=500)
@given(mutations(TABLES), mutations(SCENARIOS))
def test_damaged_files_never_crash_the_readers(tmp_path_factory, points, scenario):
    folder = tmp_path_factory.getbasetemp()
    with contextlib.suppress(sweep.ScenarioError):
        grid = table(folder, points)
        assert len({len(column) for column in grid.table.values()}) == 1
    (folder / "fuzzed.toml").write_bytes(scenario)
    with contextlib.suppress(sweep.ScenarioError):
        assert sweep.Scenario.load(folder / "fuzzed.toml").size >= 1


@given(
    st.lists(st.floats(-1e5, 1e5), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, dialect):
    text = "".join(f"0.5|{value!r}\n" for value in values).replace(".", dialect[1]).replace("|", dialect[0])
    assert numbers(table(tmp_path_factory.getbasetemp(), f"e{dialect[0]}E\n{text}"))["E"] == values


@pytest.mark.parametrize("table", [dict, pandas.DataFrame])
@pytest.mark.parametrize(
    "columns",
    [
        {"psi0 (deg)": [5, 10], "γ [-]": [-0.1, -0.2], "site": ["a", "b"]},
        {" Psi0[°] ": [5.5, 10], "perigee_height (km)": [400, 500]},
        {"psi0 (deg)": ["5", "100 mrad"]},
    ],
)
def test_a_heading_gives_its_unit_in_memory_as_in_a_file(columns, table, tmp_path):
    pandas.DataFrame(columns).to_csv(tmp_path / "cases.csv", index=False)
    orbit = {"orbit": {"apogee_height": "700 km"}} if "perigee_height (km)" in columns else {}
    found, read = (
        sweep.Scenario("stability", points=each, **orbit) for each in (table(columns), tmp_path / "cases.csv")
    )
    assert found.record == read.record and found.typed_units == read.typed_units
    assert math.degrees(found.grid.table["psi0"][0]) == pytest.approx(float(next(iter(columns.values()))[0]))


def test_text_under_a_parameters_name_with_a_remark_is_a_label():
    scenario = sweep.Scenario("stability", points={"gamma": [-0.1, -0.2], "gamma (source)": ["fit", "guess"]})
    assert scenario.grid.labels["gamma_source"].tolist() == ["fit", "guess"]


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        (["psi0 (km)", "e"], "`psi0`.*'km', which does not fit"),
        (["e (deg)", "nu"], "`e` is a pure number"),
        (["psi0 (deg)", "psi0"], "`psi0` heads two columns"),
        (["e", "e"], "'e' heads two columns"),
        (["pis0 (deg)", "e"], "did you mean `psi0`"),
    ],
)
def test_a_dataframes_wrong_heading_is_refused(headings, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.Scenario("stability", points=pandas.DataFrame([[0.1, 0.2]], columns=headings))
