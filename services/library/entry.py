"""What the library knows about a record without opening its file."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from services.edits import Edits
from services.errors import LatidoError
from services.library.corrections import Corrections
from services.library.history import LATEST_STEP, parse_edits
from services.record import Record, Sex

SAME_RATE_SHARE = 0.01  # estimates from a jittery clock differ by less


@dataclass(frozen=True)
class Summary:
    """A record's basic facts as last read. Empty while it waits for an answer, such as its sampling rate."""

    rate_hz: float | None = None
    duration_s: float | None = None
    leads: tuple[str, ...] = ()
    age_years: float | None = None
    sex: Sex | None = None

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(record.rate_hz, record.duration_s, record.leads, record.age_years, record.sex)


Subject = TypeVar("Subject", Record, Summary)
_SINGLE = ("age_years", "sex", "patient")


@dataclass(frozen=True)
class TableFacts:
    """A record's values from label tables. `patient` is a hash, and columns are keyed by their display headings.

    A blank cell clears an earlier table's value. It is None among the `columns`, and no labels among the
    `label_columns`; `blank` names those of age_years, sex and patient that have a column but no value.
    """

    label_columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    age_years: float | None = None
    sex: Sex | None = None
    patient: str | None = None
    columns: Mapping[str, float | str | None] = field(default_factory=dict)
    blank: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(label for labels in self.label_columns.values() for label in labels))

    def updated(self, newer: "TableFacts") -> "TableFacts":
        """Merge in a newer table, which replaces the columns that it has and leaves the others."""
        labels = {heading: x for heading, x in self.label_columns.items() if heading not in newer.columns}
        columns = {heading: x for heading, x in self.columns.items() if heading not in newer.label_columns}
        given = {name: x for name in _SINGLE if (x := getattr(newer, name)) is not None or name in newer.blank}
        return replace(
            self,
            label_columns={**labels, **newer.label_columns},
            columns={**columns, **newer.columns},
            blank=tuple(name for name in _SINGLE if name in (*self.blank, *newer.blank)),
            **given,
        )

    def filled(self) -> "TableFacts":
        """The facts without their blanks."""
        labels = {heading: x for heading, x in self.label_columns.items() if x}
        columns = {heading: x for heading, x in self.columns.items() if x not in (None, "")}
        return replace(self, label_columns=labels, columns=columns, blank=())

    def read_column(self, heading: str) -> object:
        """What stands in a column, be it labels or a value; None if nothing does."""
        return set(self.label_columns.get(heading, ())) or self.columns.get(heading)

    def describe_patient(self, subject: Subject, corrections: Corrections) -> Subject:
        """Apply the table's age and sex. They override the file's, and the user's override both."""
        if corrections.patient_given:
            return subject
        age_years = subject.age_years if self.age_years is None else self.age_years
        sex = self.sex or subject.sex
        unchanged = (age_years, sex) == (subject.age_years, subject.sex)
        return subject if unchanged else replace(subject, age_years=age_years, sex=sex)


def pool_facts(said: Sequence[TableFacts]) -> TableFacts:
    """What several cohorts say of one record: all their labels, and the columns on which they agree."""
    if len(said) == 1:
        return said[0]
    labels: dict[str, list[str]] = {}
    columns: dict[str, float | str | None] = {}
    single = {name: x for facts in said for name in _SINGLE if (x := getattr(facts, name)) is not None}
    for facts in said:
        for heading, names in facts.label_columns.items():
            labels[heading] = list(dict.fromkeys([*labels.get(heading, ()), *names]))
        columns |= {heading: x if columns.get(heading, x) == x else None for heading, x in facts.columns.items()}
    return TableFacts(label_columns=labels, columns=columns, **single)


@dataclass(frozen=True)
class Entry:
    """One stored record. `labels` are plain names, from its header and from its rows of label tables.

    They and the `facts` are pooled over its cohorts; `within` gives those of one.
    """

    id: str
    name: str
    file: str
    added_at: str
    corrections: Corrections
    summary: Summary
    facts: TableFacts = field(default_factory=TableFacts)
    labels: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    note: str = ""
    edits: Edits = field(default_factory=Edits)
    header_labels: tuple[str, ...] = ()
    cohort_facts: Mapping[str, TableFacts] = field(default_factory=dict)

    def within(self, cohort: str) -> "Entry":
        """The entry as one of its cohorts has it."""
        if (facts := self.cohort_facts[cohort]) == self.facts:
            return self
        summary, labels = facts.describe_patient(self.summary, self.corrections), (*self.header_labels, *facts.labels)
        return replace(self, summary=summary, facts=facts, labels=tuple(dict.fromkeys(labels)))

    def read(self, path: Path) -> Record:
        """The record in the stored file, as the user has corrected it."""
        return self.facts.describe_patient(self.read_with(self.corrections, path), self.corrections)

    def read_with(self, corrections: Corrections, path: Path) -> Record:
        """Read the stored file. A rate whose estimate has barely moved keeps its first value, as edits need it."""
        if not path.exists():
            raise LatidoError(
                "library_file_gone",
                "This record's file is gone from the library's folder. Open the original file again.",
            )
        record, first_hz = corrections.read(path, stored=bool(self.summary.leads)), self.summary.rate_hz
        estimated = corrections.rate_hz is None and self.corrections.rate_hz is None
        if estimated and first_hz and 0 < abs(record.rate_hz / first_hz - 1) < SAME_RATE_SHARE:
            return replace(record, rate_hz=first_hz)
        return record


@dataclass(frozen=True)
class Cohort:
    name: str
    count: int


SELECT_RECORDS = f"""SELECT records.*, edits.edits, edits.rate_hz AS edited_at_hz,
    (SELECT json_group_array(json_array(members.rowid, cohort, members.facts)) FROM members WHERE record_id = id)
    AS memberships
    FROM records LEFT JOIN edits ON step = {LATEST_STEP}"""


def parse_entry(row: sqlite3.Row) -> Entry:
    """The entry in a row of `SELECT_RECORDS`."""
    corrections, own = Corrections(**parse_fields(row["corrections"])), TableFacts(**parse_fields(row["facts"]))
    cohorts = {name: TableFacts(**parse_fields(text)) for _, name, text in sorted(json.loads(row["memberships"]))}
    pooled = replace(pool_facts(list(cohorts.values())), age_years=None, sex=None)
    facts, header_labels = own.updated(pooled).filled(), tuple(json.loads(row["header_labels"] or "[]"))
    summary = Summary(**parse_fields(row["summary"]))
    return Entry(
        row["id"],
        row["name"],
        row["file"],
        row["added_at"],
        corrections,
        facts.describe_patient(summary, corrections),
        facts,
        tuple(dict.fromkeys((*header_labels, *facts.labels))),
        tuple(json.loads(row["tags"])),
        row["note"],
        parse_edits(row["edits"], row["edited_at_hz"], summary.rate_hz),
        header_labels,
        cohorts,
    )


def find_entry(connection: sqlite3.Connection, record_id: str) -> Entry:
    row = connection.execute(f"{SELECT_RECORDS} WHERE id = ?", (str(record_id),)).fetchone()
    if row is None:
        raise LatidoError(
            "record_not_in_library", "This record is not in the library. It may have been deleted: open its file again."
        )
    return parse_entry(row)


def write_fields(value: Corrections | Summary) -> str:
    return json.dumps(vars(value))


def parse_fields(text: str) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in json.loads(text).items()}
