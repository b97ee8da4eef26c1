"""Orbits from two-line element sets and orbit mean-elements messages. The elements are invented."""

import contextlib
import io
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import fix_checksum

import sweep

pytestmark = pytest.mark.quick
NEEDED = {"MEAN_MOTION": 14.25, "ECCENTRICITY": 0.0125, "INCLINATION": 63.25, "ARG_OF_PERICENTER": 271.5}
METADATA = {"OBJECT_NAME": "DUMBBELL [A]", "OBJECT_ID": "2031-007B", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME"}
UNUSED = {
    "EPOCH": "2031-03-04T05:06:07.250000",
    "RA_OF_ASC_NODE": 100.5,
    "MEAN_ANOMALY": 80.25,
    "EPHEMERIS_TYPE": 0,
    "CLASSIFICATION_TYPE": "U",
    "NORAD_CAT_ID": 70001,
    "ELEMENT_SET_NO": 12,
    "REV_AT_EPOCH": 345,
    "BSTAR": 1e-4,
    "MEAN_MOTION_DOT": 1e-6,
    "MEAN_MOTION_DDOT": 0,
}
FULL = METADATA | NEEDED | UNUSED
OTHER = FULL | {"OBJECT_NAME": "Second, spare", "NORAD_CAT_ID": 180002, "ECCENTRICITY": 0.05}


def without(*keys):
    return {key: value for key, value in FULL.items() if key not in keys}


def as_kvn(*records):
    return "".join(
        "CCSDS_OMM_VERS = 3.0\nCOMMENT ECCENTRICITY = 0.5\n" + "".join(f"{key} = {record[key]}\n" for key in record)
        for record in records
    )


def as_xml(*records, prefix="", namespace=""):
    def tag(name, content):
        return f"<{prefix}{name}>{content}</{prefix}{name}>"

    def message(record):
        metadata = "".join(tag(key, record[key]) for key in record if key in METADATA)
        elements = "".join(tag(key, record[key]) for key in record if key not in METADATA)
        segment = tag("metadata", metadata) + tag("data", tag("meanElements", elements))
        return tag("omm", tag("body", tag("segment", segment)))

    messages = "\n".join(map(message, records))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{prefix}ndm {namespace}>{messages}</{prefix}ndm>'


def as_json(*records):
    return json.dumps(records)


def as_csv(*records):
    rows = [records[0], *(record.values() for record in records)]
    return "".join(",".join(f'"{cell}"' if "," in str(cell) else str(cell) for cell in row) + "\n" for row in rows)


def as_tle(record=FULL, number="70001", ephemeris="0"):
    first = f"1 {number}U 31007B   31063.21258391  .00000100  00000-0  10000-3 {ephemeris}   12"
    second = (
        f"2 {number} {record['INCLINATION']:8.4f} 100.5000 {round(record['ECCENTRICITY'] * 1e7):07d} "
        f"{record['ARG_OF_PERICENTER']:8.4f}  80.2500 {record['MEAN_MOTION']:11.8f}  345"
    )
    return f"{fix_checksum(first)}\n{fix_checksum(second)}\n"


FORMS = [as_kvn, as_xml, as_json, as_csv]
TLE = as_tle()
LISTS = [{"omm": form(FULL, OTHER)} for form in FORMS] + [
    {"tle": f"0 DUMBBELL [A]\n{TLE}\nSecond, spare           \n{as_tle(OTHER, 'J0002')}"}
]


def scenario(**orbit):
    return sweep.Scenario("stability", model="spatial", orbit=orbit)


def axis(**orbit):
    found = scenario(**orbit).scalars
    return (found["perigee_height"] + found["apogee_height"]) / 2 + 6378137


def assert_is_the_sample(found):
    assert found["e"] == pytest.approx(0.0125, rel=1e-12)
    assert [found["inclination"], found["perigee"]] == pytest.approx([math.radians(63.25), math.radians(271.5)])
    assert found["orbital_period"] == pytest.approx(1440 / 14.25, rel=5e-4)  # Kozai's correction is 2e-4 here


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "record",
    [
        NEEDED,
        FULL | {"EPOCH": "2031-063T05:06:07"},
        FULL | {"EPOCH": "2031-03-04T05:06:07.123456789Z"},
        FULL | {"NORAD_CAT_ID": 812345678},
        FULL | {"OBJECT_ID": "", "SEMI_MAJOR_AXIS": "", "CENTER_NAME": "Earth"},
        FULL | {"SEMI_MAJOR_AXIS": 7187, "GM": 398600.8, "MEAN_ELEMENT_THEORY": "SGP/SGP4"},
        FULL | {"MEAN_MOTION": "+1.425E+01 [rev/day]", "ECCENTRICITY": ".0125", "INCLINATION": "63.25[deg]"},
        {key.lower(): value for key, value in FULL.items()},
    ],
)
def test_only_the_four_elements_matter(form, record):
    found = scenario(omm=form(record))
    assert_is_the_sample(found.scalars)
    assert found.resolved == scenario(omm=as_kvn(FULL)).resolved


