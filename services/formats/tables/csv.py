"""CSV and other tables of text: a column or a row for each lead, with or without a header or a time column."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import IO

import numpy as np

from services.arrays import FloatArray
from services.atomic import replace_whole
from services.errors import UnreadableFileError
from services.formats.channel_choice import pick_ecg_channels
from services.formats.channel_names import BEAT_TABLE, find_unit, is_called_ecg, is_plain
from services.formats.limits import MAX_CHANNELS
from services.formats.options import COUNTS, MV_PER_UNIT, ReadOptions
from services.formats.patient import Demographics, parse_timestamp
from services.formats.source import MIN_ROW_SAMPLES, Source
from services.formats.tables import time_column
from services.formats.tables.body import Body, read_body
from services.formats.tables.cell_units import CellUnits
from services.formats.tables.layout import Column, Layout, find_layout
from services.formats.tables.notes import find_step_mv
from services.formats.tables.text import Text, find_separator, open_text, parse_clock, split_cells, spread
from services.leads import FRANK_LEADS, TWELVE_LEADS, standard_name
from services.messages import N_, Message
from services.record import MAX_LEADS, Record

MAX_LEAD_ROWS = 18  # fifteen leads with their times, sample numbers and a header
MAX_TRANSPOSED_CHARS = 2**28  # leads in rows are transposed in memory
ID_DIGITS = 6  # a column that holds one number this long throughout names a patient, and is no flat lead
WRITTEN_ROWS = 20_000


def read_csv(path: Path, options: ReadOptions) -> Source:
    with open_text(path) as stream:
        return read_table(stream, options)


def read_table(stream: IO[str], options: ReadOptions, separator: str | None = None) -> Source:
    text = Text(stream)
    if cell_units := CellUnits.find(text.first_lines):
        text = Text(stream, cell_units.remove)
    lines = text.first_lines
    later = lines[len(lines) // 2 :]
    # Among a few lines, the long ones are the leads and the others are titles.
    long = [x for x in (lines if len(lines) < 200 else spread(later, 8)) if _holds_numbers(x)]
    separator = separator or find_separator(long if len(lines) < 200 and long else later)
    wide = sum(_count_cells(line, separator) > MAX_LEADS for line in long) > len(long) / 2
    if wide and not _names_an_ecg(lines, separator):
        text, separator = _transpose(text, separator), "\t"
    layout = find_layout(text.first_lines, separator)
    if cell_units:
        units = cell_units.list_by_column(layout.separator)
        layout = replace(layout, columns=tuple(replace(x, unit=units.get(x.index, x.unit)) for x in layout.columns))
    return _read_columns(text, layout, options)


def write_csv(record: Record, path: Path, *, described: bool = False) -> None:
    """`time_s`, then a column for each lead in mV. A trace without a real scale says so in its header.

    `described` adds what plain columns leave to be assumed: the unit, and the age and sex where they are known.
    """
    unit = " (a.u.)" if not record.calibrated else " (mV)" if described else ""
    facts = {"Age": record.age_years, "Sex": record.sex} if described else {}
    # A spreadsheet would run a name that begins like a formula.
    names = [re.sub(r'[,;"\s]+', " ", lead).lstrip("=+-@ ") + unit for lead in record.leads]
    row = ",".join(["%.6f"] * (1 + len(names))) + "\n"
    notes = [f"# {key}: {value}\n" for key, value in facts.items() if value is not None]
    with replace_whole(path) as file:
        file.write("".join([*notes, ",".join(["time_s", *names]), "\n"]).encode())
        for start in range(0, record.sample_count, WRITTEN_ROWS):
            samples = record.samples_mv[:, start : start + WRITTEN_ROWS]
            times_s = np.arange(start, start + samples.shape[1]) / record.rate_hz
            file.write((row * len(times_s) % tuple(np.vstack([times_s, samples]).T.ravel().tolist())).encode())


def _read_columns(text: Text, layout: Layout, options: ReadOptions) -> Source:
    time, signals = _classify_columns(layout)
    if not signals:
        raise UnreadableFileError(
            "no_ecg_column", "The file has no column of ECG samples. Export one column for each lead."
        )
    labels = _name_columns(signals, layout)
    steps_mv = [find_step_mv(f"{x.label} ({x.unit})") or layout.notes.step_mv for x in signals]
    units = [_find_column_unit(x, step_mv, layout) for x, step_mv in zip(signals, steps_mv, strict=True)]
    kept = pick_ecg_channels(labels, units, options)
    body = read_body(text, layout, [signals[k] for k in kept], time)
    for row, k in enumerate(kept):
        if (step_mv := steps_mv[k]) and units[k] == COUNTS and not options.unit:
            body.values[row] *= step_mv
            units[k] = "mV"

    timing = _read_times(body, time, options) if time else time_column.Timing(gaps=body.find_empty_rows())
    values, warnings = body.values, body.warnings + timing.warnings
    del body
    stated_hz = layout.notes.rate_hz
    bare_hz = layout.notes.bare_rate_hz
    if bare_hz and bare_hz != values.shape[1] and not (stated_hz or timing.rate_hz or options.rate_hz):
        stated_hz = bare_hz
        warnings += (
            Message(
                "rate_from_first_line",
                "The number on the first line is taken for the sampling rate: {rate_hz:g} Hz.",
                rate_hz=bare_hz,
            ),
        )
    if timing.rate_hz and stated_hz and abs(timing.rate_hz / stated_hz - 1) > 0.01 and not options.rate_hz:
        warnings += (
            Message(
                "rate_contradicted",
                "The file states a sampling rate of {stated_hz:g} Hz, but its times give {timed_hz:g} Hz, "
                "which is used.",
                stated_hz=stated_hz,
                timed_hz=timing.rate_hz,
            ),
        )
    return Source(
        timing.open_gaps(values),
        tuple(labels[k] for k in kept),
        tuple(units[k] for k in kept),
        timing.rate_hz or stated_hz,
        **vars(_find_demographics(layout)),
        warnings=warnings,
        left_out=tuple(
            labels[k] if is_plain(labels[k]) else N_("column {number}", number=x.index + 1)
            for k, x in enumerate(signals)
            if k not in kept
        ),
    )


def _read_times(body: Body, time: Column, options: ReadOptions) -> time_column.Timing:
    """A rate that the user gives gets past times that leap, but rows in reverse would still be read backwards."""
    if time.holds_clock:
        time_column.unwrap_clock(body.times)
    unit = "s" if time.holds_clock else time_column.time_unit(f"{time.label} {time.unit}")
    try:
        return time_column.read_timing(body.times, unit, body.place, counter=time_column.names_counter(time.label))
    except UnreadableFileError as error:
        if not options.rate_hz or error.message.code == "times_reversed":
            raise
        warning = Message(
            "times_ignored",
            "{place}: the time leaps. The rows are read as evenly spaced at the given rate, "
            "so an interval across that line may be wrong.",
            place=error.message.values["place"],
        )
        return time_column.Timing(warnings=(warning,))


def _find_demographics(layout: Layout) -> Demographics:
    """The notes' details, with the first row's time. A column that repeats one date, as of birth, is passed over."""
    clocks = (x for x in layout.columns if x.holds_clock and x.first_cells and len(set(x.cells)) > 1)
    start = next(filter(None, (parse_timestamp(x.first_cells[0]) for x in clocks)), None)
    return replace(layout.notes.demographics, recorded_at=start) if start else layout.notes.demographics


def _classify_columns(layout: Layout) -> tuple[Column | None, list[Column]]:
    """The column that tells the time best, and those that may be signals. Remarks and ids are neither."""
    times, signals = [], []
    for column in layout.columns:
        if standard_name(column.label) and not (column.index == 0 and column.label.lower() in {"x", "i"}):
            signals.append(column)
        elif column.holds_numbers:
            if _is_time_column(column, layout):
                times.append(column)
            elif not _holds_an_id(column) or len(layout.columns) == 1:
                signals.append(column)
        elif column.holds_clock:
            times.append(column)
        elif len({standard_name(cell) for cell in column.cells + column.first_cells} & {*TWELVE_LEADS}) > 1:
            raise UnreadableFileError(
                "leads_stacked",
                "Column {column} names each row's lead, so the leads are stacked. Give each lead a column.",
                column=column.index + 1,
            )
    if not signals and len(times) > 1:  # a heading such as "timeseries" does not make a wave a clock
        signals = [x for x in times if x.holds_numbers and _rises_and_falls(x)]
        times = [x for x in times if x not in signals]
    return times[0] if len(times) == 1 else max(times, key=_rank_time, default=None), signals


def _is_time_column(column: Column, layout: Layout) -> bool:
    named = time_column.names_time(column.label or column.unit)
    if named and len(layout.columns) > 1 and not (find_unit(column.label) or is_called_ecg(column.label)):
        return True
    if time_column.looks_like_time(_parse(column.cells, column)):
        return True
    if not all(map(str.isdecimal, column.first_cells)):
        return False
    steps = np.diff(_parse(column.first_cells, column))  # a packet counter starts again every so often
    return len(steps) > 20 and (steps == 1).mean() > 0.9


def _rises_and_falls(column: Column) -> bool:
    return bool((np.diff(_parse(column.cells, column)) < 0).sum() > len(column.cells) / 4)


def _holds_an_id(column: Column) -> bool:
    return len(set(column.cells)) == 1 and column.cells[0].isdecimal() and len(column.cells[0]) >= ID_DIGITS


def _rank_time(column: Column) -> tuple[bool, bool, float, bool]:
    """A sort key: of a phone's clock, a sensor's clock and the row numbers, the steadiest with a rate ranks first."""
    steps = np.diff(_parse(column.first_cells, column))
    climbs = time_column.looks_like_time(_parse(column.cells, column))
    has_unit = column.holds_clock or time_column.time_unit(f"{column.label} {column.unit}") is not None
    counts = not has_unit and bool((steps == 1).sum() > len(steps) / 2)
    unsteadiness = float(np.std(steps) / np.mean(steps)) if steps.sum() > 0 else np.inf
    return climbs and not counts, climbs, -round(unsteadiness, 2), has_unit


def _parse(cells: Sequence[str], column: Column) -> FloatArray:
    """Those of the column's cells that are numbers or times."""
    parse, values = parse_clock if column.holds_clock else column.style.parse, []
    for cell in cells:
        try:
            values.append(parse(cell))
        except ValueError:
            continue
    known = np.array([value for value in values if abs(value) < 1e30])
    if column.holds_clock:
        time_column.unwrap_clock(known)
    return known


