import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import sweep
from sweep.definition.sobol import SOBOL_BITS
from sweep.inputs import names

pytestmark = pytest.mark.quick
ORBIT = {"perigee_height": "400 km", "apogee_height": "500 km"}
CRAFT = {"mass_lower": "30 kg", "mass_upper": "10 kg", "length": "2 km"}
TLE = """ISS (ZARYA)
1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927
2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537
"""
OMM = {
    "OBJECT_ID": "1998-067A",
    "EPOCH": "2008-09-20T12:25:40.104192",
    "MEAN_MOTION": 15.72125391,
    "ECCENTRICITY": 0.0006703,
    "INCLINATION": 51.6416,
    "RA_OF_ASC_NODE": 247.4627,
    "ARG_OF_PERICENTER": 130.536,
    "MEAN_ANOMALY": 325.0288,
    "EPHEMERIS_TYPE": 0,
    "CLASSIFICATION_TYPE": "U",
    "NORAD_CAT_ID": 25544,
    "ELEMENT_SET_NO": 292,
    "REV_AT_EPOCH": 56353,
    "BSTAR": -1.1606e-5,
    "MEAN_MOTION_DOT": -2.182e-5,
    "MEAN_MOTION_DDOT": 0,
}


def span(start, stop, num, **more):
    return {"start": start, "stop": stop, "num": num, **more}


BAD = [
    ({"analysis": "stabilty"}, "did you mean `stability`"),
    ({"paramters": {}}, "did you mean `parameters`"),
    ({"e": 0.1}, r"move it under \[parameters\]"),
    ({"parameters": {"gama": 1}}, "'gama'; did you mean `gamma`"),
    ({"parameters": {"orbits": 1}}, r"to \[options\]"),
    ({"parameters": {"e": 1}}, r"`e` = 1 is out of range.*\[0, 1\)"),
    ({"parameters": {"e": [0.1, -0.2]}}, "value 2, = -0.2"),
    ({"parameters": {"E": math.nan}}, "`E` = nan is not a number"),
    ({"parameters": {"E": np.array([0.1, np.inf])}}, "inf is out of range"),
    ({"parameters": {"E": True}}, "not a number"),
    ({"parameters": {"E": [[1, 2]]}}, "not a number"),
    ({"parameters": {"E": []}}, "is empty"),
    ({"parameters": {"E": [0.1, 0.2, 0.1]}}, "0.1 twice"),
    ({"parameters": {"E": span(1, 1, 3)}}, "twice"),
    ({"parameters": {"E": span(0, 1, 0)}}, "`E.num` = 0"),
    ({"parameters": {"E": {"start": 0, "stop": 1}}}, "lacks `num`"),
    ({"parameters": {"gamma": span(-1, 1, 5, spacing="log")}}, "reaches zero"),
    ({"parameters": {"gamma": 0.1, "γ": 0.2}}, "given twice"),
    ({"parameters": {"e": "3 deg"}}, "pure number"),
    ({"parameters": {"psi0": "3 km"}}, "does not fit"),
    ({"parameters": {"phi0": 0.1}}, 'roll.*use model = "spatial"'),
    ({"parameters": {"r_earth": 0.9, "e": 0.5}}, "below the surface"),
    ({"parameters": {name: span(0, 0.5, 10**4) for name in "eEA"}}, "past the limit"),
    ({"model": "tether", "parameters": {"n2": 2}}, "a cable has n2 = 3"),
    ({"options": {"orbits": 1e9}}, r"`orbits` = 1e\+09.*1e\+06"),
    ({"options": {"orbits": 0}}, "greater than 0"),
    ({"options": {"orbits": math.nan}}, "`orbits` = nan"),
    ({"options": {"orbits": 4, "measure_orbits": 5}}, "exceeds"),
    ({"options": {"method": "full"}}, "would ignore it"),
    ({"options": {"precision": "float32", "tolerance": 1e-9}}, "out of reach"),
    ({"points": {"e": [0.1, 0.2], "E": [0.1]}}, "equally long"),
    ({"points": {"e": [0.1]}, "parameters": {"E": [0, 1]}}, "in place of axes"),
    ({"points": {"e": [0.1]}, "parameters": {"e": 0}}, "given both"),
    ({"points": "absent.csv"}, "cannot read"),
    ({"outputs": ["psi_mx"]}, "did you mean `psi_max`"),
    ({"sample": {"e": [0, 0.1]}}, "needs `num`"),
    ({"analysis": "threshold", "parameters": {"E": 0.1}}, "solves for it as E_k"),
    ({"analysis": "threshold", "parameters": {"nu": 1.7}}, "solves for it as nu_k"),
    ({"analysis": "threshold", "options": {"gradients": ["E"]}}, "`gradients` 'E'"),
    ({"analysis": "threshold", "options": {"method": "averaged", "tolerance": 1e-8}}, "no effect"),
    ({"analysis": "floquet", "parameters": {"e": 0.1, "E": 0.1, "nu": 2**0.5}}, 'analysis = "stability"'),
    ({"analysis": "floquet", "parameters": {"psi0": 0.1}}, "no effect"),
    ({"analysis": "equilibrium", "parameters": {"e": 0.1}}, "circular orbit"),
    ({"orbit": ORBIT | {"perigee_height": "-5 km"}}, "`perigee_height` = '-5 km'.*above the surface"),
    ({"orbit": ORBIT | {"apogee_height": "300 km"}}, "is below `perigee_height`"),
    ({"orbit": ORBIT | {"apogee_height": 500}}, "needs a unit"),
    ({"orbit": ORBIT, "parameters": {"e": 0.1}}, "`e` is given in.*physically"),
    ({"orbit": ORBIT, "spacecraft": CRAFT | {"mass_lower": "-3 kg"}}, "`mass_lower` = '-3 kg'"),
    ({"orbit": ORBIT, "spacecraft": CRAFT | {"length": "4 kg"}}, "`length` = '4 kg' has the unit"),
    ({"orbit": ORBIT, "spacecraft": CRAFT | {"charge_lower": "1 mC"}, "parameters": {"B": 0.1}}, "charge_lower"),
    ({"spacecraft": CRAFT}, r"add \[orbit\]"),
    ({"orbit": {"tle": TLE.replace("51.6416", "51.6417")}}, "line 2 fails its checksum"),
    ({"orbit": {"tle": TLE[:-9]}}, "damaged"),
    ({"orbit": {"tle": TLE, "inclination": 1}}, "also given by"),
]


