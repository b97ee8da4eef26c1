"""Pictures and lists follow from a model's variables, an analysis's presentation and the declared labels."""

import dataclasses
import json
import re

import numpy as np
import pytest
import xarray
from matplotlib.text import Text

import sweep
from released import ARCHIVES, unpack
from sweep.explorer import cells, listing
from sweep.plots import style
from sweep.results import caveats, datasets, display, origins
from sweep.results.declared import declaration
from sweep.store.schema import attributes, variable_records
from sweep_kernels.analyses.attractor.verdicts import KINDS
from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.declarations import TIME, Output, Variable
from sweep_kernels.presentation import Chart, Line, Picture, Presentation

TAU = 2 * np.pi
MODELS = {
    "three coordinates": (
        *Variable("theta", "tilt", r"\theta", TAU).with_rate(),
        *Variable("chi", "twist", r"\chi", TAU).with_rate(),
        *Variable("s", "stretch", "s").with_rate(),
    ),
    "first order": (Variable("u", "voltage", "u"), Variable("w", "recovery")),
    "one variable": (Variable("u", "voltage", "u"),),
}
every_model = pytest.mark.parametrize("variables", MODELS.values(), ids=MODELS)


def dataset(analysis, variables, arrays, coordinates):
    described = {"analysis": analysis, "model": "user", "state_variables": json.dumps(variable_records(variables))}
    return xarray.Dataset(arrays, coordinates, described | {"computed_variables": " ".join(arrays)})


def words_in(figure):
    text = " ".join(each.get_text() for each in figure.findobj(Text))
    assert not re.search("pitch|psi|ψ|roll|tension", text)
    return text


def motion(variables):
    """Each variable grows steadily, the first by 0.3 in each radian, the second by 0.6, and so on."""
    v = np.linspace(0, 5 * TAU, 101)
    arrays = {each.name: ("v", 0.3 * (i + 1) * v, {"units": each.unit}) for i, each in enumerate(variables)}
    return dataset("trajectory", variables, arrays | {"status": np.int8(1)}, {"v": v})


def attractors(variables):
    """Negative starts reach a cycle about 0, and the others one that differs only in its last variable."""
    first, ones = variables[0].name, xarray.DataArray(np.ones((2, 4)), dims=("drive", f"{variables[0].name}0"))
    values = {"period": 1, "amplitude": 0.5, "rotation_number": 0, f"{first}_range": 1}
    values |= {f"centre_{each.name}{end}": size for each in variables for end, size in (("", 0), ("_error", 1e-6))}
    arrays = {name: value * ones for name, value in values.items()}
    arrays[f"centre_{variables[-1].name}"] = ones * [0, 0, 2, 2]
    arrays |= {"status": ones.astype(np.int8), "kind": (KINDS.index("periodic") * ones).astype(np.int8)}
    arrays["kind"].attrs = attributes(Output("kind", "kind", flags=KINDS))
    arrays[f"section_{first}"] = ones * xarray.DataArray([1, 2], dims="sample")
    return dataset("attractor", variables, arrays, {"drive": [0.1, 0.2], f"{first}0": [-2.0, -1, 1, 2]})


@pytest.mark.parametrize(("model", "curves"), [("three coordinates", [2, 1]), ("first order", [1, 1])])
def test_a_trajectory_has_a_panel_for_its_angles_and_one_for_each_other_coordinate(model, curves):
    path, last = motion(MODELS[model]), [each for each in MODELS[model] if not each.rate_of][-1]
    figure = sweep.plot(path)
    assert [len(ax.lines) for ax in figure.axes] == curves and last.label in words_in(figure)
    np.testing.assert_array_equal(figure.axes[-1].lines[0].get_ydata(), path[last.name])
    assert "rad" not in figure.axes[-1].get_ylabel()


@pytest.mark.parametrize(("model", "panels"), [("three coordinates", 3), ("first order", 1)])
def test_a_phase_portrait_pairs_the_variables(model, panels):
    path, (x, y) = motion(MODELS[model]), MODELS[model][-2:]
    figure = sweep.plot(path, kind="portrait")
    assert len(figure.axes) == panels and y.label in words_in(figure)
    np.testing.assert_array_equal(figure.axes[-1].lines[0].get_xydata(), np.c_[path[x.name], path[y.name]])


@every_model
def test_a_section_wraps_only_an_angle(variables):
    figure, first = sweep.plot(motion(variables), kind="poincare"), 0.3 * TAU * np.arange(6)
    x = np.angle(np.exp(1j * first)) if variables[0].is_angle else first
    expected = np.c_[x, 2 * first] if len(variables) > 1 else np.c_[first[:-1], first[1:]]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata()[:5], expected[:5], atol=1e-9)
    assert variables[0].label in words_in(figure)


@every_model
def test_attractors_are_told_apart_and_drawn(variables):
    data = attractors(variables)
    assert sweep.basins(data).basin.values.tolist() == [[0, 0, 1, 1]] * 2
    assert "Bifurcation diagram" in words_in(sweep.plot(data))
    assert f"centre {display.plain(variables[0].symbol)} = 0" in words_in(sweep.plot(data, kind="basins"))
    assert "share of the starts" in words_in(sweep.plot(data, kind="shares"))


