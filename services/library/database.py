"""The library's SQLite file and its schema versions.

It keeps SQLite's rollback journal: unlike a write-ahead log, that can be read on a full disk and on a network drive.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from services.errors import LatidoError
from services.library.files import MAKE_ROOM

WAIT_FOR_WRITER_S = 60

# Entry n takes the schema from version n to n + 1. Released entries are never changed: add another.
MIGRATIONS = (
    (
        """CREATE TABLE records (
            id TEXT PRIMARY KEY,
            name TEXT NOT NULL,
            file TEXT NOT NULL,
            added_at TEXT NOT NULL,
            corrections TEXT NOT NULL,
            summary TEXT NOT NULL
        )""",
        """CREATE TABLE edits (
            step INTEGER PRIMARY KEY AUTOINCREMENT,
            record_id TEXT NOT NULL REFERENCES records (id) ON DELETE CASCADE,
            rate_hz REAL NOT NULL,
            edits TEXT NOT NULL
        )""",
        "CREATE INDEX edits_by_record ON edits (record_id, step)",
    ),
    (
        "ALTER TABLE records ADD COLUMN header_labels TEXT",  # NULL until the header has been looked at
        "ALTER TABLE records ADD COLUMN facts TEXT NOT NULL DEFAULT '{}'",
        "ALTER TABLE records ADD COLUMN tags TEXT NOT NULL DEFAULT '[]'",
        "ALTER TABLE records ADD COLUMN note TEXT NOT NULL DEFAULT ''",
        """CREATE TABLE members (
            record_id TEXT NOT NULL REFERENCES records (id) ON DELETE CASCADE,
            cohort TEXT NOT NULL,
            PRIMARY KEY (record_id, cohort)
        )""",
        "CREATE INDEX members_by_cohort ON members (cohort)",
        "CREATE TABLE deleted (id TEXT PRIMARY KEY)",  # records whose files are yet to be removed
        "CREATE TABLE revision (number INTEGER NOT NULL)",
        "INSERT INTO revision VALUES (0)",
    ),
    (
        # Each cohort gets a copy of what tables said of its records: see `members.py`.
        "ALTER TABLE members ADD COLUMN study TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE members ADD COLUMN facts TEXT NOT NULL DEFAULT '{}'",
        "ALTER TABLE members ADD COLUMN copied INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE members ADD COLUMN folder TEXT NOT NULL DEFAULT ''",
        """UPDATE members SET copied = 1, facts = (SELECT facts FROM records WHERE id = record_id),
            study = (SELECT min(rowid) FROM members AS others WHERE others.cohort = members.cohort)""",
        """UPDATE members SET facts = json_set(facts, '$.patient', study || ':' || json_extract(facts, '$.patient'))
            WHERE json_extract(facts, '$.patient') IS NOT NULL""",
        """UPDATE records SET facts = json_remove(facts, '$.label_columns', '$.columns', '$.patient')
            WHERE id IN (SELECT record_id FROM members)""",
        # The last step now holds at any rate, so the steps that held until now are moved to the end.
        "ALTER TABLE edits ADD COLUMN part TEXT",
        "UPDATE edits SET part = (SELECT json_extract(corrections, '$.part') FROM records WHERE id = record_id)",
        """UPDATE edits SET step = step + (SELECT seq FROM sqlite_sequence WHERE name = 'edits')
            WHERE rate_hz = (SELECT json_extract(summary, '$.rate_hz') FROM records WHERE id = record_id)""",
        "UPDATE revision SET number = number + 1",
    ),
)


@contextmanager
def transaction(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection of this thread's own, committed if the block succeeds."""
    try:
        with closing(sqlite3.connect(path, timeout=WAIT_FOR_WRITER_S)) as connection, connection:
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA secure_delete = ON")
            yield connection
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
            raise LatidoError("library_disk_full", "The library's disk is full. {remedy}", remedy=MAKE_ROOM) from error
        raise LatidoError(
            "library_unusable",
            "The library cannot be used ({reason}). Check that its disk has room and can be written to, "
            "or start Latido with another --data-dir. The recordings themselves are in its records folder.",
            reason=str(error),
        ) from error


@contextmanager
def change(path: Path) -> Iterator[sqlite3.Connection]:
    """A transaction that writes. No other thread or process writes between its first read and its end."""
    with transaction(path) as connection:
        connection.execute("BEGIN IMMEDIATE")
        connection.execute("UPDATE revision SET number = number + 1")
        yield connection


def migrate(path: Path) -> None:
    """Bring the schema up to date, wholly or not at all. A library that is up to date is not written to."""
    with transaction(path) as connection:
        if _read_version(connection) == len(MIGRATIONS):
            return
        connection.execute("BEGIN IMMEDIATE")
        for statements in MIGRATIONS[_read_version(connection) :]:
            for statement in statements:
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def _read_version(connection: sqlite3.Connection) -> int:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise LatidoError(
            "library_too_new", "This library was written by a newer Latido. Upgrade Latido, or use another --data-dir."
        )
    return version
