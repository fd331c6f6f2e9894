"""Membership of cohorts, and what each cohort's label tables say of a member.

In a row of `members`, `facts` are that cohort's own, unless they were `copied` when the record was added by hand.
`study` is the same throughout a cohort and outlasts its name; it goes before the cohort's patient hashes. `folder`
is where the file lay. A record's own `facts` hold the age and sex it is read with, and labels of no cohort.
"""

import json
import sqlite3
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from services.library.entry import SELECT_RECORDS, TableFacts, parse_entry, parse_fields, pool_facts

KEPT_FOLDERS = 3  # enough to tell site/subject/visit/ecg apart


def join_imported(connection: sqlite3.Connection, cohort: str, paths: Mapping[str, Path]) -> None:
    """Enter records, by id, that were imported from these paths. They bring no other cohort's labels."""
    study = _find_study(connection, cohort)
    connection.executemany(
        """INSERT INTO members (record_id, cohort, study, folder) VALUES (?, ?, ?, ?)
        ON CONFLICT (record_id, cohort) DO UPDATE SET folder = excluded.folder""",
        [(record_id, cohort, study, _name_folder(path)) for record_id, path in paths.items()],
    )


def join_by_hand(connection: sqlite3.Connection, cohort: str, record_ids: Iterable[str]) -> None:
    """Enter records with a copy of their labels, unless the cohort has a table, whose columns that would mix with."""
    study = _find_study(connection, cohort)
    query = "SELECT 1 FROM members WHERE cohort = ? AND NOT copied AND facts != '{}'"
    has_table = connection.execute(query, (cohort,)).fetchone()
    for record_id in record_ids:
        for row in connection.execute(f"{SELECT_RECORDS} WHERE id = ?", (record_id,)).fetchall():
            facts = TableFacts() if has_table else replace(parse_entry(row).facts, age_years=None, sex=None)
            connection.execute(
                """INSERT OR IGNORE INTO members (record_id, cohort, study, facts, copied, folder)
                SELECT ?, ?, ?, ?, 1, coalesce(max(folder), '') FROM members WHERE record_id = ?""",
                (record_id, cohort, study, _write(facts), record_id),
            )


def dissolve(connection: sqlite3.Connection, cohort: str) -> None:
    """End a cohort. Its labels stay with the records, and reach no other cohort."""
    query = "SELECT id, records.facts, members.facts FROM members JOIN records ON id = record_id WHERE cohort = ?"
    for record_id, own, left in connection.execute(query, (cohort,)).fetchall():
        _write_own(connection, record_id, _parse(own).updated(replace(_parse(left), age_years=None, sex=None)))
    connection.execute("DELETE FROM members WHERE cohort = ?", (cohort,))


def update_facts(connection: sqlite3.Connection, record_id: str, facts: TableFacts, cohort: str | None = None) -> None:
    """Merge what a table says of a record, if that is still there, into one cohort, "" for none, or None for all."""
    if (row := connection.execute("SELECT facts FROM records WHERE id = ?", (record_id,)).fetchone()) is None:
        return
    own, said = _parse(row[0]), []
    query = "SELECT cohort, study, facts FROM members WHERE record_id = ? ORDER BY rowid"
    members = connection.execute(query, (record_id,)).fetchall()
    for name, study, text in members:
        held = _parse(text)
        if cohort in (None, name):
            held = held.updated(replace(facts, patient=facts.patient and f"{study}:{facts.patient}"))
            connection.execute(
                "UPDATE members SET facts = ?, copied = 0 WHERE record_id = ? AND cohort = ?",
                (_write(held), record_id, name),
            )
        said.append(held)
    # A blank age or sex gives way to what another cohort's table says.
    others = pool_facts(said)
    blank = tuple(name for name in facts.blank if name != "patient")
    own = own.updated(TableFacts(age_years=facts.age_years, sex=facts.sex, blank=blank))
    own = TableFacts(age_years=others.age_years, sex=others.sex).updated(own.filled())
    _write_own(connection, record_id, own.updated(facts) if cohort == "" or not members else own)


def read_folders(connection: sqlite3.Connection, cohort: str | None) -> dict[str, str]:
    """The folders that a cohort's records came from, by id. Without a cohort, each record's latest."""
    query = "SELECT record_id, folder FROM members WHERE cohort = coalesce(?, cohort) AND folder != '' ORDER BY rowid"
    return dict(connection.execute(query, (cohort,)).fetchall())


def _find_study(connection: sqlite3.Connection, cohort: str) -> str:
    row = connection.execute("SELECT study FROM members WHERE cohort = ?", (cohort,)).fetchone()
    return row[0] if row else uuid.uuid4().hex[:16]


def _name_folder(path: Path) -> str:
    return "/".join(path.absolute().parts[1:-1][-KEPT_FOLDERS:]).encode(errors="replace").decode()


def _parse(text: str) -> TableFacts:
    return TableFacts(**parse_fields(text))


def _write(facts: TableFacts) -> str:
    return json.dumps({name: x for name, x in vars(facts.filled()).items() if x not in (None, "", (), {})})


def _write_own(connection: sqlite3.Connection, record_id: str, facts: TableFacts) -> None:
    connection.execute("UPDATE records SET facts = ? WHERE id = ?", (_write(facts), record_id))
