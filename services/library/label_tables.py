"""Reading a label table, and matching its rows to recordings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from services.errors import LatidoError
from services.formats.patient import parse_age, parse_sex
from services.formats.tables.cells import read_cells
from services.library.entry import TableFacts
from services.library.header_labels import read_comments
from services.library.label_columns import LabelColumn, LabelTable, read_facts
from services.messages import Message

Key = TypeVar("Key")

MOST_ROWS = 250_000
MOST_COLUMNS = 200
MOST_ROWS_PER_RECORD = 20  # on average; with more, it is a table of beats or samples
# By chance a few of Chapman's rows agree with any header in age and sex; in the published order nearly all do.
LEAST_AGREEMENT = 0.9
OLDEST_PUBLISHED_YEARS = 89  # what a header says of anyone older, to keep them anonymous
_NAMES_RECORDS = re.compile(r"(ecg|record(ing)?|file|exam|signal)+(s|id|name|path|no|number)?(lr|hr)?|name|path")
_FILE_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{1,4}$")
_TOO_LONG = Message(
    "label_table_too_long", "The label table has over {most:,} rows. Keep those of these recordings.", most=MOST_ROWS
)
_ONE_COLUMN = Message(
    "label_table_one_column", "A label table needs a column of record names and at least one more. Check the file."
)
_ROWS_REPEAT = Message(
    "label_table_of_beats", "It has many rows for each record, as a table of beats has. A label table has one."
)


@dataclass(frozen=True)
class Matches(Generic[Key]):
    """Facts by recording, `unmatched` rows as (number, record's name), and the headings of the columns `left_out`."""

    facts: Mapping[Key, TableFacts]
    unmatched: Sequence[tuple[int, str]]
    left_out: Sequence[str]


def match_table(path: Path, recordings: Mapping[Key, Path]) -> Matches[Key]:
    """Match a table's rows to recordings. The column that names them is found by its contents."""
    rows = _read_rows(path)
    names = _NameIndex(recordings)
    has_headings = not any(names.find(cell) for cell in rows[0][:1]) and not _is_numbered_name(rows[0][0])
    defaults = ["Record", "Label", *(f"Column {k}" for k in range(3, len(rows[0]) + 1))]
    headings = rows.pop(0) if has_headings else defaults
    cells = [[row[k].strip() if k < len(row) else "" for row in rows] for k in range(min(len(headings), MOST_COLUMNS))]
    table = LabelTable(path.name, [LabelColumn(*column) for column in zip(headings, cells, strict=False)])
    key, found = _match_rows(table, names)
    if not any(found):
        example = next((path.stem for path in recordings.values()), "ecg1")
        raise LatidoError(
            "label_table_unmatched",
            "No column of the label table names these recordings. Add one with names like {example}.",
            example=example,
        )
    if sum(map(bool, found)) > MOST_ROWS_PER_RECORD * len({record for records in found for record in records}):
        raise LatidoError(_ROWS_REPEAT)
    row_facts, left_out = read_facts(table, key)
    by_record: dict[Key, list[TableFacts]] = defaultdict(list)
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
        raise LatidoError(_TOO_LONG)
    start = next((k for k, row in enumerate(rows) if sum(map(bool, row)) > 1), None)
    if start is None:
        raise LatidoError(_ONE_COLUMN)
    return rows[start:]


class _NameIndex(Generic[Key]):
    """Finds recordings by name, in any case, with or without an extension or the folders above them."""

    def __init__(self, recordings: Mapping[Key, Path]) -> None:
        self.paths = recordings
        self._by_stem: dict[str, list[tuple[Key, tuple[str, ...]]]] = defaultdict(list)
        for key, path in recordings.items():
            self._by_stem[_normalise_stem(path.stem)].append((key, tuple(x.casefold() for x in path.parent.parts)))

    def find(self, cell: str) -> list[Key]:
        """The recordings that a cell names; none if several folders have the name and it does not say which."""
        *folders, name = cell.casefold().replace("\\", "/").split("/")
        found = self._by_stem.get(_normalise_stem(name)) or self._by_stem.get(
            _normalise_stem(_FILE_SUFFIX.sub("", name)), []
        )
        for depth, folder in enumerate(reversed(folders), start=1):
            if len(found) > 1:
                found = [(key, parts) for key, parts in found if parts[-depth:][:1] == (folder,)] or found
        return [key for key, _ in found] if len({parts for _, parts in found}) == 1 else []


def _normalise_stem(stem: str) -> str:
    """A name to compare by. A spreadsheet turns 007 into 7, and pandas turns it into 7.0."""
    number = re.fullmatch(r"0*(\d+)(\.0)?", stem)
    return number[1] if number else stem.strip().casefold()


def _is_numbered_name(cell: str) -> bool:
    return re.fullmatch(r"[\w/-]*\d{3,}[\w.-]*", cell) is not None


def _match_rows(table: LabelTable, names: _NameIndex[Key]) -> tuple[LabelColumn, list[list[Key]]]:
    """The column that names the records, and the recordings of each row."""
    if table.published == "ptbxl":
        key = table["ecgid"]
        return key, [[x for name in _name_ptbxl(cell) for x in names.find(name)] for cell in key.cells]
    if table.published == "chapman":
        key = table["filename"]
        numbered = _match_chapman_order(table, names)
        return key, [[*names.find(cell), *others] for cell, others in zip(key.cells, numbered, strict=True)]
    found = [(column, [names.find(cell) for cell in column.cells]) for column in _list_candidates(table)]
    return max(found, key=lambda pair: len({key for records in pair[1] for key in records}))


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


def _match_chapman_order(table: LabelTable, names: _NameIndex[Key]) -> list[list[Key]]:
    """Match Chapman's row 1 to PhysioNet's JS00001, and so on, if age and sex confirm the published order."""
    patients = list(map(_parse_patient, table["patientage"].cells, table["gender"].cells))
    numbered = [names.find(f"JS{k:05d}") for k in range(1, len(patients) + 1)]
    agreeing = [
        [key for key in keys if _read_patient(names.paths[key]) == patient]
        for keys, patient in zip(numbered, patients, strict=True)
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
