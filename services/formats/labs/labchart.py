"""Text from ADInstruments' LabChart: a block for each time that Start was pressed, under lines such as `Interval=`."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import takewhile
from pathlib import Path
from typing import IO

import numpy as np

from services.formats.labs.parts import choose_recording
from services.formats.labs.rows import Rows, decode_head
from services.formats.options import ReadOptions, parse_decimal
from services.formats.preview import LISTED_PARTS
from services.formats.source import Source
from services.formats.tables.text import is_missing, is_number, open_text, read_blocks, split_cells
from services.formats.tables.time_column import SECONDS_PER_UNIT, SPREADSHEET_DAYS, looks_like_time, time_unit

OPENING_CHARS = 2**18  # of a block: its header, and enough rows for a preview
EXCEL_EPOCH = datetime(1899, 12, 30)
_FIRST_KEY = "Interval="
_BLOCK_START = re.compile(rf'(?m)^(?="?{_FIRST_KEY})')
_KEY = re.compile(r'"?(\w+)="?([\t;,]?)')
_COMMENT = re.compile(r'[\t;, ]"?#[*\d].*')  # after a row's values: "#* text", or "#2 text" for channel 2
_QUANTITY = re.compile(r"([-+\d.,]+(?:[eE][-+]?\d+)?)? *(.*)")


@dataclass
class _Block:
    start: int
    stop: int = 0
    opening: str = ""


def is_labchart(head: bytes) -> bool:
    text = decode_head(head).lstrip()
    return bool(_BLOCK_START.match(text) and re.search(r'(?m)^"?ChannelTitle=', text))


def read_labchart(path: Path, options: ReadOptions) -> Source:
    with open_text(path) as stream:
        blocks = _find_blocks(stream, options.part)
        chosen = blocks[choose_recording(len(blocks), lambda k: _peek(blocks[k]), options.part)]
        return _read_block(stream, chosen, options)


def _find_blocks(stream: IO[str], asked: str | None) -> list[_Block]:
    """Each block's lines. Only those that may be shown or read keep their opening."""
    blocks: list[_Block] = []
    line = 0
    for text in read_blocks(stream):
        for piece in _BLOCK_START.split(text + "\n") if _FIRST_KEY in text else [text + "\n"]:
            if _BLOCK_START.match(piece):
                blocks.append(_Block(line))
            line += piece.count("\n")
            if blocks:
                blocks[-1].stop = line
                if len(blocks) <= LISTED_PARTS or str(len(blocks)) == asked:
                    blocks[-1].opening += piece[: OPENING_CHARS - len(blocks[-1].opening)]
    return blocks


def _peek(block: _Block) -> tuple[Source, int]:
    whole_lines = block.opening.rpartition("\n")[0]
    line_count = whole_lines.count("\n") + 1
    source = _read_block(io.StringIO(whole_lines), _Block(0, line_count, block.opening), ReadOptions())
    return source, source.values.shape[1] + block.stop - block.start - line_count


def _read_block(stream: IO[str], block: _Block, options: ReadOptions) -> Source:
    lines = block.opening.split("\n")[:-1]
    keys = [key for key in takewhile(bool, map(_KEY.match, lines)) if key]
    separator = keys[0][2] or "\t"
    header = {key[1]: split_cells(key.string[key.end() :], separator) for key in keys}
    titles = header["ChannelTitle"]
    while not titles[-1]:
        titles.pop()
    interval, interval_unit = _split_quantity(header["Interval"][0])
    rate_hz = 1 / (parse_decimal(interval) * SECONDS_PER_UNIT[time_unit(interval_unit or "s") or ""])
    rows = Rows(stream, lines[len(keys) :], separator, block.start + len(keys), block.stop, _tidy)
    units = [_find_unit(header, k) for k in range(len(titles))]
    first_column = _find_first_channel(rows, len(titles), dated=any(header.get("DateFormat", [])))
    source = rows.read_ecg(titles, units, rate_hz, options, first_column, "s")
    return replace(source, recorded_at=_find_start(header, rows.first_cells[0]) if first_column == 1 else None)


def _find_first_channel(rows: Rows, count: int, *, dated: bool) -> int:
    """The time and the date before the channels, and the event markers after them, are exported only if asked for."""
    if dated:  # which may fill several columns of numbers
        return max(0, rows.width - count)
    if clocks := len(list(takewhile(lambda cell: not is_number(cell) and not is_missing(cell), rows.first_cells))):
        return clocks
    times = np.array([parse_decimal(cells[0]) for cells in rows.sample if is_number(cells[0])])
    return int(len(rows.first_cells) > count and looks_like_time(times))


def _tidy(text: str) -> str:
    """Rows without their comments, and with NaN for the star of a value that is missing."""
    return (_COMMENT.sub("", text) if "#" in text else text).replace("*", "nan")


def _split_quantity(cell: str) -> tuple[str, str]:
    match = _QUANTITY.match(cell)
    return (match[1] or "", match[2]) if match else ("", "")


def _find_unit(header: dict[str, list[str]], channel: int) -> str:
    """The unit that the user converted the channel to, or else that of the amplifier's range."""
    named, span = ("".join(header.get(key, [])[channel : channel + 1]).strip("*") for key in ("UnitName", "Range"))
    return named or _split_quantity(span)[1]


def _find_start(header: dict[str, list[str]], first_time: str) -> datetime | None:
    """The time of the first row, which in an exported selection is later than its block's."""
    with suppress(ValueError, LookupError, OverflowError):
        days = parse_decimal(header["ExcelDateTime"][0])
        if header["TimeFormat"][0] == "StartOfBlock" and SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]:
            return EXCEL_EPOCH + timedelta(seconds=round(days * 86400 + parse_decimal(first_time), 3))
    return None
