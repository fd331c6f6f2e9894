"""Reading the columns of a label table: labels, age, sex, the patient's id, other covariates, or private data.

The headings and labels made here are stored in libraries as data, so they are not translated.
"""

import hashlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

from services.formats.patient import parse_age, parse_sex
from services.library.entry import TableFacts
from services.library.label_names import SUPERCLASS_OF, Published, choose_vocabulary, name_label, split_labels
from services.record import Sex

T = TypeVar("T")

MOST_CATEGORIES = 30
MOST_CATEGORY_CHARACTERS = 40
_AGE = re.compile(r"(patient)?(age|edad|alter)(in)?(y|yrs|years)?")
_SEX = re.compile(r"(patient)?(sex|gender|sexo|geschlecht)")
_PATIENT = re.compile(r"(patient|subject|participant|person|paciente)(id|no|number|code)?|mrn|pid")
_LABELS = re.compile(
    r"dx|scpcodes|beat|(\w*(label|diagnosis|diagnoses|diagnostico|rhythm|class|classe|group|grupo|condition))s?\d*"
)
# Words in a heading that mark what could identify somebody.
_PRIVATE = re.compile(
    r"\w*name|nombre|apellidos?|nom|initials|id|ids|uid|mrn|ssn|nhs|dni|accession|number|no|birth\w*|dob|born|\w*date|time"
    r"|address|street|city|zip|postcode|\w*phone|e?mail|notes?|comments?|report|nurse|doctor|physician|technician|by|path"
)
_PUBLISHED: dict[Published, set[str]] = {
    "chapman": {"filename", "rhythm", "beat", "patientage", "gender"},
    "ptbxl": {"ecgid", "scpcodes"},
}
_PTBXL_SEXES: dict[float | None, Sex] = {0: "male", 1: "female"}
_ABBREVIATED = {"pr", "qrs", "qt", "qtc", "rr", "bmi", "ecg", "hr", "lvef", "r", "t", "q", "p"}
_UNITS = {"ms": "(ms)", "bpm": "(bpm)", "deg": "(°)", "kg": "(kg)", "cm": "(cm)", "mv": "(mV)", "hz": "(Hz)"}
_EMPTY = {"", "na", "n/a", "nan", "null", "-", "?"}


@dataclass(frozen=True, eq=False)
class LabelColumn:
    heading: str
    cells: Sequence[str]

    @property
    def key(self) -> str:
        """The heading in lower case, with letters and digits only."""
        return re.sub(r"[\W_]", "", self.heading.casefold())

    @property
    def names_patients(self) -> bool:
        return _PATIENT.fullmatch(self.key) is not None

    def parse(self, read: Callable[[str], T]) -> list[T]:
        """Read every cell. A database's 20,000 cells hold few different texts, so each is read once."""
        return list(map(cache(read), self.cells))

    @cached_property
    def numbers(self) -> list[float | None] | None:
        """The cells as numbers, or None unless every one is a number or empty."""
        try:
            values = [None if x.lower() in _EMPTY else float(x.replace(",", ".")) for x in self.cells]
        except ValueError:
            return None
        return [x if x is not None and math.isfinite(x) else None for x in values]


@dataclass(frozen=True)
class LabelTable:
    name: str
    columns: Sequence[LabelColumn]

    @cached_property
    def published(self) -> Published | None:
        """The public database that this table comes from, if any. That settles what its codes mean."""
        keys = {column.key for column in self.columns}
        return next((name for name, needed in _PUBLISHED.items() if needed <= keys), None)

    def __getitem__(self, key: str) -> LabelColumn:
        return next(column for column in self.columns if column.key == key)


