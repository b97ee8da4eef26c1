"""The bundled scenarios."""

import pytest
import xarray

import sweep
from support import words
from sweep.inputs.documents import bundled, find


def reduced(name):
    """Return a bundled scenario in which every axis but a scan keeps only its ends and its middle."""
    document = find(name)[0]
    for section in (document.get(title, {}) for title in ("parameters", "spacecraft", "orbit")):
        for key, value in section.items():
            if isinstance(value, dict) and key != document.get("locate", {}).get("along"):
                section[key] = value | {"num": 3}
    if "sample" in document:
        document["sample"]["num"] = 8
    return document


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_runs_and_draws(name, tmp_path):
    document = reduced(name)
    if name == "threshold":  # share the programs that other tests compile
        document["options"]["gradients"] = ["e", "gamma", "A", "B"]
    found = sweep.run(document)
    expected = xarray.full_like(found.status, "ok", object)
    if name == "jumps":  # below the threshold, which is 0.04995 here
        expected = expected.where(found.E > 0.05, "no_jump")
    if name == "floquet":  # past the fold, which is near e = 0.1 for n2 = 1.5 and at 0.446 for n2 = 3
        expected = expected.where((found.n2 < 1) | (found.e < 0.15 * found.n2 - 0.05), "family_ended")
    assert words(found.status) == expected.values.tolist()
    figure = sweep.plot(found, tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 10_000 and figure.axes[0].has_data()


def test_the_atlas_has_a_million_points():
    assert sweep.Scenario.load("atlas").size >= 1_000_000
