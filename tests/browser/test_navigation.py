from playwright.sync_api import expect

from tests.synthetic import synthetic_record


def visit(page, settle, title):
    """Opens a view, and says whether a preview stood in for it."""
    tab = page.get_by_role("link", name=title, exact=True)
    previewed = tab.evaluate("(x) => (x.click(), Boolean(document.querySelector('.preview')))")
    expect(tab).to_contain_class("current")
    settle()
    expect(page.locator(".preview")).to_have_count(0)
    return previewed


def test_a_view_seen_before_is_shown_at_once_unless_the_record_has_changed(page, open_record, settle):
    open_record(synthetic_record(rate_hz=250, axis_deg=40).with_arms_swapped())
    assert [visit(page, settle, title) for title in ("Diagnosis", "ECG")] == [False, True]
    before = page.locator(".panel-reading").inner_text()
    page.get_by_role("button", name="Correct it").click()
    expect(page.locator(".panel-reading")).not_to_have_text(before, use_inner_text=True)
    assert not visit(page, settle, "Diagnosis")


def test_panels_are_asked_for_from_the_top_down_and_none_is_left_out(page, open_record):
    asked = []
    page.on("request", lambda x: x.post_data and asked.append(x.post_data_json["output"]))
    open_record(synthetic_record(rate_hz=250), "/filters")
    panels = [f"{body.get_attribute('id')}.children" for body in page.locator(".panel-body").all()]
    order = [output for output in asked if output in panels]
    assert (order[0], order[-1], sorted(order)) == (panels[0], panels[-1], sorted(panels))
