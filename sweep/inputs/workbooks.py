"""Reading the cells of an .xlsx workbook, and judging whether the values stored for its formulas can be trusted.

A workbook holds each formula beside its last result. We compute nothing, and libraries that write workbooks do not
either: they store no result, or 0, and leave the work to the next spreadsheet that opens the file.
"""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from ..errors import ScenarioError, log, shown

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_TRUE, _FALSE = ("1", "true"), ("0", "false")
RECALCULATE = (
    "open the workbook in a spreadsheet, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) "
    "and save it, or write values in place of the formulas"
)


@dataclass(frozen=True)
class Formula:
    row: int
    column: int
    text: str
    stored: str | None
    fills_range: bool

    @property
    def stores_zero(self) -> bool:
        try:
            return float(self.stored or "nan") == 0
        except ValueError:
            return False


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield
    except ScenarioError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise ScenarioError(f"{name} is not a readable workbook ({error}); save it again as .xlsx or .csv") from None


def _stored(cell: ElementTree.Element) -> str | None:
    """Return the result that is stored for a formula. Empty text is a result, but an empty number is none."""
    value = cell.findtext(f"{_MAIN}v")
    if cell.get("t") == "inlineStr":
        inline = cell.find(f"{_MAIN}is")
        return None if inline is None else "".join(inline.itertext())
    return value if cell.get("t") == "str" else value or None


class Workbook:
    def __init__(self, data: bytes, name: str, limit: int) -> None:
        from openpyxl.reader.excel import ExcelReader

        self.name = name
        with _reading(name):
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(member.file_size for member in self._archive.infolist()) > limit:
                raise ScenarioError(f"{name} unpacks to more than the limit of {limit // 2**20} MB; split it")
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
            reader.read()
            self._sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
            self._parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            # openpyxl reports `fullCalcOnLoad` as set where the file omits it, so the file itself is asked.
            book = ElementTree.fromstring(self._archive.read(reader.parser.workbook_part_name))
        self.titles = list(self._sheets)
        calculation = next((element.attrib for element in book.iter(f"{_MAIN}calcPr")), {})
        self._awaits_calculation = calculation.get("fullCalcOnLoad") in _TRUE
        not_on_saving = calculation.get("calcMode") == "manual" and calculation.get("calcOnSave") in _FALSE
        self._left_stale = calculation.get("calcCompleted") in _FALSE or not_on_saving
        self._from_libreoffice = any(element.get("appName") == "Calc" for element in book.iter(f"{_MAIN}fileVersion"))

    def rows(self, title: str) -> Iterator[tuple[int, list[object]]]:
        """Yield each row's number and stored values."""
        sheet = self._sheets[title]
        sheet.reset_dimensions()  # other programs often record the wrong size
        with _reading(self.name):
            yield from enumerate(map(list, sheet.iter_rows(values_only=True)), 1)

    def _formulas(self, title: str) -> Iterator[Formula]:
        """Yield a sheet's formulas with their results. openpyxl gives only one of the two at a time."""
        from openpyxl.utils import coordinate_to_tuple

        row_number = 0
        with self._archive.open(self._parts[title]) as part:
            for _, row in ElementTree.iterparse(part):
                if row.tag != f"{_MAIN}row":
                    continue
                row_number, column = int(float(row.get("r", row_number + 1))), 0
                for cell in row if row.find(f"*/{_MAIN}f") is not None else ():
                    column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                    if (formula := cell.find(f"{_MAIN}f")) is not None:
                        fills_range = formula.get("t") in ("array", "dataTable") and ":" in formula.get("ref", "")
                        yield Formula(row_number, column, formula.text or "", _stored(cell), fills_range)
                row.clear()

    def _doubt(self, formula: Formula) -> str | None:
        if formula.stored is None:
            return "has no stored value"
        if self._left_stale:
            return "may be out of date, since the workbook was saved with automatic calculation off or unfinished"
        if self._awaits_calculation and (formula.stores_zero or not formula.stored or formula.fills_range):
            return "was never calculated, and what is stored for it may be a placeholder"
        return None

    def _refusal(self, formula: Formula, doubt: str) -> ScenarioError:
        text = f" {shown('=' + formula.text)}" if formula.text else ""
        return ScenarioError(
            f"{self.name}, row {formula.row}, column {formula.column}: the formula{text} {doubt}; {RECALCULATE}"
        )

    def check_formulas(self, title: str, first_row: int) -> None:
        """Refuse the sheet if a formula from `first_row` down has no trustworthy result."""
        first, all_zero = None, True
        with _reading(self.name):
            for formula in self._formulas(title):
                all_zero = all_zero and formula.stores_zero
                if formula.row < first_row:
                    continue
                if doubt := self._doubt(formula):
                    raise self._refusal(formula, doubt)
                first = first or formula
        if first is None:
            return
        # LibreOffice can save a library's placeholders again without calculating, and drops the request to do so.
        if all_zero and self._from_libreoffice:
            raise self._refusal(first, "stores 0, like every other in the sheet, which is the sign of a placeholder")
        if all_zero:
            log.warning(f"every formula in the table of {self.name} stores 0; if that is wrong, {RECALCULATE}")
        elif self._awaits_calculation:
            log.warning(
                f"{self.name} asks to be recalculated, and its formulas were read as the values stored with them; "
                f"if those may be out of date, {RECALCULATE}"
            )
