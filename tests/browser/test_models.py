"""The model cards, and the rhythm and ACM panels of the diagnosis page."""

from playwright.sync_api import expect

from services.inference.cards import read_cards
from tests.synthetic import irregular_beats, synthetic_record


def test_the_cards_show_what_training_wrote(page, settle):
    page.goto("/models")
    settle()
    cards = read_cards()
    assert [card.key for card in cards] == ["findings", "rhythm", "acm"]
    for card in cards:
        drawn = page.locator(f"#card-{card.key}")
        expect(drawn.locator(".stats")).to_contain_text(f"{card.headlines[0].estimate.value:.{card.decimals}f}")
        for text in (card.sources[0].credit, card.shipped_fit, *card.limits):
            expect(drawn).to_contain_text(text)
        expect(drawn.locator(".js-plotly-plot")).to_have_count(2)
    page.set_viewport_size({"width": 768, "height": 1024})
    page.wait_for_function("document.documentElement.scrollWidth <= innerWidth")


def test_the_chosen_card_and_class_survive_a_reload(page, settle):
    findings = read_cards()[0]
    name = findings.curves[3].name
    page.goto("/models")
    page.get_by_role("link", name=findings.title).click()
    expect(page.locator(".model-card")).to_have_count(1)
    settle()
    page.get_by_role("combobox").select_option(name)
    expect(page.locator(".legendtext").first).to_have_text(name)
    page.reload()
    expect(page.locator(".legendtext").first).to_have_text(name)
    expect(page.locator(".model-card")).to_have_count(1)


def test_the_panels_give_their_evidence_and_follow_the_leads(page, open_record):
    open_record(synthetic_record(pr_ms=None, beats_s=irregular_beats(100), sex="male"), "/diagnosis")
    rhythm, acm = page.locator(".panel-rhythm .panel-body"), page.locator(".panel-acm .panel-body")
    expect(rhythm.locator(".model-verdict")).to_have_text("Atrial fibrillation")
    for text in ("For anyone else it means nothing", "Model used: “Men”", "T-wave area in I"):
        expect(acm).to_contain_text(text)
    expect(acm).not_to_contain_text("Second opinion")
    page.get_by_label("Second opinion").check()
    expect(acm).to_contain_text("Second opinion: more like the")
    page.get_by_role("group", name="Leads").get_by_text("I", exact=True).click()
    expect(rhythm).to_contain_text("From lead II")
    expect(acm).to_contain_text("need all 12 standard leads")
