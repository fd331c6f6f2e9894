"""The `signal.csv` of a Withings account's export: a row for each recording, with all its samples in one cell."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

from services.formats.labs.parts import choose_recording
from services.formats.labs.rows import decode_head, note_shortfall, parse_numbers
from services.formats.options import ReadOptions, parse_decimal
from services.formats.patient import parse_timestamp
from services.formats.source import Source
from services.formats.tables.text import is_number, open_text, read_blocks

_HEADINGS = {"frequency", "wearposition", "signal"}
# A watch writes microvolts. For other devices Withings names both those and millivolts, so the size decides.
_WRISTS = {"0", "1"}


def is_withings(head: bytes) -> bool:
    return set(_split_headings(decode_head(head).partition("\n")[0])) >= _HEADINGS


def read_withings(path: Path, options: ReadOptions) -> Source:
    with open_text(path) as stream:

        def read(index: int) -> tuple[Source, int]:
            source = _read_row(next(islice(_list_rows(stream), index, None)))
            return source, source.values.shape[1]

        return read(choose_recording(sum(1 for _ in _list_rows(stream)), read, options.part))[0]


def _split_headings(line: str) -> list[str]:
    return [cell.strip('" ').lower() for cell in re.split(r"[,;\t]", line)]


def _list_rows(stream: IO[str]) -> Iterator[dict[str, str]]:
    """The rows with an ECG. Their cells may be longer than the `csv` module takes."""
    lines = (line for block in read_blocks(stream) for line in block.split("\n"))
    first = next(lines, "")
    separator, headings = max(",;\t", key=first.count), _split_headings(first)
    cell = re.compile(rf'(?:^|{separator})("[^"]*"?|\[[^\]]*\]?|[^{separator}]*)')
    for line in lines:
        row = {name: match[1].strip('"[] ') for name, match in zip(headings, cell.finditer(line), strict=False)}
        if row.get("signal") and not re.search(r"(?i)pcg|ppg|steth", row.get("type", "")):
            yield row


def _read_row(row: dict[str, str]) -> Source:
    if "," not in row["signal"]:
        raise ValueError("the samples are not in one cell")
    values = parse_numbers(row["signal"].replace(",", " "))
    rate_hz, duration_s = (parse_decimal(row[x]) if is_number(row.get(x, "")) else 0 for x in ("frequency", "duration"))
    unit = "uV" if row["wearposition"] in _WRISTS else ""
    source = Source(values[None], ("ECG",), (unit,), rate_hz or None, recorded_at=parse_timestamp(row.get("date", "")))
    is_short = len(values) < rate_hz * (duration_s - 1)  # the duration is in whole seconds
    return note_shortfall(source, round(rate_hz * duration_s)) if is_short else source
