"""Public databases from PhysioNet. Each lists its files with their checksums in SHA256SUMS.txt."""

import os
import re
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath

from services.errors import LatidoError
from services.execution.processes import count_processes
from services.execution.tasks import Progress
from services.library.arrivals import update_facts
from services.library.corrections import Corrections
from services.library.fetching import BadFileError, Fetcher
from services.library.files import Workspace, identify
from services.library.importing import ImportReport, read_labels, store_files
from services.library.organising import add_to_cohort, check_name
from services.library.results import READING
from services.library.store import Library
from services.messages import N_

PHYSIONET = "https://physionet.org/files"
CONNECTIONS = 4  # the files are small, so waiting for each answer is most of the time; more would be impolite
MOST_FAILURES_IN_A_ROW = 10  # then it is the server or the connection that is at fault, not the file


@dataclass(frozen=True)
class Database:
    """`headers` matches the paths of the headers to fetch, and `signal_suffix` gives each its signal file."""

    title: str
    description: str
    credit: str
    folder: str
    headers: str
    signal_suffix: str
    label_table: str | None = None


DATABASES = {
    "chapman": Database(
        "Chapman-Shaoxing",
        N_("About 10,000 12-lead ECGs with their rhythm, 1.3 GB"),
        "Zheng et al. 2020, CC BY 4.0",
        "ecg-arrhythmia/1.0.0",
        # From JS10647 on, the folder holds Ningbo's records.
        r"WFDBRecords/\d+/\d+/JS(0\d{4}|10[0-5]\d\d|106[0-3]\d|1064[0-6])\.hea",
        ".mat",
    ),
    "ptbxl": Database(
        "PTB-XL",
        N_("21,799 12-lead ECGs with cardiologists' labels, 2.6 GB"),
        "Wagner et al. 2020, CC BY 4.0",
        "ptb-xl/1.0.3",
        r"records500/\d+/\d+_hr\.hea",
        ".dat",
        "ptbxl_database.csv",
    ),
    "mitdb": Database(
        "MIT-BIH Arrhythmia",
        N_("48 half-hour Holter excerpts in two leads, 94 MB"),
        "Moody and Mark 2001, ODC-By 1.0",
        "mitdb/1.0.0",
        r"\d+\.hea",
        ".dat",
    ),
}


def download_database(
    library: Library,
    key: str,
    progress: Progress,
    *,
    limit: int | None = None,
    cohort: str | None = None,
    mirror: str | None = None,
    jobs: int | None = None,
) -> ImportReport:
    """Fetch, store and analyse the first `limit` records. Done again, it fetches only the bytes that it lacks."""
    database = DATABASES[key]
    report = ImportReport(check_name(database.title if cohort is None else cohort, "cohort"))
    progress.update(result=report)
    workspace = Workspace(library.incoming_folder / f"download-{key}")
    try:
        address = f"{(mirror or os.environ.get('LATIDO_MIRROR') or PHYSIONET).rstrip('/')}/{database.folder}"
        with closing(Fetcher(address, workspace.folder, progress)) as fetcher:
            _fetch_and_store(library, database, fetcher, limit, jobs, report, progress)
    except BaseException:
        workspace.release()
        raise
    workspace.remove()
    library.compute_missing(report.records, [READING], progress, jobs)
    return report


def start_download(library: Library, key: str, limit: int | None = None) -> str:
    title = N_("Download of {database}", database=DATABASES[key].title)
    return library.tasks.start(f"download-{key}", title, partial(download_database, library, key, limit=limit))


def _fetch_and_store(
    library: Library,
    database: Database,
    fetcher: Fetcher,
    limit: int | None,
    jobs: int | None,
    report: ImportReport,
    progress: Progress,
) -> None:
    progress.begin(N_("Asking for the list of files"))
    sums = _read_sums(fetcher.fetch("SHA256SUMS.txt"))
    records = _list_records(database, sums)
    headers = {record_id: fetcher.folder / files[0] for record_id, files in islice(records.items(), limit)}
    tables = [fetcher.fetch(name, sums[name]) for name in [database.label_table] if name in sums]
    facts = read_labels(tables, {path: path for path in headers.values()}, report)
    report.notes.clear()
    if len(headers) < len(records):
        report.unmatched_rows.clear()  # they are those of the records that were not asked for

    entries = library.listing().entries
    report.records = {x: entries[x].name for x in headers if x in entries and library.locate(entries[x]).exists()}
    add_to_cohort(library, report.records, report.cohort or database.title)
    with library.change() as connection:
        for record_id in (x for x in report.records if headers[x] in facts):
            update_facts(connection, record_id, facts[headers[record_id]])
            report.labelled_count += 1

    wanted = [records[record_id] for record_id in headers if record_id not in report.records]
    progress.begin(N_("Downloading"), len(headers))
    progress.update(done=len(report.records))
    processes = count_processes(len(wanted), jobs)
    with closing(_fetch_records(fetcher, wanted, sums, report, progress)) as paths:
        for arrival in store_files(library, paths, facts, Corrections(), fetcher.folder, processes, report, progress):
            for file in arrival.files:
                with suppress(OSError):
                    file.unlink()


def _read_sums(path: Path) -> dict[str, bytes]:
    lines = re.findall(r"^([0-9a-fA-F]{64})[ *]+(?:\./)?(\S+)\s*$", path.read_text("utf-8", "replace"), re.MULTILINE)
    return {name: bytes.fromhex(digest) for digest, name in lines}


def _list_records(database: Database, sums: Mapping[str, bytes]) -> dict[str, tuple[str, str]]:
    """The paths of each record's header and signal file, by the id that it will have in the library."""
    headers = sorted(name for name in sums if re.fullmatch(database.headers, name, re.ASCII))
    pairs = [(name, name.removesuffix(".hea") + database.signal_suffix) for name in headers]
    records = {identify((PurePosixPath(x).name, sums[x]) for x in pair): pair for pair in pairs if pair[1] in sums}
    if not records:
        raise LatidoError(
            "download_no_records",
            "The server's list of files has no records of {database}. "
            "A network's login page may be in the way; if you gave a mirror, check its address.",
            database=database.title,
        )
    return records


def _fetch_records(
    fetcher: Fetcher,
    records: Sequence[Sequence[str]],
    sums: Mapping[str, bytes],
    report: ImportReport,
    progress: Progress,
) -> Generator[Path, None, None]:
    """The header of each record as it arrives whole. A file that the server lacks or garbles fails only its record."""

    def fetch(files: Sequence[str]) -> list[Path]:
        return [fetcher.fetch(name, sums[name]) for name in files]

    waiting, failures = iter(records), 0
    under_way: deque[tuple[str, Future[list[Path]]]] = deque()
    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        while True:
            under_way += [(x[0], pool.submit(fetch, x)) for x in islice(waiting, 2 * CONNECTIONS - len(under_way))]
            if not under_way:
                return
            name, future = under_way.popleft()
            while not progress.wait_briefly(future):
                pass
            try:
                yield future.result()[0]
                failures = 0
            except BadFileError as error:
                if (failures := failures + 1) >= MOST_FAILURES_IN_A_ROW:
                    raise
                report.unreadable.append((PurePosixPath(name).name, error))
                progress.advance()
    finally:
        fetcher.close()
        pool.shutdown(cancel_futures=True)
