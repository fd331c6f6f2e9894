"""What each column of a label table is for, and the facts that the columns give each row."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from services.errors import LatidoError
from services.library.entry import TableFacts
from services.library.label_cells import (
    MOST_CATEGORY_CHARACTERS,
    LabelColumn,
    LabelTable,
    choose_spellings,
    read_ages,
    read_categories,
    read_sexes,
)
from services.library.labels import SUPERCLASS_OF, choose_vocabulary, is_blank, name_label, split_column, split_labels
from services.messages import N_, Message, counted

Role = Literal["labels", "comma_labels", "one_label", "category", "number", "age", "sex", "patient", "left_out"]
ROLE_NAMES: dict[Role, Message] = {
    "labels": N_("Labels"),
    "comma_labels": N_("Labels, split at every comma"),
    "one_label": N_("One label, never split"),
    "category": N_("Categories"),
    "number": N_("Numbers"),
    "age": N_("Age"),
    "sex": N_("Sex"),
    "patient": N_("Patient's id"),
    "left_out": N_("Not kept"),
}
LABEL_ROLES = ("labels", "comma_labels", "one_label")
SINGLE_ROLES = {"age": "age_years", "sex": "sex", "patient": "patient"}  # each has one field of TableFacts

MOST_CATEGORIES = 30
CLEARLY_NUMBERS_SHARE = 0.9  # with more words than this leaves, they may be categories: 1, 2, 3, 3b
_AGE = re.compile(
    r"(patient)?(age|edad|alter)(at(ecg|recording|exam|visit|baseline))?(in|en)?"
    r"(y|yrs?|years?|anos|jahren?|months?|mos?|meses|monaten?|weeks?|wks?|semanas|wochen|days?|dias|tagen?)?"
)
_SEX = re.compile(r"(patient)?(sex|gender|sexo|genero|sexe|geschlecht)(mf|fm|hm|mh|mw)?")
_PATIENT = re.compile(r"(patient|subject|participant|person|paciente)(id|no|number|code)?|mrn|pid")
_LABELS = re.compile(
    r"dx|scpcodes|beat|(\w*(label|diagnosis|diagnoses|diagnostico|rhythm|class|classe|group|grupo|condition))s?\d*"
)
# Words in a heading that mark what could identify somebody, and phrases in which they do not.
_PRIVATE = re.compile(
    r"\w*name|nombre|apellidos?|nom|initials|id|ids|uid|mrn|ssn|nhs|dni|accession|number|no|birth\w*|dob|born|\w*date"
    r"|address|street|city|zip|postcode|\w*phone|e?mail|notes?|comments?|report|nurse|doctor|physician|technician|by|path"
)
_HARMLESS = re.compile(
    r"\b((number|no) of|birth ?(weight|length)|(drug|medication|treatment|group|arm|site|study|device|visit|session"
    r"|trial|stage|dose) (name|number|no|id))\b"
)
_DATE_OR_CLOCK = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d\d?:\d\d")
_LONG_ID = re.compile(r"\d{6,}(\.0)?")


@dataclass(frozen=True)
class ColumnReading:
    """How the column at `position`, from 0, was understood. `unread_count` cells did not fit, and are left empty.

    A column of labels `is_grouping` if no row has several: then it is also kept as categories.
    """

    position: int
    heading: str
    role: Role
    values: Sequence[Any]
    unread_count: int
    is_grouping: bool

    def describe_unread(self) -> Message:
        return counted(
            "label_cells_unread",
            "{heading}: {count:,} cell could not be read, and is left empty.",
            "{heading}: {count:,} cells could not be read, and are left empty.",
            count=self.unread_count,
            heading=self.heading,
        )


def parse_roles(texts: Mapping[str, str]) -> dict[int, Role]:
    """The roles by position among a form's or a file's fields."""
    return {int(k[:9]): role for k, text in texts.items() for role in ROLE_NAMES if k.isdecimal() and text == role}


def name_role(column: LabelColumn) -> Role | None:
    """The role that a column's heading gives it, if any."""
    patterns: dict[Role, re.Pattern[str]] = {"patient": _PATIENT, "age": _AGE, "sex": _SEX, "labels": _LABELS}
    return next((role for role, pattern in patterns.items() if pattern.fullmatch(column.key)), None)


