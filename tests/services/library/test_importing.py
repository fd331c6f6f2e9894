import shutil

import numpy as np
import pytest

from app.cli import main
from app.commands.shared import explain
from services.errors import LatidoError
from services.library import organising
from services.library.corrections import Corrections
from services.library.entry import Cohort
from services.library.importing import ImportReport, ImportRequest, import_recordings
from services.library.listing import Place, RecordFilter, find_neighbours, select
from services.library.store import Library
from tests.codes import coded
from tests.databases import write_wfdb
from tests.synthetic import synthetic_record

TABLE = """record,group,age,sex,patient
ecg1,athlete,25,F,Jones
ecg2,athlete,31,M,Jones
ecg10,ward,70,F,Smith
lost,ward,1,F,Brown"""


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "Study"
    write_wfdb(folder, "ecg1", "Dx: 426177001", "Age: 99", heart_rate_bpm=50)
    write_wfdb(folder / "later", "ecg2", heart_rate_bpm=70)
    write_wfdb(folder, "ecg10", heart_rate_bpm=120)
    write_wfdb(folder, "spare", "Age: 44", "Sex: Male")
    (folder / "labels.csv").write_text(TABLE)
    return folder


def test_a_zip_becomes_a_labelled_and_analysed_cohort(library, study, tmp_path, capsys, monkeypatch):
    reports, describe = [], ImportReport.describe
    monkeypatch.setattr(ImportReport, "describe", lambda report: reports.append(report) or describe(report))
    write_wfdb(study, "broken").with_suffix(".dat").unlink()
    archive = shutil.make_archive(tmp_path / "Athletes", "zip", study)
    assert main(["import", archive, "--data-dir", str(library.folder)]) == 1
    said, (report,) = capsys.readouterr(), reports
    assert said.out == f"{report.describe()}\n"
    assert coded(report.describe().values["parts"]) == {
        "import_stored_in_cohort": {"count": 4, "cohort": "Athletes"},
        "import_labelled": {"count": 3},
    }
    problems = report.list_problems(explain)
    assert [heading.code for heading in problems] == ["import_unread", "import_unmatched", "import_unlabelled"]
    (unread,), (unmatched,), unlabelled = problems.values()
    place, name = unmatched.values["parts"]
    assert unread.startswith("broken.hea: ")
    assert (place.values, name, unlabelled) == ({"table": "labels.csv", "row": 5}, "lost", ["spare.hea"])
    assert all(f"{heading}:\n  {item}" in said.err for heading, (item,) in problems.items())

    assert library.cohorts() == [Cohort("Athletes", 4)]
    table = library.table("Athletes").set_index("name").loc[["ecg1", "ecg2", "ecg10", "spare"]]
    assert table["heart_rate_bpm"].tolist() == pytest.approx([50, 70, 120, 70], abs=1)
    assert table["age_years"].tolist() == [25, 31, 70, 44]
    assert table["table:Group"].tolist() == ["athlete", "athlete", "ward", None]
    assert table.loc["ecg1", "labels"] == ("Sinus bradycardia", "athlete")
    assert ["SB" in x for x in table["findings"]] == [True, False, False, False]
    assert table.loc["ecg1", "patient"] == table.loc["ecg2", "patient"] != table.loc["ecg10", "patient"]
    assert b"Jones" not in (library.folder / "library.sqlite").read_bytes()
    assert not list(library.incoming_folder.iterdir())
    assert (
        library.path(library.table().query("name == 'ecg1'").index[0]).read_bytes() == (study / "ecg1.hea").read_bytes()
    )


def test_importing_again_duplicates_nothing_and_keeps_the_users_work(library, study):
    first = import_recordings(library, ImportRequest([study]))
    record_id = next(key for key, name in first.records.items() if name == "ecg1")
    organising.annotate(library, record_id, "Runner", ["odd"], "Look again")
    library.path(record_id).with_suffix(".dat").write_bytes(b"damaged")
    (table := study.with_name("new.csv")).write_text("record,group\necg1,control")
    again = import_recordings(library, ImportRequest([study], table, "Second"))
    assert (first.new_count, again.new_count, len(library.entries())) == (4, 0, 4)
    assert library.cohorts() == [Cohort("Second", 4), Cohort("Study", 4)]
    entry, record = library.entry(record_id), library.analysis(record_id).record
    assert (entry.name, entry.tags, entry.note) == ("Runner", ("odd",), "Look again")
    assert entry.within("Second").labels == ("Sinus bradycardia", "control")
    assert (record.name, record.age_years, record.duration_s) == ("Runner", 25, 10)
    library.correct(record_id, Corrections(patient_given=True, age_years=26))
    assert (library.analysis(record_id).record.age_years, library.entry(record_id).summary.sex) == (26, None)


