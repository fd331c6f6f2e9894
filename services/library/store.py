"""The library: each file exactly as it came, with the user's corrections, edits and labels kept beside it."""

import hashlib
import json
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

from services.analysis import Analysis
from services.edits import Edits
from services.errors import LatidoError, OpenQuestionError
from services.execution.outcome import attempt
from services.execution.processes import count_processes, map_in_processes
from services.execution.tasks import Progress, Tasks
from services.execution.version import find_method_version
from services.formats.tables.csv import write_csv
from services.library.arrivals import Arrival, register, stage_file, withdraw, write_corrections
from services.library.corrections import Corrections
from services.library.database import change, migrate, transaction
from services.library.entry import SELECT_RECORDS, Cohort, Entry, Summary, find_entry
from services.library.files import Workspace, as_disk_error, keep_private
from services.library.history import add_step, check_edits, find_undoable, remove_steps
from services.library.labels import read_header_labels
from services.library.listing import Index, Listing
from services.library.members import read_folders
from services.library.open_records import OpenRecords
from services.library.results import (
    READING,
    READING_TASK,
    Computation,
    Result,
    ResultCache,
    compute_stored,
    decode,
    encode,
    in_batches,
    stamp,
    to_result,
)
from services.messages import N_
from services.record import Record

if TYPE_CHECKING:
    import pandas as pd


REMOVED_AT_ONCE = 200  # others wait to write while files are removed
_COMPUTING = N_("Computing features")


