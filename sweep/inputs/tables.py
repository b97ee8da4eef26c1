"""Reading tables of points from delimited text or a workbook, as spreadsheets save them.

The `csv` module splits the text, and the rest is done here and not by pandas. `read_csv` must be told the header's row
and the decimal mark, takes no units, and does not say in which row and column a bad value stands, as every message
here does. Importing pandas 3.1 also takes 0.22 s, where starting and checking a scenario takes 0.32 s.
"""

import csv
import datetime
import io
import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from sweep_kernels.declarations import Parameter

from ..errors import ScenarioError, log, shown, unknown
from . import names, values
from .quantities import GROUPED, UNITS, checked, factor, is_quantity, quantities, split, to_float, typed_unit
from .text import decode, plain, read_bytes
from .workbooks import Workbook

MAX_TABLE_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 256
HEADER_SEARCH = 50  # rows
LABEL_NAMES = ("label", "name", "id", "case", "run", "index", "no", "note", "comment", "date")  # even when numeric
SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
NO_UNIT = ("1", "-", "--", "—")
DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
# Dates and times that would otherwise pass for a number with a unit: 3/4/2031, 12:30, 4 Mar 2031, 2031年3月4日.
_DATE_TEXT = re.compile(r"\d{1,4}(/\d\d?/\d|:\d\d|\.? ?[^\W\d]{3,}\.?,? \d\d|[年년] ?\d)")


class SheetRow(NamedTuple):
    number: int  # from 1, as a spreadsheet shows it
    cells: list[object]


class PointTable(NamedTuple):
    numbers: dict[str, np.ndarray]  # by parameter
    labels: dict[str, np.ndarray]  # by heading
    spellings: dict[str, str]  # each parameter's heading, as it was typed
    units: dict[str, str | None]  # each parameter's, as it was typed


def _heading(cell: object) -> tuple[str, str]:
    """Split a heading such as `psi0 (deg)` into its name and its unit."""
    text = plain(str(cell)).strip().lstrip("#").strip()
    match = re.fullmatch(r"([^(\[]+)[(\[]([^()\[\]]*)[)\]]", text)
    if not match:
        return text, ""
    unit = match[2].strip()
    return match[1].strip(), "" if unit in NO_UNIT else unit


def _known_count(row: SheetRow, known: Mapping[str, Parameter]) -> int:
    return sum(names.match(_heading(cell)[0], known) is not None for cell in row.cells[:MAX_COLUMNS])


def _header_index(rows: list[SheetRow], known: Mapping[str, Parameter]) -> int | None:
    """Find the first of the rows that name the most parameters."""
    counts = [_known_count(row, known) for row in rows[:HEADER_SEARCH]]
    return counts.index(max(counts)) if any(counts) else None