def read_columns(table: LabelTable, key: LabelColumn, chosen: Mapping[int, Role]) -> list[ColumnReading]:
    """Read the columns in the roles `chosen` by position, or else guessed. `key` is the one that names the records."""
    taken = [role for role in chosen.values() if role in SINGLE_ROLES]
    if len(taken) > len(set(taken)):
        raise LatidoError("label_role_repeated", "Choose one column at most for each of age, sex and patient's id.")
    readings = []
    seen: Counter[str] = Counter()
    for position, column in enumerate(table.columns):
        if (column is key and name_role(key) != "patient") or not (column.heading or column.filled):
            continue
        role = chosen.get(position) or _guess_role(column, table, taken)
        if role in SINGLE_ROLES:
            taken.append(role)
        coded = role in ("number", "category") and name_role(column) == "sex"
        heading = f"{column.title} as coded" if coded else column.title
        seen[heading] += 1
        heading += f" ({seen[heading]})" if seen[heading] > 1 else ""
        values = _read_values(column, table, role)
        # A spreadsheet's error, such as #DIV/0!, is blank in any role, but its author will want to know.
        unread = sum(
            x is None and (cell[:1] == "#" or not is_blank(cell)) for cell, x in zip(column.cells, values, strict=False)
        )
        grouping = role in LABEL_ROLES and max(map(len, values)) == 1 and column.key not in ("dx", "scpcodes")
        readings.append(ColumnReading(position, heading, role, values, unread, grouping))
    return readings


def gather_facts(readings: Sequence[ColumnReading], rows: Sequence[int]) -> TableFacts:
    """The facts in one record's rows, of which it may have one for each label. A value that they dispute is blank."""
    labels: dict[str, list[str]] = {}
    columns: dict[str, Any] = {}
    single: dict[str, Any] = {}
    for reading in (x for x in readings if x.role != "left_out"):
        values = [reading.values[row] for row in rows]
        if reading.role in LABEL_ROLES:
            values = labels[reading.heading] = [label for labels in values for label in labels]
            if not reading.is_grouping:
                continue
        said = set(values) - {None}
        value = said.pop() if len(said) == 1 else None
        if reading.role in SINGLE_ROLES:
            single[SINGLE_ROLES[reading.role]] = value
        else:
            columns[reading.heading] = value
    blank = tuple(name for name, value in single.items() if value is None)
    return TableFacts(labels, columns=columns, blank=blank, **single)


def _guess_role(column: LabelColumn, table: LabelTable, taken: Sequence[Role]) -> Role:
    named = name_role(column)
    if named == "labels":
        return named
    if named and named not in taken and (not column.filled or set(_read_values(column, table, named)) != {None}):
        return named
    words = _HARMLESS.sub("", " ".join(column.words)).split()
    if named == "patient" or column.words[:1] in ([], ["unnamed"]) or any(map(_PRIVATE.fullmatch, words)):
        return "left_out"
    return _guess_by_cells(column)


def _guess_by_cells(column: LabelColumn) -> Role:
    """Numbers or categories. Names, ids, dates and free text are not kept."""
    different = {cell.casefold() for cell in column.filled}
    if 2 * sum(bool(_LONG_ID.fullmatch(x) or _DATE_OR_CLOCK.match(x)) for x in different) > len(different):
        return "left_out"
    if column.number_share >= CLEARLY_NUMBERS_SHARE:
        return "number"
    is_free_text = any(len(x) > MOST_CATEGORY_CHARACTERS or x.startswith(",") for x in different)
    if not is_free_text and len(different) <= min(MOST_CATEGORIES, len(column.filled) // 2):
        return "category"
    return "number" if column.number_share > 1 / 2 else "left_out"


def _read_values(column: LabelColumn, table: LabelTable, role: Role) -> Sequence[Any]:
    match role:
        case "left_out":
            return ()
        case "number":
            return column.numbers
        case "category":
            return read_categories(column)
        case "age":
            return read_ages(column)
        case "sex":
            return read_sexes(column, table)
        case "patient":
            return _hash_patients(column, table)
        case "labels":
            return _name_labels(split_column(column.cells), column, table)
        case "comma_labels":
            return _name_labels(column.parse(split_labels), column, table)
        case "one_label":
            return _name_labels(column.parse(lambda cell: split_labels(cell, at=None)), column, table)


def _name_labels(split: Sequence[Sequence[str]], column: LabelColumn, table: LabelTable) -> list[list[str]]:
    of_rhythms = column.key == "rhythm" or table.name.startswith("REFERENCE")
    spelling = choose_spellings(label for labels in split for label in labels)
    vocabulary = choose_vocabulary(spelling, table.published, of_rhythms=of_rhythms)
    named = [[name_label(spelling[label], vocabulary) for label in labels] for labels in split]
    if table.published == "ptbxl":
        return [[*names, *(SUPERCLASS_OF[x] for x in names if x in SUPERCLASS_OF)] for names in named]
    # A bare 0 or 1 says nothing without its heading, and neither does a code that has no name here.
    return [[f"{column.title} {x}" if re.fullmatch(r"[\d.]+", x) else x for x in names] for names in named]


def _hash_patients(column: LabelColumn, table: LabelTable) -> list[str | None]:
    """Hash each patient's id together with the table's headings, since two studies may both have a patient 1."""
    study = [x.heading for x in table.columns]

    def hash_patient(cell: str) -> str | None:
        return None if is_blank(cell) else hashlib.sha256(repr((study, cell)).encode()).hexdigest()[:16]

    return column.parse(hash_patient)
