"""What Latido's own stand-ins for common routines save. `benchmarks.speed --only stand-ins` runs this."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.reporting import print_header, print_row, time_processor_s
from benchmarks.throughput import run_python
from services.analysis import Analysis
from services.arrays import FloatArray
from services.formats import read_record
from services.inference.estimators import FUNCTIONS, Trees
from services.signal import numerics
from services.summary import summarise

ROUNDS = 5  # the quickest counts, as the one least disturbed
RECORDS = 30
IMPORTS = "import services.formats, services.summary"


@contextmanager
def use_numpy_quantiles() -> Iterator[None]:
    """Put NumPy's routines in the place of `take_quantile` and `take_quantiles`, wherever those were imported."""
    swaps = (
        ("take_quantile", numerics.take_quantile, lambda values, share=0.5, axis=-1: np.quantile(values, share, axis)),
        ("take_quantiles", numerics.take_quantiles, np.nanquantile),
    )
    with ExitStack() as stack:
        for module in [module for name, module in sys.modules.items() if name.startswith("services.")]:
            for name, ours, theirs in swaps:
                if vars(module).get(name) is ours:
                    stack.enter_context(patch.object(module, name, theirs))
        yield


def walk_trees(trees: Trees, rows: FloatArray) -> FloatArray:
    """`Trees.predict` in the usual way: follow every tree from its root to a leaf, a level at a time."""
    sums = []
    for row in rows.astype(np.float32):
        nodes = trees.roots.astype(np.intp)
        while len(moving := np.flatnonzero(trees.right[nodes])):
            at = nodes[moving]
            values = row[trees.feature[at]]
            left = np.where(np.isnan(values), trees.missing_left[at], values <= trees.value[at])
            nodes[moving] += np.where(left, 1, trees.right[at])
        sums.append(np.bincount(trees.outputs, trees.value[nodes], len(trees.bias)))
    return FUNCTIONS[trees.function](trees.bias + np.array(sums))


def compare_stand_ins(paths: Sequence[Path]) -> None:
    """`paths` are 12-lead records of 10 s."""
    paths = paths[:RECORDS]

    def read_all() -> None:
        for path in paths:
            summarise(Analysis(read_record(path)))

    read_all()  # loading the models is not counted
    rounds = []
    for _ in range(ROUNDS):
        times_s = []
        for swap in (nullcontext(), use_numpy_quantiles(), patch.object(Trees, "predict", walk_trees)):
            with swap:
                times_s.append(time_processor_s(read_all) / len(paths))
        times_s += [run_python("-c", code).processor_s for code in (IMPORTS, f"{IMPORTS}, scipy.signal")]
        rounds.append(times_s)
    reading_ms, quantile_ms, walk_ms, start_ms, scipy_ms = 1000 * np.min(rounds, axis=0)
    print_header("Stand-in", "In the place of", "Work", "With it, ms", "Without, ms", "Slower without")
    for *titles, with_ms, without_ms in (
        ("`take_quantile`, `take_quantiles`", "`np.quantile`", "A reading", reading_ms, quantile_ms),
        ("The trees' grid", "A walk from root to leaf", "A reading", reading_ms, walk_ms),
        ("Recursive filters and peak finding", "`scipy.signal`", "Start-up", start_ms, scipy_ms),
    ):
        print_row(*titles, f"{with_ms:.1f}", f"{without_ms:.1f}", f"{without_ms / with_ms - 1:.0%}")
