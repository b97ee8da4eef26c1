"""The command, as a user meets it."""

import csv
import json
import os

import pytest
import xarray

import sweep
from support import FORCES, SMALL, cli

SET = [
    word
    for setting in ("E=0.05", "nu=[1.5,1.6]", "A=0.001", "B=0.02", "e=0.1", "orbits=4")
    for word in ("--set", setting)
]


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


@pytest.mark.slow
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


def test_the_command_takes_a_kernel(tmp_path):
    done = cli("run", "floquet", "--set", "n2=2", "--set", "e=0.1", "--kernel", "fused", cwd=tmp_path)
    assert done.returncode == 0 and "ok 1 (100%)" in done.stdout
