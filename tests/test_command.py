"""The command, and what comes out of a store: pictures, files and boundaries."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from zarr.storage import LocalStore

import sweep
from support import FORCES, SMALL, cli
from sweep import exports

SET = [
    word
    for setting in ("E=0.05", "nu=[1.5,1.6]", "A=0.001", "B=0.02", "e=0.1", "orbits=4")
    for word in ("--set", setting)
]
NASTY = "$\\frac{$ [red]x[/red] \x1b[2J"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "small.zarr"
    sweep.run({**SMALL, "title": NASTY}, path, chunk_size=2)
    return path


@pytest.mark.quick
@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["list"],
        ["list", "threshold"],
        ["run", "atlas", "--set", "e=2"],
        ["run", "tips", "--set", "length=4"],
    ],
)
def test_help_and_scenario_errors_load_no_heavy_library(arguments, tmp_path):
    done = cli(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"jax", "xarray", "zarr", "matplotlib", "scipy"}
    assert done.returncode == (2 if arguments[0] == "run" else 0)


def test_importing_and_running_change_no_jax_setting():
    script = f"""import jax
before = dict(jax.config.values)
import sweep
sweep.run({SMALL!r}), sweep.threshold
print([name for name in before if before[name] != jax.config.values[name]])"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.quick
def test_a_first_session(tmp_path):
    refused = cli("run", "atlas", "--set", "gama=1", cwd=tmp_path)
    assert (refused.returncode, refused.stderr.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    dry = cli("run", "atlas", *SET, "--set", "gamma=0.01", "--dry-run", cwd=tmp_path)
    assert "points: 2 " in dry.stdout and "time:" in dry.stdout and "negative gamma damps" in dry.stderr
    assert not list(tmp_path.iterdir())

    done = cli(
        "run", "atlas", *SET, "--plot", "map.pdf", cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert "ok 8 (100%)" in done.stdout and (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    assert "diffrax" not in done.stderr  # the dry run left the compiled program in the cache
    assert json.loads(cli("info", "atlas.zarr", "--json", "--verify", cwd=tmp_path).stdout)["sizes"] == {
        "gamma": 4,
        "nu": 2,
    }
    assert (
        cli(
            "plot", "atlas.zarr", "--x", "γ", "--var", "psi_max", "--at", "nu=1.6", "-o", "cut.svg", cwd=tmp_path
        ).returncode
        == 0
    )
    assert cli("export", "atlas.zarr", "all.csv", cwd=tmp_path).returncode == 0
    assert cli("boundary", "atlas.zarr", "edge.csv", "--var", "psi_max", "--level", "0.2", cwd=tmp_path).returncode == 0
    (tmp_path / "atlas.zarr" / "psi_max" / "c" / "0" / "0").write_bytes(b"")
    damaged = cli("info", "atlas.zarr", "--verify", cwd=tmp_path)
    assert damaged.returncode == 1 and "psi_max/c/0/0: damaged" in damaged.stdout


def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch):
    from sweep.engine import cache

    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        monkeypatch.setattr(cache, "_loaded", {})
        assert sweep.run({"analysis": "equilibrium"}).tension.item() == pytest.approx(3, abs=1e-12)
        (entry,) = tmp_path.iterdir()
        assert entry.stat().st_size > 1000
        entry.write_bytes(entry.read_bytes()[:1000])


def test_one_compilation_serves_other_values_sizes_and_lengths(tmp_path, monkeypatch):
    from sweep.engine import cache

    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    sweep.run(SMALL)
    other = {"e": np.linspace(0.01, 0.2, 300), "gamma": -0.2, "nu": 2.5, "E": 0.02, "A": 0.002, "B": 0.01}
    sweep.run({**SMALL, "parameters": other, "options": {"orbits": 9}}, chunk_size=70)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.slow
def test_the_doctor_checks_and_times_the_device(tmp_path):
    done = cli("doctor", cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count(": ok") >= 3 and "orbits a second" in done.stdout


def test_users_text_stays_text(store, tmp_path):
    printed = cli("info", store, cwd=tmp_path).stdout
    assert "[red]x[/red]" in printed and "\x1b" not in printed
    assert r"\$\frac{\$" in sweep.plot(store, tmp_path / "map.png").axes[0].get_title()
    labelled = sweep.run({**SMALL, "parameters": FORCES, "points": {"name": ["=1+1", "a,b"], "psi0": [-0.1, 0.1]}})
    sweep.export(labelled, tmp_path / "points.csv")
    rows = list(csv.DictReader((tmp_path / "points.csv").open()))
    assert [(row["name"], row["psi0"]) for row in rows] == [("'=1+1", "-0.1"), ("a,b", "0.1")]
    sweep.export(labelled, tmp_path / "points.nc")
    assert xarray.load_dataset(tmp_path / "points.nc").name.values.tolist() == ["=1+1", "a,b"]


def test_a_plot_names_its_slice_and_reads_no_other(store, monkeypatch):
    read, get = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *more, **named: read.append(key) or get(self, key, *more, **named)
    )
    figure = sweep.plot(store, x="nu", y="gamma", var="psi_max", at={"e": 0.099})
    monkeypatch.undo()
    ax = figure.axes[0]
    assert (
        "$e$\u00a0=\u00a00.1" in ax.get_title() and r"\nu" in ax.get_xlabel() and "(rad)" in figure.axes[1].get_ylabel()
    )
    np.testing.assert_array_equal(ax.collections[0].get_array(), sweep.open(store).psi_max.sel(e=0.1))
    assert {key.split("/")[2] for key in read if key.startswith("psi_max/c")} == {"2"}
    assert not any(key.startswith("lyapunov/") for key in read)


def test_failed_cells_are_not_coloured_as_results():
    found = sweep.run({**SMALL, "parameters": {"gamma": [-0.1, 0.9], "psi0": [0.1, 0.2], **FORCES}})
    ax = Figure().subplots()
    sweep.plot(found, x="psi0", y="gamma", ax=ax)
    assert ax.collections[0].get_array().mask.tolist() == [[False, False], [True, True]]
    assert "no result: runaway" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"var": "psimx"}, "did you mean `psi_max`"),
        ({"x": "B"}, "unknown axis"),
        ({"x": "e", "y": "e"}, "two different"),
        ({"at": {"e": 0.5}}, "outside the store"),
        ({"kind": "wedge"}, "unknown `kind`"),
        ({"out": "map.bmp"}, "must end in"),
    ],
)
def test_bad_choices_of_picture(store, choices, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.plot(store, **choices)


def test_pictures_of_single_motions(store):
    motion = sweep.simulate(30, e=0.1, psi0=0.2, **FORCES)
    angle, tension = sweep.plot(motion).axes
    np.testing.assert_array_equal(tension.lines[0].get_ydata(), motion.tension)
    np.testing.assert_allclose(
        sweep.plot(motion, kind="poincare").axes[0].lines[0].get_xdata(), motion.psi[::100], atol=1e-12
    )
    assert sweep.plot(store, kind="trajectory").axes[0].lines[0].get_ydata()[-1] == pytest.approx(
        sweep.open(store).psi_final[1, 1, 3].item(), abs=1e-6
    )
    assert len(sweep.plot(sweep.asymptotic(3, e=0.02, nu=1.2, **FORCES)).axes[0].lines) == 3 and len(angle.lines) == 1


def test_exports_hold_every_value_however_they_are_cut(store, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "CSV_BLOCK", 5)
    monkeypatch.setattr(exports, "NETCDF_BLOCK", 16)
    found = sweep.open(store).load()
    sweep.export(store, tmp_path / "all.nc")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "all.nc"), found)
    sweep.export(store, tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").open()))
    assert [float(row["psi_final"]) for row in rows] == found.psi_final.values.ravel().tolist()
    assert [rows[8][name] for name in ("e", "gamma", "nu", "E", "status")] == ["0.0", "-0.05", "1.5", "0.05", "ok"]
    sweep.export(store, tmp_path / "cut.csv", variables=["psi_max"], at={"e": 0})
    assert len((tmp_path / "cut.csv").read_text().splitlines()) == 15


def test_boundaries_follow_known_curves():
    found = sweep.run(
        {"analysis": "equilibrium", "parameters": {"A": np.linspace(0, 0.1, 21), "B": np.linspace(2.001, 4.001, 41)}}
    )
    edge = sweep.boundary(found, "stable")
    assert edge.sizes["vertex"] > 20 and abs(edge.B - 3 - 5 * edge.A).max() < 0.05
    level = sweep.boundary(found, "tension", 0.5)
    np.testing.assert_allclose(3 + 4 * level.A - level.B, 0.5, atol=1e-12)


def test_a_level_that_is_never_crossed_gives_a_file_of_headings(store, tmp_path):
    done = cli("boundary", store, "edge.csv", "--var", "psi_max", "--level", 100, cwd=tmp_path)
    assert done.returncode == 0 and len((tmp_path / "edge.csv").read_text().splitlines()) == 1
