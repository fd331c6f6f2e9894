"""File formats: one module for each, listed here by file extension."""

from collections.abc import Callable
from pathlib import Path

from services.errors import LatidoError, UnreadableFileError
from services.formats.csv_file import read_csv, write_csv
from services.formats.dicom_file import read_dicom
from services.formats.edf_file import read_edf, write_edf
from services.formats.opensignals_file import is_opensignals, read_opensignals
from services.formats.options import ReadOptions
from services.formats.source import Source, build_record
from services.formats.wfdb_file import read_wfdb, signal_files, write_wfdb
from services.record import Record

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SIGNAL_SUFFIXES = (".dat", ".mat")
READERS: dict[str, Callable[[Path], Source]] = {
    **dict.fromkeys(TEXT_SUFFIXES, lambda path: (read_opensignals if is_opensignals(path) else read_csv)(path)),
    ".hea": read_wfdb,
    ".edf": read_edf,
    ".dcm": read_dicom,
}
WRITERS: dict[str, Callable[[Record, Path], None]] = {".csv": write_csv, ".edf": write_edf, ".hea": write_wfdb}
AS_WRITTEN = ReadOptions()

_READABLE = "Latido reads CSV, WFDB (.hea with its signal file), EDF and DICOM waveforms."
_PICTURE = f"This is a picture or a document, and Latido needs the samples themselves. {_READABLE}"
_REFUSALS = {
    **dict.fromkeys((".pdf", ".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".heic"), _PICTURE),
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "This is a spreadsheet. Save the sheet with the samples as CSV."),
    **dict.fromkeys(SIGNAL_SUFFIXES, "This WFDB signal file needs its .hea header. Give the two files together."),
    ".zip": "This zip holds no recording, or is damaged, locked or over 8 GB. Unpack it and look at its files.",
}


def read_record(path: Path, options: ReadOptions = AS_WRITTEN) -> Record:
    """Read one recording, or raise UnreadableFileError with the cause and the remedy."""
    suffix = path.suffix.lower()
    if (suffix in SIGNAL_SUFFIXES or not path.exists()) and (header := _header_of(path)):
        path, suffix = header, ".hea"
    if not path.exists():
        raise UnreadableFileError(f"There is no file or folder {path}. Check the name.")
    if path.is_dir():
        raise UnreadableFileError(f"The folder holds no recordings. {_READABLE}")
    if suffix not in READERS:
        kind = f"Files ending in {suffix}" if suffix else "Files without an extension"
        raise UnreadableFileError(_REFUSALS.get(suffix, f"{kind} cannot be read. {_READABLE}"))
    try:
        source = READERS[suffix](path)
    except OSError as error:
        raise UnreadableFileError(f"The file cannot be opened: {error.strerror}. Check its permissions.") from error
    return build_record(path.stem, source, options)


def list_files(path: Path) -> list[Path]:
    """The files that make up a readable recording, the one to open first."""
    header = _header_of(path) or path
    return [header, *(header.parent / name for name in signal_files(header))] if header.suffix == ".hea" else [path]


def write_record(record: Record, path: Path) -> None:
    """Write the format that the path's extension names."""
    if path.suffix.lower() not in WRITERS:
        raise LatidoError(f"Cannot write {path.name}. End its name in one of {', '.join(WRITERS)}.")
    WRITERS[path.suffix.lower()](record, path)


def _header_of(path: Path) -> Path | None:
    """The header of a WFDB record that was named by its signal file, or without an extension as PhysioNet does."""
    named_as_wfdb = path.name and path.suffix.lower() in {"", *SIGNAL_SUFFIXES}
    return path.with_suffix(".hea") if named_as_wfdb and path.with_suffix(".hea").is_file() else None
