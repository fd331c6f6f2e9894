import os
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from services.edits import Edits
from services.errors import LatidoError, MissingRateError
from services.formats import write_record
from services.library import database
from services.library.corrections import Corrections
from services.library.importing import ImportRequest, import_recordings
from services.library.open_records import LEAST_RECORD_BYTES, OpenRecords
from services.library.store import Library
from services.record import Record
from tests.databases import write_wfdb
from tests.synthetic import synthetic_record

ECG = synthetic_record(heart_rate_bpm=60).keep_leads(["I", "II"])


def test_a_record_outlives_its_file_and_the_process(tmp_path, library):
    write_record(ECG, tmp_path / "a.hea")
    entry = library.add_file(tmp_path / "a.dat")
    assert library.add_file(tmp_path / "a.hea") == entry
    for path in tmp_path.glob("a.*"):
        path.unlink()
    again = Library(library.folder)
    assert again.entries() == [entry]
    np.testing.assert_allclose(again.analysis(entry.id).record.trace("II"), ECG.trace("II"), atol=6e-4)


def test_a_record_without_a_rate_waits_for_it(tmp_path, library):
    np.savetxt(tmp_path / "bare.csv", ECG.trace("II"))
    record_id = library.add_file(tmp_path / "bare.csv").id
    with pytest.raises(MissingRateError):
        library.analysis(record_id)
    library.correct(record_id, Corrections(500, leads=("II",), patient_given=True, age_years=40, sex="male"))
    analysis = library.analysis(record_id)
    assert analysis.measurements.heart_rate_bpm == pytest.approx(60, abs=1)
    assert (analysis.record.leads, analysis.record.age_years) == (("II",), 40)


def test_a_correction_that_does_not_fit_changes_nothing(library):
    entry = library.add_record(ECG)
    with pytest.raises(LatidoError) as caught:
        library.correct(entry.id, Corrections(leads=("V6",)))
    assert "V6" in caught.value.message.values.values()
    assert library.entry(entry.id) == entry


def test_edits_undo_and_a_reset_can_be_undone(library):
    record_id = library.add_record(ECG).id
    beats_s = library.analysis(record_id).beats.times_s
    library.update_edits(record_id, lambda _: Edits().delete_beat(beats_s[4]))
    library.reset_edits(record_id)
    assert len(library.analysis(record_id).beats) == len(beats_s)
    library.undo_edits(record_id)
    assert len(Library(library.folder).analysis(record_id).beats) == len(beats_s) - 1
    library.undo_edits(record_id)
    assert not library.edits(record_id)
    assert not library.can_undo(record_id)


def test_edits_stay_on_their_samples_when_the_rate_changes(library):
    record_id = library.add_record(ECG).id
    edits = Edits((1.0,), (2.0,), (("p_onset_s", None), ("t_offset_s", 0.3)), arms_swapped=True)
    library.update_edits(record_id, lambda _: edits)
    library.correct(record_id, Corrections(250))
    slower = Edits((2.0,), (4.0,), (("p_onset_s", None), ("t_offset_s", 0.6)), arms_swapped=True)
    assert library.analysis(record_id).edits == library.entries()[0].edits == slower
    library.update_edits(record_id, lambda edits: edits.add_beat(6.0))
    library.correct(record_id, Corrections())
    assert library.edits(record_id).added_s == (1.0, 3.0)
    library.undo_edits(record_id)
    assert library.edits(record_id) == edits


def test_each_part_of_a_file_has_its_own_edits(library, tmp_path):
    np.savez(tmp_path / "two.npz", first=ECG.trace("I"), second=ECG.trace("II")[:4000])
    record_id = library.add_file(tmp_path / "two.npz").id
    library.correct(record_id, Corrections(500, part="first"))
    library.update_edits(record_id, lambda edits: edits.add_beat(1.0))
    library.correct(record_id, Corrections(500, part="second"))
    assert (library.edits(record_id), library.can_undo(record_id)) == (Edits(), False)
    library.correct(record_id, Corrections(500, part="first"))
    assert library.edits(record_id).added_s == (1.0,)


def test_undo_and_reset_leave_the_arm_correction(library):
    record_id = library.add_record(ECG).id
    library.update_edits(record_id, lambda edits: edits.add_beat(1.0))
    library.correct(record_id, Corrections(512))
    library.update_edits(record_id, lambda edits: replace(edits, arms_swapped=True))
    library.reset_edits(record_id)
    assert library.edits(record_id) == Edits(arms_swapped=True)
    library.undo_edits(record_id)
    assert library.edits(record_id) == Edits((500 / 512,), arms_swapped=True)
    for _ in range(2):
        library.undo_edits(record_id)
        assert (library.edits(record_id), library.can_undo(record_id)) == (Edits(arms_swapped=True), False)


