"""Tables as CSV files and Excel workbooks, written row by row. Text stays text, and never becomes a formula."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import IO, Any

from services.atomic import replace_whole
from services.errors import LatidoError

Cell = float | str | None

# Seven figures hold more than any ECG does, and hide the last digits of floating-point arithmetic.
SIGNIFICANT_FIGURES = 7
# A spreadsheet runs CSV text that begins with one of these as a formula.
FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
MOST_XLSX_ROWS = 1_048_576  # Excel's limit, with the header
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Worksheet:
    """`rows` may be a generator. None, NaN and infinity give an empty cell. The title is ours, not a user's text."""

    title: str
    header: Sequence[str]
    rows: Iterable[Iterable[Cell]]
    least_column_width: int = 12


def write_csv(sheet: Worksheet, stream: IO[bytes]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8")(stream, "replace"))
    writer.writerow(map(_defuse, sheet.header))
    writer.writerows(map(_defuse, row) for row in sheet.rows)


def write_xlsx(sheets: Iterable[Worksheet], stream: IO[bytes]) -> None:
    from openpyxl import Workbook

    workbook = Workbook(write_only=True)
    for sheet in sheets:
        _fill_page(workbook.create_sheet(sheet.title), sheet)
    workbook.save(stream)


def save_sheets(sheets: Sequence[Worksheet], path: Path) -> None:
    """A workbook, or a CSV file of the first sheet, by the path's suffix. An older file stays until this is whole."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise LatidoError(
            "table_suffix_unknown", "A table is written as .csv or .xlsx, and {name} is neither.", name=path.name
        )
    if not path.parent.is_dir():
        raise LatidoError(
            "table_folder_missing",
            "There is no folder {folder}. Create it, or choose another place for the table.",
            folder=path.parent,
        )
    if path.is_dir():
        raise LatidoError("table_is_folder", "{path} is a folder. Choose another name for the table.", path=path)
    try:
        with replace_whole(path) as stream:
            if path.suffix.lower() == ".csv":
                write_csv(sheets[0], stream)
            else:
                write_xlsx(sheets, stream)
    except OSError as error:
        raise LatidoError(
            "table_not_written",
            "{path} cannot be written ({reason}). Close it, or choose another.",
            path=path,
            reason=error.strerror,
        ) from error


def _fill_page(page: Any, sheet: Worksheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def as_text(text: str) -> Any:
        cell = WriteOnlyCell(page, _NOT_IN_XML.sub("", text))
        cell.data_type = "s"
        return cell

    header = [as_text(name) for name in sheet.header]
    for number, cell in enumerate(header, start=1):
        cell.font = Font(bold=True)
        page.column_dimensions[get_column_letter(number)].width = max(len(cell.value) + 2, sheet.least_column_width)
    page.freeze_panes = "B2"
    page.append(header)
    try:
        for number, row in enumerate(sheet.rows, start=2):
            if number > MOST_XLSX_ROWS:
                raise LatidoError(
                    "table_too_long",
                    "A workbook holds {limit:,} rows at most. Write the table as .csv.",
                    limit=MOST_XLSX_ROWS - 1,
                )
            page.append([as_text(x) if isinstance(x, str) else x for x in map(_simplify, row)])
    finally:
        page.close()


def _defuse(cell: Cell) -> Cell:
    cell = _simplify(cell)
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_SIGNS) else cell


def _simplify(cell: object) -> Cell:
    """A rounded number, text or None."""
    if cell is None:
        return None
    if not isinstance(cell, Real):
        return str(cell)
    if not math.isfinite(cell):
        return None
    rounded = float(f"{cell:.{SIGNIFICANT_FIGURES}g}")
    return int(rounded) if rounded.is_integer() else rounded