def read_facts(table: LabelTable, key: LabelColumn) -> tuple[list[TableFacts], list[str]]:
    """Each row's facts, and the headings of the columns that are left out. `key` is the one that names the records."""
    count = len(key.cells)
    ages: Sequence[float | None] = [None] * count
    sexes: Sequence[Sex | None] = [None] * count
    labels: dict[str, list[list[str]]] = {}
    kept: dict[str, Sequence[float | str | None]] = {}
    left_out = []
    patient = next((x for x in table.columns if x.names_patients), None)
    for column in (x for x in table.columns if x not in (key, patient) and any(x.cells)):
        role, heading = column.key, _format_heading(column.heading)
        if _AGE.fullmatch(role) and set(years := column.parse(lambda x: parse_age(x.replace(",", ".")))) != {None}:
            ages = years
        elif _SEX.fullmatch(role) and any(parsed := _read_sexes(column, table)):
            sexes = parsed
        elif _LABELS.fullmatch(role):
            named = labels[heading] = _read_labels(column, table)
            if max(map(len, named)) == 1 and role not in ("dx", "scpcodes"):
                kept[heading] = [next(iter(names), None) for names in named]
        elif (values := _read_covariate(column)) is not None:
            kept[f"{heading} as coded" if _SEX.fullmatch(role) else heading] = values
        else:
            left_out.append(heading)
    patients = _hash_patients(patient, table) if patient else [None] * count
    columns = [{heading: x for heading, values in kept.items() if (x := values[k]) is not None} for k in range(count)]
    label_columns = [{heading: values[k] for heading, values in labels.items()} for k in range(count)]
    return list(map(TableFacts, label_columns, ages, sexes, patients, columns)), left_out


def _format_heading(heading: str) -> str:
    """A heading to display: "QRS duration" for QRSDuration, "Heart rate (bpm)" for heart_rate_bpm."""
    if " " not in heading:
        words = [word.lower() for word in _split_words(heading)]
        heading = " ".join(x.upper() if x in _ABBREVIATED else _UNITS.get(x, x) for x in words).replace("QTC", "QTc")
    return (heading[:1].upper() + heading[1:])[:MOST_CATEGORY_CHARACTERS] or "Unnamed column"


def _split_words(heading: str) -> list[str]:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[\W_]", " ", heading).split()


def _read_sexes(column: LabelColumn, table: LabelTable) -> list[Sex | None]:
    """Each row's sex. Studies differ on whether 1 is male, so numbers are read only where the coding is published."""
    if table.published == "ptbxl" and column.numbers:
        return [_PTBXL_SEXES.get(number) for number in column.numbers]
    return column.parse(parse_sex)


def _read_labels(column: LabelColumn, table: LabelTable) -> list[list[str]]:
    split = column.parse(split_labels)
    of_rhythms = column.key == "rhythm" or table.name.startswith("REFERENCE")
    vocabulary = choose_vocabulary({x for labels in split for x in labels}, table.published, of_rhythms=of_rhythms)
    named = [[name_label(label, vocabulary) for label in labels] for labels in split]
    if table.published == "ptbxl":
        return [[*names, *(SUPERCLASS_OF[x] for x in names if x in SUPERCLASS_OF)] for names in named]
    heading = _format_heading(column.heading)
    # A bare 0 or 1 says nothing without its heading, and neither does a code that has no name here.
    return [[f"{heading} {name}" if re.fullmatch(r"[\d.]+", name) else name for name in names] for names in named]


def _read_covariate(column: LabelColumn) -> Sequence[float | str | None] | None:
    """A numeric or categorical column's values. None for names, ids, dates and free text, which are not kept."""
    words = [word.lower() for word in _split_words(column.heading)]
    if not words or words[0] == "unnamed" or any(map(_PRIVATE.fullmatch, words)):
        return None
    filled = [cell for cell in column.cells if cell.lower() not in _EMPTY]
    if column.numbers is not None:
        return None if all(re.fullmatch(r"\d{6,}(\.0)?", cell) for cell in filled) else column.numbers
    different = set(filled)
    is_free_text = max(map(len, different)) > MOST_CATEGORY_CHARACTERS or any(x.startswith(",") for x in different)
    is_date = all(re.match(r"\d+[-/.]\d+[-/.]\d+", cell) for cell in different)
    if is_free_text or is_date or len(different) > min(MOST_CATEGORIES, len(filled) // 2):
        return None
    return [None if cell.lower() in _EMPTY else cell for cell in column.cells]


def _hash_patients(column: LabelColumn, table: LabelTable) -> list[str | None]:
    """Hash each patient's id together with the table's headings, since two studies may both have a patient 1."""
    study = [x.heading for x in table.columns]

    def hash_patient(cell: str) -> str | None:
        return None if cell.lower() in _EMPTY else hashlib.sha256(repr((study, cell)).encode()).hexdigest()[:16]

    return column.parse(hash_patient)
