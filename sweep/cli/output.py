"""What the command prints. Users' text is never read as markup."""

import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import click

from ..errors import printable

if TYPE_CHECKING:
    from ..store.summary import Summary


def say(text: str, error: bool = False) -> None:
    click.echo(printable(text), err=error)


class Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"notice: {printable(record.getMessage())}", file=sys.stderr)  # the progress bar may have replaced stderr


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    grid = Table(
        *(Column(title, overflow="fold", no_wrap=i == 0) for i, title in enumerate(header)), box=None, pad_edge=False
    )
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    Console(width=console.width if console.is_terminal else 140).print(grid)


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


def _shares(counts: Mapping[str, int], total: int) -> str:
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{word} {count:,} ({100 * count / total:.3g}%)" for word, count in ranked)


def _flag_rows(info: "Summary") -> list[tuple[str, str]]:
    from ..flags import VERDICT_OPENINGS, describe_run

    rows = [("status", _shares(info["status"], info["points"]))]
    for name, counts in info["flags"].items():
        if along := info["flags_along"].get(name):  # a cell then holds any number of them
            total = sum(counts.values())
            rows.append((name, f"{_shares(counts, total)} of the {total:,} along `{along}`" if total else ""))
        else:
            rows.append((name, _shares(counts, info["points"])))
        meaning = info["variables"][name]["long_name"]
        if meaning.startswith(VERDICT_OPENINGS):
            rows.append(("", meaning.split(";")[0]))
        if name == "regime":
            rows.append(("", describe_run(info["regime_run"])))
    return rows


def _axis_rows(info: "Summary") -> list[tuple[str, str]]:
    from ..display import unit_of

    rows = []
    for name, axis in info["axes"].items():
        unit = unit_of(axis, axis["greatest"])
        rows.append((name, f"{axis['least'] / unit.size:.6g} to {axis['greatest'] / unit.size:.6g} {unit.printed}"))
    return rows


def _influence(info: "Summary") -> None:
    for name, axes in info.get("influence", {}).items():
        if all(shares["total"] == 0 and not shares["alone"] for shares in axes.values()):
            say(f"\n{name} does not vary among the cells that have an answer")
            continue
        cells = max(shares["cells"] for shares in axes.values())
        say(f"\nShare of the variance of {name} that each axis accounts for, in the {cells:,} cells that count:")
        rows = [
            (axis, f"{shares['alone']:.1%}", "" if shares["total"] is None else f"{shares['total']:.1%}")
            for axis, shares in axes.items()
        ]
        columns = 3 if any(total for _, _, total in rows) else 2
        table(("axis", "alone", "with the others")[:columns], [row[:columns] for row in rows])


def summary(store: str, info: "Summary") -> None:
    say(f"{store}: {info['title'] or info['analysis']}")
    say(
        f"{info['analysis']}, {info['model']} model, "
        f"{info['precision']} on {info['device']}: {info['points']:,} points ({shape(info['sizes'])})\n"
    )
    if info["axes"]:
        table(("axis", "range"), _axis_rows(info))
        say("")
    rows = _flag_rows(info)
    for name, (low, high) in info["ranges"].items():
        unit = info["variables"][name]["units"]
        values = f"{low:.9g}" if low == high else f"{low:.4g} to {high:.4g}"
        rows.append((name, values if unit in ("", "1") else f"{values} {unit}"))
    table(("variable", "values"), rows)
    _influence(info)
    if "damaged" in info:
        say(
            f"\n{len(info['damaged'])} chunk files are missing or damaged"
            if info["damaged"]
            else "\nevery finished chunk passes its checksum"
        )
        for key, fault in list(info["damaged"].items())[:20]:
            say(f"  {key}: {fault}")
    if not info["complete"] or info.get("damaged"):
        say("\nThe store is not complete. Unless a run is still writing it, the same `sweep run` will finish it.")
