"""Against a local server with PhysioNet's folders."""

import hashlib
import socket
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from app.cli import main
from services.errors import LatidoError
from services.execution.tasks import CancelledError, Progress
from services.library import physionet
from services.library.entry import Cohort
from services.library.physionet import DATABASES, download_database
from tests.databases import PTBXL_HEADINGS, ptbxl_row, write_wfdb


class Mirror(BaseHTTPRequestHandler):
    """`server.faults[name]` lists what goes wrong with the next requests for a file."""

    def do_GET(self):
        path = self.server.root / self.path[1:]
        self.server.asked.append((path.name, self.headers["Range"]))
        fault = (self.server.faults[path.name] or [None]).pop(0)
        if fault == "busy" or not path.is_file():
            return self.send_error(503 if fault else 404)
        start = 0 if fault == "no ranges" else int((self.headers["Range"] or "bytes=0-")[6:-1])
        body = path.read_bytes()[start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return self.wfile.write({"cut": body[:2048], "garbled": body[::-1]}.get(fault, body))

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(physionet, "PAUSES_S", (0, 0, 0))
    monkeypatch.setattr(physionet, "CHUNK_BYTES", 1024)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def run_together(header):
    """Gives a record a second lead, and spoils its header as PhysioNet's own JS01052.hea is."""
    signal = header.with_suffix(".mat")
    signal.write_bytes(np.repeat(np.frombuffer(signal.read_bytes(), "<i2"), 2).tobytes())
    header.write_text(header.read_text().replace(" 1 250 2500", " 2 250 250000/mV 16 0 15 31255 0 I"))


@pytest.fixture
def mirror(tmp_path):
    root = tmp_path / "mirror"
    mitdb, ptbxl, chapman = (root / x for x in ("mitdb/1.0.0", "ptb-xl/1.0.3", "ecg-arrhythmia/1.0.0"))
    for name in ("100", "101", "102"):
        write_wfdb(mitdb, name)
    write_wfdb(mitdb / "x_mitdb", "x_108")
    for k in (1, 2, 3):
        write_wfdb(ptbxl / "records100/00000", f"0000{k}_lr")
        write_wfdb(ptbxl / "records500/00000", f"0000{k}_hr")
    rows = [ptbxl_row(k, k, 50 + k, k % 2, {"AFIB": 0.0}) for k in (1, 2, 3)]
    (ptbxl / "ptbxl_database.csv").write_text("\n".join([PTBXL_HEADINGS, *rows]))
    for folder, name in (("01/010", "JS00001"), ("11/112", "JS10646"), ("11/112", "JS10647")):
        write_wfdb(chapman / "WFDBRecords" / folder, name, "Dx: 164890007", suffix=".mat")
    run_together(write_wfdb(chapman / "WFDBRecords/02/021", "JS01052", "Dx: 164890007", suffix=".mat"))
    for folder in (mitdb, ptbxl, chapman):
        files = [x for x in folder.rglob("*") if x.is_file()]
        sums = [f"{hashlib.sha256(x.read_bytes()).hexdigest()} {x.relative_to(folder).as_posix()}" for x in files]
        outside = [f"{'0' * 64} ../../103{suffix}" for suffix in (".hea", ".dat")]
        (folder / "SHA256SUMS.txt").write_text("\n".join([*sums, *outside]))
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.root, server.asked, server.faults = root, [], defaultdict(list)
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def download(library, mirror, key="mitdb", progress=None, **options):
    return download_database(library, key, progress or Progress(), mirror=mirror.address, **options)


@pytest.mark.parametrize(
    ("key", "names", "labels"),
    [
        ("mitdb", ["100", "101", "102"], ()),
        ("ptbxl", ["00001_hr", "00002_hr", "00003_hr"], ("Atrial fibrillation",)),
        ("chapman", ["JS00001", "JS01052", "JS10646"], ("Atrial flutter",)),
    ],
)
def test_a_database_arrives_as_a_labelled_cohort(library, mirror, key, names, labels):
    assert main(["download", key, "--mirror", mirror.address, "--data-dir", str(library.folder)]) == 0
    table = library.table(DATABASES[key].title)
    assert (table["name"].tolist(), set(table["labels"])) == (names, {labels})
    assert table["heart_rate_bpm"].tolist() == pytest.approx([70] * len(names), abs=1)
    assert not list(library.incoming_folder.iterdir())


def test_a_larger_limit_fetches_only_the_further_records(library, mirror):
    assert download(library, mirror, "ptbxl", limit=2).unmatched_rows == []
    mirror.asked.clear()
    report = download(library, mirror, "ptbxl", cohort="All")
    assert {name for name, _ in mirror.asked if name[0] == "0"} == {"00003_hr.hea", "00003_hr.dat"}
    assert (report.new_count, library.cohorts()) == (1, [Cohort("All", 3), Cohort("PTB-XL", 2)])


def test_passing_faults_are_retried_from_where_they_struck(library, mirror):
    mirror.faults |= {"100.dat": ["busy", "cut"], "101.dat": ["garbled"], "102.dat": ["cut", "no ranges"]}
    report = download(library, mirror)
    assert [part for name, part in mirror.asked if name == "100.dat"] == [None, None, "bytes=2048-"]
    stored = {library.path(x).with_suffix(".dat").read_bytes() for x in report.records}
    assert (len(report.records), stored) == (3, {(mirror.root / "mitdb/1.0.0/100.dat").read_bytes()})


def test_a_file_that_fails_its_checksum_or_is_missing_is_listed_and_not_stored(library, mirror):
    mirror.faults["100.dat"] = ["garbled"] * 9
    (mirror.root / "mitdb/1.0.0/101.dat").unlink()
    report = download(library, mirror)
    assert [entry.name for entry in library.entries()] == ["102"]
    assert [name for name, _ in report.unreadable] == ["100.hea", "101.hea"]
    assert [error.code for _, error in report.unreadable] == ["download_checksum", "download_refused"]


def test_a_download_that_broke_off_resumes_within_the_file(library, mirror):
    mirror.faults["101.dat"] = ["cut", "busy", "busy", "busy"]
    with pytest.raises(LatidoError) as caught:
        download(library, mirror)
    assert [x.code for x in caught.value.message.values["parts"]] == ["download_busy", "download_resumable"]
    assert [entry.name for entry in library.entries()] == ["100"]
    mirror.asked.clear()
    assert len(download(library, mirror).records) == 3
    assert [x for x in mirror.asked if x[0] in ("100.dat", "101.dat")] == [("101.dat", "bytes=2048-")]


def test_a_download_can_be_cancelled(library, mirror):
    progress = Progress(watch=lambda state: state.total and progress.cancelled.set())
    with pytest.raises(CancelledError):
        download(library, mirror, progress=progress)
    assert [name for name, _ in mirror.asked] == ["SHA256SUMS.txt"]


def test_offline_it_says_so(library, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["download", "mitdb", "--mirror", address, "--data-dir", str(library.folder)]) == 1
        with pytest.raises(LatidoError) as caught:
            download_database(library, "mitdb", Progress(), mirror=address)
    assert caught.value.code == "download_offline"
    assert caught.value.message in capsys.readouterr().err


def test_a_page_in_place_of_the_list_is_no_empty_database(library, mirror):
    (mirror.root / "mitdb/1.0.0/SHA256SUMS.txt").write_text("<html>Please log in</html>")
    with pytest.raises(LatidoError) as caught:
        download(library, mirror)
    assert caught.value.code == "download_no_records"
