"""Text from Biopac's AcqKnowledge and Student Lab.

The header gives the interval, the number of channels, and two lines for each: its name and its unit. Then may come
a row of headings (min, CH1, CH2) and one of sample counts.
"""

import re
from dataclasses import replace
from pathlib import Path

from services.formats.channel_names import is_called_ecg
from services.formats.labs.rows import Rows, decode_head, note_shortfall, strip_padding
from services.formats.options import ReadOptions, parse_decimal
from services.formats.patient import parse_timestamp
from services.formats.source import Source
from services.formats.tables.text import Text, find_separator, open_text, split_cells
from services.formats.tables.time_column import SECONDS_PER_UNIT, time_unit
from services.leads import standard_name

TITLE_LINES = 12  # the graph's name and its dates stand above the interval
_SIGNATURE = re.compile(r'(?im)^"?(\d[\d.,e+-]{0,30}) ?(\w{1,12})/sample\b.*\n"?(\d{1,6}) channels?\b')
_HEADING = re.compile(r"\bCH\d+\b")
_COUNT = re.compile(r"([1-9]\d{0,11})(?: samples)?")
_AMPLIFIER = re.compile(r"[-, ]+ECG\w{1,4}(?:-[A-Z]+)?$")  # as in "Lead II - ECG100C"


def is_biopac(head: bytes) -> bool:
    return _SIGNATURE.search("\n".join(decode_head(head).split("\n")[:TITLE_LINES])) is not None


def read_biopac(path: Path, options: ReadOptions) -> Source:
    with open_text(path) as stream:
        lines = Text(stream).first_lines
        title = "\n".join(lines[:TITLE_LINES])
        if not (stated := _SIGNATURE.search(title)):
            raise ValueError("no interval")
        rate_hz = 1 / (parse_decimal(stated[1]) * SECONDS_PER_UNIT[time_unit(stated[2]) or ""])
        count, first = int(stated[3]), title.count("\n", 0, stated.end()) + 1
        start = first + 2 * count
        described = [strip_padding(line) for line in lines[first:start]]
        while not lines[start].strip():
            start += 1
        headings = lines[start] if _HEADING.search(lines[start]) else ""
        start += bool(headings)
        separator = _find_separator(headings, lines[start:], count)
        counts = [_COUNT.fullmatch(cell) for cell in split_cells(lines[start], separator) if cell]
        stated_counts = [int(x[1]) for x in counts if x] if headings and all(counts) else []
        rows = Rows(stream, lines[start + bool(stated_counts) :], separator, start + bool(stated_counts))
        first_heading = split_cells(headings, separator)[0] if headings else ""
        timed = not _HEADING.match(first_heading) if headings else rows.width > count
        labels = [_drop_amplifier(label) for label in described[::2]]
        source = rows.read_ecg(labels, described[1::2], rate_hz, options, int(timed), time_unit(first_heading))
    began = re.search(r"Recording on: *([\d/: .-]+)", title)
    source = replace(source, recorded_at=parse_timestamp(began[1]) if began else None)
    return note_shortfall(source, max(stated_counts, default=0))


def _find_separator(headings: str, rows: list[str], channel_count: int) -> str:
    """A lone column has none, and its commas are decimal ones."""
    if headings:
        return next((mark for mark in "\t;, " if mark in headings.strip(" ")), "\t")
    separator = find_separator(rows)
    return "\t" if separator == "," and channel_count == 1 and "." not in "".join(rows[:100]) else separator


def _drop_amplifier(label: str) -> str:
    name = _AMPLIFIER.sub("", label[:200])
    return name if standard_name(name) or is_called_ecg(name) else label
