"""What the command prints. Users' text is never read as markup."""

import logging
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import click

from sweep_kernels.declarations import Variable
from sweep_kernels.presentation import Presentation

from ..errors import printable
from ..results import digits, main_results
from ..results.flags import describe_run

if TYPE_CHECKING:
    from ..results.summary import Summary

WIDTH = 100  # columns of a summary, unless the terminal is narrower
_GLUE = "\N{NO-BREAK SPACE}"


def say(text: str, error: bool = False) -> None:
    click.echo(printable(text), err=error)


def _width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def _paragraph(text: str) -> None:
    """Print text in lines that fit the summary."""
    from rich.cells import chop_cells  # which knows that some characters take two columns

    for line in printable(text).split("\n"):
        for part in textwrap.wrap(line, _width(), subsequent_indent="  ", break_on_hyphens=False) or [""]:
            click.echo("\n".join(chop_cells(part, _width())))


class Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"notice: {printable(record.getMessage())}", file=sys.stderr)  # the progress bar may have replaced stderr


def table(header: Sequence[str], rows: Iterable[Sequence[str]], width: int | None = None) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(title, overflow="fold", no_wrap=i == 0) for i, title in enumerate(header))
    grid = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    console.width = width or (console.width if console.is_terminal else 140)
    with console.capture() as captured:
        console.print(grid)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def size(count: float) -> str:
    for scale, unit in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")):
        if count >= scale:
            return f"{count / scale:.3g} {unit}"
    return f"{count / 1e3:.3g} kB"


def duration(seconds: float) -> str:
    for scale, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds:.3g} s"


def shape(sizes: Mapping[str, int]) -> str:
    return " × ".join(f"{length:,} {name}" for name, length in sizes.items()) or "no axes"


def _shares(counts: Mapping[str, int], total: int, room: int) -> list[str]:
    """Give each word's count and share, in lines that break only between words' entries."""
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    entries = " ".join(f"{word}{_GLUE}{count:,}{_GLUE}({100 * count / total:.3g}%)," for word, count in ranked)
    lines = textwrap.wrap(entries, max(room, 1), break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines).replace(_GLUE, " ").removesuffix(",").splitlines()


def _flag_lines(info: "Summary", presentation: Presentation, name: str, room: int) -> list[str]:
    counts = info["flags"][name]
    along = info["flags_along"].get(name)  # a cell then holds any number of them
    total = sum(counts.values()) if along else info["points"]
    lines = _shares(counts, total, room) or ["none"]
    if along and total:
        lines[-1] += f" of the {total:,} along `{along}`"
    if name in presentation.verdicts:
        lines.append(info["variables"][name]["long_name"].split(";")[0])
    if name == "regime":
        lines.append(describe_run(info["regime_run"]))
    return lines


def _largest_error(info: "Summary", presentation: Presentation, name: str) -> float:
    """Give the largest estimate of this result's own error, or NaN if there is none to put after a ±."""
    found = main_results.pairing(presentation, name, info["variables"])
    if not found or not main_results.errors_are_whole(info["scenario"].get("options", {}).get("method")):
        return math.nan
    ranges = info["ranges"]
    error = math.inf if found.error in info["infinite"] else ranges.get(found.error, [math.nan])[-1]
    if found.of == name:
        return error
    # The factor of a conversion is known only where both values are the same in every cell.
    (low, high), (least, greatest) = ranges[name], ranges.get(found.of, (0, 0))
    return error * abs(low / least) if low == high and least == greatest != 0 else math.nan


def _number_line(info: "Summary", presentation: Presentation, name: str) -> str:
    """Give a result's range and its error, and count its infinite values."""
    if not (count := info["infinite"].get(name)):
        return _finite_range(info, presentation, name)
    infinite = "infinite" if info["points"] == count == 1 else f"infinite in {count:,} of its values"
    return f"{_finite_range(info, presentation, name)}; {infinite}" if name in info["ranges"] else infinite


