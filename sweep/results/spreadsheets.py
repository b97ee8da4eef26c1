"""Results as an Excel workbook, written row by row."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray

from ..errors import ScenarioError, printable
from ..inputs.quantities import UNITS
from ..inputs.records import AS_GIVEN
from . import display, origins

MAX_ROWS = 2**20  # Excel's, the heading included
MAX_TEXT = 2**15 - 1  # characters in a cell


def check_rows(sizes: Mapping[str, int]) -> None:
    if (rows := math.prod(sizes.values())) >= MAX_ROWS:
        raise ScenarioError(
            f"the table has {rows:,} rows, and an Excel sheet holds {MAX_ROWS - 1:,} below its heading; hold a "
            f"dimension, as with `--at {min(sizes, key=lambda name: (sizes[name] == 1, sizes[name]))}=VALUE`, "
            "or write a .csv or .nc file"
        )


def _heading(array: xarray.DataArray) -> str:
    unit = array.attrs.get("units", "1")
    return str(array.name) if unit in ("", "1") else f"{array.name} ({unit})"


def _flattened(document: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in document.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _scenario_row(data: xarray.Dataset, key: str, value: object) -> list[object]:
    """Give the value in the store's unit, that unit, and the value in the unit that was typed if that is another."""
    _, name, part = [*key.split("."), "", ""][:3]
    plain = value if isinstance(value, str | int | float) else json.dumps(value)
    is_amount = name in data.coords and part in ("", "start", "stop") and isinstance(value, int | float | list)
    if not is_amount or (unit := data[name].attrs.get("units", "1")) == "1":
        return [key, plain]
    stored = next((base for base, multiples in UNITS.items() if unit in multiples), unit)
    if unit not in UNITS and stored != unit:  # the user has converted the axis, and the record is as it was
        return [key, plain, stored]
    amounts: list[Any] = value if isinstance(value, list) else [value]
    typed = ", ".join(display.quantity(data[name], amount, 10) for amount in amounts)
    return [key, plain, unit, typed if display.unit(data[name]).size != 1 else ""]


def write(data: xarray.Dataset, columns: Sequence[str], rows: Iterable[Sequence[object]], path: Path) -> None:
    """Write the sheets `results`, `scenario` and `columns`."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def add_sheet(title: str, heading: Sequence[str], body: Iterable[Sequence[object]], width: int) -> None:
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for i, text in enumerate(heading, 1):
            sheet.column_dimensions[get_column_letter(i)].width = max(len(text) + 2, width)

        def cell(value: object) -> object:
            if isinstance(value, float) and not math.isfinite(value):  # Excel has neither NaN nor infinity
                return None if math.isnan(value) else str(value)
            if not isinstance(value, str):
                return value
            text = printable(value)
            written = WriteOnlyCell(sheet, text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 1] + "…")
            written.data_type = "s"  # never a formula
            return written if text else None

        sheet.append(list(map(cell, heading)))
        for row in body:
            sheet.append(list(map(cell, row)))

    record = {"title": data.attrs.get("title", ""), **origins.recorded_scenario(data)}
    record.pop(AS_GIVEN, None)  # the results show the points already
    record["versions"] = json.loads(data.attrs.get("versions", "{}"))
    meanings = [[name, *(str(data[name].attrs.get(key, "")) for key in ("units", "long_name"))] for name in columns]
    settings = (_scenario_row(data, *row) for row in _flattened(record))
    add_sheet("results", [_heading(data[name]) for name in columns], rows, 13)
    add_sheet("scenario", ["key", "value", "unit", "as typed"], settings, 30)
    add_sheet("columns", ["name", "unit", "meaning"], meanings, 24)
    book.save(path)
