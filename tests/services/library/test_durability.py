"""Real kills, a disk that takes no more, and several writers at once."""

import os
import re
import socket
import sqlite3
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import requests

from services.library.entry import Cohort
from services.library.importing import ImportRequest, clear_abandoned, import_recordings
from services.library.store import Library
from tests.databases import wait_until, write_wfdb

ROOT = Path(__file__).parents[3]
# The product, saving after every record, so that a small import has many moments to be killed at.
LATIDO = "import sys, app.cli, services.library.results as x; x.SAVE_EVERY = 1; sys.exit(app.cli.main())"
NEVER_DONE = "import time, services.library.store as x; x.Library.compute_missing = lambda *_: time.sleep(999)\n"
OPEN = "import sys, pathlib, services.library.store as x; library = x.Library(pathlib.Path(sys.argv[1]))\n"

pytestmark = pytest.mark.skipif(os.name == "nt", reason="These need POSIX signals and limits")


@contextmanager
def running(code, *arguments):
    """The process is killed, with no chance to tidy up, when the block ends."""
    command = [sys.executable, "-u", "-c", code, *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serving(library, code=LATIDO):
    with running(code, "serve", "--port", 0, "--data-dir", library.folder) as process, requests.Session() as session:
        session.trust_env = False
        yield session, next(found[0] for line in process.stdout if (found := re.search(r"http://[\d.:]+", line)))


def write_records(folder, count):
    return [write_wfdb(folder, f"{folder.name}{k}") for k in range(count)]


def check_whole(folder, sources):
    """Opens the library afresh: each record that it lists is the very files that were given."""
    library = Library(folder)
    with closing(sqlite3.connect(folder / "library.sqlite")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    for entry in library.entries():
        for name in (entry.file, f"{entry.name}.dat"):
            assert library.locate(entry).with_name(name).read_bytes() == next(sources.glob(f"*/{name}")).read_bytes()
    return [entry.name for entry in library.entries()]


def test_a_killed_import_takes_its_workers_along_and_resumes(library, tmp_path):
    names = [path.stem for path in write_records(tmp_path / "r", 40)]
    with running(LATIDO, "import", tmp_path / "r", "--jobs", 2, "--data-dir", library.folder) as process:
        wait_until(lambda: not library.is_empty())
        process.kill()
        assert process.communicate(timeout=60)[0] == ""  # the pipe stays open while any worker lives
    before = check_whole(library.folder, tmp_path)
    assert before
    report = import_recordings(library, ImportRequest([tmp_path / "r"], jobs=1))
    assert report.new_count == 40 - len(before)
    assert sorted(check_whole(library.folder, tmp_path)) == sorted(names)
    assert (library.cohorts(), library.index().unread) == ([Cohort("r", 40)], [])
    (users_own := library.incoming_folder / "scans").mkdir()
    clear_abandoned(library)
    assert (len(list(library.records_folder.iterdir())), list(library.incoming_folder.iterdir())) == (40, [users_own])


def test_a_killed_server_keeps_what_it_confirmed_and_resumes_its_import_beside_a_command(library, tmp_path):
    single = write_wfdb(tmp_path / "s", "single")
    write_records(tmp_path / "z", 4)
    with zipfile.ZipFile(archive := tmp_path / "ward.zip", "w") as packed:
        for path in (tmp_path / "z").iterdir():
            packed.write(path, path.name)
    with socket.socket() as half_sent, serving(library, NEVER_DONE + LATIDO) as (session, address):
        files = [("file", (x.name, x.read_bytes())) for x in (single, single.with_suffix(".dat"))]
        assert session.post(f"{address}/upload", files=files).json()["records"]
        half_sent.connect(("127.0.0.1", int(address.rpartition(":")[2])))
        half_sent.sendall(b"POST /upload HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 9999999\r\n\r\n" + bytes(10**6))
        assert session.post(f"{address}/upload?background", files={"file": ("ward.zip", archive.read_bytes())}).ok
    assert "single" in check_whole(library.folder, tmp_path)
    assert list(library.incoming_folder.glob("*/*/ward.zip"))

    with serving(library):
        import_recordings(library, ImportRequest([tmp_path / "z"], cohort="command"))
        wait_until(lambda: not list(library.incoming_folder.iterdir()))
    assert len(check_whole(library.folder, tmp_path)) == 5
    assert library.cohorts() == [Cohort("command", 4), Cohort("ward", 4)]


def test_confirmed_edits_survive_a_kill_and_a_second_writer(library, tmp_path):
    record_id = library.add_file(write_wfdb(tmp_path / "r", "a")).id
    editor = """
import time
for time_s in range(100, 10**6):
    library.update_edits(sys.argv[2], lambda edits: edits.add_beat(time_s))
    print(time_s)
    time.sleep(0.005)
"""
    with running(OPEN + editor, library.folder, record_id) as process, ThreadPoolExecutor(4) as tabs:
        confirmed = [int(process.stdout.readline())]
        list(tabs.map(lambda time_s: library.update_edits(record_id, lambda x: x.add_beat(time_s)), range(8)))
        process.kill()
        confirmed += map(int, process.stdout)
    check_whole(library.folder, tmp_path)
    assert {*range(8), *confirmed} <= set(Library(library.folder).edits(record_id).added_s)


def test_a_deletion_that_is_killed_halfway_is_finished_at_the_next_start(library, tmp_path):
    kept, gone = (library.add_file(path).id for path in write_records(tmp_path / "r", 2))
    killer = "import os, shutil; shutil.rmtree = lambda *_, **__: os.kill(os.getpid(), 9); library.delete(sys.argv[2])"
    with running(OPEN + killer, library.folder, gone) as process:
        assert process.wait(60) == -9
    assert (library.records_folder / gone).exists()
    assert check_whole(library.folder, tmp_path) == ["r0"]
    assert [path.name for path in library.records_folder.iterdir()] == [kept]


def test_on_a_full_disk_the_library_opens_refuses_changes_clearly_and_recovers(library, tmp_path):
    """A limit of no bytes on the size of files makes every write fail, as a full disk does."""
    first, second = write_records(tmp_path / "r", 2)
    record_id = library.add_file(first).id
    attempts = """
import resource, services.errors, services.library.importing as importing, services.library.results as results
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
library, (record_id, path) = x.Library(library.folder), sys.argv[2:]
print(len(library.table()), round(library.result(record_id, results.READING)["heart_rate_bpm"]))
for attempt in (
    lambda: importing.import_recordings(library, importing.ImportRequest([pathlib.Path(path)])),
    lambda: library.update_edits(record_id, lambda edits: edits.add_beat(1.0)),
):
    try:
        attempt()
    except services.errors.LatidoError as error:
        print(error.code)
"""
    with running(OPEN + attempts, library.folder, record_id, second) as process:
        opened, *refusals = process.communicate(timeout=120)[0].splitlines()
    assert opened == "1 70"
    assert refusals == ["library_unwritable", "library_unusable"]
    assert (check_whole(library.folder, tmp_path), bool(library.edits(record_id))) == (["r0"], False)
    assert library.add_file(second).name == "r1"