def _stripped(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip()
    return "" if cell is None else cell


def _filled(rows: Iterable[tuple[int, list[object]]], name: str) -> list[SheetRow]:
    kept = []
    for number, cells in rows:
        cells = [_stripped(cell) for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if number > MAX_ROWS + HEADER_SEARCH or len(cells) > MAX_COLUMNS:
            raise ScenarioError(
                f"{name}, row {number}, is past the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS} columns; split it"
            )
        if cells:
            kept.append(SheetRow(number, cells))
    return kept


def _text_rows(text: str, name: str, known: Mapping[str, Parameter]) -> tuple[list[SheetRow], str]:
    def rows(delimiter: str, strict: bool) -> Iterable[SheetRow]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
        try:
            for cells in reader:
                yield SheetRow(reader.line_num, list(cells))
        except csv.Error as error:
            raise ScenarioError(f"{name}, row {reader.line_num}: {error}; check its quotation marks") from None

    def score(delimiter: str) -> int:
        first = itertools.islice(rows(delimiter, False), HEADER_SEARCH)
        return max((_known_count(row, known) for row in first), default=0)

    # On a tie the first wins, so that a single column may have decimal commas.
    header = {mark: score(mark) for mark in ";\t,| "}
    delimiter = max(";\t,|", key=header.__getitem__)
    delimiter = " " if header[" "] > max(header[delimiter], 1) else delimiter
    return _filled(rows(delimiter, text.count('"') % 2 == 1), name), delimiter


def _workbook_rows(data: bytes, name: str, sheet: str | None, known: Mapping[str, Parameter]) -> list[SheetRow]:
    book = Workbook(data, name, MAX_TABLE_BYTES)
    titles = book.titles if sheet is None else [names.choose("`points.sheet`", sheet, book.titles)]
    sheets = {title: _filled(book.rows(title), name) for title in titles}
    likely = [title for title, rows in sheets.items() if _header_index(rows, known) is not None]
    if len(likely) > 1:
        raise ScenarioError(
            f'{name} has tables in the sheets {shown(likely)}; choose with points = {{ file = "...", sheet = "..." }}'
        )
    if not titles:
        return []
    title = (likely or titles)[0]
    rows = sheets[title]
    header = _header_index(rows, known)
    book.check_formulas(title, first_row=1 if header is None else rows[header].number)
    return rows


def _decimal_mark(columns: Iterable[list[object]], delimiter: str) -> str | None:
    """Judge the file's decimal mark by the first number that could not have a thousands separator."""
    for cell in itertools.chain.from_iterable(columns):
        if isinstance(cell, str) and (parts := split(cell)) and not GROUPED.fullmatch(parts.digits):
            for mark in ".,":
                if mark in parts.digits:
                    return mark
    return "." if delimiter == "," else None


def _number(cell: object, parameter: Parameter, unit: str, mark: str | None, where: str) -> float:
    if cell == "":
        raise ScenarioError(f"{where} is empty; fill it in, or delete the row")
    if isinstance(cell, DATES):
        raise ScenarioError(
            f"{where} holds the date or time {cell}; format the column as numbers, and type its values again"
        )
    where = f"{where}: {shown(cell)}"
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return checked(cell * factor(unit, parameter, where), parameter, where)
    if not isinstance(cell, str) or not (parts := split(cell)):
        raise ScenarioError(f"{where} is not a number; write one such as 0{mark or '.'}05, with no thousands separator")
    if any(other in parts.digits for other in ".," if other != mark):
        marked = f"other numbers in the file have the decimal mark {mark!r}"
        reason = marked if mark else "it may have a thousands separator"
        raise ScenarioError(
            f'{where} is ambiguous: {reason}; use one mark, and name it with points = {{ file = "...", decimal = "," }}'
        )
    return checked(to_float(parts.digits) * factor(parts.unit or unit, parameter, where), parameter, where)


def _looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return split(cell) is not None and not _DATE_TEXT.match(cell)
    return not isinstance(cell, (*DATES, bool, np.bool_))


def _is_label(heading: str, cells: list[object]) -> bool:
    """Tell whether a column with an unknown heading holds labels. One of numbers is more likely misspelt."""
    numeric = [_looks_numeric(cell) for cell in cells if cell != ""]
    return names.match(heading, LABEL_NAMES) is not None or sum(numeric) <= len(numeric) / 2


def _is_stray_unit(heading: str, before: object, known: Mapping[str, Parameter]) -> bool:
    """Tell whether the delimiter has cut a heading such as `psi0 (deg)` or `psi0, deg` in two."""
    parameter = names.match(before, known)
    return parameter is not None and heading.strip("()[]").lower() in UNITS[known[parameter].unit]


def _columns(
    rows: list[SheetRow], name: str, known: Mapping[str, Parameter], delimiter: str, mark: str | None
) -> PointTable:
    start = _header_index(rows, known)
    if start is None:
        first = f", starting {shown(rows[0].cells)}," if rows else ""
        raise ScenarioError(
            f"{name}{first} has no header row that names a parameter; add one, from: {', '.join(known)}"
        )
    (header_row, header), body = rows[start], rows[start + 1 :]
    if not body:
        raise ScenarioError(f"{name} has no rows below its header in row {header_row}; add at least one point")
    for number, cells in body:
        for i, cell in enumerate(cells if number == body[-1].number else (), 1):
            if str(cell).lower().rstrip(":") in SUMMARIES:
                where = f"{name}, row {number}, column {i}"
                raise ScenarioError(
                    f"{where}: {shown(cell)} looks like a summary, not a point; delete or rename that row"
                )
        if len(cells) > len(header):
            raise ScenarioError(
                f"{name}, row {number}, column {len(cells)}: {shown(cells[-1])} has no heading; "
                "remove it, or separate the columns with semicolons if numbers have decimal commas"
            )
    table = PointTable({}, {}, {}, {})
    numeric: dict[str, tuple[int, str, list[object]]] = {}  # each parameter's column, unit and cells
    for i, cell in enumerate(header):
        heading, unit = _heading(cell)
        column = [cells[i] if i < len(cells) else "" for _, cells in body]
        parameter = names.match(heading, known)
        where = f"{name}, row {header_row}, column {i + 1}"
        if (parameter or heading) in numeric or heading in table.labels:
            raise ScenarioError(f"{where}: `{parameter or heading}` heads two columns; keep one")
        if parameter:
            numeric[parameter] = i + 1, unit, column
            table.spellings[parameter] = heading
        elif i and _is_stray_unit(heading, header[i - 1], known) and all(value == "" for value in column):
            raise ScenarioError(
                f"{where}: the unit {shown(heading)} heads a column of its own; "
                f"join it to its name with no space, as in {header[i - 1]}({heading.strip('()[]')})"
            )
        elif heading or any(value != "" for value in column):
            row_numbers = [str(value) for value in column] == [str(n) for n in range(len(column))]
            if not (_is_label(heading, column) or (not heading and row_numbers)):
                raise ScenarioError(
                    f"{where}: {unknown('parameter', heading, known)}. To keep the column, head it `label`"
                )
            table.labels[heading or "label"] = np.array([str(value) for value in column], dtype=object)
    mark = mark or _decimal_mark((column for _, _, column in numeric.values()), delimiter)
    for key, (position, unit, column) in numeric.items():
        places = (f"{name}, row {row.number}, column {position} (`{key}`)" for row in body)
        numbers = [_number(cell, known[key], unit, mark, place) for cell, place in zip(column, places, strict=True)]
        table.numbers[key], table.units[key] = np.array(numbers), typed_unit(column, known[key], unit)
    return table


def read_table(settings: Mapping[str, object], folder: Path, known: Mapping[str, Parameter]) -> PointTable:
    """Read the table in the `file` of `settings`, whose `sheet`, `encoding` and `decimal` settle what is open."""
    settings = names.rekey("key of `points`", settings, ("file", "sheet", "encoding", "decimal"))
    text_of = {key: values.typed(f"points.{key}", value, str) for key, value in settings.items()}
    mark = values.typed("points.decimal", text_of["decimal"], Literal[".", ","]) if "decimal" in text_of else None
    path = folder / Path(text_of["file"]).expanduser()
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _columns(_workbook_rows(data, path.name, text_of.get("sheet"), known), path.name, known, "", mark)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ScenarioError(f"{path.name} is an old or encrypted Excel file; save it as .xlsx or .csv")
    text, guessed = decode(data, path.name, text_of.get("encoding"))
    rows, delimiter = _text_rows(text, path.name, known)
    columns = _columns(rows, path.name, known, delimiter, mark)
    if guessed and not all("".join([heading, *column]).isascii() for heading, column in columns.labels.items()):
        log.warning(
            f"{path.name} is not UTF-8, so its labels were read as {guessed}; if they look wrong, "
            f'set points = {{ file = "...", encoding = "..." }}'
        )
    return columns


def frame_columns(frame: Any) -> dict[str, object]:
    """Return the columns of a DataFrame by heading."""
    headings = list(frame.columns)
    if twice := [heading for heading in headings if headings.count(heading) > 1]:
        raise ScenarioError(f"{shown(twice[0])} heads two columns of `points`; keep one")
    return {heading: frame[heading] for heading in headings}


def inline_table(table: Mapping[str, object], known: Mapping[str, Parameter]) -> PointTable:
    """Read a table of equally long lists. A heading may give its column's unit, as in a file."""
    numbers, labels, spellings, units = found = PointTable({}, {}, {}, {})
    for heading, column in table.items():
        if not values.is_list(column) or len(column) == 0:
            raise ScenarioError(f"`points.{heading}` = {shown(column)} must be a list with a value for every point")
        name, unit = _heading(heading)
        # Text under a heading such as `gamma (source)` is a label.
        is_remark = bool(unit) and not is_quantity(f"1 {unit}") and _is_label(name, list(column))
        parameter = None if is_remark else names.match(name, known)
        if parameter in numbers:
            raise ScenarioError(f"`{parameter}` heads two columns of `points`; keep one")
        if parameter:
            cells = np.asarray(column) if hasattr(column, "ndim") else column
            numbers[parameter] = quantities(cells, known[parameter], unit)
            spellings[parameter], units[parameter] = name, typed_unit(column, known[parameter], unit)
        elif _is_label(name, list(column)):
            labels[str(heading)] = np.array([str(value) for value in column], dtype=object)
        else:
            raise unknown("parameter in `points`", name, known)
    lengths = {name: len(column) for name, column in (numbers | labels).items()}
    if len(set(lengths.values())) != 1 or not numbers:
        raise ScenarioError(
            f"the columns of `points` have the lengths {lengths}; give parameters as equally long lists"
        )
    return found
