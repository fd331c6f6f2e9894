import io
from dataclasses import replace

import numpy as np
import pypdf
import pytest

from components.paper.sheet import PaperSettings, lay_out
from components.report import write_report
from services.analysis import Analysis
from services.record import Record
from tests.synthetic import synthetic_record

ECG = synthetic_record()
POINTS_PER_MM = 72 / 25.4


def rows(sheet):
    heights = sorted({strip.baseline_mm for strip in sheet.strips}, reverse=True)
    return [" ".join(strip.label for strip in sheet.strips if strip.baseline_mm == y) for y in heights]


def test_the_standard_layouts():
    sheet = lay_out(ECG, PaperSettings())
    assert rows(sheet) == ["I aVR V1 V4", "II aVL V2 V5", "III aVF V3 V6", "II"]
    assert [strip.start_s for strip in sheet.strips[:4]] == [0, 2.5, 5, 7.5]
    cabrera = rows(lay_out(ECG, PaperSettings("6x2", cabrera=True)))
    assert cabrera[:6] == ["aVL V1", "I V2", "−aVR V3", "II V4", "aVF V5", "III V6"]
    assert rows(lay_out(ECG, PaperSettings("12x1"))) == list(ECG.leads)


def test_cabrera_turns_avr_over():
    sheet = lay_out(ECG, PaperSettings("12x1", cabrera=True))
    assert np.corrcoef(sheet.line(sheet.strips[2], ECG)[1], ECG.trace("aVR"))[0, 1] == pytest.approx(-1)


def test_a_short_record_shows_every_lead_and_a_long_one_wraps():
    short = lay_out(ECG.window(0, 4), PaperSettings())
    assert short.simultaneous
    assert all(strip.end_s - strip.start_s >= 2.5 for strip in short.strips)
    long = lay_out(synthetic_record(duration_s=100).keep_leads(["II"]), PaperSettings(start_s=90))
    assert [strip.start_s for strip in long.strips] == [60, 70, 80, 90]


def test_tall_waves_get_more_paper():
    tall = replace(ECG, samples_mv=3 * ECG.samples_mv)
    sheet = lay_out(tall, PaperSettings()).with_headroom(tall)
    y_mm = np.concatenate([sheet.line(strip, tall)[1] for strip in sheet.strips])
    assert 0 <= y_mm.min() < y_mm.max() <= sheet.height_mm


def read_report(record, **options):
    write_report(Analysis(record), file := io.BytesIO(), **options)
    (page,) = pypdf.PdfReader(file).pages
    return page


@pytest.mark.parametrize(("paper", "size_mm"), [("a4", (297, 210)), ("letter", (279.4, 215.9))])
def test_the_report_is_true_to_scale(paper, size_mm):
    """A 5 Hz tone of 1 mV from top to bottom must come out 5 mm from crest to crest and 10 mm high."""
    tone = 0.5 * np.sin(2 * np.pi * 5 * np.arange(5000) / 500)
    page = read_report(Record("tone", tone[None], 500, ("II",)), paper=paper)
    drawn = []
    page.extract_text(visitor_operand_before=lambda op, args, cm, _: op == b"l" and drawn.append([*args, *cm[:4]]))
    tone_points = np.array(drawn[-4999:], dtype=float)
    x_mm, y_mm = tone_points[1000:4000, :2].T / POINTS_PER_MM
    crests = np.flatnonzero((y_mm[1:-1] > y_mm[:-2]) & (y_mm[1:-1] >= y_mm[2:])) + 1
    assert np.array([page.mediabox.width, page.mediabox.height]) / POINTS_PER_MM == pytest.approx(size_mm, abs=0.1)
    assert (tone_points[:, 2:] == [1, 0, 0, 1]).all()
    np.testing.assert_allclose(np.diff(x_mm[crests]), 5, atol=0.01)
    assert np.ptp(y_mm) == pytest.approx(10, abs=0.05)
    assert not page.images


def test_the_report_holds_measurements_findings_and_warnings():
    slow = synthetic_record(heart_rate_bpm=48)
    text = read_report(replace(slow, name="Żółć & <b>", warnings=("Assumed <something>.",))).extract_text()
    for words in (
        "Żółć & <b>",
        "48",
        "QTc Fridericia",
        "Sinus bradycardia",
        "Assumed <something>.",
        "25 mm/s · 10 mm/mV",
    ):
        assert words in text


def test_an_event_near_the_end_of_a_long_record_comes_in_the_first_row():
    record = Record("long", np.zeros((1, 60_000)), 100, ("II",))
    assert [strip.start_s for strip in lay_out(record, PaperSettings(start_s=584)).strips] == [584, 594]
