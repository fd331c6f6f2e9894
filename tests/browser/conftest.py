"""A real server and a real Chromium. A browser error, a server fault or a request to another host fails a test."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from services.library.store import Library
from tests.serving import serving

CHROMIUM_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
TIMEOUT_MS = 60_000

expect.set_options(timeout=TIMEOUT_MS)


@pytest.fixture(scope="session")
def browser():
    executable = next(filter(None, map(shutil.which, CHROMIUM_NAMES)), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "Browser tests need Chromium on PATH, and it is not there."
        )
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=["--enable-unsafe-swiftshader"])
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    return Library(tmp_path_factory.mktemp("library"))


@pytest.fixture(scope="session")
def server(browser, library):
    with serving(library.folder) as address:
        yield address


@pytest.fixture
def start_server(browser):
    return serving


@pytest.fixture
def page(browser, server, library):
    context = browser.new_context(base_url=server, viewport={"width": 1366, "height": 768})
    context.set_default_timeout(TIMEOUT_MS)
    faults = []
    context.on("request", lambda x: re.match("http://127.0.0.1:|data:|blob:", x.url) or faults.append(x.url))
    page = context.new_page()
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    log = library.folder / "latido.log"
    logged = len(log.read_text()) if log.exists() else 0
    yield page
    context.close()
    assert not faults
    assert not (log.read_text()[logged:] if log.exists() else "")


@pytest.fixture
def settle(page):
    """Waits until every panel is drawn."""

    def wait():
        page.wait_for_function(
            """() => {
                const idle = document.querySelector("main")
                    && !document.querySelector(".pending, [data-dash-is-loading]")
                    && [...document.querySelectorAll(".dash-graph")].every((x) => x.querySelector(".main-svg"));
                window.idlePolls = idle ? (window.idlePolls ?? 0) + 1 : 0;
                return window.idlePolls > 4 && !(window.idlePolls = 0);
            }""",
            polling=60,
        )

    return wait


@pytest.fixture
def open_record(page, library, settle):
    """Stores a record, opens a view such as "/beats?lead=V1", and gives its id. It is deleted afterwards."""
    stored = set()

    def open_(record, view=""):
        record_id = library.add_record(record).id
        stored.add(record_id)
        page.goto(f"/records/{record_id}{view}")
        settle()
        return record_id

    yield open_
    page.goto("about:blank")
    for record_id in stored:
        library.delete(record_id)
