"""The .hea file of a WFDB record, which says where its samples are and what they mean."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from services.errors import UnreadableFileError
from services.formats.devices.channels import read_unit
from services.formats.limits import check_extent
from services.formats.options import COUNTS
from services.formats.patient import Demographics, parse_age, parse_date, parse_moment, parse_sex
from services.messages import Message

MAX_HEADER_BYTES = 2_000_000  # an intensive-care stay of some thousand segments takes 100 kB
NOTHING = "~"  # in place of a file's or a segment's name
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(rf"(?:[\w-]+/)*?[^\s/,;]+(?:/(\d+))?\s+(\d+)(?:\s+({_NUMBER})(?:/\S*)?(?:\s+(\d+)(?:\s.*)?)?)?")
_STORAGE = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(rf"({_NUMBER})?(?:\(({_NUMBER})\))?/?(.*)")
_SNIFFED_SIGNAL = re.compile(r"(\S+\.\w*[A-Za-z]\w*|~)\s+\d+([x:+]\d+)*(\s.*)?")
_RUN_TOGETHER = re.compile(rf"(\S+\s+(\d+)\s+{_NUMBER})\s+\d+(/[A-Za-z]+)((?:\s+-?\d+){{5}}\s+\S.*)")
_MENDED = Message(
    "wfdb_header_mended",
    "The header's first two lines run together. The first lead was read with the gain that all the others have.",
)


@dataclass(frozen=True)
class WfdbSignal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset_bytes: int
    gain: float
    baseline: float
    unit: str
    label: str


@dataclass(frozen=True)
class WfdbHeader:
    """A record has either signals, or segments: the name and frame count of each record that it strings together."""

    path: Path
    rate_hz: float | None
    frame_count: int | None
    signals: tuple[WfdbSignal, ...]
    segments: tuple[tuple[str, int], ...]
    demographics: Demographics
    warnings: tuple[Message, ...] = ()


def is_header(head: bytes) -> bool:
    lines = list(islice((line for line in _iterate_lines(head) if line[0] != "#"), 2))
    record = _RECORD.fullmatch(lines[0]) if len(lines) > 1 else None
    return bool(
        record and (_SNIFFED_SIGNAL.fullmatch(lines[1]) or (record[1] and re.fullmatch(r"\S+\s+\d+", lines[1])))
    )


def resembles_header(head: bytes) -> bool:
    """Whether a file describes a signal as a header does, whatever became of its first line."""
    lines = islice((line for line in _iterate_lines(head) if line[0] != "#"), 2)
    return any(re.match(r"\S+\.(dat|mat)\s+\d+([x:+]\d+)*\s", line) for line in lines)


def read_header(path: Path) -> WfdbHeader:
    with path.open("rb") as file:
        content = file.read(min(path.stat().st_size, MAX_HEADER_BYTES + 1))
    all_lines = list(_iterate_lines(content))
    lines = [line for line in all_lines if line[0] != "#"]
    comments = "\n".join(line.lstrip("# \t") for line in all_lines if line[0] == "#")
    mended = _mend(lines)
    lines = mended or lines
    record = _RECORD.fullmatch(lines[0]) if lines and len(content) <= MAX_HEADER_BYTES else None
    try:
        if not record:
            raise ValueError("no record line")
        is_name = len(lines) > 1 and len(lines[1].split()) > 2  # as in folder/100, where signals follow
        segment_count, signal_count = 0 if is_name else int(record[1] or 0), int(record[2])
        check_extent(signal_count, 0)
        if len(listed := lines[1:]) < (segment_count or signal_count):
            raise ValueError("fewer lines than it says")
        segments = [(_check_name(name), int(count)) for name, count in map(str.split, listed[:segment_count])]
        signals = [] if segments else [_parse_signal(line) for line in listed[:signal_count]]
        if signals and len({x.file for x in signals}) < len({line.split()[0] for line in listed[:signal_count]}):
            raise ValueError("files of one name in several folders")
        rate_hz, frame_count = float(record[3]) if record[3] else None, int(record[4] or 0) or None
        if any(count < 0 for _, count in segments):
            raise ValueError("a negative length")
    except ValueError:
        raise UnreadableFileError(
            "wfdb_header_damaged", "The WFDB header is damaged. Copy it again, with its signal file."
        ) from None
    demographics = _parse_demographics(lines[0], comments)
    return WfdbHeader(
        path, rate_hz, frame_count, tuple(signals), tuple(segments), demographics, (_MENDED,) if mended else ()
    )


def find_beside(path: Path, name: str) -> Path:
    """The file of this name in the same folder, in the case that an old disc or Windows may have left it in."""
    spellings = (path.with_name(x) for x in (name, name.lower(), name.upper()))
    return next((x for x in spellings if is_file(x)), path.with_name(name))


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path's own raises at a name that is too long)


def _iterate_lines(content: bytes) -> Iterator[str]:
    """The lines that are not blank, one at a time, since every file is asked whether it is a header."""
    text = content.decode("utf-8-sig", "replace").rstrip("\x1a")
    return filter(None, (line[0].strip() for line in re.finditer(r"[^\r\n]+", text)))


def _mend(lines: list[str]) -> list[str] | None:
    """The lines of a header that lost the bytes between its length and its first gain, as two of Chapman's did.

    That is safe only if all other signals agree on what was lost. The length is then that of the signal file.
    """
    joined = _RUN_TOGETHER.fullmatch(lines[0]) if lines else None
    starts = {" ".join(line.split()[:3]) for line in lines[1:]} if joined else set()
    if joined and joined[2] == str(len(lines)) and len(starts) == 1 and (start := starts.pop()).endswith(joined[3]):
        return [joined[1], start + joined[4], *lines[1:]]
    return None


def _parse_signal(line: str) -> WfdbSignal:
    name, storage_text, gain_text, *rest = [*line.split(maxsplit=8), "", ""]
    storage, scale = _STORAGE.fullmatch(storage_text), _GAIN.fullmatch(gain_text)
    if not storage or not scale:
        raise ValueError("no format")
    # Resolution, zero, first value, checksum and block size may each be left out, with all that follow.
    numbers = next(k for k, field in enumerate(rest) if k == 5 or not re.fullmatch(_NUMBER, field))
    gain = float(scale[1] or 0)  # a gain of 0, or none, marks a signal as uncalibrated
    factor, unit = read_unit(scale[3] or "mV")
    return WfdbSignal(
        _check_name(name),
        int(storage[1]),
        int(storage[2] or 1) or 1,
        int(storage[3] or 0),
        int(storage[4] or 0),
        gain / factor or 1.0,
        float(scale[2] or (rest[1] if numbers > 1 else 0)),
        unit if gain else COUNTS,
        " ".join(rest[numbers:]).strip(),
    )


def _check_name(name: str) -> str:
    """The name of a file beside the header. Some writers leave the folder before it in which they saved both."""
    name = re.sub(r"^(?:(?:\w[\w.-]*|\.)[/\\])+(?=[^/\\])", "", name)
    if re.search(r"[/\\:\x00]|^\.", name):
        raise UnreadableFileError(
            "wfdb_file_outside",
            "The WFDB header names a file outside its own folder, which Latido does not follow. "
            "Put the signal file beside the header, and give only its name there.",
        )
    return name


def _parse_demographics(record_line: str, comments: str) -> Demographics:
    """From "Age: 63" and "Sex: F", or from the "69 M" with which the MIT-BIH databases begin their comments."""
    clock, day, *_ = [*record_line.split()[4:], "", ""]
    start = parse_moment(parse_date(day, "%d/%m/%Y"), clock) if day else None
    age, sex = (re.search(rf"\b{key}>?:[ \t]*((\S+)(?: \S+)?)", comments, re.IGNORECASE) for key in ("age", "sex"))
    if not (age or sex) and (brief := re.match(r"(\S+) ([MF])(\s|$)", comments)):
        return Demographics(parse_age(brief[1]), parse_sex(brief[2]), start)
    years = (parse_age(age[1]) or parse_age(age[2])) if age else None  # the next word may be its unit
    return Demographics(years, parse_sex(sex[2]) if sex else None, start)
