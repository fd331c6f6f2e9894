import re
import shutil

import pytest
from playwright.sync_api import expect

from services.library.importing import ImportRequest, import_recordings
from tests.databases import write_wfdb

MARKUP = "<img src=x onerror=alert(1)> & Ñ"


@pytest.fixture
def study(tmp_path, library, page):
    """Three labelled records, which leave the shared library afterwards."""
    folder = tmp_path / "Rowers"
    for name, rate in (("row1", 50), ("row2", 70), ("row10", 120)):
        write_wfdb(folder / "ecgs", name, heart_rate_bpm=rate)
    (folder / "labels.csv").write_text(
        "record,group,age\nrow1,elite,25\nrow2,elite,31\nrow10,novice,60\nrow99,elite,20"
    )
    yield folder
    page.goto("about:blank")
    library.delete(*(entry.id for entry in library.entries() if entry.file.startswith("row")))


def expect_rows(page, *names):
    for k, name in enumerate(names):
        expect(page.locator(f'.library-grid [row-index="{k}"] a')).to_have_text(name)
    expect(page.locator(".library-grid a")).to_have_count(len(names))


def test_a_zip_becomes_a_cohort_to_filter_sort_and_step_through(page, study, tmp_path):
    write_wfdb(study, "row3").with_suffix(".dat").unlink()
    page.goto("/")
    page.get_by_label("Into the cohort").fill(MARKUP)
    page.locator("input[type=file]").set_input_files(shutil.make_archive(tmp_path / "study", "zip", study))
    outcome = page.locator(".outcome", has_text=MARKUP)
    expect(outcome).to_contain_text(f"3 records are in the library in the cohort “{MARKUP}”")
    expect(outcome).to_contain_text("row3.hea: ")
    expect(outcome).to_contain_text("labels.csv, row 5: row99")
    outcome.get_by_role("button", name="Dismiss").click()
    expect(outcome).to_have_count(0)
    expect(page.locator(".cohort-list").get_by_role("link", name=MARKUP)).to_have_attribute(
        "href", re.compile("^/cohorts")
    )

    page.get_by_role("button", name=f"List 3 records of {MARKUP}").click()
    page.get_by_role("columnheader", name="Record").click()
    expect_rows(page, "row1", "row2", "row10")
    page.get_by_label("Finding").select_option("STach")
    expect_rows(page, "row10")
    page.get_by_label("Finding").select_option(index=1)  # "Any", after its hidden twin, the placeholder
    page.get_by_label("Age from").fill("30")
    expect_rows(page, "row2", "row10")
    page.reload()
    expect_rows(page, "row2", "row10")

    page.get_by_role("gridcell", name="row2", exact=True).press("Enter")
    expect(page.locator(".annotations")).to_contain_text("Labelled: elite")
    expect(page.get_by_role("button", name="Previous record")).to_be_disabled()
    page.get_by_role("link", name="Next record").click()
    expect(page.get_by_role("heading", name="row10")).to_be_visible()
    page.get_by_role("link", name="2 of 2").click()
    expect_rows(page, "row2", "row10")


def test_a_chosen_folder_keeps_its_name_and_its_table(page, study):
    page.goto("/?cohort=Rowers&label=novice")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a folder").click()
    chooser.value.set_files(study)
    expect_rows(page, "row10")
    outcome = page.locator(".outcome", has_text="Rowers")
    outcome.get_by_role("button", name="Dismiss").click()
    expect(outcome).to_have_count(0)


def test_records_are_renamed_tagged_and_deleted_only_once_confirmed(page, library, study):
    import_recordings(library, ImportRequest([study]))
    page.goto("/?cohort=Rowers&sort=-age")
    page.get_by_role("button", name="Name, tags and note of row2").click()
    page.get_by_role("textbox", name="Note").fill("Ask the coach")
    page.get_by_role("textbox", name="Name").fill(MARKUP)
    page.keyboard.press("Enter")
    expect_rows(page, "row10", MARKUP, "row1")

    page.get_by_role("searchbox").fill("elite")
    expect_rows(page, MARKUP, "row1")
    page.get_by_role("button", name="All listed records").click()
    page.get_by_role("button", name="Tag them").click()
    page.get_by_label("Tags to add").fill("redo")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".library-grid .tag")).to_have_text(["redo", "redo"])

    for answer in ("dismiss", "accept"):
        assert len(library.table("Rowers")) == 3
        page.get_by_role("button", name="All listed records").click()
        with page.expect_event("dialog") as asked:
            page.get_by_role("button", name="Delete them").click(no_wait_after=True)
        assert "Delete 2 records" in asked.value.message
        getattr(asked.value, answer)()
    expect(page.locator("#library-count")).to_contain_text("No record fits")
    assert library.table("Rowers")["name"].tolist() == ["row10"]


def test_a_note_outlasts_a_click_outside_and_a_deletion_that_is_called_off(page, library, study):
    import_recordings(library, ImportRequest([study]))
    page.goto("/?cohort=Rowers")
    page.get_by_role("button", name="Name, tags and note of row2").click()
    page.get_by_role("textbox", name="Note").fill("Ask the coach")
    page.mouse.click(5, 400)
    with page.expect_event("dialog") as asked:
        page.get_by_role("button", name="Delete the record").click(no_wait_after=True)
    asked.value.dismiss()
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert [entry.note for entry in library.entries() if entry.name == "row2"] == ["Ask the coach"]


def test_a_tables_columns_are_shown_and_changed_before_it_labels_a_cohort(page, library, study, tmp_path):
    import_recordings(library, ImportRequest([study]))
    (table := tmp_path / "more.csv").write_text("record,age,boat,dose\nrow1,20,four,1\nrow2,30,eight,2")
    page.goto("/?cohort=Rowers")
    page.get_by_role("button", name="Change the cohort Rowers").click()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Add a label table").click()
    chooser.value.set_files(table)
    expect(page.get_by_label("Read Boat as")).to_have_value("left_out")
    page.get_by_label("Read Dose as").select_option("age")
    expect(page.locator("#library-error .notice")).to_be_visible()
    page.get_by_label("Read Dose as").select_option("left_out")
    page.get_by_label("Read Boat as").select_option("labels")
    expect(page.locator(".label-columns .value")).to_have_text(["four", "eight"])
    page.get_by_role("button", name="Apply").click()
    expect(page.get_by_role("gridcell", name="eight")).to_be_visible()
    page.locator(".outcome", has_text="Rowers").get_by_role("button", name="Dismiss").click()
    expect(page.locator(".outcome", has_text="Rowers")).to_have_count(0)
