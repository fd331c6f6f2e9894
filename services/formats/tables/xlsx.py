"""Excel workbooks. A sheet is written out as text, and then read as any other table."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from services.errors import LatidoError, UnreadableFileError
from services.formats.archive import list_members
from services.formats.limits import MAX_EXPANSION
from services.formats.options import AS_WRITTEN, ReadOptions
from services.formats.preview import choose_part
from services.formats.source import Source
from services.formats.tables.csv import read_table
from services.formats.tables.notes import read_notes

MAX_ROWS = 2**20  # as in Excel
MAX_CELLS = 40_000_000  # a full sheet of forty leads
MAX_SHEETS = 50
SMALL_BYTES = 16_000_000  # XML is slow to parse, so far less may unpack at any ratio than in other archives
PADDED_COLUMNS = 128  # a row is filled up with the empty cells that end it, but not out to a stray cell far away
PEEKED_ROWS = 1500
FEWEST_SAMPLES = 100  # beside a sheet with so many, one with fewer holds settings or results


def is_workbook(path: Path) -> bool:
    return "xl/workbook.xml" in list_members(path)


def read_workbook(path: Path, options: ReadOptions) -> Source:
    with open_sheets(path) as sheets:
        starts = [list(islice(read_rows(sheet), PEEKED_ROWS)) for sheet in sheets] if len(sheets) > 1 else []
        peeks = {k: source for k, rows in enumerate(starts) if (source := _peek(rows))}
        if peeks:
            names, samples = [sheets[k].title for k in peeks], [(x.values, x.labels) for x in peeks.values()]
            chosen = list(peeks)[choose_part(names, samples.__getitem__, options.part, sheets=True)]
        else:
            chosen = max(range(len(starts)), key=lambda k: len(starts[k]), default=0)
        source = _read_sheet(read_rows(sheets[chosen]), options)
    # The rate and the unit are often on a sheet of their own.
    notes = read_notes(["\t".join(row) for k, rows in enumerate(starts) if k not in peeks for row in rows[:100]])
    units = tuple(unit or notes.unit for unit in source.units)
    return replace(source, units=units, rate_hz=source.rate_hz or notes.rate_hz)


@contextmanager
def open_sheets(path: Path) -> Iterator[Sequence[Any]]:
    """The visible worksheets, whose rows are parsed as they are asked for."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles, which are not needed
        with _reporting_damage():
            unpacked_bytes = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if unpacked_bytes > max(SMALL_BYTES, MAX_EXPANSION * path.stat().st_size):
                raise UnreadableFileError(
                    "workbook_expands_too_much",
                    "The workbook would unpack to over the limit of {limit} times its size, "
                    "which no recording does. Check where it came from.",
                    limit=MAX_EXPANSION,
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or [book.worksheets[0]]
        yield sheets[:MAX_SHEETS]


def read_rows(sheet: Any) -> Iterator[list[str]]:
    """A sheet's cells as text, without the empty ones that end a row."""
    sheet.reset_dimensions()  # programs state them wrongly
    cell_count = 0
    with _reporting_damage():
        for row in islice(sheet.iter_rows(values_only=True), MAX_ROWS):
            if (cell_count := cell_count + len(row)) > MAX_CELLS:
                raise UnreadableFileError(
                    "sheet_too_large",
                    "The sheet is over the limit of {limit:,} cells. Save the leads as CSV.",
                    limit=MAX_CELLS,
                )
            end = len(row) * (row.count(None) < len(row))
            while end and row[end - 1] is None:
                end -= 1
            yield ["" if value is None else _write_cell(value) for value in row[:end]]


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (LatidoError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip, XML and number parsers raise
        raise UnreadableFileError(
            "workbook_damaged", "The workbook is damaged. Save it again, or save its sheet as CSV."
        ) from error


def _write_cell(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value[:2000].split())
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return str(value)


def _peek(rows: Sequence[list[str]]) -> Source | None:
    try:
        source = _read_sheet(rows, AS_WRITTEN)
    except UnreadableFileError:
        return None
    return source if source.values.shape[1] >= FEWEST_SAMPLES else None


def _read_sheet(rows: Iterable[list[str]], options: ReadOptions) -> Source:
    rows = iter(rows)
    start = list(islice(rows, PEEKED_ROWS))
    width = min(max(map(len, start), default=0), PADDED_COLUMNS)
    text: IO[str] = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors="replace")
    # Rows that a sheet skips cost nothing in the file, so they are not padded.
    text.writelines("\t".join(row) + "\t" * (width - len(row) if row else 1) + "\n" for row in chain(start, rows))
    # A CSV that was opened with the wrong separator sits whole in the first column.
    return read_table(text, options, "\t" if width > 1 else None)
