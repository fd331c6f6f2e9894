import re

import numpy as np
import pytest
from playwright.sync_api import expect

from services.formats import write_record
from services.leads import TWELVE_LEADS
from services.library.examples import load_resting
from tests.synthetic import synthetic_record

TRACES = """selector => document.querySelector(`${selector} .js-plotly-plot`)._fullData
    .filter((trace) => trace.meta !== "decoration")
    .map((trace) => [trace.name, {x: Array.from(trace.x ?? []), y: Array.from(trace.y)}])"""


@pytest.fixture
def upload(page, settle):
    def send(*paths, home="/"):
        page.goto(home)
        settle()
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Choose files").click()
        chooser.value.set_files(paths)

    return send


def test_a_hospital_csv_gives_traces_peaks_and_a_panel(page, upload, settle, tmp_path):
    """A real resting ECG in Chapman's layout. The cart that recorded it read sinus rhythm, 61 a minute."""
    samples_mv = load_resting().samples_mv[:, ::2]
    np.savetxt(tmp_path / "ward.csv", samples_mv.T * 1000, "%.2f", ",", header=",".join(TWELVE_LEADS), comments="")
    upload(tmp_path / "ward.csv")
    page.wait_for_url(re.compile(r"/records/\w+$"))
    settle()

    strips = page.evaluate(TRACES, ".paper")
    assert sorted(name for name, _ in strips) == sorted([*TWELVE_LEADS, "II"])
    assert np.corrcoef(np.diff(strips[-1][1]["y"]), np.diff(samples_mv[1]))[0, 1] > 0.9
    expect(page.locator("#warnings")).to_contain_text("assumed 500 Hz")
    expect(page.locator(".measurement-heart_rate_bpm .value")).to_have_text(re.compile("^6[012]$"))
    expect(page.locator("#record-reading")).to_contain_text("Sinus")
    for selector in (".paper", ".measurement-heart_rate_bpm"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.999)

    page.get_by_role("link", name="Filters").click()
    expect(page.locator("#filters-comparison .js-plotly-plot")).to_be_visible()
    settle()
    traces = dict(page.evaluate(TRACES, "#filters-comparison"))
    np.testing.assert_allclose(traces["Raw"]["y"], samples_mv[1], atol=1e-4)
    for flow in ("Raw", "Flow 1", "Flow 2", "Flow 3", "Flow 2+"):
        r_s, t_s = (np.array(traces[f"{flow} {wave} peaks"]["x"]) for wave in "RT")
        assert 60 / np.diff(r_s).mean() == pytest.approx(61, abs=1)
        assert max(traces[f"{flow} R peaks"]["y"]) == pytest.approx(max(traces[flow]["y"]), abs=1e-6)
        assert len(t_s) >= len(r_s) - 1
        assert all(0.2 < t - r_s[r_s < t].max() < 0.4 for t in t_s)


def test_a_file_without_a_rate_is_asked_about_and_can_be_corrected(page, upload, tmp_path):
    np.savetxt(tmp_path / "bare.csv", synthetic_record(heart_rate_bpm=50).trace("II"))
    upload(tmp_path / "bare.csv")
    expect(page.get_by_role("heading", name="What is the sampling rate?")).to_be_visible()
    page.get_by_label("Sampling rate").fill("5")
    page.get_by_role("button", name="Open the record").click()
    expect(page.locator("#details-error")).to_contain_text("must be 50 to")
    page.get_by_label("Sampling rate").fill("500")
    page.keyboard.press("Enter")
    expect(page.locator(".measurement-heart_rate_bpm .value")).to_contain_text("50")

    page.get_by_role("button", name="Edit details").click()
    page.get_by_label("Sampling rate").fill("625")
    page.get_by_label("Lead names").fill("II")
    page.get_by_label("Age").fill("58")
    page.get_by_label("Sex").select_option("female")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator(".facts")).to_have_text("58 years, female · II · 8 s · 625 Hz")
    expect(page.locator(".measurement-heart_rate_bpm .value")).to_have_text(re.compile("^6[23]$"))
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_an_unreadable_file_names_its_line(page, upload, tmp_path):
    (tmp_path / "bad.csv").write_text("I,II\n" + "1,2\n" * 30 + "1,two\n" + "1,2\n" * 30)
    upload(tmp_path / "bad.csv")
    expect(page.locator("#upload-status")).to_contain_text("Line 32, column II")


def test_a_wfdb_upload_is_there_after_a_restart_until_deleted(page, upload, settle, start_server, tmp_path):
    write_record(synthetic_record(), tmp_path / "kept.hea")
    with start_server(tmp_path / "data") as address:
        upload(tmp_path / "kept.hea", tmp_path / "kept.dat", home=address)
        expect(page.get_by_role("heading", name="kept")).to_be_visible()
        settle()
    with start_server(tmp_path / "data") as address:
        page.goto(address)
        page.get_by_role("link", name="kept").click()
        expect(page.locator(".measurement-heart_rate_bpm .value")).to_have_text("70")
        page.go_back()
        page.on("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Delete kept").click()
        expect(page.locator("#library")).to_contain_text("Nothing here yet")
        settle()


@pytest.mark.parametrize(("example", "facts"), [("Resting 12-lead", "12 leads"), ("Five-minute Holter", "5 min")])
def test_an_example_opens_with_one_click(page, settle, example, facts):
    page.goto("/")
    page.locator(".examples").get_by_role("button", name=example).click()
    expect(page.locator(".facts")).to_contain_text(facts)
    settle()
    expect(page.locator(".measurement-heart_rate_bpm .value")).to_have_text(re.compile(r"\d+"))
