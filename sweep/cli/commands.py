"""The subcommands. Each loads what it needs when it runs, as the names of `sweep` do, so help and errors are quick."""

import functools
import json
import os
import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import option

import sweep
from sweep_kernels.prose import counted

from ..errors import ScenarioError, log
from ..files import PICTURES, check_target
from ..storage.locations import Location, locate, under_way
from . import output

if TYPE_CHECKING:
    from ..engine.settings import Settings


DEVICE = option(
    "--device", type=click.Choice(["auto", "cpu", "gpu"]), default="auto", help="auto takes the GPUs if there are any."
)
KERNEL = functools.partial(option, "--kernel", type=click.Choice(["auto", "fused", "xla"]), default="auto")
AT = option("--at", multiple=True, metavar="NAME=VALUE", help="Hold a dimension at the value nearest this. Repeatable.")
X = option("--x", metavar="NAME", help="The horizontal axis.")
Y = option("--y", metavar="NAME", help="The vertical axis.")


def _settings(pairs: tuple[str, ...]) -> dict[str, object]:
    from ..inputs.documents import parse_setting

    return dict(map(parse_setting, pairs))


class _Commands(click.Group):
    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from sweep_kernels.analyses.registry import ANALYSES

        with formatter.section("Analyses (`sweep list NAME` describes one)"):
            formatter.write_dl([(name, analysis.summary) for name, analysis in ANALYSES.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="tether-sweep")
def cli() -> None:
    """Attitude stability of tethered satellites, swept over millions of parameter combinations."""


def _dry_run(scenario: "sweep.Scenario", location: Location, settings: "Settings") -> None:
    from .. import runs
    from ..store import opening, reuse, schema

    needed = scenario.size * schema.bytes_per_point(scenario)
    resumable = opening.check_resumable(location, scenario, settings.overwrite)
    earlier = reuse.reusing(scenario, location, settings.reuse).earlier
    for notice in scenario.notices:
        log.warning(notice)
    output.say(f"points: {scenario.size:,} ({output.shape(scenario.sizes)})")
    layout, seconds = runs.estimate(scenario, settings)
    if earlier:
        taken = earlier.count(layout, range(len(layout)))
        output.say(f"reused: {taken:,} of them, from {earlier.location.name}")
        seconds *= 1 - taken / scenario.size
    resumed = " (it exists, and would be resumed)" if resumable else ""
    output.say(f"store:  up to {output.size(needed)} in {counted(len(layout), 'chunk')} at {location.name}{resumed}")
    if needed > (free := location.free_bytes()) and not resumable:
        log.warning(f"only {output.size(free)} of disk is free there, so the run would be refused")
    output.say(f"time:   about {output.duration(seconds)} on this machine, measured on a sample of the points")


@cli.command()
@click.argument("scenario")
@option("-o", "--out", metavar="STORE", help="A folder or an s3:// URL. By default the scenario's name with .zarr.")
@option("--set", "overrides", multiple=True, metavar="NAME=VALUE", help="Replace a parameter or an option. Repeatable.")
@DEVICE
@KERNEL(help="What compiles the integrators. auto takes the fused compiler wherever it serves.")
@option("--workers", type=int, metavar="N", help="Start a local Dask cluster of N processes.")
@option("--scheduler", metavar="ADDRESS", help="Join a Dask cluster.")
@option(
    "--worker-timeout", type=float, default=1800, metavar="SECONDS", help="How long to wait while there is no worker."
)
@option("--threads", type=int, metavar="N", help="Cores to use in each process. By default all.")
@option("--chunk-size", type=int, metavar="POINTS", help="Points in a chunk of a new store.")
@option("--overwrite", is_flag=True, help="Replace the store, if it is one of ours.")
@option("--reuse", metavar="STORE", help="Copy the cells shared with an earlier store, and compute the rest.")
@option("--verify/--no-verify", default=True, help="On resuming, read back the finished chunks and redo damaged ones.")
@option("--plot", "picture", metavar="FILE", help="Also save the default picture.")
@option(
    "--dry-run", is_flag=True, help="Print the points, the store's size and a measured time estimate; write nothing."
)
@option("-q", "--quiet", is_flag=True, help="No progress bar and no summary.")
def run(
    scenario: str,
    out: str | None,
    overrides: tuple[str, ...],
    picture: str | None,
    reuse: str | None,
    dry_run: bool,
    quiet: bool,
    **how: Any,  # click passes the remaining options by name
) -> None:
    """Run SCENARIO: a TOML file, a bundled name, or a store whose own scenario is to be run again.

    The same command resumes an interrupted run.
    """
    from .. import runs
    from ..inputs.documents import is_store, is_text
    from ..store import reproducing

    source: str | sweep.Scenario = scenario
    if is_store(scenario):
        source = reproducing.rerun_scenario(locate(scenario), None if out is None else locate(out))
        if out is None:
            raise ScenarioError(f"{scenario} is a store, and is never changed; name a new one, as in `-o again.zarr`")
    loaded = sweep.Scenario.load(source, _settings(overrides))
    out = f"{loaded.analysis if is_text(scenario) else Path(scenario).stem}.zarr" if out is None else out
    location = locate(out)
    settings = runs.Settings(progress=not quiet, reuse=None if reuse is None else locate(reuse), **how)
    if picture:
        check_target(picture, PICTURES)
    if dry_run:
        return _dry_run(loaded, location, settings)
    start = time.perf_counter()
    computed = runs.execute(loaded, location, settings)
    if not quiet:
        kept = f"; {loaded.size - computed:,} were already done" if computed < loaded.size else ""
        output.say(f"computed {computed:,} points in {output.duration(time.perf_counter() - start)}{kept}\n")
        with under_way():
            output.summary(location.name, sweep.info(out))
    if picture:
        with under_way():
            sweep.plot(out, picture)
        output.say(f"wrote {picture}")


@cli.command("list")
@click.argument("name", required=False)
def list_(name: str | None) -> None:
    """List the bundled scenarios; or describe the analysis NAME, or print the bundled scenario NAME."""
    from sweep_kernels.analyses.registry import ANALYSES, model_names

    from ..inputs import documents, names
    from . import reference

    files = {f"{stem}.toml": path for stem, path in documents.bundled().items()}
    if name is None:
        scenarios = {stem: documents.find(path).document for stem, path in documents.bundled().items()}
        rows = [(stem, str(document["analysis"]), str(document["title"])) for stem, document in scenarios.items()]
        output.table(("scenario", "analysis", "title"), rows)
        return output.say("\nRun one with `sweep run NAME`, or copy it with `sweep list NAME.toml > mine.toml`.")
    name = names.choose("analysis or scenario", name, [*ANALYSES, *files, *documents.bundled()])
    if name not in ANALYSES:
        path = files[name if name in files else f"{name}.toml"]
        return click.echo(path.read_text("utf-8"), nl=False)
    output.say(f"{name}: {ANALYSES[name].summary}\nmodels: {', '.join(model_names(ANALYSES[name]))}")
    for table in reference.tables(ANALYSES[name]):
        output.say("")
        output.table(*table)


@cli.command()
@click.argument("store")
@option("--json", "as_json", is_flag=True, help="Print JSON.")
@option("--verify", is_flag=True, help="Check every finished chunk; exit 1 if any is missing or damaged.")
@option("--var", metavar="NAME", help="Also rank the axes by how much they matter to this variable.")
@option("--scenario", is_flag=True, help="Print only its scenario, as TOML that `sweep run` takes.")
@option("--methods", is_flag=True, help="Print only a paragraph for a paper, on how it was computed.")
def info(store: str, as_json: bool, verify: bool, var: str | None, scenario: bool, methods: bool) -> None:
    """Summarise STORE, which may still be being written."""
    from ..results.methods import methods_paragraph
    from ..store.reproducing import scenario_text

    if scenario or methods:
        flags = {"--scenario": scenario, "--methods": methods, "--json": as_json, "--verify": verify, "--var": var}
        if len(given := [flag for flag, value in flags.items() if value]) > 1:
            raise ScenarioError(f"`{given[0]}` prints nothing else, so it cannot go with `{given[1]}`; give only one")
        text = scenario_text(locate(store)) if scenario else f"{methods_paragraph(locate(store))}\n"
        return click.echo(text.encode(), nl=False)  # as UTF-8 whatever the terminal, since it is meant for a file
    report = sweep.info(store, verify, var=var)
    if as_json:
        click.echo(json.dumps(report, indent=2))
    else:
        output.summary(store, report)
    sys.exit(1 if report.get("damaged") else 0)


@cli.command()
@click.argument("store")
@option("-o", "--out", metavar="FILE", help="A .png, .pdf or .svg file. By default the store's name with .png.")
@X
@Y
@option("--var", metavar="NAME", help="Draw a map of this variable.")
@AT
@option(
    "--kind",
    metavar="KIND",
    help="map, or by analysis: trajectory, poincare, wedge, curves, loop, tongue, zero_velocity, "
    "methods, bifurcation, basins, shares.",
)
@option("--row", metavar="NAME", help="A row of panels for each value of this axis.")
@option("--col", metavar="NAME", help="A column of panels for each value of this axis.")
@option(
    "--reduce", metavar="HOW", help="least, greatest, mean, or a flag's word for its share, over the axes not shown."
)
@option("--title", metavar="TEXT", help='In place of the usual title. "" gives none.')
@option(
    "--legend",
    metavar="PLACE",
    is_flag=False,
    flag_value="true",
    help='below, or a place in the frame such as "upper left".',
)
@option("--no-legend", is_flag=True, help="Leave the legend out.")
@option("--cmap", metavar="NAME", help="A Matplotlib colormap, such as magma.")
@option("--vmin", type=float, metavar="VALUE", help="The lower end of the colour bar, in the units that it shows.")
@option("--vmax", type=float, metavar="VALUE", help="The upper end of the colour bar.")
@option(
    "--overlay",
    multiple=True,
    metavar="STORE",
    help="Lay the jumps, the E_k or the located boundary of this store over the map. Repeatable.",
)
def plot(store: str, out: str | None, at: tuple[str, ...], no_legend: bool, **choices: Any) -> None:
    """Draw STORE. Dimensions that are not shown are held mid-axis, and named in the title."""
    if no_legend and choices["legend"]:
        raise ScenarioError("`--legend` and `--no-legend` contradict each other; give only one")
    if no_legend:
        choices["legend"] = False
    file = out or f"{Path(store).stem}.png"
    sweep.plot(store, file, at=_settings(at), **choices)
    output.say(f"wrote {file}")


@cli.command()
@click.argument("store")
@option("--port", type=int, default=0, metavar="N", help="The port on 127.0.0.1. By default any free one.")
@option("--browser/--no-browser", default=True, help="Open the page in your browser.")
def explore(store: str, port: int, browser: bool) -> None:
    """Explore STORE in a browser, until Ctrl-C. A run may still be writing it."""
    import webbrowser

    explorer = sweep.explore(store, port=port)
    for number in (signal.SIGINT, signal.SIGTERM):  # nothing is being written, and a compilation cannot be interrupted
        signal.signal(number, lambda *_: os._exit(0))
    output.say(f"exploring {store} at {explorer.url} (Ctrl-C stops)")
    if browser:
        webbrowser.open(explorer.url)
    explorer.wait()


@cli.command()
@click.argument("store")
@click.argument("file")
@option("--var", multiple=True, metavar="NAME", help="Keep only this variable, with status. Repeatable.")
@AT
def export(store: str, file: str, var: tuple[str, ...], at: tuple[str, ...]) -> None:
    """Write STORE to FILE, a .csv, .xlsx (Excel) or .nc (NetCDF) file."""
    sweep.export(store, file, variables=var, at=_settings(at))
    output.say(f"wrote {file}")


@cli.command()
@click.argument("store")
@click.argument("file")
@option("--var", required=True, metavar="NAME", help="The variable of the map.")
@option("--level", metavar="VALUE", help="A number, or for a flag a word such as chaotic_tumbling.")
@X
@Y
@AT
def boundary(
    store: str, file: str, var: str, level: str | None, x: str | None, y: str | None, at: tuple[str, ...]
) -> None:
    """Write the curves along which a map of STORE crosses a level to FILE, a .csv file."""
    from ..results import exports

    curves = sweep.boundary(store, var, level, x=x, y=y, at=_settings(at))
    exports.write_table(curves, file)
    output.say(f"wrote {curves.sizes['vertex']:,} vertices to {file}")


@cli.command()
@DEVICE
@KERNEL(help="Which to check. auto checks both on a GPU, and the fused kernels on a CPU.")
@option("--json", "as_json", is_flag=True, help="Print a report to send to the maintainers.")
def doctor(device: str, kernel: str, as_json: bool) -> None:
    """Show the devices, check each against reference values, and measure its throughput."""
    from ..engine.backends.cache_files import cache_folder
    from .doctor import examine, hardware, versions

    if not as_json:
        output.say(", ".join(f"{name} {number}" for name, number in versions().items()))
        output.say(f"compiled programs are kept in {cache_folder()}")
    findings = []
    for finding in examine(device, kernel):
        findings.append(finding)
        if not as_json:
            verdict = "ok" if finding.passed else "FAILED"
            output.say(f"{finding.device}, {finding.kernel}: {finding.subject}: {finding.detail}: {verdict}")
    if as_json:
        report = {"versions": versions(), **hardware(device), "findings": [each._asdict() for each in findings]}
        click.echo(json.dumps(report, indent=2))
    sys.exit(int(not all(finding.passed for finding in findings)))
