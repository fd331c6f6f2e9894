import pytest
from playwright.sync_api import expect

from tests.synthetic import synthetic_record


@pytest.fixture
def other_tab(browser, server):
    """A page of its own, on which a failed request is no fault."""
    context = browser.new_context(base_url=server)
    yield context.new_page()
    context.close()


def test_a_mistyped_number_is_refused_and_erases_nothing(page, open_record, library):
    record_id = open_record(synthetic_record(250, age_years=47).keep_leads(["II"]))
    before = library.entry(record_id).summary
    page.get_by_role("button", name="Edit details").click()
    for label, typed, right in (("Age (years)", "4e", "48,5"), ("Sampling rate", "25-0", "250")):
        page.get_by_label(label).fill(typed)
        page.locator("#details-save").click()
        expect(page.locator("#details-error")).to_contain_text(label.split()[0].lower())
        assert library.entry(record_id).summary == before
        page.get_by_label(label).fill(right)
    page.locator("#details-save").click()
    expect(page.locator("#details-save")).to_be_hidden()
    entry = library.entry(record_id)
    assert (entry.summary.age_years, entry.corrections.rate_hz) == (48.5, None)


def test_a_second_click_or_tab_leaves_the_arms_corrected(page, other_tab, open_record, settle, library):
    record_id = open_record(synthetic_record(250, axis_deg=40).with_arms_swapped())
    other_tab.goto(f"/records/{record_id}")
    expect(other_tab.locator("#swap-arms")).to_have_text("Correct it")
    for tab in (page, other_tab):
        tab.locator("#swap-arms").click()
        expect(tab.locator("#swap-arms")).to_have_text("Undo")
    page.locator("#swap-arms").dispatch_event("click", {"detail": 2})
    settle()
    assert library.edits(record_id).arms_swapped
    for tab in (page, other_tab):
        tab.locator("#swap-arms").click()
        expect(tab.locator("#swap-arms")).to_have_text("Correct it")
    assert not library.edits(record_id)


def test_an_edit_on_a_lost_connection_says_so_and_can_be_made_again(other_tab, open_record, library):
    record_id = open_record(synthetic_record(250, 60).keep_leads(["II"]))
    other_tab.goto(f"/records/{record_id}/beats")
    expect(other_tab.locator(".hrv-value").first).to_be_visible()
    strip = other_tab.locator('.editor[data-target="beat"]')
    for offline in (True, False):
        other_tab.context.set_offline(offline)
        strip.press("ArrowRight")
        strip.press("Delete")
        expect(other_tab.locator("#connection")).to_be_visible(visible=offline)
    expect(strip).to_contain_text("Deleted by you")
    assert len(library.edits(record_id).deleted_s) == 1
