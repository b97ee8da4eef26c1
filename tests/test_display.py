"""Labels and units as people read them."""

import re

import numpy as np
import pytest
import xarray

import sweep
from support import FORCES, SMALL, run
from sweep.inputs.documents import bundled
from sweep.plots import style
from sweep.results import caveats
from sweep.store.schema import attributes


def test_pictures_use_the_units_that_were_typed():
    orbit = {"perigee_height": ["500 km", "600 km"], "apogee_height": ["700 km", "1000 km"]}
    parameters = {"psi0": {"start": 0, "stop": "20 deg", "num": 3}, "gamma": -0.1, "E": 0.05, "B": 0.02}
    found = sweep.run({**SMALL, "parameters": parameters, "orbit": orbit})
    ax = sweep.plot(found, var="psi_max", x="psi0", y="perigee_height").axes[0]
    assert ax.get_xlim() == pytest.approx((-5, 25)) and ax.get_xlabel().endswith("(deg)")
    assert ax.get_ylim() == pytest.approx((450, 650)) and ax.get_ylabel().endswith("(km)")
    assert "1000\u00a0km" in ax.get_title() and "apogee_height" not in ax.get_title()
    assert found.psi0.values[-1] == pytest.approx(np.radians(20))


@pytest.mark.quick
def test_a_tables_units_are_remembered(tmp_path):
    (tmp_path / "cases.csv").write_text("psi0 (°),alpha,e\n5,3 mrad,0.1\n", "utf-8")
    scenario = sweep.Scenario("stability", points="cases.csv", folder=tmp_path)
    assert scenario.typed_units == {"psi0": "deg", "alpha": "mrad"}


@pytest.mark.quick
@pytest.mark.parametrize("name", bundled())
def test_no_label_is_a_variables_name(name):
    scenario = sweep.Scenario.load(name)
    for item in (*scenario.variables, *scenario.declared.values()):
        words = re.sub(r"\$.*?\$", "", style.label(xarray.DataArray(0, name=item.name, attrs=attributes(item))))
        assert words.strip() and not re.search(r"[_`]|\b(psi|nu|n2)\b", words), words


def test_angles_follow_the_typed_start_and_times_are_in_orbits():
    found = run(psi0=["10 deg", "80 deg"], dpsi0=[0, 3], gamma=-0.1, e=0.01, options=SMALL["options"], **FORCES)
    for name, size, unit in (("psi_max", np.pi / 180, "deg"), ("v_escape", 2 * np.pi, "orbits")):
        for choices in ({}, {"reduce": "greatest"}):
            ax = sweep.plot(found, var=name, x="psi0", at={} if choices else {"dpsi0": 3}, **choices).axes[0]
            np.testing.assert_allclose(ax.lines[0].get_ydata(), found[name].sel(dpsi0=3) / size)
            assert ax.get_ylabel().endswith(f"({unit})")
            assert "direct integration, planar model" in ax.get_title() and "run of 6 orbits" in ax.get_title()
    assert sweep.plot(found.v_escape, x="psi0", at={"dpsi0": 3}).axes[0].get_ylabel().endswith("(orbits)")
    ax = sweep.plot(found, kind="trajectory", at={"psi0": "80 deg", "dpsi0": 0}).axes[0]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(80) and ax.get_ylabel().endswith("(deg)")
    # xarray keeps `units` through a conversion, which must not be made twice.
    ax = sweep.plot(np.degrees(found.psi_max), x="psi0", at={"dpsi0": 3}).axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.degrees(found.psi_max.sel(dpsi0=3)))


@pytest.mark.slow
def test_a_boundary_has_the_unit_of_its_axis():
    parameters = {"psi0": {"start": 0, "stop": "80 deg", "num": 5}, "e": [0, 0.01], "gamma": -0.001, **FORCES}
    locate = {"along": "psi0", "variable": "slack", "tolerance": 1e-3}
    found = sweep.run({**SMALL, "parameters": parameters, "locate": locate})
    ax = sweep.plot(found).axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.degrees(found.psi0_boundary))
    assert ax.get_ylabel() == r"initial pitch at the boundary $\psi_0$ (deg)"


