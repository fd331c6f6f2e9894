"""The library: each file exactly as it came, with the user's corrections and edits kept beside it."""

import hashlib
import json
import os
import shutil
import sqlite3
import sys
from dataclasses import asdict
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from services.analysis import Analysis
from services.edits import Edits
from services.errors import LatidoError, MissingRateError
from services.formats import list_files
from services.formats.csv_file import write_csv
from services.library.database import migrate, transaction
from services.library.entry import Corrections, Entry, Summary
from services.record import Record

OPEN_RECORDS = 8  # kept in memory with their results, so that moving between views computes nothing again


def default_data_dir() -> Path:
    """LATIDO_DATA_DIR, or else the place where this system keeps an application's data."""
    if chosen := os.environ.get("LATIDO_DATA_DIR"):
        return Path(chosen)
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": Path.home() / "Library" / "Application Support"}
    return Path(usual.get(sys.platform, os.environ.get("XDG_DATA_HOME")) or Path.home() / ".local" / "share") / "latido"


class Library:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._records = folder / "records"
        self._database = folder / "library.sqlite"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._records.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise LatidoError(f"Cannot keep the library in {folder}: {error.strerror}. Choose a --data-dir.") from error
        migrate(self._database)

    def add_file(self, path: Path) -> Entry:
        """Store a recording. One that lacks only its rate is stored too. The same file again gives the same entry."""
        try:
            summary = Summary.of(Corrections().read(path))
        except MissingRateError:
            summary = Summary()
        files = list_files(path)
        record_id = _identify(files)
        (self._records / record_id).mkdir(exist_ok=True)
        for file in files:
            # Renamed into place, so that a copy cut short never takes the place of a whole one.
            with TemporaryDirectory(dir=self._records / record_id) as staging:
                shutil.copyfile(file, Path(staging, file.name)).replace(self._records / record_id / file.name)
        added_at = datetime.now(UTC).isoformat(timespec="seconds")
        with transaction(self._database) as connection:
            connection.execute(
                "INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?, ?)",
                (record_id, path.stem, files[0].name, added_at, _to_json(Corrections()), _to_json(summary)),
            )
        return self.entry(record_id)

    def add_record(self, record: Record) -> Entry:
        """Store a record that has no file of its own."""
        with TemporaryDirectory() as folder:
            write_csv(record, path := Path(folder, f"{record.name}.csv"), described=True)
            return self.add_file(path)

    def entries(self) -> list[Entry]:
        """Every record, newest first."""
        with transaction(self._database) as connection:
            return [_to_entry(row) for row in connection.execute("SELECT * FROM records ORDER BY rowid DESC")]

    def entry(self, record_id: str) -> Entry:
        with transaction(self._database) as connection:
            row = connection.execute("SELECT * FROM records WHERE id = ?", (record_id,)).fetchone()
        if row is None:
            raise LatidoError("This record is not in the library. It may have been deleted: open its file again.")
        return _to_entry(row)

    def correct(self, record_id: str, corrections: Corrections) -> None:
        """Replace the corrections, provided that the file can be read with them."""
        summary = Summary.of(_read(self._path(self.entry(record_id)), corrections))
        with transaction(self._database) as connection:
            connection.execute(
                "UPDATE records SET corrections = ?, summary = ? WHERE id = ?",
                (_to_json(corrections), _to_json(summary), record_id),
            )

    def delete(self, record_id: str) -> None:
        folder = self._path(self.entry(record_id)).parent
        with transaction(self._database) as connection:
            connection.execute("DELETE FROM records WHERE id = ?", (record_id,))
        shutil.rmtree(folder, ignore_errors=True)

    def analysis(self, record_id: str) -> Analysis:
        """The record with its corrections and edits applied."""
        entry = self.entry(record_id)
        return _analyse(self._path(entry), entry.corrections, self.edits(record_id))

    def edits(self, record_id: str) -> Edits:
        latest = self._latest_step(record_id)
        return Edits.from_json(json.loads(latest["edits"])) if latest else Edits()

    def push_edits(self, record_id: str, edits: Edits) -> None:
        """Make these the record's edits, as one step that can be undone."""
        if edits == self.edits(record_id):
            return
        with transaction(self._database) as connection:
            connection.execute(
                "INSERT INTO edits (record_id, rate_hz, edits) VALUES (?, ?, ?)",
                (record_id, self.entry(record_id).summary.rate_hz, json.dumps(edits.to_json())),
            )

    def can_undo(self, record_id: str) -> bool:
        return self._latest_step(record_id) is not None

    def undo_edits(self, record_id: str) -> None:
        if latest := self._latest_step(record_id):
            with transaction(self._database) as connection:
                connection.execute("DELETE FROM edits WHERE step = ?", (latest["step"],))

    def reset_edits(self, record_id: str) -> None:
        """Take back the edits to beats and boundaries. This too can be undone."""
        self.push_edits(record_id, Edits(arms_swapped=self.edits(record_id).arms_swapped))

    def _latest_step(self, record_id: str) -> sqlite3.Row | None:
        """Edits are times, so they hold for the sampling rate they were made at, and return when it does."""
        with transaction(self._database) as connection:
            return connection.execute(
                "SELECT step, edits FROM edits WHERE record_id = ? AND rate_hz = ? ORDER BY step DESC LIMIT 1",
                (record_id, self.entry(record_id).summary.rate_hz),
            ).fetchone()

    def _path(self, entry: Entry) -> Path:
        return self._records / entry.id / entry.file


@lru_cache(maxsize=OPEN_RECORDS)
def _read(path: Path, corrections: Corrections) -> Record:
    if not path.exists():
        raise LatidoError("This record's file is gone from the library's folder. Open the original file again.")
    return corrections.read(path)


@lru_cache(maxsize=OPEN_RECORDS)
def _analyse(path: Path, corrections: Corrections, edits: Edits) -> Analysis:
    return Analysis(_read(path, corrections), edits)


def _identify(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(os.fsencode(path.name) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def _to_json(value: Corrections | Summary) -> str:
    return json.dumps(asdict(value))


def _from_json(text: str) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in json.loads(text).items()}


def _to_entry(row: sqlite3.Row) -> Entry:
    corrections, summary = Corrections(**_from_json(row["corrections"])), Summary(**_from_json(row["summary"]))
    return Entry(row["id"], row["name"], row["file"], row["added_at"], corrections, summary)