def _name_columns(columns: Sequence[Column], layout: Layout) -> list[str]:
    labels = [re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", x.label) if find_unit(x.label) else x.label for x in columns]
    named = {standard_name(label) for label in labels} - {None}
    if len(layout.notes.leads) == len(labels) and not named:
        return list(layout.notes.leads)
    # R calls unnamed columns V1, V2 and so on, and a plot's y is not Frank's.
    by_r = len(labels) > 6 and labels in ([f"V{k + origin}" for k in range(len(labels))] for origin in (1, 2))
    return [""] * len(labels) if by_r or (len(labels) == 1 and labels[0] in map(str.lower, FRANK_LEADS)) else labels


def _find_column_unit(column: Column, step_mv: float | None, layout: Layout) -> str:
    own = column.unit or find_unit(column.label)
    has_own_step = find_step_mv(f"{column.label} ({column.unit})")
    in_steps = has_own_step or (step_mv and own in {"", COUNTS} and _is_whole(column))
    if in_steps and (own or layout.notes.unit not in MV_PER_UNIT):
        return COUNTS
    return own or layout.notes.unit


def _is_whole(column: Column) -> bool:
    return not any(re.search(r"[.,]\d*[1-9]", cell[:64]) for cell in column.cells)


def _holds_numbers(line: str) -> bool:
    line = line.strip(",;|\t ")
    middle = line[len(line) // 2 :][:200]
    return len(re.sub(r"nan|[\d\W]", "", middle.lower())) < len(middle) / 4 and len(line) > 2 * MAX_LEADS


def _count_cells(line: str, separator: str) -> int:
    if separator == " " or '"' in line:
        return len([cell for cell in split_cells(line[:100_000], separator) if cell])
    return line.strip(f"{separator} ").count(separator) + 1


def _names_an_ecg(lines: Sequence[str], separator: str) -> bool:
    """Whether a wide table has a header in which an ECG stands among other channels."""
    rows = (split_cells(line, separator) for line in lines[:50] if MAX_LEADS < line.count(separator) < MAX_CHANNELS)
    return any(cell in {"II", "aVR"} or (is_called_ecg(cell) and cell.isalpha()) for row in rows for cell in row[1:])


def _transpose(text: Text, separator: str) -> Text:
    """A table with a lead in each row, as tab-separated text with a lead in each column."""
    notes: list[str] = []
    rows: list[str] = []
    for line in (line for lines in text for line in lines if line.strip()):
        if _count_cells(line, separator) > MAX_LEADS:
            rows.append(line)
        elif len(notes) < 1000 and not rows:
            notes.append(f"# {line}\n")
        if len(rows) > MAX_LEAD_ROWS or sum(map(len, rows)) > MAX_TRANSPOSED_CHARS:
            break
    width = _count_cells(rows[-1], separator)
    rows = [row for row in rows if _holds_numbers(row) and not re.search(r"[A-DF-Za-df-z_]\d+\W*$", row[-40:])]
    heads = [split_cells(row[:200], separator)[0] for row in rows]
    if not rows or len(rows) >= MAX_LEAD_ROWS or (width < MIN_ROW_SAMPLES and not any(map(standard_name, heads))):
        raise UnreadableFileError(
            "rows_not_continuous",
            "This looks like {kind} (rows of {width:,} values), not a continuous ECG. "
            "Choose a file with one column for each lead.",
            kind=BEAT_TABLE,
            width=width,
        )
    if sum(map(len, rows)) > MAX_TRANSPOSED_CHARS:
        raise UnreadableFileError(
            "rows_too_long", "The rows are too long to be turned. Export one row for each sample."
        )
    columns = [_iterate_cells(row, separator) for row in rows]
    turned = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
    turned.writelines(notes)
    samples = zip_longest(*columns, fillvalue="")
    while chunk := list(islice(samples, WRITTEN_ROWS)):
        turned.write("\n".join(map("\t".join, chunk)) + "\n")
    return Text(turned)


def _iterate_cells(line: str, separator: str, size: int = 2**16) -> Iterator[str]:
    """A long row's cells, without all of them in memory at once."""
    start = 0
    while '"' not in line[100:] and (end := line.find(separator, start + size)) > 0:
        yield from split_cells(line[start:end], separator)
        start = end + 1
    yield from split_cells(line[start:], separator)