@pytest.mark.parametrize(
    ("kept", "masked", "code"),
    [
        (["psi_range"], [0, 0, 1], caveats.TUMBLES),
        (["v_escape"], [0, 1, 1], caveats.MAY_TUMBLE),
        (["psi_max"], [0, 1, 1], caveats.MAY_TUMBLE),
        ([], [0, 0, 0], None),
    ],
)
def test_an_amplitude_map_masks_cells_that_tumble_or_says_that_it_cannot(kept, masked, code):
    """It goes over the top from ψ' = √3. The second start is captured before the window, and the third is not."""
    found = run(dpsi0=[0.2, 2, 9], nu=[1.4, 1.5], gamma=-0.03, e=0.01, options=SMALL["options"], **FORCES)
    ax = sweep.plot(found[["amplitude", "status", *kept]], var="amplitude", x="dpsi0", y="nu").axes[0]
    np.testing.assert_array_equal(np.ma.getmaskarray(ax.collections[0].get_array()), [masked] * 2)
    assert (caveats.UNMASKED_NOTE in ax.get_title()) == (code is None)
    assert code is None or ax.get_legend().get_texts()[0].get_text() == caveats.LABELS[code]
    assert caveats.UNMASKED_NOTE in sweep.plot(found.amplitude).axes[0].get_title()


def test_what_a_user_has_converted_is_not_converted_again():
    found = run(psi0=["10 deg", "20 deg"], nu=[1.4, 1.5], gamma=-0.1, e=0.01, options=SMALL["options"], **FORCES)
    expected = np.degrees(found.psi_max.sel(nu=1.4).values)
    converted = found.assign(psi_max=np.degrees(found.psi_max)), found.assign_coords(psi0=np.degrees(found.psi0))
    for data in (found, *converted):
        line = sweep.plot(data.sel(nu=1.4), var="psi_max", x="psi0").axes[0].lines[0]
        np.testing.assert_allclose(line.get_xdata(), [10, 20])
        if data is not converted[1]:
            np.testing.assert_allclose(line.get_ydata(), expected)


def test_a_value_outside_its_axis_is_refused_in_the_typed_unit():
    found = run(psi0=["10 deg", "20 deg"], nu=[1.4, 1.5], gamma=-0.1, e=0.01, options=SMALL["options"], **FORCES)
    with pytest.raises(sweep.ScenarioError, match="10 to 20 deg"):
        sweep.plot(found, at={"psi0": "50 deg"})
    with pytest.raises(sweep.ScenarioError, match='a bare number is in rad, so write "15 deg"'):
        sweep.plot(found, at={"psi0": "15"})


def test_an_angle_that_a_user_has_added_to_the_store_is_drawn_as_it_is(tmp_path):
    parameters = {**SMALL["parameters"], "e": 0.01, "gamma": -0.1, "nu": 1.5, "psi0": ["10 deg", "20 deg"]}
    swing = np.degrees(sweep.run({**SMALL, "parameters": parameters}, tmp_path / "s.zarr").psi_max)
    stored = sweep.open(tmp_path / "s.zarr")
    stored["swing"] = swing
    stored["swing"].encoding = stored.psi_max.encoding  # as when it is read back
    for name in ("swing", "psi_max"):
        np.testing.assert_allclose(sweep.plot(stored, var=name).axes[0].lines[0].get_ydata(), swing)
        np.testing.assert_allclose(sweep.plot(stored[name]).axes[0].lines[0].get_ydata(), swing)


def test_a_result_in_metres_keeps_its_unit():
    reach = xarray.DataArray([[2e3, 3e3], [4e3, 5e3]], dims=("a", "b"), attrs={"units": "m", "long_name": "reach"})
    ax, bar = sweep.plot(reach.rename("reach"), x="a", y="b").axes
    assert ax.collections[0].get_clim() == (2e3, 5e3) and bar.get_ylabel() == "reach (m)"
