"""The Spectra, Bispectrum, Hilbert and VCG pages in a real browser."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from services.record import Record
from tests.synthetic import synthetic_record

LAST_TRACES = """() => [...document.querySelectorAll(".js-plotly-plot")]
    .map((plot) => plot.data.at(-1)).map(({x, y, z}) => [x, y, z ?? []].map((axis) => Array.from(axis).at(-1)))"""
LIVE_CONTEXTS = """() => [...document.querySelectorAll(".gl-container canvas")]
    .map((canvas) => !(canvas.getContext("webgl") ?? canvas.getContext("webgl2")).isContextLost())"""


def stat(page, label):
    return page.locator(".stats > div", has=page.get_by_text(label, exact=True)).locator("dd")


def choose(page, control, option):
    page.get_by_role("group", name=control, exact=True).first.get_by_text(option, exact=True).click()


def save(page, figure, kind):
    with page.expect_download() as download:
        page.get_by_label(f"Save {figure} as {kind}").click()
    return download.value.path()


def test_a_tone_is_found_and_its_spectrum_saved(page, open_record):
    tone = 0.5 * np.sin(2 * np.pi * 7 * np.arange(2500) / 250)
    open_record(Record("tone", tone[None], 250, ("I",)), "/spectra?flow=raw")
    expect(stat(page, "fMP by FFT")).to_have_text("7.00Hz")
    choose(page, "Show", "Magnitude")
    expect(page.get_by_text("Magnitude (mV)", exact=True)).to_be_visible()
    rows = csv.DictReader(save(page, "FFT spectrum", "CSV").read_text(encoding="utf-8-sig").splitlines())
    peak = max(rows, key=lambda row: float(row["Magnitude (mV)"]))
    assert (float(peak["Frequency (Hz)"]), float(peak["Magnitude (mV)"])) == pytest.approx((7, 0.5))


def test_the_bispectrum_follows_its_controls_and_keeps_two_webgl_contexts(page, open_record, settle):
    open_record(synthetic_record(), "/bispectrum?segment=4")
    expect(page.get_by_text("Only 4 segments fit")).to_be_visible()
    expect(stat(page, "sFSB")).to_have_text("—")
    choose(page, "Segments", "2 s")
    expect(stat(page, "Segments")).to_have_text("9")
    settle()
    assert page.evaluate(LIVE_CONTEXTS) == [True, True]
    assert save(page, "Bicoherence surface", "PNG").read_bytes().startswith(b"\x89PNG")


def test_an_ensemble_shows_progress_can_be_cancelled_and_survives_a_reload(page, open_record):
    open_record(synthetic_record(duration_s=60).keep_leads(["II"]), "/hilbert?length=60&method=ceemdan&trials=200")
    expect(page.locator(".panel-modes .instead")).to_contain_text("once CEEMDAN has been run")
    run, cancel = page.locator("#job-run"), page.locator("#job-cancel")
    run.click()
    expect(cancel).to_be_visible()
    run.click(force=True)  # the second half of a slow double click
    expect(page.locator("#job-status")).to_have_text(re.compile(r"\d+%"))
    cancel.click()
    expect(page.locator("#job-status")).to_have_text("Cancelled.")

    run.click()
    expect(cancel).to_be_visible()
    choose(page, "Method", "EMD")
    expect(run).to_be_hidden()
    expect(cancel).to_be_visible()  # and the next run takes this one's place

    page.get_by_label("Window").first.select_option("2")
    choose(page, "Trials", "20")
    choose(page, "Method", "EEMD")
    page.get_by_role("button", name="Run EEMD").click()
    expect(page.locator(".panel-modes").get_by_text("Residue").last).to_be_visible()
    area = stat(page, "Envelope area").text_content()
    page.reload()
    expect(stat(page, "Envelope area")).to_have_text(area)
    choose(page, "Method", "EMD")
    expect(page.get_by_role("group", name="Trials")).to_be_hidden()
    expect(stat(page, "Envelope area")).not_to_have_text(area)


def test_the_slider_moves_the_vector_and_the_cursor_together_without_the_server(page, open_record):
    open_record(synthetic_record(), "/vcg")
    before = page.evaluate(LAST_TRACES)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    readout = page.locator(".time-slider output")
    start = readout.text_content()
    page.get_by_label("Time in the beat").press("PageDown")
    expect(readout).not_to_have_text(start)
    page.wait_for_function(f"old => ({LAST_TRACES})().every((tip, k) => tip[0] !== old[k][0])", arg=before)

    (x, z, y), (time_ms, *_), frontal, horizontal, sagittal = page.evaluate(LAST_TRACES)
    assert [frontal[:2], horizontal[:2], sagittal[:2]] == [[x, y], [x, z], [z, y]]
    assert readout.text_content() == f"{time_ms:.0f} ms, {np.linalg.norm([x, y, z]):.2f} mV".replace("-", "−")

    expect(page.locator("[data-name='X, Y and Z leads'] .scatterlayer .js-line")).to_have_count(5)

    stopped = readout.text_content()
    page.get_by_role("button", name="Play").click()
    expect(readout).not_to_have_text(stopped)
    page.get_by_role("button", name="Pause").click()
    assert not requests


def test_the_chosen_time_and_the_turn_of_the_loops_outlast_a_change_of_control(page, open_record, settle):
    def read_eye():
        settle()
        return loops.evaluate("(plot) => plot._fullLayout.scene._scene.getCamera().eye")

    def turn():
        box = loops.bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 200)
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 220, steps=3)
        page.mouse.up()
        return read_eye()

    def change(control, option):
        with page.expect_response(lambda x: "vcg-loops.children" in (x.request.post_data or "")):
            choose(page, control, option)
        return read_eye()

    open_record(synthetic_record(), "/vcg")
    loops, readout = page.locator("[data-name='Vector loops'] .js-plotly-plot"), page.locator(".time-slider output")
    start = readout.text_content()
    page.get_by_label("Time in the beat").press("PageDown")
    expect(readout).not_to_have_text(start)
    first = change("Plane of", "P")
    chosen, tips, turned = readout.text_content(), page.evaluate(LAST_TRACES), turn()
    assert turned != pytest.approx(first, abs=0.1)
    assert change("Plane of", "T") == pytest.approx(turned, abs=0.01)
    assert (readout.text_content(), page.evaluate(LAST_TRACES)) == (chosen, tips)
    assert chosen.startswith(f"{tips[1][0]:.0f} ms".replace("-", "−"))
    assert turn() != pytest.approx(turned, abs=0.1)


def test_filters_keep_their_zoom_and_settings_and_a_zoomed_clock_has_labels(page, open_record, settle):
    open_record(synthetic_record(rate_hz=125, duration_s=620).keep_leads(["II"]), "/filters?start=600&level=3")
    plot = page.locator(".panel-comparison .js-plotly-plot")
    box = plot.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.11 * box["width"], box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.19 * box["width"], box["y"] + 30, steps=3)
    page.mouse.up()
    expect(plot.locator(".xtick", has_text="10:01.5")).to_be_visible()
    choose(page, "Show", "Overlaid")
    expect(plot.locator(".legend")).to_be_visible()
    settle()
    assert plot.evaluate("(x) => x._fullLayout.xaxis.range") == pytest.approx([601.1, 601.9], abs=0.03)
    expect(plot.locator(".xtick", has_text="10:01.5")).to_be_visible()

    page.get_by_role("link", name="Spectra", exact=True).click()
    expect(page.locator(".view-spectra")).to_be_visible()
    settle()
    assert "level" not in page.url
    page.get_by_role("link", name="Filters", exact=True).click()
    expect(page.get_by_label("Level", exact=True)).to_have_value("3")
    expect(page.get_by_label("Overlaid")).to_be_checked()
