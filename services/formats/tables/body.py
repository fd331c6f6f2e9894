"""A table's rows as numbers, block by block, so that a file of any size needs little more memory than its samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise

import numpy as np

from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import UnreadableFileError
from services.formats.limits import check_extent
from services.formats.tables.layout import Column, Layout
from services.formats.tables.text import Text, is_comment, is_number, parse_clock, split_cells
from services.formats.tables.time_column import MAX_GAP_RATIO
from services.messages import N_, Message
from services.signal.numerics import find_runs

RETRY_LINES = 256  # a block that is not plain is tried again in pieces of this size
MAX_CLOSING_LINES = 50
LEAST_BLANK_GAP = 10  # fewer blank lines are spacing, and so many are a lead that came off
ROUND_COUNT = 100  # recorders stop at a round number of samples
_SAFE_TO_QUOTE = re.compile(r"[a-z\W\d]{1,5}")  # longer text in a cell may be a name or a date of birth


class LineKind(IntEnum):
    SAMPLES = 0
    EMPTY_CELLS = 1
    BLANK = 2
    REMARK = 3


@dataclass(frozen=True, eq=False)
class Body:
    """`values` as (channels, rows) and `times` hold the rows with samples; `lines` says what each line was."""

    values: FloatArray
    times: FloatArray
    lines: IntArray
    first_line: int
    warnings: tuple[Message, ...]

    def find_line(self, row: int) -> int:
        return self.first_line + int(np.flatnonzero(self.lines == LineKind.SAMPLES)[row])

    def place(self, row: int) -> Message:
        return N_("Line {number}", number=self.find_line(row))

    def find_empty_rows(self) -> tuple[tuple[int, int], ...]:
        """The gaps, as (row, length), that empty rows stand for in a table without times."""
        count = self.values.shape[1]
        runs = find_runs(self.lines != LineKind.SAMPLES)
        if not len(runs) or len(runs) > count / 4:  # the second is double spacing
            return ()
        # Each run ends where the samples resume, so a sum from one run's start to the next counts that run alone.
        blank, empty = (_count_from(self.lines == kind, runs[:, 0]) for kind in (LineKind.BLANK, LineKind.EMPTY_CELLS))
        rows = runs[:, 1] - np.cumsum(runs[:, 1] - runs[:, 0])
        lengths = np.where((rows > 0) & (rows < count), blank + empty, 0)
        if lengths.sum() > MAX_GAP_RATIO * count:
            raise UnreadableFileError(
                "too_many_empty_rows",
                "Line {line} comes after far more empty rows than the file has samples. Remove them, "
                "or split the file there.",
                line=self.find_line(rows[lengths.argmax()]),
            )
        is_gap = lengths >= LEAST_BLANK_GAP
        if count % ROUND_COUNT:
            is_gap |= (lengths > 0) & ((empty > 0) | ((count + lengths.sum()) % ROUND_COUNT == 0))
        return tuple(zip(rows[is_gap].tolist(), lengths[is_gap].tolist(), strict=True))


def _count_from(marked: BoolArray, starts: IntArray) -> IntArray:
    return np.array([np.count_nonzero(marked[a:b]) for a, b in pairwise([*starts.tolist(), len(marked)])])


def read_body(text: Text, layout: Layout, channels: Sequence[Column], time: Column | None) -> Body:
    count = text.count_lines() - layout.start
    check_extent(len(channels), count)
    values, times = np.empty((len(channels), count)), np.empty(count if time else 0)
    kinds = np.full(count, LineKind.BLANK, dtype=np.uint8)
    parser = _Parser(layout, [*channels, *filter(None, [time])], bool(time and time.holds_clock))
    line, row = -layout.start, 0
    for block in text:
        lines, line = block[max(0, -line) :], max(0, line)
        end = line + len(lines)
        if any(lines):
            found = parser.parse_block(lines, layout.start + line + 1, kinds[line:end])
            values[:, row : row + len(found)] = found[:, : len(channels)].T
            if time:
                times[row : row + len(found)] = found[:, -1]
            row += len(found)
        line = end
    first = int(_begins_with_counts(values[:, :row], times[:row]))
    if first:
        kinds[np.argmax(kinds == LineKind.SAMPLES)] = LineKind.REMARK
    return Body(values[:, first:row], times[first:row], kinds, layout.start + 1, parser.finish())


def _begins_with_counts(values: FloatArray, times: FloatArray) -> bool:
    """Whether the first row says how many samples each column has. A file that was cut short has fewer."""
    if values.shape[1] <= ROUND_COUNT:
        return False
    first, following = values[:, 0], values[:, 1:ROUND_COUNT]
    if not (first > 0).all() or (first != first.round()).any():
        return False
    low, high = np.fmin.reduce(following, axis=1), np.fmax.reduce(following, axis=1)
    apart = ((first > 2 * high - low) | (first < 2 * low - high)).any()
    rows, untimed = values.shape[1] - 1, np.isnan(times[:1]).any()
    return bool(apart and (first.max() == rows or (untimed and first.max() > rows)))


def _explain_cell(cell: str, line: int, column: Column, *, clock: bool) -> Message:
    facts = {"line": line, "column": column.title, "remedy": N_("Correct it, or empty it to mark a gap.")}
    if not _SAFE_TO_QUOTE.fullmatch(cell):
        if clock:
            return Message("text_not_time", "Line {line}, column {column}: the cell is not a time. {remedy}", **facts)
        return Message("text_not_number", "Line {line}, column {column}: the cell is not a number. {remedy}", **facts)
    facts["cell"] = cell
    if clock:
        return Message("cell_not_time", "Line {line}, column {column}: {cell!r} is not a time. {remedy}", **facts)
    return Message("cell_not_number", "Line {line}, column {column}: {cell!r} is not a number. {remedy}", **facts)


@dataclass
class _Parser:
    """A line that is no row of samples is no fault if only such lines follow it.

    Until that is known, `closing` has what is wrong with each, and `cut_lines` the numbers of those that are cut short.
    """

    layout: Layout
    columns: Sequence[Column]
    ends_with_clock: bool
    closing: list[Message] = field(default_factory=list)
    cut_lines: list[int] = field(default_factory=list)

    def parse_block(self, lines: list[str], first_line: int, kinds: IntArray) -> FloatArray:
        """The block's rows as (rows, columns). What each line is goes into `kinds`."""
        places = np.arange(len(lines))
        if not all(lines):
            places, lines = np.flatnonzero(list(map(bool, lines))), list(filter(None, lines))
        kinds[places] = LineKind.SAMPLES
        if (found := self._parse_plain(lines)) is not None:
            return found
        pieces = []
        for start in range(0, len(lines), RETRY_LINES):
            some = lines[start : start + RETRY_LINES]
            found = self._parse_plain(some)
            pieces.append(self._parse_each(some, places[start:], first_line, kinds) if found is None else found)
        return np.concatenate(pieces)

    def finish(self) -> tuple[Message, ...]:
        return tuple(
            Message(
                "last_line_cut",
                "Line {line}, the last, is cut short and was left out. The file may be incomplete.",
                line=x,
            )
            for x in self.cut_lines
        )

    def _parse_plain(self, lines: list[str]) -> FloatArray | None:
        """NumPy's parser, ten times as fast, for lines that all have their cells and numbers in them."""
        separator, width, styles = self.layout.separator, self.layout.width, {x.style for x in self.columns}
        plain = text = "\n".join(lines)
        if not separator and text[-1] in ",;|\t":
            plain = re.sub(r"(?m)(?<![,;|\t])[,;|\t]++$", "", plain)
        if all(style.decimal_comma for style in styles) and separator != ",":
            plain = plain.replace(",", ".")
        cell_count = len(text.split()) if separator == " " else plain.count(separator or "\t") + len(lines)
        has_grouping = any(style.grouping_point for style in styles)
        if has_grouping or cell_count != width * len(lines) or plain.isspace() or not plain:
            return None
        try:
            found = np.loadtxt(
                lines if plain is text else plain.split("\n"),
                delimiter=None if separator == " " else separator or "\t",
                usecols=[column.index for column in self.columns],
                converters={self.columns[-1].index: parse_clock} if self.ends_with_clock else None,
                comments=None,
                quotechar='"' if '"' in text else None,
                ndmin=2,
            )
        except ValueError:
            return None
        if len(found) != len(lines) or "#" in text:
            return None
        self._refuse_closing_lines()
        return found

    def _parse_each(self, lines: list[str], places: IntArray, first_line: int, kinds: IntArray) -> FloatArray:
        rows = []
        for line, place in zip(lines, places[: len(lines)].tolist(), strict=True):
            cells = split_cells(line, self.layout.separator)
            if not any(cells):
                kinds[place] = LineKind.EMPTY_CELLS if line.strip(" ") else LineKind.BLANK
            elif is_comment(line) or self._is_remark(cells):
                kinds[place] = LineKind.REMARK
            else:
                try:
                    rows.append(self._parse_row(cells, first_line + place))
                except UnreadableFileError as error:
                    # A line that begins with text may be a closing remark, and the last row may have been cut off.
                    if re.match(r"[-+.]?\d", cells[0]) and len(self.layout.columns) > 1:
                        if not self._is_short(cells):
                            raise
                        self.cut_lines.append(first_line + place)
                    kinds[place] = LineKind.REMARK
                    self.closing.append(error.message)
                    if len(self.closing) > MAX_CLOSING_LINES or len(self.cut_lines) > 1:
                        self._refuse_closing_lines()
                else:
                    self._refuse_closing_lines()
        return np.array(rows, dtype=float).reshape(-1, len(self.columns))

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a line has only a note where the others have their row number."""
        first = self.layout.columns[0]
        return first.holds_numbers and first not in self.columns and not any(cells[1:]) and not is_number(cells[0])

    def _is_short(self, cells: list[str]) -> bool:
        return len(cells) < self.layout.width and any(column.index >= len(cells) for column in self.columns)

    def _parse_row(self, cells: list[str], number: int) -> list[float]:
        if self._is_short(cells) or any(map(is_number, cells[len(self.layout.columns) :])):
            raise UnreadableFileError(
                "line_miscounted",
                "Line {line} has {count} values where the other lines have {width}. Correct that line or remove it.",
                line=number,
                count=len(cells),
                width=self.layout.width,
            )
        row = []
        for column in self.columns:
            cell = cells[column.index] if column.index < len(cells) else ""
            clock = self.ends_with_clock and column is self.columns[-1]
            try:
                row.append(parse_clock(cell) if clock else column.style.parse(cell))
            except ValueError:
                raise UnreadableFileError(_explain_cell(cell, number, column, clock=clock)) from None
        return row

    def _refuse_closing_lines(self) -> None:
        if self.closing:
            raise UnreadableFileError(self.closing[0])
