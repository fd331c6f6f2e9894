"""Text as people and spreadsheets save it: any encoding, separator and decimal mark."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError

MISSING = frozenset({"", "nan", "na", "n/a", "null", "none", "?", "inf", "infinity"})
SPREADSHEET_ERRORS = frozenset({"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"})
SAMPLE_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_CLOCK = re.compile(r"\[?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]+)?\d+:\d\d.*")
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def decode(content: bytes) -> str:
    """The text of a file, with typographic minus signs and spaces made plain."""
    encoding = next((name for mark, name in _BOMS.items() if content.startswith(mark)), "utf-8-sig")
    head = content[:400]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Digits and lead names are the same in every legacy code page, and µ is in the Western ones.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:4000]):
        raise UnreadableFileError("This is a binary file, not a table of text. Export the recording as CSV.")
    for fancy, plain in (("\u2212", "-"), ("\u00a0", " "), ("\u202f", " "), ("\ufeff", ""), ("\u200b", "")):
        text = text.replace(fancy, plain)
    return text


def split_rows(text: str) -> list[Row]:
    """The cells of every line that is not blank, trimmed of spaces and quotes."""
    lines = text.splitlines()
    separator = _find_separator(lines)
    rows = (Row(number, _split(line, separator)) for number, line in enumerate(lines, start=1) if line.strip())
    return [row for row in rows if row.cells]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower().lstrip("-") in MISSING or cell.lower() in SPREADSHEET_ERRORS


def find_decimal_mark(rows: Sequence[Row]) -> str:
    """Whether these rows write a half as 0.5 or as 0,5. The other mark can then only group thousands."""
    numbers = [cell for row in rows[:: max(1, len(rows) // 2000)] for cell in row.cells if is_number(cell)]
    if both := next((cell for cell in numbers if "," in cell and "." in cell), None):
        return "," if both.rindex(",") > both.rindex(".") else "."
    with_comma = [cell for cell in numbers if "," in cell]
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in with_comma)
    return "." if grouped and len(with_comma) <= len(numbers) / 2 else ","


def parse_numbers(cells: Sequence[str], decimal_mark: str, lines: Sequence[int], column: str) -> FloatArray:
    """A column's values, with NaN for an empty cell."""
    if decimal_mark == ".":
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        if is_missing(cell):
            continue
        plain = re.sub(r"(?<=\d)[' ,](?=\d{3}(\D|$))", "", cell) if decimal_mark == "." else _from_decimal_comma(cell)
        try:
            values[k] = float(plain)
        except ValueError:
            raise UnreadableFileError(
                f"Line {lines[k]}, {column}: {cell[:30]!r} is not a number. Correct it, or empty it to mark a gap."
            ) from None
    return values


def _from_decimal_comma(cell: str) -> str:
    return re.sub(r"[.' ]", "", cell).replace(",", ".") if "," in cell else cell


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip(" \t'\"") for cell in cells]


def _find_separator(lines: list[str]) -> str:
    """The mark that most lines from the body of the file share. A comma comes late, as it may be a decimal mark."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // SAMPLE_LINES)]
    seen = Counter(mark for line in sample for mark in "\t;|," if mark in line)
    spaced = sum(bool(re.search(r"\d +[-+\d.]", line)) for line in sample) > len(sample) / 2
    common = [mark for mark in "\t;|," if seen[mark] > len(sample) / 2]
    if spaced and (
        not common or (common == [","] and all(map(is_number, sample[-1].split())) and ", " not in sample[-1])
    ):
        return " "
    return common[0] if common else ","