def test_a_table_may_come_later_but_one_that_does_not_fit_changes_nothing(library, study):
    table = shutil.move(study / "labels.csv", study.with_name("labels.csv"))
    (wrong := study.with_name("wrong.csv")).write_text("record,group\nother,x")
    with pytest.raises(LatidoError) as caught:
        import_recordings(library, ImportRequest([study], wrong))
    assert (caught.value.message.values["table"], caught.value.message.values["reason"].code) == (
        "wrong.csv",
        "label_table_unmatched",
    )
    assert library.is_empty()
    import_recordings(library, ImportRequest([study]))
    report = import_recordings(library, ImportRequest([table], cohort="Study"))
    assert (report.labelled_count, report.unlabelled) == (3, ["spare.hea"])
    assert sorted(library.table()["age_years"]) == [25, 31, 44, 70]
    table.write_text("record,diagnosis\necg2,asthma")
    import_recordings(library, ImportRequest([table]))
    assert library.table().set_index("name").loc["ecg2", "labels"] == ("athlete", "asthma")


def test_a_file_that_needs_its_rate_is_stored_and_the_flag_answers(library, tmp_path, capsys):
    np.savetxt(tmp_path / "bare.csv", synthetic_record(heart_rate_bpm=60).trace("II"))
    command = ["import", str(tmp_path / "bare.csv"), "--data-dir", str(library.folder)]
    assert main(command) == 1
    assert "--rate" in capsys.readouterr().err
    assert main([*command, "--rate", "500"]) == 0
    assert main(command) == 0
    assert library.table()["heart_rate_bpm"].tolist() == pytest.approx([60], abs=1)
    assert not library.cohorts()


def test_search_filters_and_sorting(library, study):
    ids = {name: key for key, name in import_recordings(library, ImportRequest([study])).records.items()}
    organising.annotate(library, ids["spare"], "spare", ["100% odd"], "Ask Ñoño's nurse")
    organising.add_to_cohort(library, [ids["ecg2"]], "'; DROP TABLE records; --")
    for query, names in [
        ({"sort": "name"}, "ecg1 ecg2 ecg10 spare"),
        ({"sort": "-age"}, "ecg10 spare ecg2 ecg1"),
        ({"sort": "-labels", "sex": "male"}, "ecg2 spare"),
        ({"search": "ECG1 ward"}, "ecg10"),
        ({"search": "ñoño's"}, "spare"),
        ({"search": "%"}, "spare"),
        ({"search": "sbrad"}, "ecg1"),
        ({"finding": "STach"}, "ecg10"),
        ({"label": "athlete", "sex": "female"}, "ecg1"),
        ({"tag": "100% odd"}, "spare"),
        ({"cohort": "'; DROP TABLE records; --"}, "ecg2"),
        ({"youngest": "31", "oldest": "44", "sort": "age"}, "ecg2 spare"),
        ({"measurement": "heart_rate_bpm", "high": "60"}, "ecg1"),
        ({"measurement": "qrs_axis_deg", "low": "-180"}, ""),
        ({"low": "nan", "oldest": "x", "sort": "__class__", "search": "spare"}, "spare"),
    ]:
        assert [x.name for x in select(library.index(), RecordFilter.of(query))] == names.split(), query
    by_name = RecordFilter(sort="name")
    assert find_neighbours(library.index(), by_name, ids["ecg2"]) == Place(2, 4, ids["ecg1"], ids["ecg10"])
    assert find_neighbours(library.index(), by_name, ids["spare"]).next_id is None


def test_cohorts_are_renamed_and_dissolved_without_touching_records(library, study):
    ids = list(import_recordings(library, ImportRequest([study])).records)
    other = Library(library.folder)
    organising.add_to_cohort(other, [*ids[:2], "no such record"], "Pair")
    with pytest.raises(LatidoError) as caught:
        organising.rename_cohort(other, "Pair", "Study")
    assert caught.value.code == "cohort_exists"
    with pytest.raises(LatidoError) as caught:
        organising.rename_cohort(other, "Pair", " \n")
    assert caught.value.code == "bad_cohort_name"
    organising.rename_cohort(other, "Pair", "Two")
    organising.dissolve_cohort(other, "Study")
    organising.add_tags(other, ids[:1], organising.parse_tags("a, b,, a"))
    assert library.cohorts() == [Cohort("Two", 2)]
    assert (len(library.table()), library.table("Two")["tags"].tolist()) == (4, [("a", "b"), ()])
