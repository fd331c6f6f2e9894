"""Text as people and spreadsheets save it: any encoding, line end, separator and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from services.errors import UnreadableFileError

BLOCK_CHARS = 2**20
MAX_LINE_CHARS = 2**25  # a lead laid out as a row: some four million samples
MISSING = frozenset({"", "nan", "na", "n/a", "n.a.", "null", "none", "nil", "?", "inf", "infinity", ".", "\\n", "<na>"})
CELL_PADDING = " \t'\"[]"
_PADDING = re.compile(f"[{re.escape(CELL_PADDING)}]")
_NUMBER = re.compile(
    r"[+-]?(?:\d+[.,]?\d*|[.,]\d+|\d{1,3}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?)(?:e[+-]?\d+)?", re.IGNORECASE
)
_LONGEST_CELL = 64  # of a number or a time
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d?)(?:[.,:](\d+))?")
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_STAMP = re.compile(rf"\[?(?:{_DATE}[T_, ]+|\d+ days?,? |\d\d?[- ]\w{{3}}[- ]\d{{2,4}} )?\d+:\d.*")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Digits and lead names are the same in all of these. The first is taken unless another shows more words that matter.
_CODE_PAGES = ("cp1252", "utf-8", "cp1251", "gb18030", "cp932", "cp949", "cp850", "cp1253", "mac_roman")
_TELLING = re.compile(
    r"(?<![^\W_])[µμ][Vs]|[\u2212Ⅰ-Ⅲ]|мк?В|Гц|[Вв]ремя|[Оо]тведение|ЭКГ|导联|时间|赫兹|時間|誘導|ヘルツ|시간|(?<=\d)\xa0"
)
_PLAIN = {
    **dict.fromkeys("\u2212\u2013\u2014\u2010", "-"),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u061c\u066c", ""),
    **dict.fromkeys("\u2028\u0085", "\n"),
    **dict.fromkeys("\u201c\u201d", '"'),
    **dict.fromkeys("\u2018\u2019", "'"),
    "\u066b": ".",
}


@dataclass(frozen=True)
class NumberStyle:
    """Whether a half is written 0,5, and whether a thousand is written 1.000. A comma that is no decimal groups."""

    decimal_comma: bool = False
    grouping_point: bool = False

    def parse(self, cell: str) -> float:
        """NaN for an empty cell; ValueError for text."""
        if "," not in cell and not self.grouping_point:
            try:
                return float(cell)
            except ValueError:
                pass
        if not is_number(cell):
            return math.nan if is_missing(cell) else float(cell)
        if self.grouping_point or (self.decimal_comma and "," in cell):
            cell = cell.replace(".", "")
        decimal_comma = self.decimal_comma or ("," in cell and "." not in cell and not _is_grouped(cell, ","))
        return float(cell.replace(",", "." if decimal_comma else "").replace(" ", "").replace("'", ""))


class Text:
    """A stream's first lines, and all its lines in blocks as often as they are asked for, after `clean`."""

    def __init__(self, stream: IO[str], clean: Callable[[str], str] = str) -> None:
        self._stream, self._clean = stream, clean
        self.first_lines = clean(next(read_blocks(stream), "")).split("\n")
        self._is_whole = not stream.read(1)

    def __iter__(self) -> Iterator[list[str]]:
        if self._is_whole:
            return iter([self.first_lines])
        return (self._clean(block).split("\n") for block in read_blocks(self._stream))

    def count_lines(self) -> int:
        if self._is_whole:
            return len(self.first_lines)
        return sum(block.count("\n") + 1 for block in read_blocks(self._stream))


def find_encoding(head: bytes) -> str | None:
    """The encoding of a file that begins with these bytes; None if it is not text."""
    encoding = next((name for mark, name in _BOMS.items() if head.startswith(mark)), None)
    start = head[:400]
    if not encoding and start.rstrip(b"\0").count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if not encoding:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = max(_CODE_PAGES, key=lambda name: len(_TELLING.findall(head.decode(name, "replace"))))
    text = head[:4000].decode(encoding, "replace").rstrip("\0\x1a")
    binary = len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text) / 500
    return None if binary or (head and not head.strip(b"\0")) else encoding


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        encoding = find_encoding(file.read(2**14))
    if encoding is None:
        raise UnreadableFileError(
            "table_binary", "This is a binary file, not a table of text. Export the recording as CSV."
        )
    return path.open(encoding=encoding, errors="replace")


def read_blocks(stream: IO[str], size: int = BLOCK_CHARS) -> Iterator[str]:
    """The text from its start in blocks of whole lines, each without its last line end, and with plain punctuation."""
    stream.seek(0)
    while block := stream.read(size):
        begun = len(block) - block.rfind("\n") - 1
        rest = stream.readline(MAX_LINE_CHARS - begun + 1) if begun else ""
        if begun + len(rest) - rest.endswith("\n") > MAX_LINE_CHARS:
            raise UnreadableFileError(
                "line_too_long",
                "A line is over the limit of {limit_mb} MB. Export one row for each sample.",
                limit_mb=MAX_LINE_CHARS // 2**20,
            )
        block = (block + rest).replace("\0", "").rstrip("\x1a").removesuffix("\n")
        if not block.isascii():
            block = unicodedata.normalize("NFKC", block)
            for fancy, plain in _PLAIN.items():
                block = block.replace(fancy, plain)
        yield block.replace(" -> ", "\t") if ">" in block else block  # the Arduino monitor's time stamps


