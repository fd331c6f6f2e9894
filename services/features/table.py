"""Rows of features as a CSV file or an Excel workbook."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from services.features.base import Feature
from services.features.catalogue import DEFAULT_SETS, list_columns
from services.spreadsheets import Cell, Worksheet, save_sheets


def write_table(rows: Iterable[Mapping[str, Cell]], path: Path, sets: Iterable[str] = DEFAULT_SETS) -> None:
    """One line for each row from `compute_features`, written as it arrives. A column that a row lacks is left empty."""
    columns = list_columns(sets)
    names = [column.name for column in columns]
    save_sheets([Worksheet("Features", names, (map(row.get, names) for row in rows)), explain_columns(columns)], path)


def explain_columns(columns: Sequence[Feature]) -> Worksheet:
    """The sheet that says what each column of a workbook means."""
    rows = [(column.name, column.label, column.unit, column.meaning) for column in columns]
    return Worksheet("Columns", ("Column", "Name", "Unit", "Meaning"), rows, least_column_width=32)
