"""Where a table's samples begin and what its columns are called, from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from services.errors import UnreadableFileError
from services.formats.channel_names import find_unit, is_plain, names_scalp
from services.formats.options import COUNTS, MV_PER_UNIT, standard_unit
from services.formats.tables.notes import Notes, find_step_mv, read_notes
from services.formats.tables.text import (
    NumberStyle,
    find_number_styles,
    is_clock,
    is_comment,
    is_missing,
    is_number,
    is_value,
    split_cells,
    spread,
)
from services.formats.tables.time_column import looks_like_time, names_counter, names_time
from services.leads import LEAD_WORD, standard_name
from services.messages import Message

SAMPLE_ROWS = 40
STYLE_ROWS = 2000
HEADER_ROWS = 4  # names, units, and what some programs put between them and the samples
NOTE_LINES = 200
STRAY_ROWS = 3  # title rows that happen to be numbers, such as a year or an id
EMPTY_FILE = Message("file_empty", "The file is empty. Export the recording again.")
_NOTE_KEY = re.compile(rf"(units?|{LEAD_WORD}|channels?|sampl.*rate.*|fs):?")
_OTHER_UNIT = re.compile(
    r"mm ?hg|kpa|bpm|1/min|%|m?g|°?c|degc|k?ohms?|m/\(?s.?2?|deg/s|local_flux"
    r"|([\d.]+ ?)?([muµμn]?s|m?sec|seconds?|minutes|hours)|h*:?mm:ss.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    """`cells` are a sample from all over the table's start, and `first_cells` follow one another."""

    index: int
    label: str
    unit: str
    cells: tuple[str, ...]
    first_cells: tuple[str, ...]
    style: NumberStyle

    @property
    def title(self) -> str:
        """The column's name for messages: its label if that names nobody, else its number."""
        return standard_name(self.label) or (self.label if is_plain(self.label) else str(self.index + 1))

    @cached_property
    def holds_clock(self) -> bool:
        return ":" in "".join(self.cells) and _is_mostly(self.cells, is_clock)

    @cached_property
    def holds_numbers(self) -> bool:
        return _is_mostly(self.cells, is_number)


@dataclass(frozen=True)
class Layout:
    """`start` lines come before the samples, whose usual line has `width` cells."""

    separator: str
    start: int
    width: int
    columns: tuple[Column, ...]
    notes: Notes


