"""The order of results and their errors, in the explorer's list and in the summary."""

import numpy as np
import pytest
from rich.cells import cell_len

import sweep
from released import every_store, unpack
from support import FORCES, SMALL, run
from sweep.cli import output
from sweep.explorer import listing
from sweep.inputs.documents import bundled
from sweep.results import digits, display, main_results, origins
from sweep.store.schema import variable_records
from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.physics.registry import models


def listed(cell):
    return {row.name: row.text for rows in listing.results(display.with_result_units(cell)).values() for row in rows}


def summary(info, capsys):
    output.summary("a.zarr", info)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(cell_len, lines)) <= 100
    return lines[next(i for i, line in enumerate(lines) if line.startswith("variable")) + 1 :]


def rows(lines):
    return dict(line.split(maxsplit=1) for line in lines if line[:1].strip())


@pytest.mark.parametrize(
    ("analysis", "model", "name", "error"),
    [
        ("stability", "planar", "psi_final", "final_error"),
        ("stability", "planar", "psi_max", None),  # the estimate is per orbit
        ("stability", "tether", "psi_final", None),
        ("floquet", "planar", "trace", None),  # it is relative
        ("floquet", "planar", "psi_periodic", "error_estimate"),
        ("hysteresis", "planar", "nu_jump_up", None),  # it leaves out the ramp's lag
        ("jumps", "planar", "nu_jump_up", "error_estimate"),
        ("jumps", "planar", "a_jump_up", None),
        ("threshold", "planar", "nu_k", None),  # it is that of E_k
        ("attractor", "planar", "amplitude", None),
        ("parametric", "planar", "amplitude", "error_estimate"),
    ],
)
def test_a_value_takes_only_its_own_error(analysis, model, name, error):
    presentation = origins.presentation_of(analysis, models()[model].variables)
    found = main_results.pairing(presentation, name, [name, "error_estimate", "final_error"])
    assert found == (error and (error, name))
    assert main_results.pairing(presentation, name, [name]) is None


def test_every_analysis_has_main_results_and_they_exist():
    declared = {name: set() for name in ANALYSES}
    for scenario in map(sweep.Scenario.load, bundled()):
        declared[scenario.analysis] |= {each.name for each in scenario.variables}
    for analysis, names in declared.items():
        assert set() < set(origins.presentation_of(analysis, models()["spatial"].variables).main) <= names


@pytest.mark.parametrize("name", bundled())
def test_the_summary_of_a_bundled_scenario_fits_however_its_cells_turn_out(name, capsys):
    scenario = sweep.Scenario.load(name)
    variables = {each.name: {"long_name": each.meaning, "units": each.unit} for each in scenario.variables}
    flags = {each.name: dict.fromkeys(each.flags, 123_456) for each in scenario.variables if each.flags}
    info = {
        "title": f"{scenario.title} {'軌道' * 40}",
        **{key: getattr(scenario, key) for key in ("analysis", "model", "sizes")},
        **{"precision": "float64", "device": "cpu", "points": 10**7, "complete": False},
        **{key: {} for key in ("axes", "flags_along", "infinite", "scenario", "regime_run")},
        "state_variables": variable_records(scenario.problem.model.variables),
        "status": dict.fromkeys(("ok", "pending", "tolerance_not_met", "no_restoring_torque", "on_resonance"), 123_456),
        "variables": variables,
        "flags": flags,
        "ranges": {each: [-1.23456e-7, 1.23456e-7] for each in variables if each not in flags},
    }
    assert set(rows(summary(info, capsys))) >= set(variables)


@every_store
def test_a_released_store_is_listed_and_summarised_in_one_order(name, archive, tmp_path, capsys):
    store = unpack(name, "finished", tmp_path, archive)
    data, printed = sweep.open(store), rows(summary(sweep.info(store), capsys))
    shown = listed(data.isel(dict.fromkeys(data.status.dims, 0)).load())
    shared = [each for each in printed if each in shown]
    assert shared == [each for each in shown if each in printed] and shared[0] == "status"
    assert not main_results.is_error(shared[1])


def test_an_error_follows_its_value_into_the_typed_unit_but_not_through_arithmetic():
    cell = run(psi0="10 deg", gamma=-0.1, e=0.05, options=SMALL["options"], **FORCES).load()
    shown = listed(cell)
    assert list(shown)[:4] == ["status", "regime", "slack", "psi_max"] and "±" not in shown["psi_max"]
    assert shown["psi_final"] == digits.with_error(*np.degrees([cell.psi_final, cell.final_error]), "deg")
    assert "±" in shown["lyapunov"] and "±" not in listed(cell.assign(lyapunov=100 * cell.lyapunov))["lyapunov"]
    for error, ending in ((0, " deg"), (np.nan, " deg"), (np.inf, " deg (error unbounded)")):
        cell.final_error.values[...] = error
        assert listed(cell)["psi_final"].endswith(ending) and "±" not in listed(cell)["psi_final"]
    assert listed(cell)["psi_max"] == f"{np.degrees(cell.psi_max.item()):.3g} deg"


def test_a_converted_result_has_the_same_relative_error_and_an_approximation_has_none(tmp_path):
    from released import ARCHIVES

    cell = sweep.open(unpack("physical_gradients", "finished", tmp_path, ARCHIVES[0])).isel(damping_time=0).load()
    assert "±" not in "".join(listed(cell).values()) and "error <" not in "".join(listed(cell).values())
    cell.error_estimate.values[...] = 0.01 * cell.E_k.item()
    torque = cell.E_k_newton_metres.item()
    shown = listed(cell.assign_coords(method="full"))
    assert shown["E_k_newton_metres"] == digits.with_error(torque, 0.01 * torque, "N m") and "±" not in shown["nu_k"]


def test_the_summary_gives_errors_and_does_not_hide_infinite_ones(tmp_path, capsys):
    parameters = {"e": 0.6, "gamma": -0.001, "nu": 1.5, **FORCES}
    scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 40}}
    one = sweep.run(scenario, tmp_path / "one.zarr")
    printed = rows(summary(sweep.info(tmp_path / "one.zarr"), capsys))
    assert printed["lyapunov"] == digits.with_error(one.lyapunov.item(), one.lyapunov_error.item(), "rad-1")
    assert printed["final_error"] == "infinite" and "unbounded" in printed["psi_final"]
    parameters["e"] = [0.01, 0.6]
    two = sweep.run(scenario, tmp_path / "two.zarr")
    info = sweep.info(tmp_path / "two.zarr")
    printed = rows(summary(info, capsys))
    assert info["infinite"] == {"final_error": 1} and "±" not in printed["psi_final"] + printed["psi_max"]
    finite = two.final_error[0].item()
    assert info["ranges"]["final_error"] == [finite] * 2
    assert printed["final_error"] == f"{digits.error_text(finite)}; infinite in 1 of its values"
    assert float(printed["lyapunov"].split()[-1]) == pytest.approx(two.lyapunov_error.max().item(), rel=0.1)
