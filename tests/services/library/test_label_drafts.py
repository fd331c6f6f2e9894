import io

import pytest

from services.errors import LatidoError
from services.library import label_drafts, organising
from services.library.importing import ImportRequest, import_recordings
from services.library.label_drafts import Draft, Drafts
from services.library.store import Library
from tests.databases import finish, write_wfdb


@pytest.fixture
def library(tmp_path):
    library = Library(tmp_path / "library")
    organising.add_to_cohort(library, [library.add_file(write_wfdb(tmp_path, "a")).id], "Trial")
    return library


def test_a_draft_changes_nothing_until_it_is_applied_in_the_chosen_roles(library):
    draft = Draft("Trial", "t.csv", b"record,arm\na,placebo")
    assert draft.preview(library, {}).left_out == ["Arm"]
    assert library.table("Trial")["labels"].tolist() == [()]
    finish(library, draft.apply(library, {1: "labels"}))
    assert library.table("Trial")["labels"].tolist() == [("placebo",)]
    assert not list(library.incoming_folder.iterdir())


def test_a_draft_for_a_cohort_that_is_gone_is_refused(library):
    with pytest.raises(LatidoError) as refusal:
        Draft("Other", "t.csv", b"record,group\na,x").apply(library, {})
    assert refusal.value.code == "label_cohort_gone"


def test_drafts_are_few_and_small(monkeypatch):
    monkeypatch.setattr(label_drafts, "MOST_TABLE_BYTES", 3)
    drafts = Drafts()
    first, *later = (drafts.add("Trial", "t.csv", io.BytesIO(b"a,b")) for _ in range(label_drafts.MOST_DRAFTS + 1))
    assert drafts[later[0]].content == b"a,b"
    with pytest.raises(LatidoError) as gone:
        drafts[first]
    with pytest.raises(LatidoError) as large:
        drafts.add("Trial", "t.csv", io.BytesIO(b"a,bc"))
    assert (gone.value.code, large.value.code) == ("label_draft_gone", "label_table_too_large")


def test_a_corrected_table_tells_namesakes_apart_and_its_blanks_clear(library, tmp_path):
    for folder, rate in (("cases", 60), ("controls", 90)):
        write_wfdb(tmp_path / "Study" / folder, "ecg1", heart_rate_bpm=rate)
    table = "file,group,age,BMI\ncases/ecg1,x,40,21\ncontrols/ecg1,{}"
    (tmp_path / "Study" / "labels.csv").write_text(table.format("y,50,22"))
    import_recordings(library, ImportRequest([tmp_path / "Study"]))
    finish(library, Draft("Study", "t.csv", table.format(",,").encode()).apply(library, {}))
    facts = [x.facts for x in library.entries() if x.name == "ecg1"]
    assert {(x.labels, x.age_years, x.columns.get("BMI")) for x in facts} == {(("x",), 40, 21), ((), None, None)}
