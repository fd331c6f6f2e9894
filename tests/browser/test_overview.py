import re

from playwright.sync_api import expect

from tests.holter_days import RATE_HZ, eventful

FIGURE = "document.querySelector('#overview-figure .js-plotly-plot')"


def test_the_overview_leads_to_its_strips_and_zooms_to_the_samples(page, open_record, settle):
    open_record(eventful())
    expect(page.locator(".headline")).to_contain_text("1 episode")
    page.get_by_role("button", name="Longest pause").click()
    expect(page.locator(".paper")).to_contain_text("Pause 5.0 s")
    expect(page.get_by_label("From")).to_have_value(re.compile("4:5[45]"))

    rhythm = page.locator("#overview-figure .nsewdrag[data-subplot=xy2]").bounding_box()
    x, y = rhythm["x"] + rhythm["width"] * 1260 / 1500, rhythm["y"] + 5
    page.mouse.click(x, y)
    page.wait_for_url(lambda url: "start=20" in url)

    page.mouse.move(x - 30, y)
    page.mouse.down()
    page.mouse.move(x + 30, y, steps=4)
    page.mouse.up()
    page.wait_for_function(f"{FIGURE}._fullData.at(-1).x[0] > 1100")
    for _ in range(3):
        page.get_by_role("button", name="Zoom in").click()
    page.wait_for_function(
        f"(({{ x }}) => Math.abs(x[1] - x[0] - {1 / RATE_HZ}) < 1e-6 && x.length < 500)({FIGURE}._fullData.at(-1))"
    )

    zoomed = page.evaluate(f"{FIGURE}._fullLayout.xaxis.range")
    page.reload()
    settle()
    assert page.evaluate(f"{FIGURE}._fullLayout.xaxis.range") == zoomed