@pytest.mark.parametrize(
    "text",
    [
        as_xml(FULL, namespace='xmlns="urn:ccsds:schema:ndmxml"'),
        as_xml(FULL, prefix="n:", namespace='xmlns:n="urn:ccsds:schema:ndmxml"'),
        as_xml(FULL).replace("<INCLINATION>", '<INCLINATION units="deg">\n  '),
        as_xml(FULL).replace("</ndm>", "<opm><segment><ECCENTRICITY>0.5</ECCENTRICITY></segment></opm></ndm>"),
        as_xml(FULL).replace("<ndm >", "").replace("</ndm>", ""),
        "COMMENT first\n\n" + as_kvn(FULL),
        as_kvn(FULL) + "CCSDS_OPM_VERS = 3.0\nECCENTRICITY = 0.5\n",
        json.dumps(FULL | {"DECAY_DATE": None, "SEMI_MAJOR_AXIS": None}),
        json.dumps({"count": 1, "data": [{key: str(value) for key, value in FULL.items()}]}),
        "My orbit\n\n" + as_csv(NEEDED).replace(",", ";").replace(".", ",") + ";;;\n",
        as_csv(FULL | {"NOTE": "a, b"}),
    ],
)
def test_messages_as_programs_write_them(text, tmp_path):
    (tmp_path / "orbit").write_text(text, "utf-16")
    assert_is_the_sample(scenario(omm=tmp_path / "orbit").scalars)
    assert_is_the_sample(scenario(omm=text).scalars)


@pytest.mark.parametrize(
    "text",
    [
        TLE,
        TLE.splitlines(),
        "1 KUNS\n" + TLE,
        "# a comment\r\n" + TLE.replace("\n", "   0.0  1440.0  120.0\r\n"),
        TLE.replace(" ", "\u00a0"),
        as_tle(number="Z9999"),
        as_tle(number="    7"),
        as_tle(ephemeris=" "),
        fix_checksum("1 70001U          31063.21258391") + "\n" + TLE.splitlines()[1],
    ],
)
def test_two_line_elements_as_programs_write_them(text):
    assert_is_the_sample(scenario(tle=text).scalars)


@pytest.mark.parametrize("form", FORMS)
def test_a_semi_major_axis_is_taken_as_it_stands(form):
    assert axis(omm=form(without("MEAN_MOTION") | {"SEMI_MAJOR_AXIS": 7300.5})) == pytest.approx(7300.5e3, rel=1e-14)


