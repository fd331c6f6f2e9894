"""The library's SQLite file and its schema versions."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from services.errors import LatidoError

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
)


@contextmanager
def transaction(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection of this thread's own, committed if the block succeeds."""
    try:
        with closing(sqlite3.connect(path, timeout=30)) as connection, connection:
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
            yield connection
    except sqlite3.DatabaseError as error:
        raise LatidoError(
            f"The library cannot be used ({error}). Check that its disk has room and can be written to, "
            "or start Latido with another --data-dir. The recordings themselves are in its records folder."
        ) from error


def migrate(path: Path) -> None:
    with transaction(path) as connection:
        connection.execute("BEGIN IMMEDIATE")
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise LatidoError("This library was written by a newer Latido. Upgrade Latido, or use another --data-dir.")
        for statements in MIGRATIONS[version:]:
            for statement in statements:
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
