import csv
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect

from app.pages import VIEWS
from services.edits import Edits
from services.library.examples import load_resting
from tests.synthetic import synthetic_record

GRID = """() => ["x", "y"].map((axis) => {
    const lines = [...document.querySelectorAll(`.paper .gridlayer .${axis}grid`)];
    const places = lines.map((line) => line.getBoundingClientRect()[axis]).sort((a, b) => a - b);
    return (places.at(-1) - places[0]) / (places.length - 1);
})"""
FILLS_ITS_FRAME = """() => {
    const [plot, frame] = [".paper .main-svg", ".paper"].map((x) => document.querySelector(x).clientWidth);
    return Math.abs(plot - frame) <= 1;
}"""
PLOT = "document.querySelector('#filters-comparison .js-plotly-plot')"


def choose(page, group, option):
    page.get_by_role("group", name=group).get_by_text(option, exact=True).click()


def test_paper_is_square_and_nothing_scrolls_sideways(page, open_record, settle):
    open_record(synthetic_record())
    for width in (1366, 768):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function(FILLS_ITS_FRAME)
        settle()
        across, down = page.evaluate(GRID)
        assert across == pytest.approx(down, rel=0.005)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_calipers_read_time_voltage_and_rate_at_the_chosen_scale(page, open_record, settle):
    open_record(synthetic_record(), "?speed=50&gain=20")
    box = page.locator(".paper").bounding_box()
    mm = box["width"] / 265
    page.mouse.move(box["x"] + 50 * mm, box["y"] + 40 * mm)
    page.mouse.down()
    page.mouse.move(box["x"] + 90 * mm, box["y"] + 30 * mm)
    page.mouse.up()
    expect(page.locator(".caliper output")).to_have_text("800 ms · 0.50 mV · 75 bpm")
    choose(page, "mm/s", "25")
    expect(page.locator(".caliper")).to_have_count(0)
    settle()
    page.locator(".paper").press("Enter")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".caliper output")).to_have_text("1010 ms · 0.00 mV · 59 bpm")


def test_controls_survive_reload_and_back_and_follow_to_the_next_view(page, open_record, settle):
    open_record(synthetic_record(duration_s=25))
    choose(page, "Layout", "6×2")
    page.get_by_label("Strip").select_option("V1")
    page.get_by_role("button", name="Later").click()
    expect(page).to_have_url(re.compile("start=10"))
    page.reload()
    expect(page.get_by_label("6×2")).to_be_checked()
    expect(page.locator(".paper")).to_contain_text("0:10")
    page.get_by_role("link", name="Filters").click()
    expect(page.locator("#filters-comparison .js-plotly-plot")).to_be_visible()
    expect(page.get_by_role("combobox", name=re.compile("^Lead"))).to_have_value("V1")
    assert page.evaluate(f"{PLOT}._fullData[0].x0") == 10
    page.get_by_role("button", name="Later").click()
    expect(page.get_by_label("From")).to_have_value("15")
    expect(page.get_by_role("button", name="Later")).to_be_disabled()
    page.go_back()
    expect(page.get_by_label("6×2")).to_be_checked()
    expect(page.get_by_label("From")).to_have_value("10")
    assert "layout=6x2" in page.url


def test_history_between_two_records_shows_each_its_own_reading(page, open_record, library):
    library.add_record(replace(synthetic_record(heart_rate_bpm=90), name="the other"))
    open_record(synthetic_record(heart_rate_bpm=65))
    rate = page.locator(".measurement-heart_rate_bpm .value")
    page.get_by_role("link", name="Library").click()
    page.get_by_role("link", name="the other").click()
    expect(rate).to_have_text("90")
    page.evaluate("history.go(-2)")
    expect(rate).to_have_text("65")


