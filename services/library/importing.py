"""Imports: files, folders and zips with their label tables. Done again, an import adds only what is missing."""

import json
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from services.atomic import replace_whole
from services.errors import LatidoError
from services.execution.processes import count_processes, map_in_processes
from services.execution.tasks import Progress
from services.formats.discovery import Contents, find_contents
from services.library.arrivals import Arrival, now, stage_file
from services.library.corrections import Corrections
from services.library.entry import Entry, TableFacts
from services.library.files import DiskError, Workspace, as_disk_error
from services.library.history import check_edits
from services.library.label_tables import match_table
from services.library.members import update_facts
from services.library.organising import MOST_NAME_CHARACTERS, check_name
from services.library.results import READING, in_batches
from services.library.store import Library
from services.messages import N_, Message, counted, join

_REQUEST = "request.json"
_SCRATCH = "scratch"
_NAME_THE_COHORT = Message(
    "label_table_needs_cohort",
    "These records are in several cohorts, each with its own values in these columns. Give the table to one cohort.",
)


@dataclass(frozen=True)
class ImportRequest:
    """Without a `cohort`, several recordings form one named after their folder, zip or label table."""

    paths: Sequence[Path]
    labels: Path | None = None
    cohort: str | None = None
    corrections: Corrections = field(default_factory=Corrections)
    jobs: int | None = None
    resumed: bool = False


@dataclass
class ImportReport:
    """What an import has done so far. `records` are the names by id, of the new ones and those already there.

    `unreadable` files are not in the library; those with `questions` are, and open once these are answered.
    """

    cohort: str | None = None
    records: dict[str, str] = field(default_factory=dict)
    new_count: int = 0
    unreadable: list[tuple[str, LatidoError]] = field(default_factory=list)
    questions: list[tuple[str, LatidoError]] = field(default_factory=list)
    labelled_count: int = 0
    unmatched_rows: list[str] = field(default_factory=list)
    unlabelled: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def describe(self) -> Message:
        count, known = len(self.records), len(self.records) - self.new_count
        stored = counted(
            "import_stored", "{count:,} record is in the library.", "{count:,} records are in the library.", count=count
        )
        if self.cohort and count:
            stored = counted(
                "import_stored_in_cohort",
                "{count:,} record is in the library in the cohort “{cohort}”.",
                "{count:,} records are in the library in the cohort “{cohort}”.",
                count=count,
                cohort=self.cohort,
            )
        details = [
            counted("import_known", "{count:,} was there already.", "{count:,} were there already.", count=known),
            counted(
                "import_labelled",
                "{count:,} has a row in the label table.",
                "{count:,} have a row in the label table.",
                count=self.labelled_count,
            ),
        ]
        return join([stored, *(x for x in details if x.values["count"])])

    def list_problems(self, explain: Callable[[LatidoError], str]) -> dict[str, Sequence[str]]:
        """What the user should look at, under headings."""
        unread = [f"{name}: {explain(error)}" for name, error in self.unreadable]
        questions = [f"{name}: {explain(error)}" for name, error in self.questions]
        refused = {name for name, _ in self.unreadable}
        rows, unlabelled = self.unmatched_rows, [name for name in self.unlabelled if name not in refused]
        headings = (
            counted("import_unread", "{count:,} file was not read", "{count:,} files were not read", count=len(unread)),
            counted(
                "import_questions",
                "{count:,} stored record needs an answer",
                "{count:,} stored records need an answer",
                count=len(questions),
            ),
            counted(
                "import_unmatched",
                "{count:,} row matches no recording",
                "{count:,} rows match no recording",
                count=len(rows),
            ),
            counted(
                "import_unlabelled",
                "{count:,} recording has no row",
                "{count:,} recordings have no row",
                count=len(unlabelled),
            ),
        )
        return {x: items for x, items in zip(headings, (unread, questions, rows, unlabelled), strict=True) if items}


def import_recordings(library: Library, request: ImportRequest, progress: Progress | None = None) -> ImportReport:
    """Store, label and analyse, in this thread. The report is also the progress's result, from the start."""
    with Workspace.create(library.incoming_folder) as workspace:
        return _import(library, request, workspace.folder, None, progress or Progress())


def start_import(library: Library, request: ImportRequest, workspace: Workspace, found: Contents | None = None) -> str:
    """Import in the background the files that lie in `workspace`, which goes with them. A kill leaves both."""
    inside = [str(x.relative_to(workspace.folder)) if x else None for x in (request.labels, *request.paths)]
    with replace_whole(workspace.folder / _REQUEST) as file:
        file.write(json.dumps({"labels": inside[0], "paths": inside[1:], "cohort": request.cohort}).encode())
    return _start(library, request, workspace, found)


