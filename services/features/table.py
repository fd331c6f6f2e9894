"""Rows of features as a CSV file or an Excel workbook."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from services.errors import LatidoError
from services.features.base import Feature
from services.features.catalogue import DEFAULT_SETS, Cell, list_columns

# Seven figures hold more than any ECG does, and hide the last digits of floating-point arithmetic.
SIGNIFICANT_FIGURES = 7
# A spreadsheet runs CSV text that begins with one of these as a formula.
FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def check_table_path(path: Path) -> None:
    """Refuse a path that cannot take a table. Call this before a long computation, not only after."""
    if path.suffix.lower() not in _WRITERS:
        raise LatidoError(f"A feature table is written as .csv or .xlsx, and {path.name} is neither.")
    if not path.parent.is_dir():
        raise LatidoError(f"There is no folder {path.parent}. Create it, or choose another place for the table.")


def write_table(rows: Iterable[Mapping[str, Cell]], path: Path, sets: Iterable[str] = DEFAULT_SETS) -> None:
    """One line for each row from `compute_features`. A column that a row lacks is left empty."""
    check_table_path(path)
    columns = list_columns(sets)
    lines = [[_round(row.get(column.name)) for column in columns] for row in rows]
    try:
        _WRITERS[path.suffix.lower()](columns, lines, path)
    except OSError as error:
        raise LatidoError(f"{path} cannot be written ({error.strerror}). Close it, or choose another.") from error


def _round(cell: Cell) -> Cell:
    if cell is None or isinstance(cell, str):
        return cell
    rounded = float(f"{cell:.{SIGNIFICANT_FIGURES}g}")
    return int(rounded) if rounded.is_integer() else rounded


def _write_csv(columns: Sequence[Feature], lines: list[list[Cell]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(column.name for column in columns)
        for line in lines:
            writer.writerow(f"'{x}" if isinstance(x, str) and x.startswith(FORMULA_SIGNS) else x for x in line)


def _write_xlsx(columns: Sequence[Feature], lines: list[list[Cell]], path: Path) -> None:
    """The table on the first sheet, and what each column means on the second."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    legend: list[list[Cell]] = [[column.name, column.label, column.unit, column.meaning] for column in columns]
    sheets: dict[str, tuple[list[Cell], list[list[Cell]]]] = {
        "Features": ([column.name for column in columns], lines),
        "Columns": (["Column", "Name", "Unit", "Meaning"], legend),
    }
    workbook = Workbook()
    workbook.remove(workbook.active)
    for title, (header, body) in sheets.items():
        sheet = workbook.create_sheet(title)
        for line in (header, *body):
            sheet.append([ILLEGAL_CHARACTERS_RE.sub("", x) if isinstance(x, str) else x for x in line])
        for cell in (cell for row in sheet.iter_rows() for cell in row if isinstance(cell.value, str)):
            cell.data_type = "s"  # never a formula, whatever a record is called
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = max(len(cell.value) + 2, 32 if body is legend else 12)
        sheet.freeze_panes = "B2"
    workbook.save(path)


_WRITERS = {".csv": _write_csv, ".xlsx": _write_xlsx}