def test_saving_details_keeps_the_edits_and_forgets_abandoned_values(page, open_record, library, settle):
    record_id = open_record(synthetic_record(), "/beats")
    for time_s in library.analysis(record_id).beats.times_s[2:4]:
        library.update_edits(record_id, partial(Edits.delete_beat, time_s=time_s))
    page.reload()
    page.get_by_role("button", name="Undo").click()
    settle()
    page.get_by_role("button", name="Edit details").click()
    page.get_by_label("Sampling rate").fill("250")
    page.get_by_role("button", name="Close").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    page.get_by_role("button", name="Edit details").click()
    page.get_by_label("Age").fill("71")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator(".facts")).to_have_text(re.compile("^71 years.*500 Hz$"))
    settle()
    assert len(library.edits(record_id).deleted_s) == 1


def test_arrow_keys_stay_within_one_group_of_options(page, open_record):
    open_record(synthetic_record())
    page.get_by_label("3×4").focus()
    for _ in range(4):
        page.keyboard.press("ArrowRight")
    expect(page).to_have_url(re.compile(r"\?layout=6x2$"))


def test_one_click_corrects_reversed_arms(page, open_record):
    open_record(load_resting().with_arms_swapped())
    axis = page.locator(".measurement-qrs_axis_deg .value")
    before = int(re.sub(r"\D", "", axis.inner_text()))
    expect(page.locator("#warnings")).to_contain_text("reversed")
    page.get_by_role("button", name="Correct it").click()
    expect(axis).to_have_text(re.compile(f"^({179 - before}|{180 - before}|{181 - before})$"))
    expect(page.get_by_role("button", name="Undo")).to_be_visible()


def test_filter_settings_redraw_the_plots_and_keep_the_zoom(page, open_record, settle):
    open_record(synthetic_record(), "/filters")
    tallest = f"Math.max(...{PLOT}._fullData.find((trace) => trace.name === 'Flow 3').y)"
    before = page.evaluate(tallest)
    box = page.locator("#filters-comparison .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 22, steps=5)
    page.mouse.up()
    page.get_by_label("Low-pass").fill("10")
    page.wait_for_function(f"{PLOT}?._fullData && {tallest} < 0.8 * {before}")
    settle()
    assert page.evaluate(f"{PLOT}._fullLayout.xaxis.range") == pytest.approx([2, 4], abs=0.05)
    page.get_by_label("Low-pass").fill("400")
    expect(page.locator("#filters-comparison")).to_contain_text("low-pass 400 Hz is left out")
    page.get_by_label("Low-pass").fill("-3")
    expect(page.locator("#filters-comparison")).to_contain_text("must be a number from 5")


def test_a_figure_saves_as_png_svg_and_csv(page, open_record):
    record = synthetic_record()
    open_record(record, "/filters?length=2")
    saved = {}
    for kind in ("PNG", "SVG", "CSV"):
        with page.expect_download() as download:
            page.locator("#filters-comparison").get_by_role("button", name=f"as {kind}").click()
        saved[kind] = download.value.path().read_bytes()
    assert saved["PNG"].startswith(b"\x89PNG")
    assert b"Flow 2+" in saved["SVG"]
    raw = [x for x in csv.DictReader(saved["CSV"].decode("utf-8-sig").splitlines()) if x["Series"] == "Raw"]
    numbers = np.array([[row["Time (s)"], row["mV"]] for row in raw], dtype=float).T
    np.testing.assert_allclose(numbers, [record.times_s[:1000], record.trace("II")[:1000]], atol=1e-5)


@pytest.mark.parametrize("view", VIEWS, ids=lambda view: view.title)
def test_every_view_of_a_flat_line_says_why_it_is_empty(page, open_record, view):
    flat = synthetic_record().keep_leads(["II"])
    flat.samples_mv[:] = 0
    open_record(flat, f"/{view.slug}")
    expect(page.locator("#warnings")).to_contain_text("flat")
    expect(page.locator(".instead").first).to_be_visible()


@pytest.mark.parametrize(("path", "words"), [("/records/gone", "not in the library"), ("/nowhere", "no page")])
def test_a_wrong_address_is_explained(page, path, words):
    page.goto(path)
    expect(page.locator("main")).to_contain_text(words)
