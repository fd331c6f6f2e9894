"""Finds the recordings and the label tables among files, folders and zips, by their content."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice
from pathlib import Path

from services.errors import UnreadableFileError
from services.formats import BY_SUFFIX, DEVICE_FORMATS, ZIPPED_FORMATS, read_head
from services.formats.archive import Budget, check_listing, is_hidden, is_zip, leave_note, unpack
from services.formats.cells import holds_samples, is_label_table, read_cells
from services.formats.channel_names import is_ecg_heading
from services.formats.devices.wfdb import signal_files
from services.formats.devices.wfdb_header import is_file, is_header
from services.formats.devices.xml import mentions_ecg, root_name
from services.formats.limits import MAX_ARCHIVE_DEPTH
from services.formats.refusals import OTHER_SUFFIXES, SIGNAL_SUFFIXES

GLOSSARY_ROWS = 5
# Reported even when damaged, so that no recording is passed over in silence.
_RECORDING_SUFFIXES = {*BY_SUFFIX, *OTHER_SUFFIXES, ".csv", ".tsv", ".dat"}
_DOCUMENT_SUFFIXES = {".docx", ".pptx", ".odt", ".ods", ".odp", ".epub", ".jar", ".whl"}  # zips, but no archives
_LABELS_WORKBOOK = re.compile(r"(diagnostics|labels?)\.xlsx")  # looking inside takes as long as fifty records
_SIDE_NAME = re.compile(r"(read_?me|licen[cs]e|changelog|notes|sha\d*sums|md5sums|records|labels?|reference)\b.*")


@dataclass(frozen=True)
class Contents:
    recordings: list[Path]
    label_tables: list[Path]


class Kind(Enum):
    RECORDING = auto()
    HEADER = auto()
    LABELS = auto()
    ARCHIVE = auto()
    OTHER = auto()


def find_recordings(paths: Iterable[Path], scratch: Path) -> Iterator[Path]:
    """Every recording, in order. Zips are unpacked under `scratch`.

    A path that was named is always given back, so that reading it reports what is wrong with it.
    """
    return (path for path, kind, named in _find(list(paths), scratch) if named or kind is not Kind.LABELS)


def find_contents(paths: Iterable[Path], scratch: Path) -> Contents:
    """The recordings and, apart from them, the label tables, be they named or found beside the recordings."""
    found = [(path, kind is Kind.LABELS) for path, kind, _ in _find(list(paths), scratch)]
    return Contents([path for path, labels in found if not labels], [path for path, labels in found if labels])


def _find(paths: list[Path], scratch: Path) -> Iterator[tuple[Path, Kind, bool]]:
    """Recordings and label tables, each with whether it was named."""
    kinds = _classify_all([path for path in paths if is_file(path)], named=True)
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (Path's own raises at a name that is too long)
            found = list(_search(path, scratch, None, 0))
        elif kinds.get(path) is Kind.ARCHIVE:
            found = list(_open(path, scratch, None, 0))
        else:
            if path in kinds or not is_file(path):
                yield path, kinds.get(path, Kind.OTHER), True
            continue
        yield from ((inner, kind, False) for inner, kind in found)
        if all(kind is Kind.LABELS for _, kind in found):
            yield path, Kind.OTHER, True


def _search(folder: Path, scratch: Path, budget: Budget | None, depth: int) -> Iterator[tuple[Path, Kind]]:
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not is_hidden(name)]
        files += [path for name in names if not is_hidden(name) and (path := Path(parent, name)).is_file()]
    for path, kind in _classify_all(sorted(files, key=lambda path: path.parts), named=False).items():
        if kind is Kind.ARCHIVE:
            yield from _open(path, scratch, budget, depth)
        elif kind is not Kind.OTHER:
            yield path, kind


def _open(path: Path, scratch: Path, budget: Budget | None, depth: int) -> Iterator[tuple[Path, Kind]]:
    budget = budget or Budget(path.stat().st_size)
    try:
        if depth >= MAX_ARCHIVE_DEPTH:
            raise UnreadableFileError(
                "zip_too_deep", "This zip is inside {depth} others, which is too deep. Unpack it yourself.", depth=depth
            )
        folder = unpack(path, scratch, budget)
    except UnreadableFileError as error:
        yield leave_note(scratch, path.name, error.message), Kind.RECORDING
    else:
        yield from _search(folder, scratch, budget, depth + 1)


def _classify_all(files: list[Path], *, named: bool) -> dict[Path, Kind]:
    """The kind of each file, in order, without those that belong to a WFDB header among them.

    A database has tens of thousands of headers, so those with a signal file of their own name are opened only if
    another file may be theirs.
    """
    split = {path: os.path.splitext(str(path).lower()) for path in files}  # noqa: PTH122
    headed = {stem for stem, suffix in split.values() if suffix == ".hea"}
    paired = {stem for stem, suffix in split.values() if suffix in SIGNAL_SUFFIXES} & headed
    kinds = {}
    for path, (stem, suffix) in split.items():
        if suffix == ".hea":
            kinds[path] = Kind.HEADER
        elif suffix not in SIGNAL_SUFFIXES or stem not in paired:
            kind = _classify(path)
            is_backup = kind is Kind.HEADER and stem in headed  # such as PhysioNet keeps as 100.hea-
            kinds[path] = Kind.OTHER if is_backup else kind
    doubt = named or Kind.RECORDING in kinds.values()
    opened = (path for path, kind in kinds.items() if kind is Kind.HEADER and (doubt or split[path][0] not in paired))
    owned = {path.with_name(name) for path in opened for name in signal_files(path) if name != path.name}
    return {path: kind for path, kind in kinds.items() if path not in owned}


def _classify(path: Path) -> Kind:
    head, suffix = read_head(path), path.suffix.lower()
    if is_zip(head):  # first, since one that is not compressed shows the start of its first member
        if _LABELS_WORKBOOK.fullmatch(path.name.lower()):
            return Kind.LABELS
        with suppress(UnreadableFileError):  # unpacking it gives the reason
            check_listing(path)
            if any(matches(path) for matches, _ in ZIPPED_FORMATS):
                return _classify_table(path)
        return Kind.OTHER if suffix in _DOCUMENT_SUFFIXES else Kind.ARCHIVE
    if is_header(head):
        return Kind.HEADER
    if any(matches(head) for matches, _ in DEVICE_FORMATS):
        return Kind.OTHER if path.name == "DICOMDIR" else Kind.RECORDING
    if root_name(head) and suffix not in _RECORDING_SUFFIXES:
        return Kind.RECORDING if suffix == ".xml" and mentions_ecg(head) else Kind.OTHER
    kind = _classify_table(path)
    return Kind.ARCHIVE if kind is Kind.OTHER and suffix == ".zip" else kind


def _classify_table(path: Path) -> Kind:
    if is_label_table(path):
        return Kind.LABELS
    if _SIDE_NAME.fullmatch(path.stem.lower()) and path.suffix.lower() not in BY_SUFFIX:
        return Kind.OTHER
    claims = path.suffix.lower() in _RECORDING_SUFFIXES
    return Kind.RECORDING if holds_samples(path) or (claims and not _is_glossary(path)) else Kind.OTHER


def _is_glossary(path: Path) -> bool:
    """Whether a file is a table of words, such as a database explains its codes in."""
    try:
        rows = list(islice(read_cells(path), GLOSSARY_ROWS))
    except (OSError, UnreadableFileError):
        return False
    worded = all(len(row) > 1 and any(cell[:1].isalpha() for cell in row) for row in rows)
    return len(rows) == GLOSSARY_ROWS and worded and not any(map(is_ecg_heading, rows[0]))
