"""What a file is that Latido does not read, so that it can be called by its name."""

import re
from pathlib import Path

from services.formats.devices.xml import root_name
from services.formats.tables.layout import EMPTY_FILE
from services.messages import Message

SIGNAL_SUFFIXES = (".dat", ".mat")
READABLE = Message(
    "readable_formats",
    "Latido reads tables as text or xlsx, WFDB, EDF, DICOM waveforms, GE MUSE, Philips and HL7 aECG XML, SCP-ECG, "
    "ISHNE, Kardia ATC, FHIR, the exports of Biopac, LabChart, LabSystem, OpenBCI and Withings, "
    "and MATLAB, HDF5 and NumPy arrays.",
)
JSON_UNKNOWN = Message(
    "json_unknown",
    "This is JSON, but no FHIR observation with an ECG's samples. Save them as CSV, with a column for each lead.",
)
# Other programs' recordings and tables, by how they begin or, where that is not published, by their extension.
_OTHER_STARTS = {
    rb"GDF [0-3]\.\d": "GDF",
    rb"XDF:": "XDF",
    rb"@ MFR ": "MFER",
    rb"CFWB\x01\0": "LabChart binary",
    rb"TDSm.\0": "TDMS",
    rb"Brain ?Vision Data Exchange": "BrainVision",
    rb"RIFF....WAVE": "WAV",
    rb"SQLite format 3\0": "SQLite",
    rb"PAR1\x15": "Parquet",
    rb"ARROW1\0": "Feather",
    rb"\x80[\x04\x05]\x95....\0\0\0\0|\x80[\x02\x03](c(numpy|pandas)|[}\]]q\0)": "Python pickle",
}
OTHER_SUFFIXES = {".adicht": "LabChart", ".gdf": "GDF", ".xdf": "XDF", ".mwf": "MFER"}


def _name_other(name: str) -> Message:
    return Message(
        "format_unsupported", "Latido does not read {format} files. Export the recording as EDF or CSV.", format=name
    )


# Kinds of file that are known but not read, by how they begin.
_REFUSALS = {
    rb"\Z": EMPTY_FILE,
    rb"%PDF|\{\\rtf|\x89PNG|\xff\xd8\xff[\xdb-\xee]|GIF8[79]a|II\*\0\x08\0|MM\0\*|....ftyp|RIFF....WEBP": Message(
        "picture_file",
        "This is a picture or a document, and Latido needs the samples themselves. {formats}",
        formats=READABLE,
    ),
    rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": Message(
        "office_file",
        "This is an old or locked Office file, or an OpenDocument one. Save the sheet with the samples as xlsx or CSV.",
    ),
    rb"PK(\x03\x04|\x05\x06)": Message(
        "zip_without_recording", "This zip holds no recording. {formats}", formats=READABLE
    ),
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar": Message(
        "other_archive", "This is an archive, but no zip. Unpack it and give the folder."
    ),
    rb"ANN  1\.0": Message(
        "ishne_annotations", "This ISHNE file holds only the marks of beats. Give the .ecg file that it belongs to."
    ),
    **{start: _name_other(name) for start, name in _OTHER_STARTS.items()},
    rb"version https://git-lfs": Message(
        "lfs_pointer", "This is Git LFS's pointer to the file, not the file. Fetch it with `git lfs pull`."
    ),
}


def find_refusal(head: bytes) -> Message | None:
    return next((reason for start, reason in _REFUSALS.items() if re.match(start, head, re.DOTALL)), None)


def is_json(path: Path, head: bytes) -> bool:
    """Whether a file is JSON to its end, unlike a table under a line of it."""
    if not re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', head):
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 64))
        return path.suffix.lower() == ".json" or file.read().rstrip().endswith((b"}", b"]"))


def explain_unknown(path: Path, head: bytes) -> Message:
    if root_name(head) == "html":
        return Message(
            "web_page",
            "This is a web page, perhaps saved in place of the file that it links to. Download the file itself.",
        )
    if root_name(head):
        return Message(
            "xml_unknown",
            "This XML is not a GE MUSE, Philips or HL7 aECG recording. Export it as one of those, or as DICOM.",
        )
    if name := OTHER_SUFFIXES.get(path.suffix.lower()):
        return _name_other(name)
    if path.suffix.lower() in SIGNAL_SUFFIXES:
        return Message(
            "wfdb_header_missing", "This WFDB signal file needs its .hea header. Give the two files together."
        )
    return Message(
        "binary_unknown", "This is a binary file in no format that Latido knows. {formats}", formats=READABLE
    )