def test_leads_that_the_arm_correction_cannot_do_with_are_not_stored(library):
    record_id, one_lead = library.add_record(ECG).id, Corrections(leads=("II",))
    library.update_edits(record_id, lambda _: Edits(arms_swapped=True))
    entry = library.entry(record_id)
    with pytest.raises(LatidoError) as caught:
        library.correct(record_id, one_lead)
    report = import_recordings(library, ImportRequest([library.path(record_id)], corrections=one_lead))
    assert [caught.value.code, report.unreadable[0][1].code] == ["arm_correction_needs_leads"] * 2
    assert library.entry(record_id) == entry
    library.update_edits(record_id, lambda _: Edits())
    library.correct(record_id, one_lead)
    with pytest.raises(LatidoError):
        library.update_edits(record_id, lambda _: Edits(arms_swapped=True))
    assert library.analysis(record_id).record.leads == ("II",)


def test_deleting_leaves_nothing_behind(library):
    record_id = library.add_record(ECG).id
    library.update_edits(record_id, lambda _: Edits().add_beat(1.0))
    library.delete(record_id)
    assert not list((library.folder / "records").iterdir())
    assert not library.edits(library.add_record(ECG).id)


def test_a_newer_or_damaged_library_is_refused_and_left_alone(library):
    with closing(sqlite3.connect(library.folder / "library.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(LatidoError) as caught:
        Library(library.folder)
    assert caught.value.code == "library_too_new"
    (library.folder / "library.sqlite").write_text("not a database" * 99)
    with pytest.raises(LatidoError) as caught:
        Library(library.folder)
    assert caught.value.code == "library_unusable"
    assert (library.folder / "library.sqlite").read_text().startswith("not a database")


def test_a_library_of_schema_version_1_opens_whole(tmp_path):
    """Written out by hand, so that it stays what users have on disk whatever the code becomes."""
    (tmp_path / "records" / "ab12").mkdir(parents=True)
    np.savetxt(tmp_path / "records" / "ab12" / "old.csv", 1000 * ECG.trace("II"))
    with closing(sqlite3.connect(tmp_path / "library.sqlite")) as connection:
        connection.executescript("""
            CREATE TABLE records (id TEXT PRIMARY KEY, name TEXT NOT NULL, file TEXT NOT NULL, added_at TEXT NOT NULL,
                corrections TEXT NOT NULL, summary TEXT NOT NULL);
            CREATE TABLE edits (step INTEGER PRIMARY KEY AUTOINCREMENT,
                record_id TEXT NOT NULL REFERENCES records (id) ON DELETE CASCADE,
                rate_hz REAL NOT NULL, edits TEXT NOT NULL);
            CREATE INDEX edits_by_record ON edits (record_id, step);
            INSERT INTO records VALUES ('ab12', 'old', 'old.csv', '2026-12-21T08:00:00+00:00',
                '{"rate_hz": 500.0, "unit": "uV", "leads": ["II"], "patient_given": true,
                  "age_years": 61, "sex": "male"}',
                '{"rate_hz": 500.0, "duration_s": 10.0, "leads": ["II"], "age_years": 61, "sex": "male"}');
            INSERT INTO edits VALUES (1, 'ab12', 500.0,
                '{"added_s": [2.0], "deleted_s": [], "boundaries": {"t_offset_s": 0.4}, "arms_swapped": false}');
            PRAGMA user_version = 1;
        """)
    analysis = Library(tmp_path).analysis("ab12")
    np.testing.assert_allclose(analysis.record.trace("II"), ECG.trace("II"))
    assert (analysis.record.age_years, analysis.record.sex) == (61, "male")
    assert 2.0 in analysis.beats.times_s
    assert analysis.boundaries.t_offset_s == 0.4


@pytest.fixture
def version_1(tmp_path):
    """A WFDB record as the first release stored it, under the id that it gave."""
    folder = tmp_path / "records" / "c769f703aa9ea1b3"
    folder.mkdir(parents=True)
    (folder / "w.hea").write_bytes(b"w 1 250 500\nw.dat 16 1000/mV 16 0 0 0 0 II\n#Age: 85\n#Dx: 164889003\n")
    (folder / "w.dat").write_bytes(bytes([0, 0, 0, 1] * 250))
    corrections = (
        '{"rate_hz": null, "unit": null, "leads": null, "patient_given": false, "age_years": null, "sex": null}'
    )
    summary = '{"rate_hz": 250.0, "duration_s": 2.0, "leads": ["II"], "age_years": 85.0, "sex": null}'
    with closing(sqlite3.connect(tmp_path / "library.sqlite")) as connection, connection:
        connection.executescript(";".join([*database.MIGRATIONS[0], "PRAGMA user_version = 1"]))
        row = (folder.name, "w", "w.hea", "2026-12-21T08:00:00+00:00", corrections, summary)
        connection.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?)", row)
    return folder


def test_a_migrated_record_gains_its_labels_and_is_not_stored_twice(tmp_path, version_1):
    library = Library(tmp_path)
    assert library.table().loc[version_1.name, ["labels", "age_years"]].tolist() == [("Atrial fibrillation",), 85]
    assert library.add_file(version_1 / "w.hea").id == version_1.name


def test_a_migration_that_fails_leaves_the_old_version(tmp_path, version_1, monkeypatch):
    before = (tmp_path / "library.sqlite").read_bytes()
    monkeypatch.setattr(database, "MIGRATIONS", (*database.MIGRATIONS, ("NO SUCH STATEMENT",)))
    with pytest.raises(LatidoError):
        Library(tmp_path)
    assert (tmp_path / "library.sqlite").read_bytes() == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no mode bits")
@pytest.mark.parametrize(("others", "mode"), [([], 0o700), (["thesis.txt"], 0o755)])
def test_the_library_is_private_and_a_shared_folder_keeps_its_mode(tmp_path, others, mode):
    (folder := tmp_path / "open").mkdir()
    folder.chmod(0o755)
    for name in others:
        (folder / name).touch()
    library = Library(folder)
    library.delete(library.add_record(ECG).id)
    assert stat.S_IMODE(folder.stat().st_mode) == mode
    assert {x.name: x.stat().st_mode & 0o077 for x in folder.iterdir() if x.name not in others} == dict.fromkeys(
        ("library.sqlite", "records", "incoming", "cache"), 0
    )


@pytest.mark.parametrize("record_id", ["..", "../library", "", "' OR 1=1 --"])
def test_an_id_that_is_not_a_records_reaches_nothing(library, record_id):
    entry = library.add_record(ECG)
    library.delete(record_id)
    with pytest.raises(LatidoError) as caught:
        library.path(record_id)
    assert caught.value.code == "record_not_in_library"
    assert library.path(entry.id).exists()


def test_requests_at_once_share_one_analysis_and_an_edit_keeps_the_samples(library, tmp_path):
    record_id = library.add_file(write_wfdb(tmp_path, "a")).id
    again = Library(library.folder)
    with ThreadPoolExecutor(8) as threads:
        first, *others = threads.map(again.analysis, [record_id] * 8)
    assert all(other is first for other in others)
    library.update_edits(record_id, lambda _: Edits().add_beat(1.0))
    assert again.analysis(record_id).edits.added_s == (1.0,)
    assert again.analysis(record_id).source is first.source


def test_open_records_are_bounded_by_their_size(library, tmp_path, monkeypatch):
    short, other, long = (library.add_file(write_wfdb(tmp_path, name)) for name in "abc")
    monkeypatch.setattr("services.library.open_records.MOST_SAMPLE_BYTES", 3 * LEAST_RECORD_BYTES)
    open_records, reads = OpenRecords(), []

    def read(entry):
        reads.append(entry.name)
        return Record(entry.name, np.zeros((1, LEAST_RECORD_BYTES if entry is long else 9)), 250, ("II",))

    for entry in (short, other, short, other, long, long, short, long):
        open_records.analyse(entry, lambda entry=entry: read(entry))
    assert reads == list("abcac")


def test_files_whose_row_cannot_be_written_are_taken_out_again(library, tmp_path):
    kept = library.add_file(write_wfdb(tmp_path, "a"))
    with library.change() as connection:
        connection.execute("CREATE TRIGGER full BEFORE INSERT ON records BEGIN SELECT RAISE(FAIL, 'disk is full'); END")
    with pytest.raises(LatidoError) as caught:
        library.add_file(write_wfdb(tmp_path, "b"))
    assert (caught.value.code, caught.value.message.values) == ("library_unusable", {"reason": "disk is full"})
    assert [path.name for path in library.records_folder.iterdir()] == [kept.id]


def test_edits_stay_when_a_later_version_estimates_the_rate_a_little_differently(library, tmp_path):
    record_id = library.add_file(write_wfdb(tmp_path, "a")).id
    with library.change() as connection:
        connection.execute("UPDATE records SET summary = json_set(summary, '$.rate_hz', 250.3)")
    library.update_edits(record_id, lambda _: Edits().add_beat(1.0))
    again = Library(library.folder)
    again.correct(record_id, Corrections(patient_given=True, age_years=40))
    assert (again.analysis(record_id).record.rate_hz, again.edits(record_id).added_s) == (250.3, (1.0,))
