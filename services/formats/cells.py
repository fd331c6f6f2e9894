"""Tables of any content, in text or in a workbook: their cells, and whether they list records or hold samples."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from services.errors import UnreadableFileError
from services.formats.arrays.hdf5 import is_hdf5
from services.formats.arrays.matlab import is_matlab
from services.formats.arrays.numpy import is_numpy, is_numpy_archive
from services.formats.channel_names import is_ecg_heading
from services.formats.tables.notes import read_notes
from services.formats.tables.text import find_separator, is_value, open_text, split_cells, split_rows
from services.formats.tables.xlsx import is_workbook, open_sheets, read_rows
from services.record import MAX_LEADS

PEEKED_CHARS = 2**14
PEEKED_ROWS = 80
_ID_COLUMN = re.compile(
    r"record\w*|file_? ?name\w*|(ecg_|patient_?|subject_?)id|patient|subject|file|id|name|acronym.*"
)
_RECORD_NAME = re.compile(r"[A-Za-z][\w/-]{0,80}\d[\w.-]{0,80}")


def read_cells(path: Path) -> Iterator[list[str]]:
    """The rows that are not blank, of a text table or of a workbook's first sheet."""
    if is_workbook(path):
        with open_sheets(path) as sheets:
            yield from filter(any, read_rows(sheets[0]))
    else:
        with open_text(path) as stream:
            yield from split_rows(stream)


def is_label_table(path: Path) -> bool:
    """Whether a file lists records, one in each row, as the tables beside a database do."""
    rows = _peek(path)[0]
    if rows and len(rows[0]) > MAX_LEADS:  # among so many features, some are named like leads: C1, D2
        return _ID_COLUMN.fullmatch(rows[0][0].lower()) is not None
    if len(rows) < 2 or len(rows[0]) < 2 or any(map(is_ecg_heading, rows[0])):
        return False
    if read_notes(["\t".join(row) for row in rows if not any(row[2:])]).rate_hz:
        return False  # "Name,…" and "Sample Rate,…" above a device's samples
    first_numbers = next((k for k, row in enumerate(rows) if _holds_only_numbers(row)), 0)
    if first_numbers > 1 and all(map(_holds_only_numbers, rows[first_numbers:])):
        return False  # "Patient,…" above a header and its samples
    listed = all(_RECORD_NAME.fullmatch(row[0]) for row in rows[2:-1] or rows[1:-1] or rows)
    return listed or any(_ID_COLUMN.fullmatch(cell.lower()) for cell in rows[0])


def holds_samples(path: Path) -> bool:
    """Whether a text, a workbook or a file of arrays, of any name, is worth reading as a recording. Prose is not."""
    with path.open("rb") as file:
        head = file.read(PEEKED_CHARS)
    if is_matlab(head) or is_hdf5(head) or is_numpy(head) or (head.startswith(b"PK") and is_numpy_archive(path)):
        return True
    return any(
        sum(sum(map(_is_value, row[:200])) for row in rows if _is_mostly_numbers(row)) >= PEEKED_ROWS / 4
        and sum(map(_is_mostly_numbers, rows[len(rows) // 2 :])) > len(rows) / 4
        for rows in _peek(path)
    )


def _peek(path: Path) -> list[list[list[str]]]:
    """The first rows of a text, or of each sheet; no rows if the file is neither."""
    try:
        if is_workbook(path):
            with open_sheets(path) as sheets:
                return [list(filter(any, islice(read_rows(sheet), PEEKED_ROWS))) for sheet in sheets]
        with open_text(path) as stream:
            lines = [line for line in stream.read(PEEKED_CHARS).replace("\ufeff", "").split("\n") if line.strip()]
    except (OSError, UnreadableFileError):
        return [[]]
    lines = (lines[:-1] if len(lines) > 3 else lines)[:PEEKED_ROWS]  # the last may have been cut
    separator = find_separator(lines)
    return [[row for line in lines if any(row := split_cells(line, separator))]]


def _is_value(cell: str) -> bool:
    return is_value(cell.replace("\u2212", "-"))


def _holds_only_numbers(row: list[str]) -> bool:
    return all(_is_value(cell) for cell in row if cell)


def _is_mostly_numbers(row: list[str]) -> bool:
    return 2 * sum(map(_is_value, row[:200])) >= sum(map(bool, row[:200]))
