"""The diagnosis page, and its panel beside the ECG."""

from playwright.sync_api import expect

from tests.synthetic import irregular_beats, synthetic_record


def line(page, code):
    return page.locator(f'.diagnosis details[data-finding="{code}"]')


def test_a_finding_opens_to_its_evidence_and_is_marked_on_the_trace(page, open_record, settle):
    open_record(synthetic_record(pr_ms=270))
    expect(line(page, "IAVB")).to_contain_text("by criterion")
    expect(page.locator(".diagnosis")).to_contain_text("does not look for acute infarction")
    line(page, "IAVB").locator("summary").click()
    expect(line(page, "IAVB").locator(".evidence")).to_contain_text("120–200")
    expect(line(page, "IAVB").locator(".evidence")).to_contain_text("sensitivity")
    line(page, "IAVB").get_by_role("link", name="Mark on the trace").click()
    expect(page.locator(".panel-paper")).to_contain_text("shading marks the PR interval in II, V1")
    settle()

    line(page, "NSR").locator("summary").press("Enter")
    expect(page.locator(".panel-paper")).to_contain_text("shading marks the P waves")
    expect(line(page, "IAVB").locator(".evidence")).to_be_hidden()
    page.reload()
    expect(line(page, "NSR").locator(".evidence")).to_be_visible()


def test_the_reading_follows_the_leads_the_window_and_the_screening_switch(page, open_record):
    record = synthetic_record(duration_s=20, axis_deg=-65)
    episode = synthetic_record(pr_ms=None, beats_s=irregular_beats(100), heart_rate_bpm=100, axis_deg=-65)
    record.samples_mv[:, 5000:] = episode.samples_mv
    open_record(record, "/diagnosis?span=10")
    stated, panel = page.locator(".finding-group"), page.locator(".diagnosis")
    expect(stated.first).to_contain_text("Sinus rhythm")
    page.get_by_role("button", name="Later").click()
    expect(stated.first).to_contain_text("Atrial fibrillation")
    expect(stated.first).not_to_contain_text("Sinus")

    page.get_by_label("Screening thresholds").check()
    expect(panel).to_contain_text("cannot be ruled out")
    page.get_by_role("group", name="Leads").get_by_text("V2", exact=True).click()
    expect(panel).to_contain_text("from 6 limb leads")
    expect(panel.locator(".unjudged")).to_contain_text("Needs leads I, II and V2")

    page.goto(page.url.split("?")[0] + "?leads=II")
    expect(panel).to_contain_text("from lead II")
    expect(panel.locator(".unjudged")).to_contain_text("Left axis deviation")
    page.get_by_role("group", name="Leads").get_by_text("II", exact=True).click()
    expect(page.locator(".panel-findings")).to_contain_text("Every lead is switched off")
