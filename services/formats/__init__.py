"""File formats: one module for each, recognised here by a file's content."""

import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from services.errors import LatidoError, UnreadableFileError
from services.formats.archive import check_listing, is_note, is_zip, read_note
from services.formats.arrays.hdf5 import is_hdf5, read_hdf5
from services.formats.arrays.matlab import is_matlab, read_matlab
from services.formats.arrays.numpy import is_numpy, is_numpy_archive, read_numpy
from services.formats.cells import holds_samples
from services.formats.devices.acq import is_acq, read_acq
from services.formats.devices.aecg import is_aecg, read_aecg
from services.formats.devices.atc import is_atc, read_atc
from services.formats.devices.dicom import is_dicom, read_dicom
from services.formats.devices.edf import is_edf, read_edf, resembles_edf, write_edf
from services.formats.devices.ishne import is_ishne, read_ishne
from services.formats.devices.muse import is_muse, read_muse
from services.formats.devices.opensignals import is_opensignals, read_opensignals
from services.formats.devices.scp import is_scp, read_scp
from services.formats.devices.sierra import is_sierra, read_sierra
from services.formats.devices.wfdb import read_wfdb, signal_files, write_wfdb
from services.formats.devices.wfdb_header import is_header, resembles_header
from services.formats.devices.xml import root_name
from services.formats.labs import LAB_FORMATS
from services.formats.limits import check_file_size
from services.formats.options import AS_WRITTEN, ReadOptions
from services.formats.refusals import JSON_UNKNOWN, READABLE, SIGNAL_SUFFIXES, explain_unknown, find_refusal, is_json
from services.formats.source import Source, build_record
from services.formats.tables.csv import read_csv, write_csv
from services.formats.tables.text import find_encoding
from services.formats.tables.xlsx import is_workbook, read_workbook
from services.record import Record

Reader = Callable[[Path, ReadOptions], Source]

HEAD_BYTES = 2**14  # what a format is recognised by; a licence may stand above an XML file's first element


def _guard(name: str, read: Reader) -> Reader:
    """A reader that reports parsing errors as damage, without their text, which may quote a patient's details."""

    def read_guarded(path: Path, options: ReadOptions) -> Source:
        try:
            with np.errstate(all="ignore"):
                return read(path, options)
        except (ValueError, LookupError, ArithmeticError, struct.error):
            raise UnreadableFileError(
                "file_damaged", "The {format} file is damaged or incomplete. Export it again.", format=name
            ) from None

    return read_guarded


# A file that claims a format by its extension alone goes to that reader too, which says what is wrong with it.
BY_SUFFIX: dict[str, Reader] = {
    ".hea": _guard("WFDB", read_wfdb),
    ".edf": _guard("EDF", read_edf),
    ".bdf": _guard("BDF", read_edf),
    ".dcm": _guard("DICOM", read_dicom),
    ".scp": _guard("SCP-ECG", read_scp),
    ".atc": _guard("ATC", read_atc),
    ".acq": _guard("AcqKnowledge", read_acq),
    ".h5": read_hdf5,
    ".hdf5": read_hdf5,
}
DEVICE_FORMATS: list[tuple[Callable[[bytes], bool], Reader]] = [
    (is_note, _guard("zip", read_note)),
    (is_edf, BY_SUFFIX[".edf"]),
    (is_dicom, BY_SUFFIX[".dcm"]),
    (is_atc, BY_SUFFIX[".atc"]),
    (is_ishne, _guard("ISHNE", read_ishne)),
    (is_acq, BY_SUFFIX[".acq"]),
    (is_scp, BY_SUFFIX[".scp"]),
    (is_header, BY_SUFFIX[".hea"]),
    (is_muse, _guard("GE MUSE", read_muse)),
    (is_sierra, _guard("Philips", read_sierra)),
    (is_aecg, _guard("HL7 aECG", read_aecg)),
    *((matches, _guard(name, read)) for name, matches, read in LAB_FORMATS),
]
FORMATS: list[tuple[Callable[[bytes], bool], Reader]] = [
    *DEVICE_FORMATS,
    (is_opensignals, read_opensignals),
    (is_numpy, read_numpy),
    (is_matlab, read_matlab),
    (is_hdf5, read_hdf5),
]
# Damaged, these still pass for text with many numbers. Their own readers say what is wrong.
_DAMAGED_FORMATS = [(resembles_header, BY_SUFFIX[".hea"]), (resembles_edf, BY_SUFFIX[".edf"])]
ZIPPED_FORMATS: list[tuple[Callable[[Path], bool], Reader]] = [
    (is_workbook, read_workbook),
    (is_numpy_archive, read_numpy),
]
WRITERS: dict[str, Callable[[Record, Path], None]] = {".csv": write_csv, ".edf": write_edf, ".hea": write_wfdb}


