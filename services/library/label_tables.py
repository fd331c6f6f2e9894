"""Label tables: their columns of labels, age, sex, patient and covariates, and matching their rows to recordings.

The headings and labels made here are stored in libraries as data, so they are not translated.
"""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from services.errors import LatidoError
from services.formats.cells import read_cells
from services.formats.patient import parse_age, parse_sex
from services.library.entry import TableFacts
from services.library.labels import SUPERCLASS_OF, Published, choose_vocabulary, name_label, read_comments, split_labels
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


MOST_ROWS = 250_000
MOST_COLUMNS = 200
MOST_ROWS_PER_RECORD = 20  # on average; with more, it is a table of beats or samples
# By chance a few of Chapman's rows agree with any header in age and sex; in the published order nearly all do.
LEAST_AGREEMENT = 0.9
OLDEST_PUBLISHED_YEARS = 89  # what a header says of anyone older, to keep them anonymous
_NAMES_RECORDS = re.compile(r"(ecg|record(ing)?|file|exam|signal)+(s|id|name|path|no|number)?(lr|hr)?|name|path")
_FILE_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{1,4}$")


@dataclass(frozen=True)
class Matches:
    """Facts by recording, `unmatched` rows as (number, record's name), and the headings of the columns `left_out`."""

    facts: Mapping[Path, TableFacts]
    unmatched: Sequence[tuple[int, str]]
    left_out: Sequence[str]


def match_table(path: Path, recordings: Collection[Path]) -> Matches:
    """Match a table's rows to recordings. The column that names them is found by its contents."""
    rows = _read_rows(path)
    names = _NameIndex(recordings)
    has_headings = not names.find(rows[0][0]) and not _is_numbered_name(rows[0][0])
    defaults = ["Record", "Label", *(f"Column {k}" for k in range(3, len(rows[0]) + 1))]
    headings = rows.pop(0) if has_headings else defaults
    cells = [[row[k].strip() if k < len(row) else "" for row in rows] for k in range(min(len(headings), MOST_COLUMNS))]
    table = LabelTable(path.name, [LabelColumn(*column) for column in zip(headings, cells, strict=False)])
    key, found = _match_rows(table, names)
    if not any(found):
        raise LatidoError(
            "label_table_unmatched",
            "No column of the label table names these recordings. Add one with names like {example}.",
            example=next((path.stem for path in recordings), "ecg1"),
        )
    if sum(map(bool, found)) > MOST_ROWS_PER_RECORD * len({record for records in found for record in records}):
        raise LatidoError(
            "label_table_of_beats", "It has many rows for each record, as a table of beats has. A label table has one."
        )
    row_facts, left_out = read_facts(table, key)
    by_record: dict[Path, list[TableFacts]] = defaultdict(list)
    for records, facts in zip(found, row_facts, strict=True):
        for record in records:
            by_record[record].append(facts)
    unmatched = [
        (number, "" if key.names_patients else cell)
        for number, (cell, records) in enumerate(zip(key.cells, found, strict=True), start=1 + has_headings)
        if not records
    ]
    return Matches({record: _merge_rows(rows) for record, rows in by_record.items()}, unmatched, left_out)


def _read_rows(path: Path) -> list[list[str]]:
    """The rows from the headings on. A title above them has a single cell."""
    try:
        rows = list(islice(read_cells(path), MOST_ROWS + 1))
    except OSError as error:
        raise LatidoError(
            "label_table_unreadable",
            "The label table cannot be opened: {reason}. Check its name.",
            reason=error.strerror,
        ) from error
    if len(rows) > MOST_ROWS:
        raise LatidoError(
            "label_table_too_long",
            "The label table has over {most:,} rows. Keep those of these recordings.",
            most=MOST_ROWS,
        )
    start = next((k for k, row in enumerate(rows) if sum(map(bool, row)) > 1), None)
    if start is None:
        raise LatidoError(
            "label_table_one_column",
            "A label table needs a column of record names and at least one more. Check the file.",
        )
    return rows[start:]