def split_cells(line: str, separator: str) -> list[str]:
    """A line's cells without spaces and quotes around them. " " stands for any run of spaces, "" for no separator."""
    if not separator:
        cells = [line.rstrip(",;| \t")]
    elif separator == " " and '"' not in line:
        cells = (re.sub(rf"({_DATE}) (?=\d+:)", r"\1T", line) if ":" in line else line).split()
    elif '"' in line:
        try:
            quoted = line.strip() if separator == " " else line
            cells = next(csv.reader([quoted], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    if not _PADDING.search(line):
        return cells
    return [cell.strip(CELL_PADDING) if "[" not in cell[1:] else cell.strip(" \t'\"") for cell in cells]


def split_rows(stream: IO[str]) -> Iterator[list[str]]:
    """The cells of a table of any content, whose quoted cells may hold line ends. Blank rows are passed over."""
    separator = find_separator(next(read_blocks(stream, 2**15), "").split("\n"), numeric=False)
    lines = (line for block in read_blocks(stream, 2**15) for line in io.StringIO(block + "\n"))
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            if any(row := [cell.strip() for cell in cells]) and not row[0].lower().startswith("sep="):
                yield row
    except csv.Error as error:
        raise UnreadableFileError(
            "cell_unclosed", "A cell of the table never ends. Close its quotation mark."
        ) from error


def is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST_CELL and _NUMBER.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return ":" in cell and len(cell) <= _LONGEST_CELL and _STAMP.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, a word for no value, or a spreadsheet's error in any language."""
    return cell.lower().lstrip("+-") in MISSING or re.fullmatch(r"#[A-ZА-Я¡¿][A-ZА-Я/.0]{1,12}[!?]?", cell) is not None


def is_comment(line: str) -> bool:
    start = line.lstrip(" \t\"'")
    return start.startswith(("#", "%", "//")) and not is_missing(re.split(r"[,;|\s\"]", start, maxsplit=1)[0])


def parse_clock(cell: str) -> float:
    """Seconds, from a time of day or an elapsed time such as 0:01.250. A date beside it is passed over."""
    match = _CLOCK.search(cell[:_LONGEST_CELL])
    if not match:
        if is_missing(cell.strip(CELL_PADDING)):
            return math.nan
        raise ValueError("not a time")
    hours, minutes, seconds, fraction = match.groups("0")
    return 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")


def find_separator(lines: Sequence[str], *, numeric: bool = True) -> str:
    """The mark that most of these lines share. A comma comes late, as it may be a decimal mark."""
    sample = [line[:2000] for line in spread(list(filter(str.strip, lines)), 16)]
    bare = [re.sub(r'"[^"]*"', "0", line) if line.count('"') > 2 else line for line in sample]
    seen = Counter(mark for line in bare for mark in "\t;|," if mark in (line.strip() if mark == "\t" else line))
    common = [mark for mark in "\t;|," if seen[mark] > len(sample) / 2]
    if numeric and common in ([], [","]) and any(" " in line for line in bare):
        spaced = [line for line in bare if re.search(r"\d +[-+\d.]", line) and ", " not in line]
        split = [split_cells(line, " ") for line in spaced]
        numbers = sum(all(map(is_value, cells)) and len(cells) > 1 for cells in split)
        if (numbers if common else len(spaced)) > len(sample) / 2:
            return " "
    return common[0] if common else "\t" if any("\t" in line for line in sample[len(sample) // 2 :]) else ","


def find_number_styles(columns: Sequence[Sequence[str]]) -> list[NumberStyle]:
    """Tell decimal marks from those that group thousands, by the numbers that can be read only one way."""
    marked = {mark: [[x for x in column if mark in x and is_number(x)] for column in columns] for mark in ",."}
    decimal = {mark: [any(not _is_grouped(x, mark) for x in cells) for cells in marked[mark]] for mark in marked}

    def groups(mark: str, other: str, k: int) -> bool:
        if decimal[mark][k]:
            return False
        # A trace passes through the hundreds on its way to 1.012, and would not leap from 987 to 1 and a bit.
        hundreds = marked[mark][k] and any(re.fullmatch(r"[+-]?\d{3}", x) for x in columns[k])
        return bool(hundreds) or (any(decimal[other]) and not any(decimal[mark]))

    has_commas = any(marked[","])
    return [
        NumberStyle(has_commas and not groups(",", ".", k), bool(marked["."][k]) and groups(".", ",", k))
        for k in range(len(columns))
    ]


def spread(lines: Sequence[str], count: int) -> Sequence[str]:
    """About so many lines from all over, at a stride that does not keep step with blank lines between the rows."""
    return lines[:: len(lines) // count | 1]


def _is_grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?", cell) is not None
