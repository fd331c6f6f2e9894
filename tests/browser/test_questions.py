import numpy as np
from playwright.sync_api import expect

from tests.synthetic import synthetic_record
from tests.table_files import PATIENT, write_workbook


def test_a_workbook_is_asked_for_its_sheet_and_then_its_rate_with_a_preview(page, library, settle, tmp_path):
    traces = [synthetic_record(250, bpm, duration_s=8).trace("II").round(3) for bpm in (100, 64)]
    sheets = [[[PATIENT[1]], [PATIENT[0]], *trace[:, None].tolist()] for trace in traces]
    (tmp_path / "book.xlsx").write_bytes(write_workbook(*sheets, titles=PATIENT[:2]))
    page.goto(f"/records/{library.add_file(tmp_path / 'book.xlsx').id}")
    settle()
    assert not any(secret in page.content() for secret in PATIENT)
    page.get_by_text("Sheet 2").click()
    page.get_by_role("button", name="Open this one").click()

    expect(page.get_by_label("Sampling rate")).to_have_value("250")
    expect(page.locator("#details-outcome")).to_have_text(
        "At 250 Hz the recording lasts 8.0 s, and the heart beats 64 times a minute."
    )
    expect(page.get_by_label("Lead names")).to_be_hidden()
    settle()
    shown = [float(x.replace("−", "-")) for x in page.locator(".file-preview td.number").all_inner_texts()]
    np.testing.assert_allclose(shown, traces[1][:7])
    drawn = page.evaluate("Array.from(document.querySelector('.file-preview .js-plotly-plot')._fullData[0].y)")
    np.testing.assert_allclose(drawn, traces[1][:1500])
    assert not any(secret in page.content() for secret in PATIENT)

    page.get_by_label("Sampling rate").fill("500")
    expect(page.locator("#details-outcome")).to_contain_text("128 times")
    page.get_by_label("Sampling rate").fill("250")
    page.keyboard.press("Enter")
    expect(page.locator(".measurement-heart_rate_bpm .value")).to_contain_text("64")
