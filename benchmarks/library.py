"""How long the grid's requests take in a library: python -m benchmarks.library DATA_DIR

The figures are CPU time, so that a busy machine changes them little. The library is not changed.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from app.dashboard import create_dashboard
from benchmarks.reporting import time_processor_s

REPEATS = 9
REQUESTS = {
    "First block": "",
    "A block far down": "start=15000",
    "Sort by name": "sort=name",
    "Sort by QTc": "sort=-qtc_fridericia_ms",
    "Search": "search=bundle branch",
    "Finding, sex, age and rate": "finding=AF&sex=female&youngest=60&low=100",
}


def measure_ms(work: Callable[[], object]) -> float:
    return 1000 * time_processor_s(work)


def main(data_dir: Path) -> None:
    server = create_dashboard(data_dir).server
    library, client = server.extensions["library"], server.test_client()
    ask = partial(client.get, "/library/rows")

    def ask_after_a_change() -> None:
        with library.change():
            pass
        ask()

    rows = {"The first request after a start": measure_ms(ask)}
    for name, query in REQUESTS.items():
        rows[name] = median(measure_ms(partial(ask, query_string=query)) for _ in range(REPEATS))
    rows["The first request after a change"] = median(measure_ms(ask_after_a_change) for _ in range(REPEATS))
    print(f"{len(library.entries()):,} records, {len(library.index().readings):,} analysed\n")
    print("| Request | ms |\n| --- | --- |")
    for name, time_ms in rows.items():
        print(f"| {name} | {time_ms:.0f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