def resume_imports(library: Library) -> None:
    """Take up the background imports that a kill cut short, and clear away what other killed work has left."""
    for workspace in Workspace.find_abandoned(library.incoming_folder):
        try:
            stored = json.loads((workspace.folder / _REQUEST).read_text())
            paths = [workspace.folder / path for path in stored["paths"]]
            labels = stored["labels"] and workspace.folder / stored["labels"]
        except (OSError, ValueError, KeyError, TypeError):
            workspace.remove()
            continue
        shutil.rmtree(workspace.folder / _SCRATCH, ignore_errors=True)
        try:
            _start(library, ImportRequest(paths, labels, stored.get("cohort"), resumed=True), workspace, None)
        except LatidoError:
            workspace.release()


def clear_abandoned(library: Library) -> None:
    """Remove what killed work has left, but for the imports that the server will take up."""
    for workspace in Workspace.find_abandoned(library.incoming_folder):
        if (workspace.folder / _REQUEST).exists():
            workspace.release()
        else:
            workspace.remove()


def find_import_contents(request: ImportRequest, folder: Path) -> Contents:
    """The recordings and tables that a request names. Zips are unpacked in the workspace `folder`."""
    found = find_contents(request.paths, _make_scratch(folder))
    table = request.labels and request.labels.resolve()
    recordings = [x for x in dict.fromkeys(found.recordings) if not table or x.resolve() != table]
    return replace(found, recordings=recordings)


def store_contents(
    library: Library, request: ImportRequest, found: Contents, folder: Path, progress: Progress
) -> ImportReport:
    """Store and label what was found. A table that was asked for and does not fit stops this before it starts."""
    report = ImportReport(_name_cohort(request, found))
    progress.update(result=report)
    tables = [request.labels] if request.labels else found.label_tables
    if not found.recordings:
        _label_stored(library, tables, report)
        return report
    facts = read_labels(tables, found.recordings, report, found_beside=not request.labels)
    progress.begin(N_("Storing"), len(found.recordings))
    # One of a resumed import's files may be what brought the server down, so they are read elsewhere.
    processes = count_processes(len(found.recordings), request.jobs) or int(request.resumed)
    for _ in store_files(library, found.recordings, facts, request.corrections, folder, processes, report, progress):
        pass
    return report


def store_files(
    library: Library,
    paths: Iterable[Path],
    facts: Mapping[Path, TableFacts],
    corrections: Corrections,
    folder: Path,
    processes: int,
    report: ImportReport,
    progress: Progress,
) -> Iterator[Arrival]:
    """Each recording, once it is safely in the library. One that cannot be read does not stop the others."""
    added_at, alone = now(), progress.state.total == 1  # only a lone record is about to be opened
    stage = partial(stage_file, _make_scratch(folder), library.records_folder, corrections, keep_record=alone)
    with closing(map_in_processes(stage, paths, processes, progress)) as outcomes:
        for batch in in_batches(outcomes):
            arrivals = [replace(x.result, facts=facts.get(path, TableFacts())) for path, x in batch if x.result]
            report.new_count += sum(library.admit(arrivals, report.cohort, added_at)) if arrivals else 0
            report.records |= {x.id: x.name for x in arrivals}
            report.labelled_count += sum(x.facts != TableFacts() for x in arrivals)
            report.questions += [
                (x.files[0].name, x.question) for x in arrivals if x.question and not library.entry(x.id).summary.leads
            ]
            if corrections.leads:
                report.unreadable += _list_refused(library, arrivals)
            progress.advance(len(batch))
            yield from arrivals
            for path, outcome in batch:
                if isinstance(outcome.error, DiskError):
                    raise outcome.error
                if outcome.error:
                    report.unreadable.append((path.name, outcome.error))


