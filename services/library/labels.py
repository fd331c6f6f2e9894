"""Diagnoses in a WFDB header, and plain names for databases' codes, so that one condition is one label.

`label_names.csv` holds the SNOMED CT codes of the PhysioNet challenges and the abbreviations of Chapman and PTB-XL.
The names are stored in libraries as data, so they are not translated.
"""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal

MOST_LABEL_CHARACTERS = 80
Published = Literal["chapman", "ptbxl"]

_ROWS = list(csv.DictReader(Path(__file__).with_name("label_names.csv").read_text("utf-8").splitlines()))
SNOMED = {code: row["name"] for row in _ROWS for code in row["snomed"].split()}
ABBREVIATIONS = {code: row["name"] for row in _ROWS for code in row["abbreviations"].split()}
SUPERCLASS_OF = {row["name"]: ABBREVIATIONS[row["superclass"]] for row in _ROWS if row["superclass"]}
_CHALLENGE_2017 = {"N": "Normal rhythm", "A": "Atrial fibrillation", "O": "Other rhythm", "~": "Too noisy"}
# These mean something else elsewhere: AMI is anterior in PTB-XL and usually acute, VEB escape and usually ectopic.
_AMBIGUOUS = {"AMI", "PMI", "EL", "VEB", "STE", "CR", "ALS", "ABI", "SI", "TWO", "VET"}
_NO_LABEL = {"NONE", "UNKNOWN"}
# What people write for a missing value, and spreadsheets' errors such as #DIV/0! and #N/A.
_BLANK = re.compile(r"[-\u2013\u2014?.]*|na|nan|null|missing|n[./] ?[ad]\.?|#(n/[adv]|\S+[!?])", re.IGNORECASE)
_NAMES = {row["name"].casefold() for row in _ROWS}
_QUALIFIER = re.compile(
    r"mild|moderate|severe|acute|chronic|old|new|left|right|(par|pers|perm)\w+|\w+(ed|al|ior|ary|ic|ive|able)",
    re.IGNORECASE,
)
_SNOMED_CODE = re.compile(r"\d{6,18}")


def is_blank(cell: str) -> bool:
    return _BLANK.fullmatch(cell) is not None


def split_labels(cell: str, at: str | None = "[,;|]") -> list[str]:
    """The labels in a cell such as "a; b", "['SR', 'LVH']", "{'NORM': 100.0}" or, if all are codes, "RBBB TWC"."""
    if at and cell.startswith(("{", "[")):
        listed = re.sub(r":\s*[\d.]+|[\[\]{}]", "", cell)
        cell, at = ";".join("".join(x) for x in re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+))""", listed)), "[;|]"
    labels: list[str] = []
    for part in re.split(at, cell) if at else [cell]:
        words = part.split()
        labels += words if at and all(map(_is_code, words)) else [" ".join(words)]
    return [x[:MOST_LABEL_CHARACTERS] for x in labels if not is_blank(x) and x.upper() not in _NO_LABEL]


def split_column(cells: Sequence[str]) -> list[list[str]]:
    """The labels in each cell of a column, where a comma may part two labels or lie within one.

    It parts them if what follows is a label in its own right: a code, a known name, or the start of another cell.
    So it does in "a,b", and between single words unless the second qualifies the first: "Hypertension, severe".
    """
    known = _NAMES | {x.split(",")[0].strip().casefold() for cell in set(cells) for x in re.split("[;|]", cell)}

    def parts_labels(before: str, after: str) -> bool:
        words = after.split()
        if not after.startswith(" ") or after.strip().casefold() in known or all(map(_is_code, words)):
            return True
        return len(words) == len(before.split()) == 1 and not _QUALIFIER.fullmatch(words[0])

    def split(cell: str) -> list[str]:
        if not cell.startswith(("{", "[")):
            cell = re.sub(r"([^,;|]*+)(?:,(?=([^,;|]*))|[;|]|$)", mark, cell)
        return split_labels(cell, at="[;|]")

    def mark(match: re.Match[str]) -> str:
        return f"{match[1]};" if match[2] is not None and parts_labels(match[1], match[2]) else match[0]

    return list(map(cache(split), cells))


def choose_vocabulary(
    labels: Collection[str], published: Published | None = None, *, of_rhythms: bool = False
) -> Mapping[str, str]:
    """The abbreviations that a column's labels are written in; none if any of them is the author's own word.

    "AF" is flutter to Chapman and fibrillation to everyone else, so it stays as it is unless the column shows which.
    """
    words = {label.upper() for label in labels if not _SNOMED_CODE.fullmatch(label)}
    if words <= _CHALLENGE_2017.keys() and (of_rhythms or "~" in words):
        return _CHALLENGE_2017
    if not published and not all(map(_is_code, words)):
        return {}
    known = {code: name for code, name in ABBREVIATIONS.items() if published or code not in _AMBIGUOUS}
    flutter, fibrillation = published == "chapman" or "AFIB" in words, bool(words & {"AFL", "AFLT"})
    return known | ({} if flutter == fibrillation else {"AF": ABBREVIATIONS["AFL" if flutter else "AFIB"]})


def name_label(label: str, vocabulary: Mapping[str, str]) -> str:
    return SNOMED.get(label) or vocabulary.get(label.upper(), label)


def parse_labels(text: str) -> list[str]:
    """The plain names of the labels in one text."""
    labels = split_labels(text)
    vocabulary = choose_vocabulary(labels)
    return [name_label(label, vocabulary) for label in labels]


def _is_code(word: str) -> bool:
    return word.upper() in ABBREVIATIONS or word.upper() == "AF" or _SNOMED_CODE.fullmatch(word) is not None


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