def _finite_range(info: "Summary", presentation: Presentation, name: str) -> str:
    (low, high), unit = info["ranges"][name], info["variables"][name]["units"]
    unit = "" if unit == "1" else unit
    if main_results.is_error(name):
        return f"{'' if low == high else 'up to '}{digits.error_text(high)} {unit}".rstrip()
    error = _largest_error(info, presentation, name)
    if info["points"] == 1 and low == high:
        return digits.with_error(low, error, unit)
    values = f"{digits.span(low, high)} {unit}".rstrip()
    if math.isinf(error):
        return f"{values}, error unbounded in some cells"
    return f"{values}, ± up to {digits.error_text(error)}" if error > 0 else values


def _result_rows(info: "Summary") -> list[tuple[str, str]]:
    """List the status and the main results, then the other results, then the errors, with blank rows between."""
    from ..results.origins import presentation_of

    presentation = presentation_of(info["analysis"], [Variable(**each) for each in info["state_variables"]])
    names = [name for name in info["variables"] if any(name in info[key] for key in ("flags", "ranges", "infinite"))]
    room = _width() - max(map(len, ["variable", *names])) - 2

    def rows(name: str) -> list[tuple[str, str]]:
        if name == "status":
            lines = _shares(info["status"], info["points"], room)
        elif name in info["flags"]:
            lines = _flag_lines(info, presentation, name, room)
        else:
            lines = [_number_line(info, presentation, name)]
        return [("" if place else name, line) for place, line in enumerate(lines)]

    main, *rest = main_results.grouped(presentation, names)
    groups = [[row for name in group for row in rows(name)] for group in (["status", *main], *rest) if group]
    return [row for group in groups for row in (("", ""), *group)][1:]


def _axis_rows(info: "Summary") -> list[tuple[str, str]]:
    from ..results.display import unit_of

    rows = []
    for name, axis in info["axes"].items():
        unit = unit_of(axis, axis["greatest"])
        rows.append((name, f"{axis['least'] / unit.size:.6g} to {axis['greatest'] / unit.size:.6g} {unit.printed}"))
    return rows


def _influence(info: "Summary") -> None:
    for name, axes in info.get("influence", {}).items():
        if all(shares["total"] == 0 and not shares["alone"] for shares in axes.values()):
            _paragraph(f"\n{name} does not vary among the cells that have an answer")
            continue
        cells = max(shares["cells"] for shares in axes.values())
        _paragraph(f"\nShare of the variance of {name} that each axis accounts for, in the {cells:,} cells that count:")
        rows = [
            (axis, f"{shares['alone']:.1%}", "" if shares["total"] is None else f"{shares['total']:.1%}")
            for axis, shares in axes.items()
        ]
        columns = 3 if any(total for _, _, total in rows) else 2
        table(("axis", "alone", "with the others")[:columns], [row[:columns] for row in rows], _width())


def summary(store: str, info: "Summary") -> None:
    _paragraph(f"{store}: {info['title'] or info['analysis']}")
    method = f"{info['analysis']}, {info['model']} model, {info['precision']} on {info['device']}"
    _paragraph(f"{method}: {info['points']:,} points ({shape(info['sizes'])})\n")
    if info["axes"]:
        table(("axis", "range"), _axis_rows(info), _width())
        say("")
    table(("variable", "values"), _result_rows(info), _width())
    _influence(info)
    if damaged := info.get("damaged"):
        _paragraph(f"\n{len(damaged)} chunk files are missing or damaged")
        for key, fault in list(damaged.items())[:20]:
            _paragraph(f"  {key}: {fault}")
    elif "damaged" in info:
        _paragraph("\nevery finished chunk passes its checksum")
    if not info["complete"] or damaged:
        _paragraph(
            "\nThe store is not complete. Unless a run is still writing it, the same `sweep run` will finish it."
        )
