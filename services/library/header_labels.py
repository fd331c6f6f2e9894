"""Diagnoses in the comments of a WFDB header."""

import re
from pathlib import Path

from services.library.label_names import parse_labels

MOST_HEADER_BYTES = 2**16
# The challenges' #Dx, LUDB's rhythm and the PTB database's diagnosis. Other comments may tell who the patient is.
_LABEL_KEYS = ("dx", "rhythm", "reason for admission")


def read_comments(path: Path) -> dict[str, str]:
    """A header's `# key: value` lines, by key in lower case. Any other file has none."""
    if path.suffix.lower() != ".hea":
        return {}
    try:
        with path.open("rb") as file:
            text = file.read(MOST_HEADER_BYTES).decode(errors="replace")
    except OSError:
        return {}
    return {key.strip().lower(): value.strip() for key, value in re.findall(r"^#([^:\n]{1,40}):(.*)$", text, re.M)}


def read_header_labels(path: Path) -> tuple[str, ...]:
    comments = read_comments(path)
    return tuple(dict.fromkeys(name for key in _LABEL_KEYS for name in parse_labels(comments.get(key, "").rstrip("."))))