@pytest.mark.parametrize(
    "orbit",
    [
        {"omm": as_kvn(without("BSTAR") | {"MEAN_ELEMENT_THEORY": "SGP4-XP", "BTERM": 0.02, "AGOM": 0.01})},
        {"omm": as_json(FULL | {"EPHEMERIS_TYPE": 4})},
        {"omm": as_kvn(NEEDED | {"MEAN_ELEMENT_THEORY": "DSST"})},
        {"tle": as_tle(ephemeris="4")},
    ],
)
def test_other_theories_get_no_kozai_correction(orbit):
    assert scenario(**orbit).scalars["orbital_period"] == pytest.approx(1440 / 14.25, rel=1e-13)


@given(st.floats(0.5, 14), st.floats(0, 0.1), st.floats(0, 180), st.floats(0, 359.9))
def test_the_record_is_that_of_sgp4s_own_readers(motion, e, inclination, perigee):
    """Stores made through those readers resume only if every bit agrees."""
    record = FULL | dict(zip(NEEDED, (motion, e, inclination, perigee), strict=True))
    from_message = Satrec()
    omm.initialize(from_message, next(omm.parse_csv(io.StringIO(as_csv(record)))))
    from_lines = Satrec.twoline2rv(*as_tle(record).splitlines())
    for model, orbit in ((from_message, {"omm": as_kvn(record)}), (from_lines, {"tle": as_tle(record)})):
        size = model.a * model.radiusearthkm * 1e3
        expected = scenario(
            perigee_height=f"{size * (1 - model.ecco) - 6378137!r} m",
            apogee_height=f"{size * (1 + model.ecco) - 6378137!r} m",
            inclination=model.inclo,
            argument_of_perigee=model.argpo,
        )
        assert scenario(**orbit).fingerprint == expected.fingerprint


@pytest.mark.parametrize("orbit", LISTS)
def test_satellite_chooses_from_a_list(orbit):
    for wanted in ("dumbbell  [a]", 70001, "070001"):
        assert_is_the_sample(scenario(**orbit, satellite=wanted).scalars)
    for wanted in ("Second, spare", 180002, "J0002"):
        assert scenario(**orbit, satellite=wanted).scalars["e"] == pytest.approx(0.05)
    with pytest.raises(sweep.ScenarioError, match=r"2 records: 'DUMBBELL \[A\]' \(70001\), 'Second.*`satellite`"):
        scenario(**orbit)
    with pytest.raises(sweep.ScenarioError, match=r"'second' is not in.*such as: 'Second, spare' \(180002\)$"):
        scenario(**orbit, satellite="second")


def test_satellite_can_be_set_from_outside():
    loaded = sweep.Scenario.load({"analysis": "stability", "orbit": LISTS[0]}, {"satellite": 180002})
    assert loaded.scalars["e"] == pytest.approx(0.05)


