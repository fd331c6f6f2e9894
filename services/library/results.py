"""What can be computed for a stored record, and its cache on disk, which may be deleted or damaged at any time."""

import hashlib
import json
import sqlite3
import time
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.errors import LatidoError
from services.execution.outcome import Outcome, attempt
from services.execution.version import Wording, find_method_version, scan_methods
from services.library.entry import Entry
from services.messages import Message
from services.normal_ranges import MEASUREMENTS

T = TypeVar("T")
Result = dict[str, Any]

WAIT_FOR_WRITER_S = 10
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS results (step INTEGER PRIMARY KEY AUTOINCREMENT,
        computation TEXT, record_id TEXT, stamp TEXT, checksum INTEGER, value BLOB, UNIQUE (computation, record_id));
    CREATE INDEX IF NOT EXISTS results_by_record ON results (record_id);
"""
# Not damage: the cache is only out of reach for now.
_TRANSIENT = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_FULL = Message("cache_full", "The results cannot be kept. Make room on the library's disk, and try again.")


class ResultCache:
    """One value for each record and computation. Its stamp names what it was computed from, and must still hold."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "results.sqlite"

    def read(self, computation: str, stamps: Mapping[str, str]) -> dict[str, bytes]:
        """The sound and current values among those of the records in `stamps`."""
        query = """SELECT record_id, stamp, checksum, value FROM results
            WHERE computation = ? AND record_id IN (SELECT value FROM json_each(?))"""
        rows = self._try(lambda db: db.execute(query, (computation, json.dumps(list(stamps)))).fetchall()) or []
        return {
            record_id: value
            for record_id, stamp, checksum, value in rows
            if stamps.get(record_id) == stamp
            and isinstance(value, bytes)
            and checksum == _checksum(computation, record_id, value)
        }

    def write(self, values: Sequence[tuple[str, str, str, bytes]]) -> None:
        """Keep each (computation, record id, stamp, value)."""
        rows = [(key, x, stamp, _checksum(key, x, value), value) for key, x, stamp, value in values]
        if self._try(lambda db: db.executemany("REPLACE INTO results VALUES (NULL, ?, ?, ?, ?, ?)", rows)) is None:
            raise LatidoError(_FULL)

    def forget(self, record_ids: Iterable[str]) -> None:
        rows = [(record_id,) for record_id in record_ids]
        if rows and self._try(lambda db: db.executemany("DELETE FROM results WHERE record_id = ?", rows)) is None:
            self._discard()

    def count_changes(self, computation: str | None = None) -> tuple[int, int]:
        """Differs once any value, or one of this computation, has been written or forgotten."""
        where, values = ("WHERE computation = ?", [computation]) if computation else ("", [])
        query = f"SELECT count(*), coalesce(max(step), 0) FROM results {where}"
        return self._try(lambda db: db.execute(query, values).fetchone()) or (0, 0)

    def _try(self, work: Callable[[sqlite3.Connection], T]) -> T | None:
        """What `work` gives, in a new cache if this one is damaged; None if there can be none."""
        for _ in range(2):
            try:
                self._path.parent.mkdir(mode=0o700, exist_ok=True)
                with closing(sqlite3.connect(self._path, timeout=WAIT_FOR_WRITER_S)) as connection, connection:
                    connection.executescript(f"PRAGMA synchronous = OFF; PRAGMA secure_delete = ON; {_SCHEMA}")
                    return work(connection)
            except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _TRANSIENT:
                    self._discard()
        return None

    def _discard(self) -> None:
        for path in (self._path, self._path.with_name(f"{self._path.name}-journal")):
            with suppress(OSError):
                path.unlink()


def encode(result: Result) -> bytes:
    return json.dumps(_to_json(result), separators=(",", ":"), default=str).encode()  # str: a path in a message


def decode(value: bytes) -> Result:
    """Tuples come back as lists, arrays as read-only arrays, and messages in the present wording of the source."""
    return json.loads(value, object_hook=_from_json)


def _to_json(value: Any) -> Any:
    match value:
        case Message():  # which json would write as the string that it also is
            wording = (value.code, value.template, value.plural)
            place = _index_wordings().get(wording, wording)  # one that the source does not spell out is kept whole
            return {"$message": value.code, "wording": place, "values": _to_json(value.values)}
        case dict():
            return {key: _to_json(item) for key, item in value.items()}
        case list() | tuple():
            return [_to_json(item) for item in value]
        case np.ndarray() if value.dtype.kind in "biufc":
            return {"$array": b64encode(value.tobytes()).decode(), "dtype": value.dtype.str, "shape": value.shape}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _from_json(fields: dict[str, Any]) -> Any:
    if "$array" in fields:
        return np.frombuffer(b64decode(fields["$array"]), fields["dtype"]).reshape(fields["shape"])
    if "$message" in fields:
        place = fields["wording"]
        return Message(*(scan_methods().wordings[place] if isinstance(place, int) else place), **fields["values"])
    return fields


@cache
def _index_wordings() -> dict[Wording, int]:
    return {wording: place for place, wording in enumerate(scan_methods().wordings)}


def _checksum(computation: str, record_id: str, value: bytes) -> int:
    return zlib.crc32(value, zlib.crc32(f"{computation} {record_id}".encode()))


SAVE_EVERY_S = 1.0  # the most work that a kill undoes
SAVE_EVERY = 200  # and the most records for which a save keeps others waiting


@dataclass(frozen=True)
class Computation:
    """`key` names the work with all its arguments. `compute` must be picklable, and give numbers, text and arrays.

    Where it raises, the result is {"error": the message}.
    """

    key: str
    compute: Callable[[Analysis], Result]


def summarise_reading(analysis: Analysis) -> Result:
    """What the library's grid shows and filters by."""
    diagnosis = diagnose(analysis)
    return {
        "findings": [code for code, call in diagnosis.calls.items() if call.present],
        "statements": diagnosis.statements,
        "abnormal": any(statement.is_abnormal for statement in diagnosis.reading),
        **{name: getattr(diagnosis.measurements, name) for name in MEASUREMENTS},
    }


READING = Computation("reading", summarise_reading)
READING_TASK = "reading"


def stamp(entry: Entry) -> str:
    """All that a result depends on beside the record's content, which its id stands for."""
    patient = (entry.summary.age_years, entry.summary.sex)
    inputs = (find_method_version(), vars(entry.corrections), patient, entry.edits.to_json())
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]


def compute_stored(job: tuple[Entry, Path, Sequence[Computation]]) -> list[Result]:
    """Read a stored record once, and give its result for each of the computations."""
    entry, path, computations = job
    analysis = Analysis(entry.read(path), entry.edits)
    return [to_result(attempt(computation.compute, analysis)) for computation in computations]


def to_result(outcome: Outcome[Any]) -> Result:
    return {"error": outcome.error.message} if outcome.error else outcome.unwrap()


def in_batches(items: Iterable[T]) -> Iterator[list[T]]:
    """Batches that are worth a transaction each. What has arrived is given out even if the rest never comes."""
    batch: list[T] = []
    since = time.monotonic()
    try:
        for item in items:
            batch.append(item)
            if len(batch) >= SAVE_EVERY or time.monotonic() - since >= SAVE_EVERY_S:
                yield batch
                batch, since = [], time.monotonic()
    except Exception:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
