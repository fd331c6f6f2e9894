import numpy as np
import pytest
from playwright.sync_api import expect

from tests.synthetic import irregular_beats, regular_beats, synthetic_record

BEATS_S = regular_beats(60)


@pytest.fixture
def editors(page):
    return page.locator('.editor[data-target="beat"]'), page.locator('.editor[data-target="boundary"]')


def locate(editor, x):
    """The point on the screen at this value of the editor's axis."""
    editor.scroll_into_view_if_needed()
    box = editor.bounding_box()
    offset = editor.evaluate(
        "(e, x) => { const axis = e.querySelector('.js-plotly-plot')._fullLayout.xaxis;"
        " return axis._offset + axis.l2p(x); }",
        x,
    )
    return box["x"] + offset, box["y"] + box["height"] / 2


def drag(page, editor, start, end):
    page.mouse.move(*locate(editor, start))
    page.mouse.down()
    page.mouse.move(*locate(editor, end), steps=4)
    page.mouse.up()


def headline(page, label):
    return page.locator(".stats > div").filter(has=page.get_by_text(label, exact=True)).locator("dd")


def test_beats_are_edited_with_the_mouse_and_the_rate_follows(page, open_record, settle, library, editors):
    record_id = open_record(synthetic_record(heart_rate_bpm=60), "/beats")
    strip, _ = editors
    expect(page.get_by_role("button", name="Undo")).to_be_disabled()
    expect(page.locator(".panel-detectors")).to_contain_text("Latido 10, NeuroKit2")

    page.mouse.click(*locate(strip, BEATS_S[3]))
    page.get_by_role("button", name="Delete beat").click()
    expect(headline(page, "Heart rate")).to_have_text("53bpm")
    expect(page.locator("#warnings")).to_contain_text("Edited")
    settle()
    expect(strip).to_contain_text("Deleted by you")

    page.mouse.dblclick(*locate(strip, BEATS_S[3] + 0.02))
    expect(headline(page, "Heart rate")).to_have_text("60bpm")
    settle()
    drag(page, strip, BEATS_S[-1], BEATS_S[-1] - 0.5)
    expect(headline(page, "Heart rate")).to_have_text("64bpm")
    assert library.edits(record_id).added_s == pytest.approx((BEATS_S[-1] - 0.5,), abs=0.012)

    page.reload()
    expect(headline(page, "Heart rate")).to_have_text("64bpm")
    page.get_by_role("button", name="Reset edits").click()
    expect(headline(page, "Heart rate")).to_have_text("60bpm")
    assert not library.edits(record_id)
    settle()
    page.get_by_role("button", name="Undo").click()
    expect(headline(page, "Heart rate")).to_have_text("64bpm")


def test_everything_can_be_edited_from_the_keyboard(page, open_record, settle, library, editors):
    record_id = open_record(synthetic_record(heart_rate_bpm=60, seed=1), "/beats")
    strip, median = editors
    before = library.analysis(record_id).measurements.qt_ms

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    strip.focus()
    press("ArrowRight", "ArrowRight")
    expect(strip.locator("output")).to_have_text("Beat 2 at 1.50 s")
    press("Delete")
    expect(headline(page, "Beats in the record")).to_have_text("9")
    settle()
    expect(strip).to_be_focused()
    press("ArrowLeft", "a")  # halfway from the first beat to the next
    expect(headline(page, "Beats in the record")).to_have_text("10")
    settle()
    assert not library.edits(record_id)

    median.focus()
    press("ArrowLeft", *["Shift+ArrowRight"] * 10, "Enter")
    expect(headline(page, "QT, edited")).to_have_text(f"{before + 20:.0f}ms")
    settle()
    press("Control+z")
    expect(headline(page, "QT")).to_have_text(f"{before:.0f}ms")


def test_a_beat_moves_as_far_as_its_mark_in_a_lead_that_peaks_late(page, open_record, settle, library, editors):
    record_id = open_record(synthetic_record(heart_rate_bpm=60, qrs_ms=140), "/beats?lead=V1")
    before_s, strip = library.analysis(record_id).beats.times_s[0], editors[0]
    mark = "e => JSON.parse(e.dataset.handles)[0].x"
    mark_s = strip.evaluate(mark)
    assert abs(mark_s - before_s) > 0.01
    for key in ("ArrowRight", "Shift+ArrowRight", "Enter"):
        strip.press(key)
    expect(strip).to_contain_text("Placed by you")
    settle()
    assert library.edits(record_id).added_s == pytest.approx((before_s + 0.01,), abs=0.001)
    assert strip.evaluate(mark) == pytest.approx(mark_s + 0.01, abs=0.001)


def test_boundaries_are_dragged_deleted_and_kept_in_order(page, open_record, settle, library, editors):
    record_id = open_record(synthetic_record(seed=2), "/beats")
    _, median = editors
    found = library.analysis(record_id).boundaries

    drag(page, median, 1000 * found.qrs_offset_s, 1000 * found.qrs_onset_s - 15)
    expect(page.get_by_role("alert")).to_have_text("The QRS onset must come before the QRS end.")
    assert not library.edits(record_id)

    drag(page, median, 1000 * found.qrs_offset_s, 1000 * found.qrs_onset_s + 150)
    expect(headline(page, "QRS, edited")).to_be_visible()
    assert library.analysis(record_id).measurements.qrs_ms == pytest.approx(150, abs=3)
    settle()

    page.mouse.click(*locate(median, 1000 * found.p_onset_s))
    page.get_by_role("button", name="Delete boundary").click()
    expect(headline(page, "PR, edited")).to_have_text("—")


def test_a_click_on_the_tachogram_turns_to_that_beat(page, open_record):
    beats_s = irregular_beats(duration_s=60)
    open_record(synthetic_record(duration_s=60, beats_s=beats_s, pr_ms=None).keep_leads(["II"]), "/beats")
    page.locator(".panel-tachogram .point").nth(59).click(force=True)
    expect(page.get_by_label("From")).to_have_value(f"{round(beats_s[60] - 5, 1):g}")


def test_noise_gets_sentences_and_no_numbers(page, open_record):
    record = synthetic_record().keep_leads(["II"])
    record.samples_mv[:] = np.random.default_rng(0).normal(0, 0.2, record.samples_mv.shape)
    open_record(record, "/beats")
    expect(headline(page, "Beats in the record")).to_have_text("0")
    expect(page.locator(".panel-median")).to_contain_text("no median beat")
    expect(page.locator(".panel-hrv")).to_contain_text("at least three beats")
