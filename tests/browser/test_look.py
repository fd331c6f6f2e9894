"""Every page against axe-core, and on a tablet."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from app.pages import VIEWS
from tests.synthetic import synthetic_record

TABLET = {"width": 820, "height": 1180}


def find_serious_faults(page):
    page.evaluate("document.querySelectorAll('details').forEach((x) => (x.open = true))")
    # The insides of figures are thousands of shapes, which take axe most of its time.
    found = (
        Axe().run(page, {"exclude": [[".main-svg"]]}, options={"resultTypes": ["violations"]}).response["violations"]
    )
    return [
        (x["id"], node["html"][:160]) for x in found for node in x["nodes"] if x["impact"] in ("serious", "critical")
    ]


@pytest.mark.parametrize("path", ["/", "/cohorts", "/models?model=rhythm", *(f"/records/{x.slug}" for x in VIEWS)])
def test_a_page_is_accessible_and_fits_a_tablet(page, open_record, library, settle, request, path):
    page.set_viewport_size(TABLET)
    if path.startswith("/records"):
        open_record(synthetic_record(rate_hz=250), path.removeprefix("/records").rstrip("/"))
    else:
        entry = library.add_record(synthetic_record(rate_hz=250, seed=1))
        request.addfinalizer(lambda: library.delete(entry.id))
        page.goto(path)
        settle()
    assert page.evaluate("document.documentElement.scrollWidth") <= TABLET["width"]
    assert find_serious_faults(page) == []


def test_a_visitor_signs_in_with_the_token_and_lands_where_they_meant_to(browser, start_server, tmp_path):
    with start_server(tmp_path, "--token", "for-the-class") as address, browser.new_page() as page:
        page.goto(f"{address}/models")
        assert find_serious_faults(page) == []
        page.get_by_label("Token").fill("for-the-class")
        page.keyboard.press("Enter")
        expect(page.get_by_role("link", name="Library")).to_be_visible()
        assert page.url == f"{address}/models"
