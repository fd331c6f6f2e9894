"""What the benchmarks share: a clock, and Markdown tables that can be pasted into the docs."""

import time
from collections.abc import Callable


def time_processor_s(work: Callable[[], object]) -> float:
    """This process's CPU time, which other programs on the machine disturb less than they do the wall clock."""
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