def find_layout(lines: Sequence[str], separator: str) -> Layout:
    if _is_split_at_decimal_commas(lines, separator):
        separator = ""
    sample = _sample_rows(lines[len(lines) // 2 :], separator) or _sample_rows(lines, separator)
    if not sample:
        if not any(line.strip() for line in lines):
            raise UnreadableFileError(EMPTY_FILE)
        if any(standard_name(cell) for line in lines[:3] for cell in split_cells(line, separator or ",")):
            raise UnreadableFileError(
                "header_without_samples", "The file has a header but no samples. Export the recording again."
            )
        raise UnreadableFileError(
            "text_without_numbers", "The file holds text, with no rows of numbers. Export one column for each lead."
        )
    width = Counter(map(len, sample)).most_common(1)[0][0]
    filled = [k for k, cells in enumerate(_to_columns(sample, width)) if _is_usually_filled(cells)]
    filled = filled or [k for k, cell in enumerate(sample[0]) if is_value(cell)]
    start = _find_start(lines, separator, filled)
    above = [(k + 1, line) for k, line in enumerate(lines[:start]) if line.strip(' \t,;|"')]
    body = lines[start:]
    sample, first = _sample_rows(body, separator), _sample_rows(body[:SAMPLE_ROWS], separator)
    notes = read_notes([line for _, line in above[-NOTE_LINES:]])
    labels, units = ([], []) if notes.from_watch else _read_header(above, separator, first or sample, start + 1)
    count = max(width, len(labels))
    if len(labels) <= 1 and all(_is_one_value(row, width) for row in sample):
        separator, width, count = "", 1, 1  # so that 1,234.5 is one value
    labels, units = ([*names, *[""] * count][:count] for names in (labels, units))
    cells = _to_columns(sample, count)
    styles = _find_styles(body, separator, cells)
    parts = zip(range(count), labels, units, cells, _to_columns(first, count), styles, strict=True)
    return Layout(separator, start, width, tuple(Column(*x) for x in parts), notes)


def _is_one_value(row: Sequence[str], width: int) -> bool:
    return not any(row[1:]) or (width == 1 and is_number(",".join(row)))


def _is_usually_filled(cells: Sequence[str]) -> bool:
    return all(map(is_value, cells[::8])) or sum(map(is_value, cells)) > len(cells) / 2


def _is_mostly(cells: Sequence[str], is_kind: Callable[[str], bool]) -> bool:
    """Whether most filled cells are of a kind. A few others are an error, where many make a column of remarks."""
    others = [cell for cell in cells if not is_kind(cell)]
    return len(cells) - len(others) > sum(not is_missing(cell) for cell in others)


def _sample_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Some of the rows that hold a number."""
    some = spread(list(filter(None, lines)), SAMPLE_ROWS)
    rows = (split_cells(line, separator) for line in some if not is_comment(line))
    return [row for row in rows if any(map(is_value, row))]


def _to_columns(rows: Sequence[Sequence[str]], count: int) -> list[tuple[str, ...]]:
    return list(zip(*([*row, *[""] * count][:count] for row in rows), strict=True)) or [()] * count


def _is_split_at_decimal_commas(lines: Sequence[str], separator: str) -> bool:
    """Whether lines such as -160,933 are one column, as an Apple Watch writes them in much of the world."""
    middle = len(lines) // 2
    if separator != "," or not any("," in line for line in spread(lines[middle:], 300)):
        return False
    if all(line.rstrip(",").count(",") > 1 for line in lines[middle : middle + 3]):
        return False
    some = (line.rstrip(",; ") for line in (*lines[middle : middle + 200], *spread(lines[middle:], 300)))
    whole = r"-?(?:0|[1-9]\d{0,2}(?:[. ']\d{3})+|[1-9]\d*)"
    matches = [re.fullmatch(rf"({whole})(?:,(\d+(?:[eE]-?\d+)?))?", line) for line in some if re.match(r"[-\d]", line)]
    pairs = [(match[1], match[2]) for match in matches if match and match[2]]
    if len(pairs) < 4 or not all(matches):
        return False
    before = (split_cells(line, ",") for line in lines[: min(middle, NOTE_LINES)])
    names = [[cell for cell in row if cell] for row in before if not any(map(is_value, row)) and any(row)]
    if names and len(names[-1]) == 2 and all(map(_is_heading, names[-1])) and not _read_unit(names[-1][1]):
        return False
    if any(before == "-0" or (after[0] == "0" and len(after) > 1) for before, after in pairs):
        return not all("." in before for before, _ in pairs)
    if any(not (before.lstrip("-") + after).isdecimal() for before, after in pairs):
        return False
    wholes, fractions = np.array(pairs[:200], dtype=float).T
    # The digits after a decimal comma leap about, where a second lead or a label would keep near its last value.
    leaping = len(set(fractions)) > 5 and np.median(np.abs(np.diff(fractions))) > 0.1 * np.ptp(fractions)
    one_name = bool(names) and len(names[-1]) == 1 and _is_heading(names[-1][0])
    return not looks_like_time(wholes) and bool(leaping or (one_name and np.ptp(wholes) < 20))


def _is_heading(cell: str) -> bool:
    return bool(standard_name(cell) or is_plain(cell) or names_time(cell) or names_counter(cell))


def _find_start(lines: Sequence[str], separator: str, filled: Sequence[int]) -> int:
    """The first line with numbers in the columns that have them further down."""
    found: list[int] = []
    for number, line in enumerate(lines):
        if not line.strip():
            continue
        cells = split_cells(line, separator)
        own = [cells[k] for k in filled if k < len(cells)]
        values = [cell for cell in own if is_value(cell) or cell.lower() == "nan"]
        complete = len(own) == len(filled) and all(x in values or is_missing(x) for x in own)
        if values and complete and not is_comment(line):
            found.append(number)
        elif found and not values and any(map(_is_heading, cells)):
            found = []
        if len(found) > STRAY_ROWS:
            break
    if len(found) > STRAY_ROWS and _numbers_the_columns(*(split_cells(lines[k], separator) for k in found)):
        return found[1]
    start = found[0] if found else 0
    # A first row with a slip in it is no title: it must be reported, and not passed over.
    above = [split_cells(line, separator) for line in lines[max(0, start - STRAY_ROWS) : start + 1]]
    for back, (before, row) in enumerate(reversed(list(pairwise(above[:-1] if found else []))), start=1):
        share = sum(map(is_value, row)) / max(len(filled), 2)
        if len(row) != len(above[-1]) or share < 0.5 or is_comment(row[0]):
            break
        if all(map(_is_heading, before)) and len(before) == len(row):
            return start - back
    return start


def _numbers_the_columns(first: list[str], *following: list[str]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes for a header, or a 1, 2, 3."""
    named = [cell for cell in first if cell]
    if len(named) > 2:
        return named in ([str(k + origin) for k in range(len(named))] for origin in (0, 1))
    if named != ["0", "1"][: len(named)]:
        return False
    if not first[0] or len(named) == 2:
        return not first[0] or not following[0][0].strip("0.,") or "." in following[0][1]
    # A lone 0 is a header if it is written unlike the samples, or lies far from them.
    cells = [row[0] for row in following]
    far = all(map(str.isdecimal, cells)) and min(map(int, cells)) > 200 + 10 * np.ptp([int(x) for x in cells])
    return bool(far) or (all("." in cell for cell in cells) and len({len(x.partition(".")[2]) for x in cells}) == 1)


def _read_header(
    above: Sequence[tuple[int, str]], separator: str, first: Sequence[list[str]], first_line: int
) -> tuple[list[str], list[str]]:
    """The columns' labels and units, from the last rows above the samples that have a cell for each column."""
    width = Counter(len(_trim(row)) for row in first).most_common(1)[0][0] if first else 1
    labels: list[str] = []
    units: list[str] = []
    beside_units: list[str] = []
    for number, line in reversed(above[-HEADER_ROWS:]):
        cells = _split_header(line, separator, width)
        leads = sum(standard_name(cell) not in (None, "X", "Y") for cell in cells)
        known = sum(map(_is_heading, cells))
        if len(cells) == width - 1 and known and _counts_rows(first) and not _may_count(cells[0]):
            cells = ["", *cells]  # R gives its column of row numbers no name
        surplus = cells[max(width, *map(len, first)) :] if first else []
        if leads > 1 and not labels and (any(map(standard_name, surplus)) or _lacks_names(cells, first)):
            raise UnreadableFileError(
                "header_miscounted",
                "Line {line} names {names} columns, but line {first_line} has {width} values. "
                "Give each column one name, and if commas mark decimals, separate the columns with semicolons.",
                line=number,
                names=len(cells),
                first_line=first_line,
                width=width,
            )
        if not units and len(cells) <= width + len(surplus) and _holds_units(cells):
            units = [_read_unit(cell) for cell in cells]
            beside_units = ["" if unit else cell for cell, unit in zip(cells, units, strict=True)]
        elif _holds_names(cells, width, leads, known) and (not labels or known > sum(map(_is_heading, labels))):
            labels = cells
    return labels or beside_units, units


def _split_header(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(?:[#%]+|//)\s*(?=[^\s,;|])(?<!\t)", "", line)
    if separator == " ":
        if "\t" in line.strip() or "," in line:
            return _trim(split_cells(line, "\t" if "\t" in line else ","))
        if len(line.split()) > width:  # a unit in brackets, or the word Lead, belongs to its neighbour
            line = re.sub(r"(?i)(?<=lead) (?=\S)|(?<=\S) (?=[(\[#])|(?<=elapsed) ", "\0", line)
            return [cell.replace("\0", " ") for cell in split_cells(line, " ")]
    return _trim(split_cells(line, separator or next((mark for mark in "\t;|," if mark in line), "")))


def _trim(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _counts_rows(rows: Sequence[list[str]]) -> bool:
    return [row[0] for row in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"])


def _may_count(label: str) -> bool:
    return not label or names_time(label) or names_counter(label) or bool(_read_unit(label))


def _lacks_names(cells: list[str], first: Sequence[list[str]]) -> bool:
    """Whether the rows hold numbers beyond the last name, so that the names may belong to other columns."""
    return bool(first) and all(any(map(is_number, row[len(cells) :])) for row in first)


def _holds_names(cells: list[str], width: int, leads: int, known: int) -> bool:
    if not cells or (len(cells) == 2 and _NOTE_KEY.fullmatch(cells[0].lower()[:80])):
        return False
    if not leads and any(is_value(cell) and len(cell) > 2 for cell in cells):  # such as "Patient id,40512"
        return False
    if width == 1 and len(cells) == 1:  # a title cannot be told from a name by its place
        is_name = _is_heading(cells[0]) or find_unit(cells[0]) or names_scalp(cells[0])
        return bool(is_name) and not re.search("[:=]", cells[0])
    if width == 1:
        return known == len(cells) and not any(map(standard_name, cells[1:])) and not _may_count(cells[0])
    named = len(cells) >= width or leads > 1 or (known == len(cells) > 1)
    # A logger may name columns, such as hr and marker, that only some of its rows have.
    return named and (len(cells) <= width or (known > 1 and not any(map(standard_name, cells[width:]))) or leads > 1)


def _holds_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    others = [cell for cell in given if not _read_unit(cell)]
    return len(others) < len(given) / 2 and not any(map(standard_name, others))


def _read_unit(cell: str) -> str:
    text = cell.strip("()[] ")
    if (unit := standard_unit(text)) in {*MV_PER_UNIT, COUNTS}:
        return unit
    return text if _OTHER_UNIT.fullmatch(text) or (text[:1].isdigit() and find_step_mv(f"({text})")) else ""


def _find_styles(body: Sequence[str], separator: str, columns: Sequence[Sequence[str]]) -> list[NumberStyle]:
    text = "".join(body)
    commas = "," in text and (separator != "," or '"' in text)
    whole = any(cells and all(re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})?|-?0", x) for x in cells) for cells in columns)
    if not commas and not (whole and "." in text):
        return [NumberStyle()] * len(columns)
    marked = spread([line for line in body if "," in line or "." in line], STYLE_ROWS)
    rows = [split_cells(line, separator) for line in (*marked, *spread(body, STYLE_ROWS // 10))]
    return find_number_styles(_to_columns(rows, len(columns)))