def read_record(path: Path, options: ReadOptions = AS_WRITTEN) -> Record:
    """Read one recording, or raise UnreadableFileError with the cause and the remedy."""
    try:
        path = find_header(path) or path
        if path.is_dir():
            raise UnreadableFileError(
                "folder_without_recordings", "The folder holds no recordings. {formats}", formats=READABLE
            )
        if not path.exists():
            raise UnreadableFileError("no_such_file", "There is no file or folder {path}. Check the name.", path=path)
        if not path.is_file():
            raise UnreadableFileError(
                "not_a_file", "This is a pipe or a device, not a file. Save the recording as a file first."
            )
        check_file_size(path.stat().st_size)
        return build_record(path.stem, _choose_reader(path, options)(path, options), options)
    except OSError as error:
        raise UnreadableFileError(
            "file_not_opened", "The file cannot be opened: {reason}. Check its permissions.", reason=error.strerror
        ) from None
    except MemoryError:
        raise UnreadableFileError(
            "out_of_memory",
            "The recording does not fit in this computer's memory. Export a shorter part or fewer leads.",
        ) from None


def list_files(path: Path) -> list[Path]:
    """The files that make up a readable recording, the one to open first. All are in one folder."""
    header = find_header(path) or path
    is_wfdb = header.suffix.lower() == ".hea" or is_header(read_head(header))
    return list(dict.fromkeys([header, *map(header.with_name, signal_files(header) if is_wfdb else [])]))


def write_record(record: Record, path: Path) -> None:
    """Write the format that the path's extension names. The file is either whole or as it was."""
    if path.suffix.lower() not in WRITERS:
        raise LatidoError(
            "export_suffix_unknown",
            "Cannot write {name}. End its name in one of {suffixes}.",
            name=path.name,
            suffixes=tuple(WRITERS),
        )
    WRITERS[path.suffix.lower()](record, path)


def read_head(path: Path) -> bytes:
    """The start of a file; nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError:
        return b""


def find_header(path: Path) -> Path | None:
    """The header of a WFDB record that was named by its signal file, or without an extension as PhysioNet does."""
    suffix = path.suffix.lower()
    if not path.name or suffix == ".hea":
        return None
    header = next((x for x in (path.with_suffix(".hea"), path.with_suffix(".HEA")) if x.is_file()), None)
    named_as_wfdb = suffix in SIGNAL_SUFFIXES or not (suffix or path.exists())
    return header if header and (named_as_wfdb or path.name in signal_files(header)) else None


def _choose_reader(path: Path, options: ReadOptions) -> Reader:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if is_zip(head):
        check_listing(path)
        if reader := next((reader for matches, reader in ZIPPED_FORMATS if matches(path)), None):
            return reader
    elif reader := next((reader for matches, reader in FORMATS if matches(head)), None):
        return reader
    if refusal := find_refusal(head):
        raise UnreadableFileError(refusal)
    if not options.stored:  # what was once accepted as a table has to keep opening
        if is_json(path, head) and not _is_one_column(path):
            raise UnreadableFileError(JSON_UNKNOWN)
        if reader := next((reader for resembles, reader in _DAMAGED_FORMATS if resembles(head)), None):
            return reader
    claimed = BY_SUFFIX.get(path.suffix.lower())
    # Small 16-bit samples pass for UTF-16.
    doubted = claimed or root_name(head) or (path.suffix.lower() in SIGNAL_SUFFIXES and b"\0" in head)
    if find_encoding(head) and (not doubted or holds_samples(path)):
        return read_csv
    if claimed and not root_name(head):
        return claimed
    raise UnreadableFileError(explain_unknown(path, head))


def _is_one_column(json_path: Path) -> bool:
    """Whether JSON has a single list, with a number on each line, which reads as a table under a few notes."""
    with json_path.open("rb") as file:
        list_count = sum(chunk.count(b"[") for chunk in iter(lambda: file.read(2**22), b""))
    return list_count == 1 and holds_samples(json_path)
