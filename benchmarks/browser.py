"""How long a user waits in Chromium: from an upload to the diagnosis, and for each change of view.

python -m benchmarks.browser [RECORDING]
"""

import argparse
import re
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from playwright.sync_api import Page, sync_playwright

from services.formats import read_record, write_record
from services.library.examples import load_resting

ROUNDS = 5
UPLOAD = "Upload to diagnosis"
# The waits until the view is on the screen, perhaps as a preview, and until its figures there answer the pointer.
WAIT = """(path) => new Promise((resolve, reject) => {
  const onScreen = (x) => { const box = x.getBoundingClientRect(); return box.top < innerHeight && box.bottom > 0; };
  const all = (selector) => [...document.querySelectorAll(selector)].filter(onScreen);
  const ready = () => new RegExp(path).test(document.querySelector(".view-link.current")?.pathname)
    && all(".panel-body").length && !all(".pending, .panel-body[data-dash-is-loading]").length
    && all(".dash-graph").every((x) => x.querySelector(".main-svg"));
  const look = () => {
    if (ready()) setTimeout(() => resolve([window.previewed ?? window.waited(), window.waited()]));
    else if (window.waited() > 60000) reject(new Error(`${path} was not drawn`));
    else requestAnimationFrame(look);
  };
  requestAnimationFrame(look);
})"""
START_CLOCK = """for (const kind of ["click", "change"])
  addEventListener(kind, () => {
    const began = performance.now();
    window.waited = () => performance.now() - began;
    window.previewed = null;
    const afterPaint = () => document.querySelector(".preview") && (window.previewed = window.waited());
    requestAnimationFrame(() => setTimeout(afterPaint));
  }, true);"""


class Wait(NamedTuple):
    shown_ms: float
    live_ms: float


@contextmanager
def open_latido(folder: Path) -> Iterator[Page]:
    command = [sys.executable, "-m", "app", "serve", "--port", "0", "--data-dir", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout is not None
            address = re.findall(r"http://\S+", server.stdout.readline())[0]
            with sync_playwright() as playwright:
                chromium = playwright.chromium.launch(
                    executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
                )
                page = chromium.new_page(base_url=address, viewport={"width": 1366, "height": 768})
                page.add_init_script(START_CLOCK)
                yield page
        finally:
            server.terminate()


def time_ms(page: Page, act: Callable[[], object], path: str) -> Wait:
    page.wait_for_timeout(1500)  # a reader's pause, in which the rest of the last page is drawn
    act()
    return Wait(*page.evaluate(WAIT, path))


def visit_views(page: Page) -> dict[str, Wait]:
    """Each tab in turn, ending on the first."""
    first, *others = page.locator(".view-link").all()
    return {
        tab.inner_text(): time_ms(page, tab.click, f"^{str(tab.get_attribute('href')).partition('?')[0]}$")
        for tab in (*others, first)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", type=Path, help="the resting example by default")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    record = read_record(arguments.recording) if arguments.recording else load_resting()
    new: dict[str, list[Wait]] = defaultdict(list)
    seen: dict[str, list[Wait]] = defaultdict(list)
    with TemporaryDirectory() as folder, open_latido(Path(folder, "library")) as page:
        page.goto("/")
        for turn in range(arguments.rounds):
            # Other samples each time, so that nothing is answered from a cache.
            write_record(
                replace(record, samples_mv=record.samples_mv * (1 + turn / 100)), file := Path(folder, "a.csv")
            )
            page.get_by_role("link", name="Library").click()
            new[UPLOAD].append(time_ms(page, lambda: page.set_input_files("#file-input", file), "^/records/"))
            for times in (new, seen):
                for title, wait in visit_views(page).items():
                    times[title].append(wait)
    print("| Wait, ms | First after starting | A new record | Seen before: shown | Seen before: live |")
    print("| --- " * 5 + "|")
    for title, (first, *later) in new.items():
        columns = [[first.live_ms], [x.live_ms for x in later], *([x[k] for x in seen[title]] for k in (0, 1))]
        print(f"| {title} |", *(f"{statistics.median(waits):.0f} |" if waits else "|" for waits in columns))


if __name__ == "__main__":
    main()
