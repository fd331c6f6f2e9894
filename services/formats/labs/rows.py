"""Rows of samples under a header that has already said where they begin and what their columns are."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.channel_choice import pick_ecg_channels
from services.formats.devices.channels import number_repeats, read_unit
from services.formats.limits import check_extent
from services.formats.options import ReadOptions
from services.formats.preview import PREVIEW_SAMPLES
from services.formats.source import NO_SAMPLES, Source
from services.formats.tables.body import Body, read_body
from services.formats.tables.layout import Column, Layout
from services.formats.tables.notes import read_notes
from services.formats.tables.text import NumberStyle, Text, find_encoding, is_number, read_blocks, split_cells, spread
from services.formats.tables.time_column import SECONDS_PER_UNIT, Timing, read_timing
from services.messages import Message

SAMPLED_ROWS = 200
MAX_TIME_MISFIT = 0.005  # between the times' span and the header's rate; rounding the times does far less
PIECE_CHARS = 2**16


class Rows(Text):
    """Lines `start` to `stop` of a stream, each block of them after `tidy`. `lines` are the first of them."""

    def __init__(
        self,
        stream: IO[str],
        lines: Sequence[str],
        separator: str,
        start: int,
        stop: int | None = None,
        tidy: Callable[[str], str] = str,
    ) -> None:
        super().__init__(stream)
        self._source, self._start, self._stop, self._tidy = stream, start, stop, tidy
        filled = [line for line in lines if line.strip(" \t,;")]
        if not filled:
            raise UnreadableFileError(NO_SAMPLES)
        sample = [tidy(line) for line in spread(filled, SAMPLED_ROWS)]
        cells = [split_cells(line, separator) for line in sample]
        self.sample, self.first_cells = cells, cells[0]
        self.width = max(len(split_cells(line.rstrip(f"{separator} "), separator)) for line in sample)
        check_extent(self.width, 0)
        # These programs never group thousands, so a comma within a cell is a decimal one.
        style = NumberStyle(decimal_comma=separator != "," and any("," in line for line in sample))
        columns = tuple(Column(k, "", "", (), (), style) for k in range(max(map(len, cells))))
        usual_width = Counter(map(len, cells)).most_common(1)[0][0]
        self._layout = Layout(separator, start, usual_width, columns, read_notes([]))

    def __iter__(self) -> Iterator[list[str]]:
        yield [""] * self._start  # so that a fault is reported with its line in the file
        line = 0
        for block in read_blocks(self._source):
            first, line = line, line + block.count("\n") + 1
            if line > self._start:
                lines = self._tidy(block).split("\n")
                yield lines[max(0, self._start - first) : self._stop and self._stop - first]
            if self._stop and line >= self._stop:
                return

    def count_lines(self) -> int:
        return self._stop or super().count_lines()

    def read(self, columns: Sequence[int], time: int | None = None) -> Body:
        known = self._layout.columns
        return read_body(self, self._layout, [known[k] for k in columns], None if time is None else known[time])

    def read_ecg(
        self,
        labels: Sequence[str],
        units: Sequence[str],
        rate_hz: float,
        options: ReadOptions,
        first_column: int,
        time_unit: str | None,
    ) -> Source:
        """The ECG among the channels that begin at `first_column`. A lone column before them may hold times."""
        labels, scales = number_repeats(labels), [read_unit(unit) for unit in units]
        kept = pick_ecg_channels(labels, [unit for _, unit in scales], options)
        unit = time_unit if first_column == 1 and is_number(self.first_cells[0]) else None
        body = self.read([first_column + k for k in kept], 0 if unit else None)
        body.values[:] *= np.array([[scales[k][0]] for k in kept])
        notes = [note for row in body.values if (note := _fill_slow_channel(row, rate_hz))]
        timing = _check_times(body, unit, rate_hz, options) if unit else Timing()
        return Source(
            timing.open_gaps(body.values),
            tuple(labels[k] for k in kept),
            tuple(scales[k][1] for k in kept),
            timing.rate_hz or rate_hz,
            warnings=(*body.warnings, *timing.warnings, *notes[:1]),
            left_out=tuple(label for k, label in enumerate(labels) if k not in kept),
        )


def decode_head(head: bytes) -> str:
    """A file's first bytes as text with plain line ends; nothing if they are not text."""
    encoding = find_encoding(head)
    return re.sub(r"\r\n?", "\n", head.decode(encoding, "replace")).lstrip("\ufeff") if encoding else ""


def strip_padding(line: str) -> str:
    """A header's line without the quotes and empty cells that a spreadsheet adds."""
    return line.rstrip("\t,; ").strip('" ')


def parse_numbers(text: str) -> FloatArray:
    """Numbers with spaces between them, parsed in pieces to keep the memory near their own."""
    pieces = re.finditer(rf"(?s).{{1,{PIECE_CHARS}}}\S*", text)
    return np.concatenate([np.empty(0), *(np.array(piece[0].split(), dtype=float) for piece in pieces)])


def note_shortfall(source: Source, stated_count: int) -> Source:
    """The source, with a warning if it has fewer samples than its header promises."""
    if source.values.shape[1] >= stated_count:
        return source
    note = Message(
        "fewer_samples_than_stated",
        "The file holds {count:,} of the {stated:,} samples that it states, so it may be incomplete.",
        count=source.values.shape[1],
        stated=stated_count,
    )
    return replace(source, warnings=(*source.warnings, note))


def _fill_slow_channel(row: FloatArray, rate_hz: float) -> Message | None:
    """Interpolate, in place, a channel that has a value only in every so many rows because another is faster."""
    steps = np.diff(np.flatnonzero(~np.isnan(row[:PREVIEW_SAMPLES])))
    if len(steps) < SAMPLED_ROWS or np.ptp(steps) or steps[0] == 1:
        return None
    step, first = int(steps[0]), int(np.isnan(row).argmin())
    row[:] = np.interp(np.arange(len(row)), np.arange(first, len(row), step), row[first::step])
    return Message(
        "leads_interpolated",
        "Leads stored at {slowest_hz:g} Hz were interpolated to the {rate_hz:g} Hz of the fastest.",
        slowest_hz=rate_hz / step,
        rate_hz=rate_hz,
    )


def _check_times(body: Body, unit: str, rate_hz: float, options: ReadOptions) -> Timing:
    """The header's rate is exact and the times are rounded, so they count only where rows have been removed."""
    steps = len(body.times) - 1
    if steps < 1 or not abs(np.ptp(body.times) * SECONDS_PER_UNIT[unit] * rate_hz / steps - 1) > MAX_TIME_MISFIT:
        return Timing()
    try:
        timing = read_timing(body.times, unit, body.place)
    except UnreadableFileError:
        if options.rate_hz:
            return Timing()
        raise
    if options.rate_hz or not timing.rate_hz or abs(timing.rate_hz / rate_hz - 1) <= MAX_TIME_MISFIT:
        return replace(timing, rate_hz=None)
    note = Message(
        "rate_contradicted",
        "The file states a sampling rate of {stated_hz:g} Hz, but its times give {timed_hz:g} Hz, which is used.",
        stated_hz=rate_hz,
        timed_hz=timing.rate_hz,
    )
    return replace(timing, warnings=(*timing.warnings, note))
