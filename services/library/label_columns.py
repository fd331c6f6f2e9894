"""What each column of a label table is: labels, age, sex, the patient, something else to compare by, or private."""

import hashlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
    def numbers(self) -> list[float | None] | None:
        """None unless every cell is a number or empty."""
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
        """The database whose own table this is, which settles what its codes mean."""
        keys = {plain_key(column.heading) for column in self.columns}
        return next((name for name, needed in _PUBLISHED.items() if needed <= keys), None)

    def __getitem__(self, key: str) -> LabelColumn:
        return next(column for column in self.columns if plain_key(column.heading) == key)


def plain_key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def is_patient_column(column: LabelColumn) -> bool:
    return _PATIENT.fullmatch(plain_key(column.heading)) is not None


def describe_rows(table: LabelTable, key: LabelColumn) -> tuple[list[TableFacts], list[str]]:
    """Each row's facts, and the headings of the columns that are left out. `key` is the one that names the records."""
    count = len(key.cells)
    ages: Sequence[float | None] = [None] * count
    sexes: Sequence[Sex | None] = [None] * count
    labels: dict[str, list[list[str]]] = {}
    kept: dict[str, Sequence[float | str | None]] = {}
    left_out = []
    patient = next(filter(is_patient_column, table.columns), None)
    for column in (x for x in table.columns if x not in (key, patient) and any(x.cells)):
        role, heading = plain_key(column.heading), name_heading(column.heading)
        if _AGE.fullmatch(role) and any(x is not None for x in _each(_parse_age, column.cells)):
            ages = _each(_parse_age, column.cells)
        elif _SEX.fullmatch(role) and any(said := _read_sexes(column, table)):
            sexes = said
        elif _LABELS.fullmatch(role):
            named = labels[heading] = _read_labels(column, table)
            if max(map(len, named)) == 1 and role not in ("dx", "scpcodes"):
                kept[heading] = [next(iter(names), None) for names in named]
        elif (values := _read_usable(column)) is not None:
            kept[f"{heading} as coded" if _SEX.fullmatch(role) else heading] = values
        else:
            left_out.append(heading)
    patients = _hash_patients(patient, table) if patient else [None] * count
    columns = [{heading: x for heading, values in kept.items() if (x := values[k]) is not None} for k in range(count)]
    label_columns = [{heading: values[k] for heading, values in labels.items()} for k in range(count)]
    return list(map(TableFacts, label_columns, ages, sexes, patients, columns)), left_out


def name_heading(heading: str) -> str:
    """ "QRS duration" for QRSDuration, "Heart rate (bpm)" for heart_rate_bpm; one with spaces is plain already."""
    if " " not in heading:
        words = [word.lower() for word in _split_words(heading)]
        heading = " ".join(x.upper() if x in _ABBREVIATED else _UNITS.get(x, x) for x in words).replace("QTC", "QTc")
    return (heading[:1].upper() + heading[1:])[:MOST_CATEGORY_CHARACTERS] or "Unnamed column"


def _split_words(heading: str) -> list[str]:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[\W_]", " ", heading).split()


def _each(read: Callable[[str], T], cells: Sequence[str]) -> list[T]:
    """A database's 20,000 cells hold few different texts, so each is read once."""
    known = {cell: read(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _parse_age(cell: str) -> float | None:
    return parse_age(cell.replace(",", "."))


def _read_sexes(column: LabelColumn, table: LabelTable) -> list[Sex | None]:
    """Nobody agrees whether 1 is male or female, so numbers are read only in a table whose coding is published."""
    if table.published == "ptbxl" and column.numbers:
        return [_PTBXL_SEXES.get(number) for number in column.numbers]
    return _each(parse_sex, column.cells)


def _read_labels(column: LabelColumn, table: LabelTable) -> list[list[str]]:
    split = _each(split_labels, column.cells)
    of_rhythms = plain_key(column.heading) == "rhythm" or table.name.startswith("REFERENCE")
    vocabulary = choose_vocabulary({x for labels in split for x in labels}, table.published, of_rhythms=of_rhythms)
    named = [[name_label(label, vocabulary) for label in labels] for labels in split]
    if table.published == "ptbxl":
        return [[*names, *(SUPERCLASS_OF[x] for x in names if x in SUPERCLASS_OF)] for names in named]
    heading = name_heading(column.heading)
    # A bare 0 or 1 says nothing without its heading, and neither does a code that has no name here.
    return [[f"{heading} {name}" if re.fullmatch(r"[\d.]+", name) else name for name in names] for names in named]


def _read_usable(column: LabelColumn) -> Sequence[float | str | None] | None:
    """Numbers, or words that many rows share. Names, ids, dates and free text are none of these, and are not kept."""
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
    """Patient 1 of one study is not patient 1 of another, and a table's headings tell the studies apart."""
    study = [x.heading for x in table.columns]

    def hash_patient(cell: str) -> str | None:
        return None if cell.lower() in _EMPTY else hashlib.sha256(repr((study, cell)).encode()).hexdigest()[:16]

    return _each(hash_patient, column.cells)