def test_a_basin_is_not_cut_where_a_second_angle_wraps():
    data = attractors(MODELS["three coordinates"])
    data = data.assign(centre_ds=0 * data.period, centre_chi=data.period * [np.pi - 1e-7, 1e-7 - np.pi, 1, 1])
    assert sweep.basins(data).fraction.values.tolist() == [[0.5, 0.5]] * 2


@every_model
def test_a_map_and_a_list_follow_the_variables(variables):
    first, last = variables[0].name, variables[-1].name
    names = ("impacts", f"{last}_final", f"{first}_max", "final_error", "status")
    arrays = {name: (("a", f"{first}0"), np.ones((2, 2), np.int8 if name == "status" else float)) for name in names}
    data = dataset("stability", variables, arrays, {"a": [0.0, 1], f"{first}0": [0.0, 1]})
    ax, bar = sweep.plot(data, y="a").axes
    assert (ax.get_xlabel(), bar.get_ylabel()) == (f"{first}0", display.prose(f"{first}_max"))
    groups = listing.results(datasets.as_dataset(data).isel({"a": 0, f"{first}0": 0}))
    assert [row.name for row in groups["Main results"]] == ["status", f"{first}_max"]
    assert [row.text for row in groups["Other results"]] == ["1", "1.0 ± 1.0"]


def test_a_value_without_a_neighbour_is_marked_on_a_long_curve():
    values = xarray.DataArray(np.where(np.arange(40) % 20 < 10, 1.0, np.nan), dims="a", name="mine")
    values[15] = 2
    [line] = sweep.plot(values).axes[0].lines
    assert line.get_marker() == "o" and np.flatnonzero(line.get_markevery()).tolist() == [15]


def test_a_new_analysis_brings_its_picture_its_order_and_its_panel(monkeypatch):
    def describe(curve):
        return [Chart("mode", "power", [Line(curve["mode"], curve.answers("power"), "dashed", "measured")])]

    picture = Picture("spectrum", "Spectrum", describe, ("power",), "mode", family=("drive",))
    presentation = Presentation(main=("peak",), curve="mode", pictures=(picture,), panel=picture, method="an FFT")
    analysis = dataclasses.replace(ANALYSES["stability"], name="spectra", presentation=presentation)
    monkeypatch.setitem(ANALYSES, "spectra", analysis)
    power, status = np.arange(6.0).reshape(2, 3), ("drive", np.int8([1, 1]))
    arrays = {"area": status, "peak": status, "power": (("drive", "mode"), power), "status": status}
    data = dataset("spectra", MODELS["first order"], arrays, {"drive": [0.1, 0.2], "mode": [1, 2, 3]})
    figure = sweep.plot(data)
    np.testing.assert_array_equal([line.get_ydata() for line in figure.axes[0].lines], power)
    assert all(word in words_in(figure) for word in ("Spectrum", "an FFT", "measured"))
    np.testing.assert_array_equal(cells.charts(datasets.as_dataset(data), {"drive": 1})[0].lines[0].y, power[1])
    assert listing.results(datasets.as_dataset(data).isel(drive=0))["Main results"][1].name == "peak"
    with pytest.raises(sweep.ScenarioError, match="`spectrum` needs `power`"):
        sweep.plot(data.drop_vars("power"), kind="spectrum")


def test_a_label_stays_with_a_renamed_array_and_leaves_one_that_is_described_anew():
    output = Output("v_top", "anomaly of the first peak", "v", "rad", label="first peak", absent="none", powers=TIME)
    array = xarray.DataArray(1.0, name="mine", attrs=attributes(output))
    assert (style.label(array), display.absence(array)) == ("first peak $v$ (rad)", "none")
    assert style.label(array.assign_attrs(long_name="my time")) == "my time $v$ (rad)"
    assert style.label(array.assign_attrs(declaration="[")) == "anomaly of the first peak $v$ (rad)"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    names = "stability attractor basins floquet spatial_floquet hysteresis jumps parametric response user custom_jvp"
    folder = tmp_path_factory.mktemp("released")
    return {name: sweep.open(unpack(name, "finished", folder / name, ARCHIVES[0])) for name in names.split()}


def test_every_result_of_a_released_store_finds_its_declaration(released):
    """If a meaning is reworded, its old words belong among the retired ones in `results/declared.py`."""
    arrays = [array for data in released.values() for name, array in data.data_vars.items() if name != "status"]
    assert {array.long_name for array in arrays if declaration(array.attrs).name != array.name} == set()


def test_a_released_store_keeps_its_labels_units_and_caveats(released):
    swing = released["stability"].psi_max.rename("mine")
    assert style.label(swing) == r"largest pitch $\max|\psi|$ (rad)"
    assert caveats.notes(released["basins"].amplitude.to_dataset(), "amplitude") == [caveats.UNMASKED_NOTE]
    assert display.unit(display.with_result_units(released["floquet"]).period).name == "orbits"
    assert display.absence(released["attractor"].period) == "not periodic"


@pytest.mark.parametrize(("name", "unit"), [("user", ""), ("custom_jvp", " (rad)")])
def test_a_users_x_is_not_the_pitch_in_a_released_store(released, name, unit):
    data = datasets.as_dataset(released[name])
    assert not [each for each in data.variables if re.search("pitch|psi|ψ", style.label(data[each]))]
    assert style.label(data.psi0) == "initial x ${x}_0$" + unit and origins.variables(data)[0].label == "x"
    assert released[name].psi0.long_name == "initial pitch"
