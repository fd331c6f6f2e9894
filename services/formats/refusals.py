"""What to tell someone whose file is no recording that Latido reads."""

import re
from pathlib import Path

from services.formats.devices.xml import root_name

READABLE = (
    "Latido reads tables as text or xlsx, WFDB, EDF, DICOM waveforms, GE MUSE, Philips and HL7 aECG XML, SCP-ECG, "
    "Kardia ATC, and MATLAB and NumPy arrays."
)
_FOREIGN = {
    rb"\Z": "The file is empty. Export the recording again.",
    rb"%PDF|\x89PNG|\xff\xd8\xff[\xdb-\xee]|GIF8[79]a|II\*\0\x08\0|MM\0\*|....ftyp|RIFF....WEBP": (
        f"This is a picture or a document, and Latido needs the samples themselves. {READABLE}"
    ),
    rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": (
        "This is an old or locked Office file, or an OpenDocument one. Save the sheet with the samples as xlsx or CSV."
    ),
    rb"PK(\x03\x04|\x05\x06)": f"This zip holds no recording. {READABLE}",
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar": (
        "This is an archive, but no zip. Unpack it and give the folder."
    ),
    rb"ISHNE1\.0": "This is an ISHNE Holter file, which Latido does not read. Export it as EDF or WFDB.",
    rb"version https://git-lfs": "This is Git LFS's pointer to the file, not the file. Fetch it with `git lfs pull`.",
}


def explain_foreign(head: bytes) -> str | None:
    """Why a file of a kind that is known, but not read, is refused."""
    return next((reason for start, reason in _FOREIGN.items() if re.match(start, head, re.DOTALL)), None)


def explain_unknown(path: Path, head: bytes) -> str:
    if root_name(head) == "html":
        return "This is a web page, perhaps saved in place of the file that it links to. Download the file itself."
    if root_name(head):
        return "This XML is not a GE MUSE, Philips or HL7 aECG recording. Export it as one of those, or as DICOM."
    if path.suffix.lower() in {".dat", ".mat"}:
        return "This WFDB signal file needs its .hea header. Give the two files together."
    return f"This is a binary file in no format that Latido knows. {READABLE}"
