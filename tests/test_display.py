"""Labels and units as people read them."""

import re

import numpy as np
import pytest
import xarray

import sweep
from support import FORCES, SMALL, run
from sweep.inputs.documents import bundled
from sweep.plots import style
from sweep.plots.maps import TUMBLES_LABEL
from sweep.store.schema import attributes


def test_pictures_use_the_units_that_were_typed():
    orbit = {"perigee_height": ["500 km", "600 km"], "apogee_height": ["700 km", "1000 km"]}
    parameters = {"psi0": {"start": 0, "stop": "20 deg", "num": 3}, "gamma": -0.1, "E": 0.05}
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


def test_an_amplitude_map_masks_cells_that_tumble():
    found = run(dpsi0=[0, 0.2, 3], nu=[1.4, 1.5], gamma=-0.001, e=0.01, options=SMALL["options"], **FORCES)
    ax = sweep.plot(found, var="amplitude", x="dpsi0", y="nu").axes[0]
    assert ax.collections[0].get_array().mask.tolist() == [[False, False, True]] * 2  # it goes over from ψ' = √3
    assert ax.get_legend().get_texts()[0].get_text() == TUMBLES_LABEL
