"""Finds the recordings among files, folders and zips."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkdtemp

from services.formats import READERS, SIGNAL_SUFFIXES, TEXT_SUFFIXES
from services.formats.csv_file import is_label_table

MAX_UNPACKED_BYTES = 8 * 2**30
_UNSUPPORTED_RECORDINGS = {".xml", ".scp", ".atc"}  # reported, so that no recording is passed over in silence
_SIDE_NAME = re.compile(r"(read_?me|licen[cs]e|changelog|notes|sha\d*sums|md5sums|records|labels?|reference)\b.*")


def find_recordings(paths: Iterable[Path], scratch: Path) -> Iterator[Path]:
    """Every recording, in order. Zips are unpacked under `scratch`.

    A path that was named is always given back, so that reading it reports what is wrong with it.
    """
    paths = list(paths)
    named = set(paths)
    for path in paths:
        if path.suffix.lower() in SIGNAL_SUFFIXES and path.with_suffix(".hea") in named:
            continue
        folder = _unpack(path, scratch) if path.suffix.lower() == ".zip" else path
        found = list(_search(folder, scratch)) if folder and folder.is_dir() else []
        yield from found or [path]


def _search(folder: Path, scratch: Path, *, open_zips: bool = True) -> Iterator[Path]:
    for path in sorted(folder.rglob("*")):
        suffix = path.suffix.lower()
        if any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts) or not path.is_file():
            continue
        if suffix == ".zip" and open_zips:
            unpacked = _unpack(path, scratch)
            yield from _search(unpacked, scratch, open_zips=False) if unpacked else [path]
        elif suffix in TEXT_SUFFIXES:
            if not _SIDE_NAME.fullmatch(path.stem.lower()) and not is_label_table(path):
                yield path
        elif suffix in READERS or suffix in _UNSUPPORTED_RECORDINGS:
            yield path


def _unpack(path: Path, scratch: Path) -> Path | None:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                return None
            folder = Path(mkdtemp(dir=scratch))
            archive.extractall(folder)
    except Exception:  # whatever stops the unpacking, reading the zip itself reports it
        return None
    return folder