@pytest.mark.parametrize(("document", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named_and_nothing_is_written(document, message, tmp_path):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.run({"analysis": "stability", **document}, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_axes_keep_their_order_and_names_may_be_typed_freely():
    given = {
        "NU": [2, 1],
        "E": span(0, 0.1, 11),
        "γ": span(-0.1, -0.001, 3, spacing="log"),
        "e": 0.2,
        "Psi0": "10 deg",
        "b": "−0,5",
    }
    scenario = sweep.Scenario.load({"Analysis": "Stability", "PARAMETERS": given})
    assert scenario.sizes == {"nu": 2, "E": 11, "gamma": 3}
    assert scenario.grid.axes["E"][3] == 0.03 and scenario.grid.axes["gamma"][1] == -0.01
    assert [scenario.scalars[name] for name in ("e", "psi0", "B")] == [0.2, math.radians(10), -0.5]


def axis(name, start, stop, num, **more):
    return sweep.Scenario("stability", parameters={name: span(start, stop, num, **more)}).grid.axes[name].tolist()


@given(st.integers(-9999, 9999), st.integers(-999, 999).filter(bool), st.integers(1, 300), st.integers(1, 9))
def test_a_range_holds_the_decimals_that_one_would_type(first, step, num, places):
    typed = [float(f"{first + i * step}e-{places}") for i in range(num)]
    assert axis("dpsi0", typed[0], typed[-1], num) == typed


def test_so_do_long_and_logarithmic_ranges_and_those_with_units():
    assert axis("gamma", -0.1, 0, 100_001) == [float(f"{i}e-6") for i in range(-100_000, 1)]
    assert axis("E", 0, 3 * 0.1, 4)[:3] == [0, 0.1, 0.2]
    assert axis("E", 1e-30, 5e-30, 5) == [1e-30, 2e-30, 3e-30, 4e-30, 5e-30]
    assert axis("E", 3e-12, 3, 25, spacing="log")[::2] == [float(f"3e{i}") for i in range(-12, 1)]
    assert axis("psi0", 0, "70 deg", 141) == [math.radians(i / 2) for i in range(141)]
    lengths = sweep.Scenario.load("tips", {"length": span("1.005 km", "1.009 km", 5)}).grid.axes["length"]
    assert lengths.tolist() == [1005, 1006, 1007, 1008, 1009]
    assert sweep.Scenario.load("response").dimensions[0].values.tolist() == [i / 100 for i in range(-100, 101)]


def test_a_scenario_takes_overrides_as_it_was_made(tmp_path, monkeypatch):
    (tmp_path / "points.csv").write_text("e\n0.1\n0.2\n")
    monkeypatch.chdir(tmp_path)
    document = {"analysis": "stability", "points": "points.csv", "parameters": {"gamma": -0.1}}
    first = sweep.Scenario.load(document)
    document["parameters"]["gamma"] = -0.2
    monkeypatch.chdir(tmp_path.parent)
    second = sweep.Scenario.load(first, {"orbits": 3})
    assert (second.options["measure_orbits"], second.scalars["gamma"], second.size) == (1.5, -0.1, 2)
    assert first.options["orbits"] == 100


@pytest.mark.parametrize(("analysis", "zero"), [("threshold", "E_k"), ("parametric", "e_critical")])
def test_friction_left_out_gets_a_notice(analysis, zero):
    (notice,) = sweep.Scenario(analysis).notices
    assert "`gamma` is left out" in notice and f"{zero} is 0" in notice
    assert sweep.Scenario(analysis, parameters={"gamma": 0}).notices == []
    assert sweep.Scenario(analysis, points={"gamma": [-0.1]}).notices == []


def test_overrides_go_where_they_belong():
    scenario = sweep.Scenario.load(
        "tips", {"orbits": 3, "length": "1 km", "psi0": 0.1, "options.tolerance": 1e-8, "gamma": -0.1}
    )
    assert (scenario.options["orbits"], scenario.options["tolerance"], scenario.sizes) == (3, 1e-8, {"phi0": 4})
    assert (scenario.scalars["length"], scenario.scalars["gamma"]) == (1000, -0.1)


@pytest.mark.parametrize("form", ["tle", "json", "csv", "kvn"])
def test_an_orbit_from_mean_elements(form, tmp_path):
    import json

    texts = {"tle": TLE, "json": json.dumps([OMM]), "kvn": "\n".join(f"{key} = {value}" for key, value in OMM.items())}
    (tmp_path / "orbit.txt").write_text(texts.get(form, f"{','.join(OMM)}\n{','.join(map(str, OMM.values()))}\n"))
    found = sweep.Scenario(
        "stability", model="spatial", folder=tmp_path, orbit={"tle" if form == "tle" else "omm": "orbit.txt"}
    ).scalars
    np.testing.assert_allclose(
        [found["e"], *np.degrees([found["inclination"], found["perigee"]])], [0.0006703, 51.6416, 130.536]
    )
    assert found["orbital_period"] == pytest.approx(1440 / 15.72125391, rel=1e-3)


def test_sobol_points_are_scipys_wherever_a_chunk_begins():
    sample = sweep.Scenario(
        "stability", sample={"num": 256, "seed": 7, "e": [0, 0.5], "nu": {"start": 1, "stop": 100, "spacing": "log"}}
    ).grid.sample
    expected, found = qmc.Sobol(2, bits=SOBOL_BITS, rng=7).random(256)[37:200], sample.columns(slice(37, 200))
    np.testing.assert_allclose([found["e"], found["nu"]], [0.5 * expected[:, 0], 100 ** expected[:, 1]])


KEYS = st.sampled_from(
    [
        "e",
        "E",
        "psi0",
        "start",
        "stop",
        "num",
        "spacing",
        "orbits",
        "file",
        "tle",
        "length",
        "perigee_height",
        "seed",
        "x",
    ]
)
LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-3, 50),
    st.floats(),
    st.text(max_size=6),
    st.sampled_from(["1 km", "log", "5 deg"]),
)


def nested(inner):
    return st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3)


VALUES = st.recursive(LEAVES, nested, max_leaves=6)


@given(
    st.dictionaries(
        st.sampled_from(["parameters", "options", "points", "sample", "orbit", "spacecraft", "model", "title"]),
        VALUES,
        max_size=3,
    )
)
def test_any_document_is_a_scenario_or_a_scenario_error(document):
    try:
        scenario = sweep.Scenario("stability", **document)
    except sweep.ScenarioError as error:
        assert str(error)
    else:
        assert scenario.size >= 1


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("ψ0", "psi0"), ("dθ_0", "dtheta0"), ("λ", "lambda"), ("Γ", "gamma"), ("Α", None), ("τ_1", "τ1")],
)
def test_a_greek_letter_stands_for_its_name_unless_it_is_a_capital_that_looks_latin(typed, meant):
    assert names.match(typed, ["psi0", "dtheta0", "lambda", "gamma", "alpha", "τ1"]) == meant