def read_labels(
    tables: Sequence[Path], recordings: Collection[Path], report: ImportReport, *, found_beside: bool = False
) -> dict[Path, TableFacts]:
    """What the tables say of the recordings. One that merely lay beside them, and does not fit, is only noted."""
    facts: dict[Path, TableFacts] = {}
    for table in tables:
        below = [path for path in recordings if found_beside and table.parent in path.parents]
        try:
            matches = match_table(table, below or recordings)
        except LatidoError as error:
            values = {"table": table.name, "reason": error.message}
            if not found_beside:
                raise LatidoError("import_table_refused", "{table}: {reason}", **values) from error
            report.notes.append(Message("import_table_unused", "{table} was not used. {reason}", **values))
            continue
        for path, new in matches.facts.items():
            facts[path] = facts.get(path, TableFacts()).updated(new)
        for row, name in matches.unmatched:
            place = N_("{table}, row {row}", table=table.name, row=row)
            report.unmatched_rows.append(join([place, name], ": ") if name else place)
        report.notes += matches.describe_columns(table.name)
        if matches.left_out:
            note = Message(
                "import_columns_left_out",
                "Not kept from {table}, as they may be names, ids or free text: {columns}.",
                table=table.name,
                columns=matches.left_out,
            )
            report.notes.append(note)
    if facts:
        report.unlabelled = [path.name for path in recordings if path not in facts]
    return facts


def _list_refused(library: Library, arrivals: Iterable[Arrival]) -> Iterator[tuple[str, LatidoError]]:
    """The stored records that keep their leads, since their edits need more than were asked for."""
    for arrival in arrivals:
        try:
            check_edits(library.edits(arrival.id), arrival.summary.leads)
        except LatidoError as error:
            yield arrival.files[0].name, error


def _label_stored(library: Library, tables: Sequence[Path], report: ImportReport) -> None:
    """Tables that come alone are for the records of the cohort, or of the library, by the names of their files."""
    entries = place_stored(library, report.cohort)
    for table in tables:
        try:
            facts = read_labels([table], entries, report)
        except LatidoError as error:
            report.unreadable.append((table.name, LatidoError(error.message.values["reason"])))
            continue
        if not report.cohort and any(_is_disputed(entries[path], said) for path, said in facts.items()):
            report.unreadable.append((table.name, LatidoError(_NAME_THE_COHORT)))
            continue
        with library.change() as connection:
            for path, said in facts.items():
                update_facts(connection, entries[path].id, said, report.cohort)
        report.records |= {entry.id: entry.name for path, entry in entries.items() if path in facts}
    report.labelled_count = len(report.records)
    if not report.cohort:
        report.unlabelled.clear()


def place_stored(library: Library, cohort: str | None) -> dict[Path, Entry]:
    """Stored records by paths for a table to match, which end in the folders that they came from."""
    entries, folders = library.listing().list_members(cohort or ""), library.folders(cohort)
    counts = Counter(Path(x.file).stem.casefold() for x in entries)
    for entry in entries:
        if (file := Path(entry.file)).suffix.lower() == ".hea" and counts[file.stem.casefold()] == 1:
            folders.pop(entry.id, None)  # its true path, since Chapman's table is checked against the headers
    return {library.locate(x).parent / folders.get(x.id, "") / x.file: x for x in entries}


def _is_disputed(entry: Entry, said: TableFacts) -> bool:
    """Whether a record's cohorts have different values in a column of the table."""
    for heading in {*said.label_columns, *said.columns}:
        values = [x for facts in entry.cohort_facts.values() if (x := facts.read_column(heading)) is not None]
        if any(value != values[0] for value in values):
            return True
    return False


def _start(library: Library, request: ImportRequest, workspace: Workspace, found: Contents | None) -> str:
    name = request.cohort or (request.paths[0].name if len(request.paths) == 1 else "")
    title = N_("Import of {name}", name=name) if name else N_("Import of several files")
    work = partial(_import, library, request, workspace.folder, found)
    return library.tasks.start(workspace.folder.name, title, work, workspace.remove)


def _import(
    library: Library, request: ImportRequest, folder: Path, found: Contents | None, progress: Progress
) -> ImportReport:
    progress.update(result=ImportReport())
    progress.begin(N_("Looking through the files"))
    report = store_contents(library, request, found or find_import_contents(request, folder), folder, progress)
    library.compute_missing(report.records, [READING], progress, request.jobs)
    return report


def _make_scratch(folder: Path) -> Path:
    with as_disk_error():
        (folder / _SCRATCH).mkdir(exist_ok=True)
    return folder / _SCRATCH


def _name_cohort(request: ImportRequest, found: Contents) -> str | None:
    if request.cohort is not None:
        return check_name(request.cohort, "cohort")
    sources = [path for path in request.paths if path not in found.label_tables]
    namesakes = sources if len(sources) == 1 else [request.labels] if request.labels else found.label_tables
    if namesakes and len(found.recordings) > 1:
        with suppress(LatidoError):
            name = namesakes[0].resolve().name if namesakes[0].is_dir() else namesakes[0].stem
            return check_name(name[:MOST_NAME_CHARACTERS], "cohort")
    return None
