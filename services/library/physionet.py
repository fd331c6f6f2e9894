"""Public databases from PhysioNet: fetched with retries, resumed where they stopped, and held to their checksums."""

import os
import re
import threading
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from itertools import islice
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import requests

from services.errors import LatidoError, UnreadableFileError
from services.execution.processes import count_processes
from services.execution.tasks import CancelledError, Progress
from services.library.corrections import Corrections
from services.library.files import Workspace, as_disk_error, digest_file, identify
from services.library.importing import ImportReport, read_labels, store_files
from services.library.members import update_facts
from services.library.organising import add_to_cohort, check_name
from services.library.results import READING
from services.library.store import Library
from services.messages import N_, Message, join

PAUSES_S = (0.5, 1, 2, 4, 8)  # before each further try
TRIES_WHEN_OFFLINE = 2  # a server that has never answered is not waited for
TIMEOUT_S = 15
CHUNK_BYTES = 2**14
MOST_FILE_BYTES = 256 * 2**20  # the largest file of these databases is a list of about 10 MB
_TRANSIENT = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_RESUME = Message("download_resumable", "What has arrived is kept: start the download again to resume it.")
_BAD_MIRROR = Message("download_bad_mirror", "A mirror's address must begin with http:// or https:// and a host name.")


class Fetcher:
    """Copies files from below one address to the same paths below a folder. Threads may share it."""

    def __init__(self, address: str, folder: Path, progress: Progress) -> None:
        try:
            parts = urlsplit(address)
            self._host = parts.hostname if parts.scheme in ("http", "https") else None
        except ValueError:
            self._host = None
        if not self._host:
            raise LatidoError(_BAD_MIRROR)
        self.folder = folder
        self._address = address
        self._progress = progress
        self._session = requests.Session()
        self._stopped = threading.Event()
        self._has_answered = False

    @as_disk_error()
    def fetch(self, name: str, checksum: bytes | None = None) -> Path:
        """The file, whole. One without a checksum is always fetched anew, since no part of it could be trusted.

        Raises `UnreadableFileError` where the server answers, but not with this file.
        """
        path = self.folder / name
        failure: LatidoError | None = None
        for tried, pause_s in enumerate((0, *PAUSES_S)):
            if not self._has_answered and tried >= TRIES_WHEN_OFFLINE:
                break
            self._stopped.wait(pause_s)
            try:
                if checksum and path.exists() and digest_file(path) == checksum:
                    return path
                self._transfer(name, path, resume=checksum is not None)
                if checksum in (None, digest_file(path)):
                    return path
                path.unlink()
                if isinstance(failure, UnreadableFileError):
                    break
                failure = UnreadableFileError(
                    "download_checksum",
                    "{file} does not match its checksum. Start the download again later.",
                    file=path.name,
                )
            except requests.HTTPError as error:
                busy = Message(
                    "download_busy",
                    "{host} is busy or failing (status {status}).",
                    host=self._host,
                    status=error.args[0],
                )
                failure = LatidoError(join([busy, _RESUME]))
            except requests.RequestException:
                failure = self._explain_silence()
        raise failure or self._explain_silence()

    def close(self) -> None:
        """End the transfers under way, and close the connections."""
        self._stopped.set()
        self._session.close()

    def _transfer(self, name: str, path: Path, *, resume: bool) -> None:
        self._check()
        path.parent.mkdir(parents=True, exist_ok=True)
        size = path.stat().st_size if resume and path.exists() else 0
        headers = {"Range": f"bytes={size}-", "Accept-Encoding": "identity"} if size else {}
        with self._session.get(f"{self._address}/{name}", headers=headers, stream=True, timeout=TIMEOUT_S) as response:
            self._has_answered = True
            status = response.status_code
            if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # what is here is as long as the file and yet wrong, as its checksum will show
            if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _TRANSIENT:
                raise requests.HTTPError(status)
            if not response.ok:
                raise UnreadableFileError(
                    "download_refused",
                    "{host} does not give {file} (status {status}). Check the address.",
                    host=self._host,
                    file=path.name,
                    status=status,
                )
            with path.open("ab" if status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
                for chunk in response.iter_content(CHUNK_BYTES):
                    self._check()
                    file.write(chunk)
                    if file.tell() > MOST_FILE_BYTES:
                        raise UnreadableFileError(
                            "download_too_large",
                            "{file} is far larger than it should be. Check the address.",
                            file=path.name,
                        )

    def _check(self) -> None:
        self._progress.check()
        if self._stopped.is_set():
            raise CancelledError

    def _explain_silence(self) -> LatidoError:
        if self._has_answered:
            lost = Message("download_lost", "The connection to {host} was lost.", host=self._host)
            return LatidoError(join([lost, _RESUME]))
        return LatidoError(
            "download_offline",
            "{host} cannot be reached: this computer seems to be offline. Check the connection and try again, "
            "or fetch the database elsewhere and import its folder or zip.",
            host=self._host,
        )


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
    tables = [fetcher.fetch(name, sums[name])] if (name := database.label_table) in sums else []
    facts = read_labels(tables, headers.values(), report)
    report.notes.clear()
    if len(headers) < len(records):
        report.unmatched_rows.clear()  # they are those of the records that were not asked for

    entries = library.listing().entries
    report.records = {x: entries[x].name for x in headers if x in entries and library.locate(entries[x]).exists()}
    add_to_cohort(library, report.records, report.cohort or database.title)
    with library.change() as connection:
        for record_id in (x for x in report.records if headers[x] in facts):
            update_facts(connection, record_id, facts[headers[record_id]], report.cohort)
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
            except UnreadableFileError as error:
                if (failures := failures + 1) >= MOST_FAILURES_IN_A_ROW:
                    raise
                report.unreadable.append((PurePosixPath(name).name, error))
                progress.advance()
    finally:
        fetcher.close()
        pool.shutdown(cancel_futures=True)
