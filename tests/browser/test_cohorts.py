import re
import zipfile

import openpyxl
import pytest
from playwright.sync_api import expect
from scipy import stats

from services.formats import write_record
from tests.synthetic import synthetic_record

RATES = {"Athletes": [48, 50, 52, 53, 55, 57], "<b>Fever</b>": [102, 104, 107, 109, 111]}


@pytest.fixture
def archive(tmp_path):
    rows = ["record,group"]
    for group, rates in RATES.items():
        for rate in rates:
            write_record(synthetic_record(100, rate).keep_leads(["II"]), tmp_path / f"rate{rate}.hea")
            rows.append(f"rate{rate},{group}")
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    files = sorted(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "Pulse.zip", "w") as packed:
        for file in files:
            packed.write(file, file.name)
    return tmp_path / "Pulse.zip"


def test_from_a_zip_with_a_label_table_to_box_plots_and_a_workbook(page, settle, library, archive, tmp_path):
    page.goto("/")
    page.set_input_files("input[type=file]", archive)
    page.get_by_role("link", name="Compare its groups", exact=True).click()
    headline = page.locator(".words h3")
    expect(headline).to_have_text("Heart rate is higher in <b>Fever</b> than in Athletes.")
    expect(page.locator("path.box")).to_have_count(2)
    expect(page.locator(".scatterlayer .point")).to_have_count(11)
    expect(page.locator(".xtick").last).to_contain_text("<b>Fever</b>")

    # These are not part of the import, so they are computed in the background.
    page.get_by_label("Add to “Features”").select_option(label="Heart rate variability (14)")
    expect(headline).to_have_text("Mean RR is higher in Athletes than in <b>Fever</b>.")
    with page.expect_download() as download:
        page.get_by_role("link", name="Excel workbook").click()
    download.value.save_as(tmp_path / "comparison.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "comparison.xlsx")
    records, statistics = (
        [dict(zip(header, row, strict=True)) for row in rows]
        for header, *rows in (workbook["Records"].values, workbook["Statistics"].values)
    )
    assert {x["record"]: round(60_000 / x["mean_rr_ms"]) for x in records} == {
        f"rate{rate}": rate for rates in RATES.values() for rate in rates
    }
    assert statistics[0]["p"] == pytest.approx(stats.ttest_ind(*RATES.values()).pvalue, rel=0.5)

    settle()
    address = page.url
    min(page.locator(".scatterlayer .point").all(), key=lambda point: point.bounding_box()["y"]).click(force=True)
    expect(page.locator("h1")).to_have_text("rate48")
    page.get_by_role("link", name="Compare with a cohort").click()
    expect(page.locator(".marked")).to_contain_text("rate48 has 48")
    expect(page.locator(".shapelayer path")).to_have_count(1)
    page.go_back()
    page.go_back()
    expect(page).to_have_url(address)
    expect(headline).to_contain_text("Mean RR is higher")
    page.goto("about:blank")
    library.delete(*library.table("Pulse").index)


def test_studies_need_nothing_imported_and_the_address_holds_the_selection(page, settle):
    page.goto("/cohorts")
    expect(page.locator(".words h3")).to_contain_text("higher in Atrial fibrillation")
    study = page.get_by_role("link", name="Hilbert energy")
    study.click()
    expect(study).to_have_attribute("aria-current", "true")
    page.get_by_role("button", name="Keep one record a patient").click()
    expect(page.locator("#cohort-heading")).to_contain_text("27 records")
    study.click()
    expect(page.locator("#cohort-result")).to_contain_text("come from 6 patients")

    page.get_by_text("Many features", exact=True).click()
    page.get_by_text("Ranked", exact=True).click()
    expect(page).to_have_url(re.compile("plot=ranked"))
    page.reload()
    settle()
    page.locator(".bars .point").nth(1).click(force=True)
    expect(page.get_by_role("radio", name="Box", exact=True)).to_be_checked()
    expect(page.locator("path.box")).to_have_count(2)
    page.set_viewport_size({"width": 820, "height": 1180})
    page.wait_for_function("document.documentElement.scrollWidth <= innerWidth")
