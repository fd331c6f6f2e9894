import io
from dataclasses import replace

import pytest
from pypdf import PdfReader

from app.pages import VIEWS
from app.views import START, Context
from components.holter.overview import list_headlines
from components.paper.sheet import PaperSettings, lay_out
from components.report import _word_statement, write_report
from components.traces import draw_time_axis
from services.analysis import Analysis
from services.diagnosis.overview import read_overview
from services.diagnosis.reading import diagnose
from services.diagnosis.rules import Call
from services.errors import CannotAnswerError
from tests.holter_days import eventful, sinus


@pytest.fixture(scope="module")
def analysis():
    return Analysis(eventful())


def test_the_report_says_what_the_overview_does(analysis):
    write_report(analysis, file := io.BytesIO())
    first, summary, *strips = (page.extract_text() for page in PdfReader(file).pages)
    assert "Premature ventricular beats: 20 beats" in first
    assert all(words in summary for words in ("AF burden", "1 episode", "5.0 s", "at 4:57.5"))
    assert "Pause 5.0 s" in strips[0]


@pytest.mark.parametrize("start", ["1:45", "20:30"])
def test_the_reading_views_draw_in_a_gap_and_in_an_episode(analysis, start):
    context = Context("id", analysis, {"start": start, "finding": "PVC"})
    drawn = {
        view.panel_id(panel): str(panel.draw(context))
        for view in VIEWS
        if view.slug in ("", "diagnosis")
        for panel in view.panels
        if panel.key != "acm"
    }
    assert start in drawn["record-paper"]
    assert "20 beats" in drawn["diagnosis-findings"]
    assert f"From {start} to" in drawn["diagnosis-rhythm"]


def test_a_time_beyond_the_record_gets_a_sentence(analysis):
    with pytest.raises(CannotAnswerError, match="from 0:00 to 25:00"):
        START.parse("26:00", analysis)


def test_axes_turn_to_a_clock():
    assert "ticktext" not in draw_time_axis(0, 10)
    assert draw_time_axis(72_000, 72_010)["ticktext"][1] == "20:00:01"
    assert draw_time_axis(0, 86_400)["ticktext"][:2] == ["0:00", "3:00"]


def test_a_label_steps_aside_for_a_tall_wave():
    record = sinus(10.4).window(0.4, 10.4)  # the first R wave is 2.5 mm into the row
    sheet = lay_out(record, PaperSettings(gain_mm_mv=20))
    ((x_mm, _, name),) = sheet.place_labels([sheet.line(strip, record) for strip in sheet.strips])
    assert name == "II"
    assert 13 < x_mm < 16


def test_the_headline_reconciles_its_numbers_with_those_of_the_other_views(analysis):
    notes = {x.label: x.note for x in list_headlines(read_overview(analysis))}
    assert notes["Mean rate"] == "60 outside AF"
    assert notes["Readable"].endswith(f" of {len(analysis.beats):,} beats")


def test_the_report_says_how_many_pauses_it_does_not_list():
    record = sinus(400, without=[(start_s, start_s + 3) for start_s in range(20, 380, 30)])
    write_report(Analysis(record), file := io.BytesIO())
    first, summary, *_ = (" ".join(page.extract_text().split()) for page in PdfReader(file).pages)
    assert "and 11 more over 3 s" in first
    assert "and 2 more, none longer" in summary


def test_the_report_does_not_print_an_unconfirmed_line_like_a_finding():
    analysis = Analysis(sinus(10))
    diagnosis = diagnose(analysis)
    calls = {**diagnosis.calls, "LQT": Call(0.1, False, False, borderline=True), "PVC": Call(0.23, True, True)}
    lines = {x.code: _word_statement(x, counted=False) for x in replace(diagnosis, calls=calls).reading}
    doubtful, found = lines["LQT"], lines["PVC"]
    assert ("unconfirmed" in doubtful, "<b>" in doubtful) == (True, False)
    assert ("probability 23%" in found, "<b>" in found) == (True, True)
