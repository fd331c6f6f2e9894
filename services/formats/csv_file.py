"""CSV and other tables of text: one column for each lead, with or without a header or a time column."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats import time_column
from services.formats.options import COUNTS, MV_PER_UNIT, standard_unit
from services.formats.source import Source, parse_age, parse_sex
from services.formats.text_table import (
    Row,
    decode,
    find_decimal_mark,
    is_clock,
    is_missing,
    is_number,
    parse_numbers,
    split_rows,
)
from services.leads import standard_name
from services.record import Record

MAX_COLUMNS = 40  # more than any ECG has leads
MIN_ROW_SAMPLES = 500  # a lead laid out as a row is at least this long; a single beat is shorter
_RATE = re.compile(r"(?:sampl\w*[ _]*(?:rate|freq\w*)|\bfs\b|\brate_hz)\D{0,12}(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_HERTZ = re.compile(r"(\d+(?:[.,]\d+)?)\s*(?:hertz|hz)\b", re.IGNORECASE)
_INTERVAL = re.compile(r"(\d*\.?\d+) ?sec", re.IGNORECASE)
_ID_COLUMN = re.compile(r"record\w*|file_?name\w*|(ecg_|patient_?|subject_?)id|patient|subject|file|id|name|acronym.*")


@dataclass(frozen=True)
class Column:
    label: str
    unit: str
    cells: tuple[str, ...]


def read_csv(path: Path) -> Source:
    rows = _turn_if_leads_are_rows(split_rows(decode(path.read_bytes())))
    above, body = _find_body(rows)
    notes = "\n".join(_rejoin(row.cells) for row in above)
    body = _join_decimal_commas(above, body, notes)
    columns, lines, warnings = _gather_columns(above, [row for row in body if any(row.cells)])
    mark = find_decimal_mark(body)

    timing, channels = None, []
    for k, column in enumerate(columns):
        if is_clock(column.cells[0]):
            timing = time_column.read_timing(time_column.parse_clock(column.cells, lines), "s", lines)
            continue
        if not standard_name(column.label) and _is_text(column.cells):
            continue
        values = parse_numbers(column.cells, mark, lines, f"column {column.label or k + 1}")
        if not _is_time(column, values, first=k == 0, alone=len(columns) == 1):
            channels.append((column, values))
        elif timing is None or timing.rate_hz is None:
            unit = time_column.time_unit(f"{column.label} {column.unit}")
            timing = time_column.read_timing(values, unit, lines, counter=time_column.names_counter(column.label))
    if not channels:
        raise UnreadableFileError("The file has no column of ECG samples. Export one column for each lead.")

    # Where no column tells the time, an empty row stands for a missing sample.
    timing = timing or time_column.Timing(None, np.flatnonzero([any(row.cells) for row in body])[: len(lines)])
    samples = np.full((len(channels), timing.positions[-1] + 1), np.nan)
    samples[:, timing.positions] = [values for _, values in channels]
    labels = [re.sub(r"\s*[(\[].*[)\]]$", "", x.label) if _unit_in(x.label) else x.label for x, _ in channels]
    if labels == [""]:
        labels = [standard_name(_noted("lead|ableitung|derivaci[oó]n", notes)) or ""]
    return Source(
        samples,
        tuple(labels),
        tuple(column.unit or _unit_in(column.label) or _noted_unit(notes) for column, _ in channels),
        timing.rate_hz or _noted_rate(notes),
        parse_age(_noted("age", notes)),
        parse_sex(_noted("sex|gender", notes)),
        warnings + timing.warnings,
    )


def write_csv(record: Record, path: Path, *, described: bool = False) -> None:
    """`time_s`, then a column for each lead in mV. A trace without a real scale says so in its header.

    `described` adds what plain columns leave to be assumed: the unit, and the age and sex where they are known.
    """
    unit = " (a.u.)" if not record.calibrated else " (mV)" if described else ""
    facts = {"Age": record.age_years, "Sex": record.sex} if described else {}
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {key}: {value}\n" for key, value in facts.items() if value is not None)
        file.write(",".join(["time_s", *(lead.replace(",", " ") + unit for lead in record.leads)]) + "\n")
        np.savetxt(file, np.vstack([record.times_s, record.samples_mv]).T, fmt="%.6f", delimiter=",")


def is_label_table(path: Path) -> bool:
    """Whether a text file lists records, one on each line, as the tables beside a database do."""
    try:
        with path.open("rb") as file:
            rows = split_rows(decode(file.read(16_384)))[:20]
    except (OSError, UnreadableFileError):
        return False
    if rows and len(rows[0].cells) > MAX_COLUMNS:  # among so many features, some are named like leads: C1, D2
        return _ID_COLUMN.fullmatch(rows[0].cells[0].lower()) is not None
    if len(rows) < 2 or len(rows[0].cells) < 2 or any(map(standard_name, rows[0].cells)):
        return False
    if len(rows[0].cells) != len(rows[1].cells):
        return False
    if any(_noted_rate(_rejoin(row.cells)) for row in rows if not any(row.cells[2:])):
        return False  # "Name,…" and "Sample Rate,…" above a device's samples
    listed = all(re.fullmatch(r"[A-Za-z][\w/-]*\d[\w.-]*", row.cells[0]) for row in rows[1:-1] or rows)
    return listed or any(_ID_COLUMN.fullmatch(cell.lower()) for cell in rows[0].cells)


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if not is_missing(cell)]
    numbers = sum(is_number(cell) or is_clock(cell) for cell in filled)
    if not numbers:
        return any(cell.lower() == "nan" for cell in row.cells) and not filled
    return numbers > len(filled) / 2 or (numbers == len(filled) / 2 and (is_number(filled[0]) or is_clock(filled[0])))


def _is_text(cells: tuple[str, ...]) -> bool:
    """Whether a column holds remarks or nothing. A few bad cells among numbers are an error instead."""
    filled = [cell for cell in cells[:: max(1, len(cells) // 500)] if not is_missing(cell)]
    return sum(map(is_number, filled)) <= len(filled) / 2


def _find_body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the samples, and the samples without any closing remarks."""
    if not rows:
        raise UnreadableFileError("The file is empty. Export the recording again.")
    start = next((k for k, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        if any(map(standard_name, rows[0].cells)) and len(rows) == 1:
            raise UnreadableFileError("The file has a header but no samples. Export the recording again.")
        raise UnreadableFileError("The file holds text, with no rows of numbers. Export one column for each lead.")
    first = rows[start].cells
    if len(first) > 2 and [cell for cell in first if cell] == [str(k) for k in range(len(first) - (not first[0]))]:
        rows = [*rows[:start], *rows[start + 1 :]]  # the column numbers that pandas writes for a header
    end = len(rows)
    while end > start + 1 and not _is_data(rows[end - 1]) and len(rows) - end < 10:
        end -= 1
    body = [row for row in rows[start:end] if not row.cells[0].startswith("#") or is_missing(row.cells[0])]
    if not any(any(row.cells) for row in body):
        raise UnreadableFileError("The file has a header but no samples. Export the recording again.")
    return [row for row in rows[:start] if any(row.cells)], body


def _turn_if_leads_are_rows(rows: list[Row]) -> list[Row]:
    width = max((len(row.cells) for row in rows if _is_data(row)), default=0) if len(rows) < 50 else 0
    if len(rows) <= 16 and width >= MIN_ROW_SAMPLES and all(len(row.cells) == width for row in rows):
        return [Row(1, list(cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
    return rows


def _join_decimal_commas(above: list[Row], body: list[Row], notes: str) -> list[Row]:
    """Mend a single column written as -160,933, which the comma has split in two."""
    sample = body[:500]
    split = all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row.cells)) for row in sample)
    if not split or not any(len(row.cells) == 2 for row in sample):
        return body
    one_name = bool(above) and (len(above[-1].cells) == 1 or bool(_noted_unit(notes) and _noted("lead", notes)))
    padded = any(re.fullmatch(r"0\d+", row.cells[-1]) or row.cells[0] == "-0" for row in sample)
    return [Row(row.line, [",".join(row.cells)]) for row in body] if one_name or padded else body


def _gather_columns(above: list[Row], body: list[Row]) -> tuple[list[Column], list[int], tuple[str, ...]]:
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise UnreadableFileError(
            f"This looks like a table of separate beats or features ({len(body)} rows of {width} values), "
            "not a continuous ECG. Choose a file with one column for each lead."
        )
    warnings: tuple[str, ...] = ()
    if len(body[-1].cells) < width and len(body) > 1:
        warnings = (f"Line {body[-1].line}, the last, is cut short and was left out. The file may be incomplete.",)
        body = body[:-1]
    for row in body:
        if len(row.cells) != width and any(row.cells[min(width, len(row.cells) - 1) :]) and not _ends_blank(row, body):
            raise UnreadableFileError(
                f"Line {row.line} has {len(row.cells)} values where the other lines have {width}. "
                "Correct that line or remove it."
            )
    labels, units = _read_header(above, width, body[0])
    cells = zip(*((row.cells + [""] * width)[:width] for row in body), strict=True)
    return [Column(*parts) for parts in zip(labels, units, cells, strict=True)], [row.line for row in body], warnings


def _ends_blank(row: Row, body: list[Row]) -> bool:
    """Whether a row only lacks the separator that ends the others."""
    usual = body[len(body) // 2].cells
    return len(row.cells) < len(usual) and not any(usual[len(row.cells) :])


def _read_header(above: list[Row], width: int, first: Row) -> tuple[list[str], list[str]]:
    labels, units = [""] * width, [""] * width
    filled_width = max((k + 1 for k, cell in enumerate(first.cells) if cell), default=width)
    for row in reversed(above[-3:]):
        cells = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if not filled_width <= len(cells) <= width:
            if sum(standard_name(cell) is not None for cell in cells) > 1 and not any(labels):
                raise UnreadableFileError(
                    f"Line {row.line} names {len(cells)} columns, but line {first.line} has {filled_width} values. "
                    "Give each column one name, and if commas mark decimals, separate the columns with semicolons."
                )
            break
        cells += [""] * (width - len(cells))
        as_units = [standard_unit(cell.strip("()[]")) for cell in cells]
        as_units = ["" if is_missing(unit) else unit for unit in as_units]
        stated = any(unit in MV_PER_UNIT or unit.lower() in {COUNTS, "mmhg"} for unit in as_units)
        under_names = row is not above[0] and width > 1 and not any(map(standard_name, cells)) and "" in as_units[1:]
        if not any(units) and not any(labels) and (stated or under_names):
            units = as_units
        elif not any(labels) and not (width == 1 and re.search(r"[:=]", cells[0])):
            labels = cells
    return labels, units


def _is_time(column: Column, values: FloatArray, *, first: bool, alone: bool) -> bool:
    if standard_name(column.label) and not (first and column.label.lower() in {"x", "i"}):
        return False
    if not standard_name(column.label) and not alone:
        named = time_column.names_time(column.label or column.unit) or time_column.names_counter(column.label)
        if named and not _unit_in(column.label):
            return True
    return time_column.looks_like_time(values)


def _unit_in(label: str) -> str:
    """The unit in a name such as "II (mV)", "ecg_uv" or "pressure [mmHg]"."""
    words = [standard_unit(word) for word in re.split(r"[\s_/()\[\],]+", label)[1:]]
    return next((word for word in words if word in MV_PER_UNIT or word.lower() in {COUNTS, "mmhg"}), "")


def _rejoin(cells: list[str]) -> str:
    return ",".join(cells).strip(",")


def _noted(key: str, notes: str) -> str:
    """The value on a line above the samples such as "Age: 63" or "Lead,Lead I"."""
    match = re.search(rf"^[#% ]*(?:{key})\s*[:=,]+\s*([^,\n]+)$", notes, re.IGNORECASE | re.MULTILINE)
    return match[1] if match else ""


def _noted_unit(notes: str) -> str:
    unit = standard_unit(_noted(r"units?|einheit|unidad|unit[ée]", notes))
    return unit if unit in MV_PER_UNIT else ""


def _noted_rate(notes: str) -> float | None:
    about_rate = "\n".join(x for x in notes.splitlines() if not re.search(r"filter|pass|notch|mains|band", x.lower()))
    if match := _RATE.search(about_rate) or _HERTZ.search(about_rate):
        return float(match[1].replace(",", ".")) * (1000 if "khz" in about_rate.lower() else 1)
    match = _INTERVAL.search(notes) if "interval" in notes.lower() else None
    return 1 / float(match[1]) if match and float(match[1]) else None