def test_a_whole_catalogue_with_a_damaged_entry_and_a_repeat(tmp_path):
    entries = [f"OBJECT {number}\n{as_tle(OTHER, f'{number:05d}')}" for number in range(1, 9000)]
    (tmp_path / "all.txt").write_text("".join([*entries, entries[0][:-20] + "\n", TLE, TLE]))
    assert_is_the_sample(scenario(tle=tmp_path / "all.txt", satellite=70001).scalars)
    with pytest.raises(sweep.ScenarioError, match=r"9,002 records: 'OBJECT 1' .* 'OBJECT 5' \(5\), \.\.\.;"):
        scenario(tle=tmp_path / "all.txt")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("record", "message"),
    [
        (FULL | {"CENTER_NAME": "MARS"}, "CENTER_NAME = 'MARS'"),
        (FULL | {"CENTER_NAME": "EARTH BARYCENTER"}, "only orbits of the Earth"),
        (NEEDED | {"GM": 42828.4}, "GM = '42828.4'"),
        (FULL | {"REF_FRAME": "ECLIPJ2000"}, "not measured from the equator"),
        (without("INCLINATION"), "lacks INCLINATION"),
        (without("MEAN_MOTION"), "lacks both MEAN_MOTION and SEMI_MAJOR_AXIS"),
        (FULL | {"SEMI_MAJOR_AXIS": 8000}, "8000 km, but its MEAN_MOTION"),
        (FULL | {"INCLINATION": "1.1 [rad]"}, "give it in deg"),
        (FULL | {"INCLINATION": 190}, "inclination 190 deg"),
        (FULL | {"ECCENTRICITY": "NaN"}, "not a number"),
        (FULL | {"ECCENTRICITY": -1e-4}, "eccentricity -0.0001"),
        (FULL | {"ECCENTRICITY": 0.2}, "above the surface"),
        (FULL | {"MEAN_MOTION": -14}, "above the surface"),
    ],
)
def test_a_message_that_would_give_a_wrong_orbit_is_refused(form, record, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        scenario(omm=form(record))


@pytest.mark.parametrize(
    ("orbit", "message"),
    [
        ({"omm": as_kvn(FULL, OTHER).replace("CCSDS_OMM_VERS = 3.0", "")}, "2 records"),
        ({"omm": f"{json.dumps(FULL)}\n{json.dumps(OTHER)}\n"}, "2 records"),
        ({"omm": as_kvn(FULL) + "ECCENTRICITY = 0.02\n"}, "ECCENTRICITY twice"),
        ({"omm": as_json(FULL).replace("}", ', "ECCENTRICITY": 0.02}')}, "ECCENTRICITY twice"),
        ({"omm": as_csv(OTHER).replace('"', "")}, "20 values under 19 headings"),
        ({"omm": as_csv(FULL).partition("1.5,")[0]}, "8 values under 19 headings"),
        ({"omm": as_xml(FULL).replace("<INCLINATION>", '<INCLINATION units="rad">')}, "give it in deg"),
        ({"omm": as_xml(FULL)[:-9]}, "not valid XML"),
        ({"omm": as_kvn(FULL).replace("OMM", "OPM")}, "holds no mean elements"),
        ({"omm": TLE}, "use `tle`"),
        ({"tle": as_kvn(FULL)}, "use `omm`"),
        ({"tle": TLE[:70]}, "line 1 stands alone"),
        ({"tle": TLE[:70] + as_tle(number="70002")[70:]}, "different satellite numbers"),
        ({"tle": TLE.replace("14.25", "14.025")}, "line 2 has 70 characters"),
        ({"tle": TLE.replace(" 63.2500 ", "63.2500  ")}, "columns of line 2"),
        ({"tle": TLE, "satellite": 70002}, "70002 is not in.*70001"),
        ({"tle": TLE, "satellite": [70001]}, "must be one name or catalogue number"),
        ({"tle": TLE, "satelite": 70001}, "did you mean `satellite`"),
        ({"tle": TLE, "omm": as_kvn(FULL)}, "keep one"),
        ({"tle": TLE + as_tle(OTHER), "satellite": 70001}, "2 differing records.*epochs"),
        ({"tle": f"DEB\n{TLE}DEB\n{as_tle(number='70002')}", "satellite": "DEB"}, "give its catalogue number"),
        ({"perigee_height": "400 km", "apogee_height": "500 km", "satellite": 7}, "chooses from a file"),
    ],
)
def test_an_unclear_file_or_choice_is_refused(orbit, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        scenario(**orbit)


@settings(max_examples=400)
@given(st.sampled_from(LISTS), st.floats(0, 1), st.integers(0, 4), st.text('019.,-e "\n<>[]{}=:γ\0', max_size=4))
def test_damaged_orbit_files_never_crash_the_readers(orbit, share, dropped, added):
    [(kind, text)] = orbit.items()
    place = int(share * len(text))
    with contextlib.suppress(sweep.ScenarioError):
        found = scenario(**{kind: text[:place] + added + text[place + dropped :]}, satellite=70001).scalars
        assert 0 < found["perigee_height"] <= found["apogee_height"]
