import json
import sqlite3
from contextlib import closing

import pytest

from services.execution.tasks import Progress
from services.library import organising
from services.library.database import MIGRATIONS
from services.library.importing import ImportRequest, find_import_contents, store_contents
from services.library.listing import RecordFilter, select
from services.library.store import Library
from tests.databases import write_wfdb


@pytest.fixture
def bring(library, tmp_path):
    """Stores recordings, if any are named, with a table of these rows."""

    def bring(cohort, names, *rows):
        paths = [write_wfdb((tmp_path / x).parent, (tmp_path / x).name, f"From: {x}") for x in names.split()]
        (table := tmp_path / "labels.csv").write_text("\n".join(rows))
        request = ImportRequest(paths, table, cohort, jobs=1) if paths else ImportRequest([table], cohort=cohort)
        return store_contents(library, request, find_import_contents(request, tmp_path), tmp_path, Progress())

    return bring


@pytest.fixture
def studies(bring):
    bring("A", "a b c", "record,group,patient,age", "a,case,1,30", "b,case,2,40", "c,control,2,50")
    bring("B", "c d e", "record,group,patient,age", "c,young,3,51", "d,old,1,70", "e,old,3,80")


def read(library, cohort, column="table:Group"):
    return library.table(cohort).sort_values("name")[column].tolist()


def find_ids(library, names):
    return [x.id for x in library.entries() if x.name in names]


def test_a_second_cohort_leaves_the_firsts_table_as_it_is(library, studies):
    assert (read(library, "A"), read(library, "B")) == (["case", "case", "control"], ["young", "old", "old"])
    assert (read(library, "A", "age_years"), read(library, "B", "age_years")) == ([30, 40, 50], [51, 70, 80])
    assert read(library, None) == ["case", "case", None, "old", "old"]
    assert read(library, None, "labels")[2] == ("control", "young")
    assert not select(library.index(), RecordFilter(cohort="A", label="young"))


def test_patients_are_shared_only_through_a_record(library, studies):
    a, b, c, d, e = read(library, None, "patient")
    assert (len({a, b, d}), b, b) == (3, c, e)


def test_labels_and_patients_follow_a_rename_and_outlast_the_cohort(library, studies, bring):
    organising.rename_cohort(library, "A", "Z")
    bring("Z", "f", "record,group,patient,age", "f,case,1,30")
    bring("A", "g", "record,group,patient,age", "g,new,1,30")
    patients = read(library, None, "patient")
    assert patients[0] == patients[5] != patients[6]
    organising.dissolve_cohort(library, "Z")
    assert read(library, None) == ["case", "case", "young", "old", "old", "case", "new"]
    assert read(library, "B", "labels") == [("young",), ("old",), ("old",)]


def test_a_cohort_made_by_hand_takes_a_copy_and_one_with_a_table_none(library, studies, bring):
    for name in "ad":
        organising.add_to_cohort(library, find_ids(library, name), "Picked")
    organising.add_to_cohort(library, find_ids(library, "ac"), "B")
    bring("A", "", "record,group", "a,other")
    assert (read(library, "Picked"), read(library, "B")) == (["case", "old"], [None, "young", "old", "old"])
    assert len(set(read(library, "Picked", "patient"))) == 2


def test_a_table_for_no_cohort_does_not_overwrite_two(library, studies, bring):
    assert bring(None, "", "record,group", "a,x", "c,x").unreadable[0][1].code == "label_table_needs_cohort"
    bring(None, "a", "record,group", "a,x")
    bring(None, "", "record,group", "b,corrected")
    assert read(library, "A") == ["case", "corrected", "control"]


def test_a_blank_clears_its_own_cohorts_value(library, studies, bring):
    bring("B", "", "record,weight", "c,70", "d,80")
    bring("B", "", "record,group,patient,age,weight", "c,,,,", "d,,,,", "e,old,3,80,")
    assert (read(library, "B"), read(library, "B", "patient")[:2]) == ([None, None, "old"], [None, None])
    assert "table:Weight" not in library.table("B")
    assert [library.entry(*find_ids(library, name)).summary.age_years for name in "cd"] == [50, None]


def test_a_later_table_tells_namesakes_apart_by_their_folders(library, bring):
    report = bring("A", "cases/ecg1 controls/ecg1", "record,weight", "cases/ecg1,80", "controls/ecg1,60")
    assert [note.code for note in report.notes] == ["label_columns_read"]
    for cohort, label in (("A", "ill"), (None, "worse")):
        bring(cohort, "", "record,group", "controls/ecg1.hea,well", f"cases/ecg1.hea,{label}")
        assert dict(library.table("A")[["table:Weight", "table:Group"]].to_numpy()) == {80: label, 60: "well"}


def test_a_library_of_schema_version_2_keeps_its_labels_and_edits(tmp_path):
    facts = {"label_columns": {"Group": ["ñ"]}, "age_years": 61.5, "sex": "male", "patient": "f00d"}
    facts["columns"] = {"Group": "ñ", "BMI": 0.1 + 0.2}
    summary = '{"rate_hz": 500.0, "duration_s": 10.0, "leads": ["II"], "age_years": null, "sex": null}'
    with closing(sqlite3.connect(tmp_path / "library.sqlite")) as connection, connection:
        connection.executescript(";".join([*MIGRATIONS[0], *MIGRATIONS[1], "PRAGMA user_version = 2"]))
        rows = [(x, x, summary, json.dumps(facts)) for x in "abcd"]
        connection.executemany("INSERT INTO records VALUES (?, ?, 'x.csv', '', '{}', ?, '[]', ?, '[]', '')", rows)
        connection.executemany("INSERT INTO members VALUES (?, ?)", ["aA", "bA", "bB", "cC"])
        steps = [("a", 500, '{"added_s": [1]}'), ("a", 250, '{"added_s": [6]}'), ("b", 250, '{"added_s": [6]}')]
        connection.executemany("INSERT INTO edits VALUES (NULL, ?, ?, ?)", steps)
    library = Library(tmp_path)
    for entry in (x for cohort in ("", "A", "B", "C") for x in library.listing().list_members(cohort)):
        assert (entry.labels, entry.facts.columns) == (("ñ",), facts["columns"])
        assert (entry.summary.age_years, entry.summary.sex) == (61.5, "male")
    a, b, c, d = read(library, None, "patient")
    assert (a, len({b, c, d} - {None})) == (b, 3)
    assert [library.edits(x).added_s for x in "ab"] == [(1,), (3,)]
    library.update_edits("a", lambda edits: edits.add_beat(2))
    assert library.edits("a").added_s == (1, 2)


def test_search_ignores_accents(library, bring):
    bring("A", "a b", "record,group", "a,Señora", "b,Pławiak")
    for search, name in {"senora": "a", "SEN\u0303ORA": "a", "plawiak": "b"}.items():
        assert [x.name for x in select(library.index(), RecordFilter(search=search))] == [name]
