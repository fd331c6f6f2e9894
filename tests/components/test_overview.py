import io

import pytest
from pypdf import PdfReader

from app.pages import VIEWS
from app.views import START, Context
from components.report import write_report
from components.sheet import PaperSettings, lay_out
from components.time_axis import draw_time_axis
from services.analysis import Analysis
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
