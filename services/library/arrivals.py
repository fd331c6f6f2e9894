"""A recording's way into the library: read and copied in any process, then entered in one transaction."""

import json
import shutil
import sqlite3
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from services.errors import LatidoError, OpenQuestionError
from services.formats import list_files
from services.library.corrections import Corrections
from services.library.entry import Summary, TableFacts, find_entry, parse_fields, write_fields
from services.library.files import as_disk_error, copy_durably, digest_file, identify, move_into_place, sync_folder
from services.library.history import check_edits
from services.library.labels import read_header_labels
from services.library.members import join_imported, update_facts
from services.record import Record


@dataclass(frozen=True)
class Arrival:
    """A recording that has been read, and waits to be entered in the library.

    `staged` is the folder with the copies, or None where the library has the files already.
    `question` is what must be answered before the record opens; `record` spares opening it a second reading.
    """

    id: str
    name: str
    files: Sequence[Path]
    corrections: Corrections
    summary: Summary
    header_labels: tuple[str, ...]
    staged: Path | None
    question: OpenQuestionError | None = None
    record: Record | None = None
    facts: TableFacts = field(default_factory=TableFacts)


def stage_file(
    workspace: Path, records_folder: Path, corrections: Corrections, path: Path, *, keep_record: bool
) -> Arrival:
    """Read a recording, and copy its files to `workspace` unless the library holds them intact."""
    record, question = None, None
    try:
        record = corrections.read(path)
    except OpenQuestionError as error:
        question = type(error)(error.message)  # without its preview, and the frames that hold the samples
    files = list_files(path)
    if any("\ud800" <= letter <= "\udfff" for letter in files[0].name):
        raise LatidoError("file_name_encoding", "The file's name is in an unknown encoding. Rename it.")
    digests = [(file.name, digest_file(file)) for file in files]
    record_id, staged = identify(digests), None
    held = records_folder / record_id
    if not all((held / name).is_file() and digest_file(held / name) == digest for name, digest in digests):
        with as_disk_error():
            copy_durably(files, staged := workspace / uuid.uuid4().hex)
    summary, labels = Summary.of(record) if record else Summary(), read_header_labels(files[0])
    kept = record if keep_record else None
    return Arrival(record_id, files[0].stem, files, corrections, summary, labels, staged, question, kept)


def register(
    connection: sqlite3.Connection,
    arrivals: Sequence[Arrival],
    records_folder: Path,
    cohort: str | None,
    added_at: str | None,
) -> list[bool]:
    """Move the files in and write the rows, and say which are new. The files are safe before a row names them."""
    with as_disk_error():
        for arrival in arrivals:
            if arrival.staged:
                move_into_place(arrival.staged, records_folder / arrival.id)
            elif not (records_folder / arrival.id).exists():  # deleted since it was found there
                copy_durably(arrival.files, records_folder / arrival.id)
    sync_folder(records_folder)
    new = [_write_row(connection, arrival, added_at or now()) for arrival in arrivals]
    if cohort:
        join_imported(connection, cohort, {x.id: x.files[0] for x in arrivals})
    for arrival in arrivals:
        if arrival.facts != TableFacts():
            update_facts(connection, arrival.id, arrival.facts, cohort or "")
    return new


def withdraw(connection: sqlite3.Connection, arrivals: Sequence[Arrival], records_folder: Path) -> None:
    """Take out the copies whose rows could not be written, so that they do not keep the disk full."""
    connection.execute("BEGIN IMMEDIATE")
    for arrival in arrivals:
        if arrival.staged and not connection.execute("SELECT 1 FROM records WHERE id = ?", (arrival.id,)).fetchone():
            shutil.rmtree(records_folder / arrival.id, ignore_errors=True)


def write_corrections(
    connection: sqlite3.Connection, record_id: str, corrections: Corrections, summary: Summary
) -> None:
    """Store how a record is read, unless it would then not open with its edits."""
    query = "UPDATE records SET corrections = ?, summary = ? WHERE id = ?"
    connection.execute("SAVEPOINT correction")
    connection.execute(query, (write_fields(corrections), write_fields(summary), record_id))
    try:
        check_edits(find_entry(connection, record_id).edits, summary.leads)
    except LatidoError:
        connection.execute("ROLLBACK TO correction")
        raise
    finally:
        connection.execute("RELEASE correction")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _write_row(connection: sqlite3.Connection, arrival: Arrival, added_at: str) -> bool:
    connection.execute("DELETE FROM deleted WHERE id = ?", (arrival.id,))
    known = connection.execute("SELECT corrections FROM records WHERE id = ?", (arrival.id,)).fetchone()
    if known is None:
        reading = (write_fields(arrival.corrections), write_fields(arrival.summary), json.dumps(arrival.header_labels))
        connection.execute(
            """INSERT INTO records (id, name, file, added_at, corrections, summary, header_labels)
            VALUES (?, ?, ?, ?, ?, ?, ?)""",
            (arrival.id, arrival.name, arrival.files[0].name, added_at, *reading),
        )
    elif arrival.corrections != Corrections() and not arrival.question:
        _correct_row(connection, arrival, Corrections(**parse_fields(known[0])))
    return known is None


def _correct_row(connection: sqlite3.Connection, arrival: Arrival, earlier: Corrections) -> None:
    """Imported again with --rate, --unit or --leads, a record is read that way. An age or sex typed in stays."""
    corrections, summary = arrival.corrections, arrival.summary
    if earlier.patient_given:
        corrections = replace(corrections, patient_given=True, age_years=earlier.age_years, sex=earlier.sex)
        summary = replace(summary, age_years=earlier.age_years, sex=earlier.sex)
    with suppress(LatidoError):  # one record's refusal does not stop an import, whose report names it
        write_corrections(connection, arrival.id, corrections, summary)
