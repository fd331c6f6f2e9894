import shutil
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from services.errors import CannotAnswerError, LatidoError
from services.library import results
from services.library.corrections import Corrections
from services.library.results import Computation
from services.library.store import Library
from services.messages import N_, Message, counted, join
from tests.databases import finish, write_wfdb


@pytest.fixture
def ids(library, tmp_path):
    return [library.add_file(write_wfdb(tmp_path, f"r{x}", heart_rate_bpm=x)).id for x in (50, 100)]


@pytest.fixture
def calls():
    return []


@pytest.fixture
def rate(calls):
    def measure(analysis):
        calls.append(analysis.record.name)
        return {"bpm": analysis.measurements.heart_rate_bpm, "beats": len(analysis.beats)}

    return Computation("rate", measure)


def test_a_result_is_computed_once_and_outlives_the_process(library, ids, rate, calls):
    assert library.cached(ids, rate) == {}
    assert finish(library, library.start(ids, [rate])).done == 2
    again = Library(library.folder)
    assert finish(again, again.start(ids, [rate])).stage == "done"
    assert [again.cached(ids, rate)[x]["bpm"] for x in ids] == pytest.approx([50, 100], abs=1)
    assert calls == ["r50", "r100"]


def test_an_edit_a_correction_or_new_code_outdates_a_result(library, ids, rate, monkeypatch):
    before = library.result(ids[0], rate)
    time_s = library.analysis(ids[0]).beats.times_s[3]
    library.update_edits(ids[0], lambda edits: edits.delete_beat(time_s))
    assert library.cached(ids, rate) == {}
    assert library.result(ids[0], rate)["beats"] == before["beats"] - 1
    library.undo_edits(ids[0])
    library.correct(ids[0], Corrections(500))
    assert library.result(ids[0], rate)["bpm"] == pytest.approx(100, abs=2)
    assert list(Library(library.folder).cached(ids, rate)) == ids[:1]
    monkeypatch.setattr(results, "find_method_version", lambda: "another")
    assert Library(library.folder).cached(ids, rate) == {}


def change_a_digit(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("""UPDATE results SET value = CAST('{"bpm":999}' AS BLOB)""")


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: shutil.rmtree(path.parent),
        lambda path: path.write_bytes(b"rubbish" * 999),
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        lambda path: path.write_bytes(path.read_bytes()[:4096] + np.random.default_rng(0).bytes(16384)),
        change_a_digit,
    ],
)
def test_a_damaged_cache_costs_only_time(library, ids, rate, damage):
    right = library.result(ids[0], rate)
    damage(library.folder / "cache" / "results.sqlite")
    assert library.cached(ids, rate) == {}
    assert len(library.table()) == 2
    assert finish(library, library.start(ids, [rate])).stage == "done"
    assert library.cached(ids, rate)[ids[0]] == right


def test_arrays_and_gaps_come_back_as_they_went(library, ids):
    grid = np.arange(6, dtype=np.float32).reshape(2, 3).T
    computation = Computation("plain", lambda _: {"grid": grid, "gap": np.float64("nan"), "n": np.int64(3)})
    library.result(ids[0], computation)
    result = library.cached(ids, computation)[ids[0]]
    np.testing.assert_array_equal(result["grid"], grid, strict=True)
    assert np.isnan(result["gap"])
    assert result["n"] == 3


def test_messages_come_back_with_their_codes_and_values(library, ids):
    inner = counted("flat", "{leads} is flat.", "{leads:and} are flat.", count=np.int64(2), leads=("I", N_("Arm")))
    notes = [join([inner, "{plain}"])]
    (note,) = library.result(ids[0], Computation("said", lambda _: {"notes": notes}))["notes"]
    first, second = note.values["parts"]
    assert (note, note.code, type(second)) == (notes[0], "joined", str)
    assert (first.code, first.plural, first.values["count"]) == ("flat", inner.plural, 2)
    assert first.values["leads"][1].template == "Arm"


def test_a_record_that_cannot_answer_says_why_and_stops_no_other(library, ids, rate):
    def refuse(analysis):
        raise CannotAnswerError(Message("few_leads", "Needs {count} leads.", count=12))

    library.path(ids[1]).unlink()
    finish(library, library.start(ids, [refusal := Computation("vcg", refuse), rate]))
    error = library.cached(ids, refusal)[ids[0]]["error"]
    assert (error.code, error.values) == ("few_leads", {"count": 12})
    assert library.cached(ids, rate)[ids[0]]["bpm"] == pytest.approx(50, abs=1)
    with pytest.raises(LatidoError) as gone:
        library.entry(ids[1]).read(library.path(ids[1]))
    error = library.cached(ids, rate)[ids[1]]["error"]
    assert (error, error.code) == (gone.value.message, gone.value.code)


def test_deleting_a_record_removes_its_results_even_those_under_way(library, ids):
    def delete_the_second(analysis):
        library.delete(ids[1])
        return {"secret": f"of {analysis.record.name}."}

    secret = Computation("secret", delete_the_second)
    finish(library, library.start(ids[::-1], [secret]))
    path = library.folder / "cache" / "results.sqlite"
    assert (b"of r50." in path.read_bytes(), b"of r100." in path.read_bytes()) == (True, False)
    library.delete(ids[0])
    assert b"of r50." not in path.read_bytes()


def test_a_cancelled_task_keeps_what_it_has_done(library, ids):
    entered, go_on = threading.Event(), threading.Event()
    slow = Computation("slow", lambda _: {"waited": entered.set() or go_on.wait(60)})
    task_id = library.start(ids, [slow])
    assert entered.wait(60)
    assert library.start(ids[::-1], [slow]) == task_id
    library.tasks.cancel(task_id)
    go_on.set()
    assert finish(library, task_id).stage == "cancelled"
    assert list(library.cached(ids, slow)) == ids[:1]


def test_the_table_drops_a_reading_that_a_correction_has_outdated(library, ids):
    finish(library, library.start_reading())
    assert library.table().loc[ids, "heart_rate_bpm"].tolist() == pytest.approx([50, 100], abs=1)
    library.correct(ids[0], Corrections(300))
    assert (library.index().unread, library.table().loc[ids[0], "findings"]) == (ids[:1], None)
    finish(library, library.start_reading())
    assert library.table().loc[ids, "heart_rate_bpm"].tolist() == pytest.approx([60, 100], abs=1)