class _NameIndex:
    """Finds recordings by name, in any case, with or without an extension or the folders above them."""

    def __init__(self, recordings: Iterable[Path]) -> None:
        self._by_stem: dict[str, list[tuple[Path, tuple[str, ...]]]] = defaultdict(list)
        for path in recordings:
            self._by_stem[_normalise_stem(path.stem)].append((path, tuple(x.casefold() for x in path.parent.parts)))

    def find(self, cell: str) -> list[Path]:
        """The recordings that a cell names; none if several folders have the name and it does not say which."""
        *folders, name = cell.casefold().replace("\\", "/").split("/")
        stem = _FILE_SUFFIX.sub("", name)
        found = self._by_stem.get(_normalise_stem(name)) or self._by_stem.get(_normalise_stem(stem), [])
        for depth, folder in enumerate(reversed(folders), start=1):
            if len(found) > 1:
                found = [(path, parts) for path, parts in found if parts[-depth:][:1] == (folder,)] or found
        return [path for path, _ in found] if len({parts for _, parts in found}) == 1 else []


def _normalise_stem(stem: str) -> str:
    """A name to compare by. A spreadsheet turns 007 into 7, and pandas turns it into 7.0."""
    number = re.fullmatch(r"0*(\d+)(\.0)?", stem)
    return number[1] if number else stem.strip().casefold()


def _is_numbered_name(cell: str) -> bool:
    return re.fullmatch(r"[\w/-]*\d{3,}[\w.-]*", cell) is not None


def _match_rows(table: LabelTable, names: _NameIndex) -> tuple[LabelColumn, list[list[Path]]]:
    """The column that names the records, and the recordings of each row."""
    if table.published == "ptbxl":
        key = table["ecgid"]
        return key, [[x for name in _name_ptbxl(cell) for x in names.find(name)] for cell in key.cells]
    if table.published == "chapman":
        key = table["filename"]
        numbered = _match_chapman_order(table, names)
        return key, [[*names.find(cell), *others] for cell, others in zip(key.cells, numbered, strict=True)]
    found = [(column, [names.find(cell) for cell in column.cells]) for column in _list_candidates(table)]
    return max(found, key=lambda pair: len({path for paths in pair[1] for path in paths}))


def _list_candidates(table: LabelTable) -> list[LabelColumn]:
    """The columns that may name the records. Ages can equal names such as 100, so numbers need a fitting heading."""
    named = [x for x in table.columns if _NAMES_RECORDS.fullmatch(x.key)]
    others = [
        column
        for k, column in enumerate(table.columns)
        if column.numbers is None or column.names_patients or (not named and (k == 0 or column.key.endswith("id")))
    ]
    return [*named, *others]


def _name_ptbxl(ecg_id: str) -> Iterable[str]:
    """A PTB-XL record's names: 00001_lr at 100 Hz, 00001_hr at 500 Hz, and HR00001 in PhysioNet's challenge."""
    number = _normalise_stem(ecg_id).zfill(5)
    return f"{number}_lr", f"{number}_hr", f"HR{number}", number


def _match_chapman_order(table: LabelTable, names: _NameIndex) -> list[list[Path]]:
    """Match Chapman's row 1 to PhysioNet's JS00001, and so on, if age and sex confirm the published order."""
    patients = list(map(_parse_patient, table["patientage"].cells, table["gender"].cells))
    numbered = [names.find(f"JS{k:05d}") for k in range(1, len(patients) + 1)]
    agreeing = [
        [path for path in paths if _read_patient(path) == patient]
        for paths, patient in zip(numbered, patients, strict=True)
    ]
    in_order = sum(map(len, agreeing)) >= LEAST_AGREEMENT * sum(map(len, numbered))
    return agreeing if in_order else [[] for _ in patients]


def _read_patient(path: Path) -> tuple[float | None, str | None]:
    comments = read_comments(path)
    return _parse_patient(comments.get("age", ""), comments.get("sex", ""))


def _parse_patient(age: str, sex: str) -> tuple[float | None, str | None]:
    age_years = parse_age(age)
    return age_years and min(age_years, OLDEST_PUBLISHED_YEARS), parse_sex(sex)


def _merge_rows(rows: Sequence[TableFacts]) -> TableFacts:
    """Merge the rows of one record, which may have one for each label. A value on which they differ is dropped."""
    if len(rows) == 1:
        return rows[0]

    def agreed(values: Iterable[object]) -> Any:
        said = set(values) - {None}
        return said.pop() if len(said) == 1 else None

    columns = {heading: agreed(x.columns.get(heading) for x in rows) for row in rows for heading in row.columns}
    return TableFacts(
        {heading: [x for row in rows for x in row.label_columns[heading]] for heading in rows[0].label_columns},
        agreed(row.age_years for row in rows),
        agreed(row.sex for row in rows),
        agreed(row.patient for row in rows),
        {heading: value for heading, value in columns.items() if value is not None},
    )
