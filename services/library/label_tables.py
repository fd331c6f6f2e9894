"""Label tables: finding their headings, and matching their rows to recordings."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest
from pathlib import Path

from services.errors import LatidoError
from services.formats.cells import read_cells
from services.formats.patient import parse_age, parse_sex
from services.library.entry import TableFacts
from services.library.label_cells import LabelColumn, LabelTable
from services.library.label_columns import (
    ROLE_NAMES,
    ColumnReading,
    Role,
    gather_facts,
    name_role,
    parse_roles,
    read_columns,
)
from services.library.labels import read_comments
from services.messages import N_, Message, join

MOST_ROWS = 250_000
MOST_COLUMNS = 200
MOST_HEADING_ROWS = 10
MOST_ROWS_PER_RECORD = 20  # on average; with more, it is a table of beats or samples
# By chance a few of Chapman's rows agree with any header in age and sex; in the published order nearly all do.
LEAST_AGREEMENT = 0.9
OLDEST_PUBLISHED_YEARS = 89  # what a header says of anyone older, to keep them anonymous
_NAMES_RECORDS = re.compile(
    r"(ecg|record(ing)?|file|exam|signal|registro|archivo)+(s|id|name|path|no|number)?(lr|hr)?|name|path"
)
_ROLES_FILE = ".roles.json"
_FILE_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{1,4}$")


@dataclass(frozen=True)
class Matches:
    """Facts by recording, `unmatched` rows as (number, record's name), and how the columns were understood.

    `key` is the heading of the column that names the records.
    """

    facts: Mapping[Path, TableFacts]
    unmatched: Sequence[tuple[int, str]]
    key: str
    columns: Sequence[ColumnReading]

    @property
    def left_out(self) -> list[str]:
        return [x.heading for x in self.columns if x.role == "left_out"]

    def describe_columns(self, table: str) -> list[Message]:
        """Notes on the columns that are kept: what each became, and the cells that did not fit."""
        by_role = {
            name: [x.heading for x in self.columns if x.role == role]
            for role, name in ROLE_NAMES.items()
            if role != "left_out"
        }
        roles = [N_("{role}: {columns}.", role=name, columns=x) for name, x in by_role.items() if x]
        understood = Message(
            "label_columns_read",
            "In {table}, the column {key} names the records. {roles}",
            table=table,
            key=self.key,
            roles=join(roles),
        )
        return [understood, *(x.describe_unread() for x in self.columns if x.unread_count)]


def match_table(path: Path, recordings: Collection[Path], roles: Mapping[int, Role] | None = None) -> Matches:
    """Match a table's rows to recordings. The column that names them is found by its contents.

    `roles` says what columns are for, by their positions from 0. Without it, those from `save_roles` hold.
    The other columns' roles are guessed.
    """
    rows = _read_rows(path)
    names = _NameIndex(recordings)
    headings, heading_rows = _find_headings(rows, names)
    rows = rows[heading_rows:]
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
    columns = read_columns(table, key, _load_roles(path) if roles is None else roles)
    rows_of: dict[Path, list[int]] = defaultdict(list)
    for row, records in enumerate(found):
        for record in records:
            rows_of[record].append(row)
    private = name_role(key) == "patient"
    unmatched = [(1 + heading_rows + k, "" if private else cell) for k, cell in enumerate(key.cells) if not found[k]]
    return Matches({record: gather_facts(columns, x) for record, x in rows_of.items()}, unmatched, key.title, columns)


def save_roles(table: Path, roles: Mapping[int, Role]) -> None:
    """Keep the chosen roles beside a table, where an import finds them even if it is resumed."""
    table.with_name(_ROLES_FILE).write_text(json.dumps({table.name: roles}))


def _load_roles(table: Path) -> dict[int, Role]:
    try:
        return parse_roles(json.loads(table.with_name(_ROLES_FILE).read_text())[table.name])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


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

    def find_each(self, cells: Sequence[str]) -> list[list[Path]]:
        """The recordings of each cell. One that is claimed for several folders goes only to the folder it is in."""
        found = [self.find(cell) for cell in cells]
        folders = ["".join(_split_path(cell)[-2:-1]) for cell in cells]
        claims: dict[Path, set[str]] = defaultdict(set)
        for folder, paths in zip(folders, found, strict=True):
            for path in paths if folder else ():
                claims[path].add(folder)
        return [
            [path for path in paths if len(claims[path]) < 2 or path.parent.name.casefold() == folder]
            for folder, paths in zip(folders, found, strict=True)
        ]

    def find(self, cell: str) -> list[Path]:
        """The recordings that a cell names; none if several folders have the name and it does not say which."""
        *folders, name = _split_path(cell)
        stem = _FILE_SUFFIX.sub("", name)
        found = self._by_stem.get(_normalise_stem(name)) or self._by_stem.get(_normalise_stem(stem), [])
        for depth, folder in enumerate(reversed(folders), start=1):
            if len(found) > 1:
                found = [(path, parts) for path, parts in found if parts[-depth:][:1] == (folder,)] or found
        return [path for path, _ in found] if len({parts for _, parts in found}) == 1 else []


def _split_path(cell: str) -> list[str]:
    return cell.casefold().replace("\\", "/").split("/")


def _find_headings(rows: Sequence[list[str]], names: _NameIndex) -> tuple[list[str], int]:
    """The headings, and how many rows they take. A row that spans groups of columns may lie above the true ones."""
    if names.find(rows[0][0]) or _is_numbered_name(rows[0][0]):
        return ["Record", "Label", *(f"Column {k}" for k in range(3, len(rows[0]) + 1))], 0

    def count_known(row: list[str]) -> int:
        columns = [LabelColumn(cell, ()) for cell in row[:MOST_COLUMNS]]
        return sum(bool(name_role(x) or _NAMES_RECORDS.fullmatch(x.key)) for x in columns)

    headings, count = rows[0], 1
    for k, row in enumerate(takewhile(lambda row: not any(map(names.find, row)), rows[1:MOST_HEADING_ROWS]), start=2):
        if len(set(row) - {""}) > len(set(headings) - {""}) and count_known(row) > count_known(headings):
            headings, count = [cell or above for cell, above in zip_longest(row, rows[k - 2], fillvalue="")], k
    return headings, count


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
    found = [(column, names.find_each(column.cells)) for column in _list_candidates(table)]
    return max(found, key=lambda pair: len({path for paths in pair[1] for path in paths}))


def _list_candidates(table: LabelTable) -> list[LabelColumn]:
    """The columns that may name the records. Ages can equal names such as 100, so numbers need a fitting heading."""
    named = [x for x in table.columns if _NAMES_RECORDS.fullmatch(x.key)]
    others = [
        column
        for k, column in enumerate(table.columns)
        if column.number_share < 1
        or name_role(column) == "patient"
        or (not named and (k == 0 or column.key.endswith("id")))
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