class Library:
    """Any number of threads and processes may use one folder at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records_folder = folder / "records"
        self.incoming_folder = folder / "incoming"
        self.cache = ResultCache(folder / "cache")
        self.tasks = Tasks()
        self._database = folder / "library.sqlite"
        self._open = OpenRecords()
        self._listing_lock = threading.RLock()
        self._listing = Listing()
        self._index = Index()
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.records_folder.mkdir(mode=0o700, exist_ok=True)
            migrate(self._database)
            keep_private(folder)
        except OSError as error:
            raise LatidoError(
                "library_folder_unusable",
                "Cannot keep the library in {folder}: {reason}. Choose a --data-dir.",
                folder=str(folder),
                reason=error.strerror,
            ) from error
        find_method_version()  # now, while the code on disk is the code that runs
        with suppress(LatidoError):  # on a full disk these can wait
            self._remove_deleted()
            self._label_from_headers()

    def change(self) -> AbstractContextManager[sqlite3.Connection]:
        return change(self._database)

    # Adding and deleting

    def add_file(self, path: Path) -> Entry:
        """Store a recording. One that waits for an answer is stored too. The same file again gives the same entry."""
        with Workspace.create(self.incoming_folder) as workspace:
            arrival = stage_file(workspace.folder, self.records_folder, Corrections(), path, keep_record=True)
            self.admit([arrival])
        return self.entry(arrival.id)

    def add_record(self, record: Record) -> Entry:
        """Store a record that has no file of its own."""
        with Workspace.create(self.incoming_folder) as workspace:
            with as_disk_error():
                write_csv(record, path := workspace.folder / f"{record.name}.csv", described=True)
            return self.add_file(path)

    def admit(self, arrivals: Sequence[Arrival], cohort: str | None = None, added_at: str | None = None) -> list[bool]:
        """Enter staged recordings, all or none, and say which are new."""
        try:
            with self.change() as connection:
                new = register(connection, arrivals, self.records_folder, cohort, added_at)
        except LatidoError:
            with suppress(LatidoError), transaction(self._database) as connection:
                withdraw(connection, arrivals, self.records_folder)
            raise
        # Files that had gone missing are back, and what was cached without them says so.
        self.cache.forget(x.id for x, is_new in zip(arrivals, new, strict=True) if x.staged and not is_new)
        for arrival in compress(arrivals, new):
            self._keep_open(arrival.id, arrival.record, arrival.corrections)
        return new

    def delete(self, *record_ids: str) -> None:
        """Remove records with their files, edits and cached results. The next start finishes what a kill cuts short."""
        with self.change() as connection:
            for record_id in record_ids:
                if connection.execute("DELETE FROM records WHERE id = ?", (record_id,)).rowcount:
                    connection.execute("INSERT OR IGNORE INTO deleted VALUES (?)", (record_id,))
                self._open.close(record_id)
        self._remove_deleted()

    # Looking up

    def entries(self) -> list[Entry]:
        """Every record, the latest import first."""
        return list(self.listing().entries.values())

    def is_empty(self) -> bool:
        return not self._query("SELECT 1 FROM records LIMIT 1")

    def entry(self, record_id: str) -> Entry:
        with transaction(self._database) as connection:
            return find_entry(connection, record_id)

    def path(self, record_id: str) -> Path:
        """The stored file to open."""
        return self.locate(self.entry(record_id))

    def locate(self, entry: Entry) -> Path:
        return self.records_folder / entry.id / entry.file

    def analysis(self, record_id: str) -> Analysis:
        """The record with its corrections and edits applied."""
        return self._analyse(self.entry(record_id))

    def cohorts(self) -> list[Cohort]:
        rows = self._query("SELECT cohort, count(*) FROM members GROUP BY cohort")
        return sorted((Cohort(*row) for row in rows), key=lambda cohort: cohort.name.casefold())

    def cohorts_of(self, record_id: str) -> list[str]:
        return [x for (x,) in self._query("SELECT cohort FROM members WHERE record_id = ?", record_id)]

    def table(self, cohort: str | None = None) -> "pd.DataFrame":
        """`Index.table`, of one cohort or of every record. It is shared: do not change it."""
        return self.index().table if cohort is None else self.index().tabulate(cohort)

    def folders(self, cohort: str | None = None) -> dict[str, str]:
        """The last folders of the paths that records were imported from, by id."""
        with transaction(self._database) as connection:
            return read_folders(connection, cohort)

    def listing(self) -> Listing:
        with self._listing_lock:
            with transaction(self._database) as connection:
                connection.execute("BEGIN")
                if (revision := _read_revision(connection)) == self._listing.revision:
                    return self._listing
                rows = connection.execute(f"{SELECT_RECORDS} ORDER BY added_at DESC, records.rowid").fetchall()
            self._listing = self._listing.refresh(revision, rows)
            return self._listing

    def index(self) -> Index:
        with self._listing_lock:
            self._index = self._index.refresh(self.listing(), self.cache)
            return self._index

    def revision(self) -> tuple[int, ...]:
        """Differs whenever a record, a label or a cached result has changed."""
        with transaction(self._database) as connection:
            return (_read_revision(connection), *self.cache.count_changes())

    # Results

    def cached(self, record_ids: Iterable[str], computation: Computation) -> dict[str, Result]:
        """The results that are known, by record."""
        values = self.cache.read(computation.key, self.listing().find_stamps(record_ids))
        return {record_id: decode(value) for record_id, value in values.items()}

    def result(self, record_id: str, computation: Computation) -> Result:
        """One record's result, computed here and now if it is not known."""
        entry = self.entry(record_id)
        if (value := self.cache.read(computation.key, {record_id: stamp(entry)}).get(record_id)) is None:
            value = encode(to_result(attempt(computation.compute, self._analyse(entry))))
            with suppress(LatidoError):
                self.keep_results([(entry, computation, value)])
        return decode(value)

    def start(self, record_ids: Iterable[str], computations: Sequence[Computation], title: str = _COMPUTING) -> str:
        """Compute in the background what is not yet known, and give the task's id."""
        record_ids = list(record_ids)
        work = partial(self.compute_missing, record_ids, computations)
        return self.tasks.start(self.name_task(record_ids, computations), title, work)

    def start_reading(self) -> str:
        """Analyse, in the background, the records that have no reading from this version of the methods."""
        work = partial(self.compute_missing, self.index().unread, [READING])
        return self.tasks.start(READING_TASK, N_("New records"), work)

    def compute_missing(
        self,
        record_ids: Iterable[str],
        computations: Sequence[Computation],
        progress: Progress,
        jobs: int | None = None,
    ) -> None:
        """Fill the cache with what it lacks, on every core. Each record is read once for all the computations."""
        listing = self.listing()
        stamps = listing.find_stamps(record_ids)
        known = {computation: set(self.cache.read(computation.key, stamps)) for computation in computations}
        lacking = [(listing.entries[x], [c for c in computations if x not in known[c]]) for x in stamps]
        work = [(entry, self.locate(entry), wanted) for entry, wanted in lacking if wanted]
        progress.begin(N_("Analysing"), len(work))
        # A minute of signal counts as a record, so that a Holter gets a process that can be stopped at once.
        load = sum(max(1, round((entry.summary.duration_s or 0) / 60)) for entry, _, _ in work)
        processes = min(count_processes(load, jobs), len(work))
        with closing(map_in_processes(compute_stored, work, processes, progress)) as outcomes:
            for batch in in_batches(outcomes):
                self.keep_results(
                    (entry, computation, encode(outcome.result[k] if outcome.result else to_result(outcome)))
                    for (entry, _, wanted), outcome in batch
                    for k, computation in enumerate(wanted)
                )
                progress.advance(len(batch))

    @staticmethod
    def name_task(record_ids: Iterable[str], computations: Sequence[Computation]) -> str:
        return hashlib.sha256(repr((sorted(record_ids), sorted(x.key for x in computations))).encode()).hexdigest()[:32]

    def keep_results(self, results: Iterable[tuple[Entry, Computation, bytes]]) -> None:
        """Cache results, but for those of records that were deleted meanwhile."""
        values = [(computation.key, entry.id, stamp(entry), value) for entry, computation, value in results]
        self.cache.write(values)
        query = "SELECT value FROM json_each(?) WHERE value NOT IN (SELECT id FROM records)"
        self.cache.forget(x for (x,) in self._query(query, json.dumps([value[1] for value in values])))

    # Corrections and edits

    def correct(self, record_id: str, corrections: Corrections) -> None:
        """Replace the corrections, provided that the record opens with them, or has only a further question."""
        entry = self.entry(record_id)
        try:
            record = entry.read_with(corrections, self.locate(entry))
        except OpenQuestionError:
            if entry.summary.leads:
                raise
            record = None
        with self.change() as connection:
            write_corrections(connection, record_id, corrections, Summary.of(record) if record else Summary())
        self._keep_open(record_id, record, corrections)

    def edits(self, record_id: str) -> Edits:
        return self.entry(record_id).edits

    def update_edits(self, record_id: str, update: Callable[[Edits], Edits]) -> None:
        """Add a step to the edits as they stand, so that of two made at once neither is lost. Keep `update` quick."""
        with self.change() as connection:
            entry = find_entry(connection, record_id)
            if (edits := update(entry.edits)) != entry.edits:
                check_edits(edits, entry.summary.leads)
                add_step(connection, record_id, entry.summary.rate_hz, edits)

    def can_undo(self, record_id: str) -> bool:
        with transaction(self._database) as connection:
            return find_undoable(connection, record_id) is not None

    def undo_edits(self, record_id: str) -> None:
        """Take back the last edit to a beat or a boundary. The arm correction stays as it is."""
        with self.change() as connection:
            if (step := find_undoable(connection, record_id)) is None:
                return
            swapped = find_entry(connection, record_id).edits.arms_swapped
            remove_steps(connection, record_id, step)
            if (entry := find_entry(connection, record_id)).edits.arms_swapped != swapped:
                add_step(connection, record_id, entry.summary.rate_hz, replace(entry.edits, arms_swapped=swapped))

    def reset_edits(self, record_id: str) -> None:
        """Take back the edits to beats and boundaries. This too can be undone."""
        self.update_edits(record_id, lambda edits: Edits(arms_swapped=edits.arms_swapped))

    # Upkeep

    def _analyse(self, entry: Entry) -> Analysis:
        return self._open.analyse(entry, partial(entry.read, self.locate(entry)))

    def _keep_open(self, record_id: str, record: Record | None, read_with: Corrections) -> None:
        """Keep in memory a record that has just been read, since it is about to be looked at."""
        if record and (entry := self.entry(record_id)).corrections == read_with:
            self._open.analyse(entry, partial(entry.facts.describe_patient, record, read_with))

    def _remove_deleted(self) -> None:
        """Files go while the write lock is held, so that a record which is added again meanwhile keeps its own."""
        while self._query("SELECT 1 FROM deleted LIMIT 1"):
            with self.change() as connection:
                gone = [x for (x,) in connection.execute("SELECT id FROM deleted LIMIT ?", (REMOVED_AT_ONCE,))]
                for record_id in gone:
                    shutil.rmtree(self.records_folder / record_id, ignore_errors=True)
                self.cache.forget(gone)
                connection.executemany("DELETE FROM deleted WHERE id = ?", [(x,) for x in gone])

    def _label_from_headers(self) -> None:
        """Records from before the library had labels get those of their headers."""
        unlabelled = "SELECT id, file FROM records WHERE header_labels IS NULL"
        if self._query(unlabelled):
            with self.change() as connection:
                for record_id, file in connection.execute(unlabelled).fetchall():
                    labels = json.dumps(read_header_labels(self.records_folder / record_id / file))
                    connection.execute("UPDATE records SET header_labels = ? WHERE id = ?", (labels, record_id))

    def _query(self, query: str, *values: str) -> list[sqlite3.Row]:
        with transaction(self._database) as connection:
            return connection.execute(query, values).fetchall()


def _read_revision(connection: sqlite3.Connection) -> int:
    return connection.execute("SELECT number FROM revision").fetchone()[0]
